"""Gathers the stations' epochs into the network's, on whole seconds and in order.

An epoch closes once every station that is expected has delivered it, or at its deadline. What closes, and
with which stations, depends on the arrival times alone and never on when the question is asked.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.time import MILLISECOND, SECOND

_TAG_TOLERANCE = 20 * MILLISECOND
_MOST_MISSES = 3  # epochs in a row, after which a station is not waited for
_MOST_AHEAD = 2000  # epochs of one station that may wait
_LEAP = 300 * SECOND  # an epoch this far ahead of its time is believed only once another follows it
_LONGEST_WAIT = 120 * SECOND
_LONGEST_STANDSTILL = 30 * SECOND  # with nothing but old epochs for this long, time has gone backwards


class Gathered(NamedTuple):
    time: int
    epochs: dict[str, Epoch]
    afresh: bool  # it is earlier than the last one


@dataclass(slots=True)
class Pace:
    """How one station delivers."""

    last: int = 0
    interval: int = SECOND
    step: int = SECOND  # between its last two epochs
    misses: int = 0
    waiting: int = 0
    delay: int = 0  # behind the first station, at its last epoch
    taken: int = 0
    slipped: set[int] = field(default_factory=set)  # satellite · 256 + signal, from epochs that were dropped
    dropped: Counter[str] = field(default_factory=Counter)


@dataclass(slots=True)
class _Waiting:
    first: int
    awaited: set[str]
    epochs: dict[str, Epoch] = field(default_factory=dict)
    quorum: int | None = None  # when half of the stations had delivered


def _keys(epoch: Epoch) -> np.ndarray:
    return epoch.rows["satellite"].astype(int) * 256 + epoch.rows["signal"]


class Gatherer:
    def __init__(self, deadline: int) -> None:
        self.paces: dict[str, Pace] = {}
        self._deadline = deadline
        self._waiting: dict[int, _Waiting] = {}
        self._closed: int | None = None
        self._closed_arrival = 0
        self._afresh = False

    def add(self, station: str, epoch: Epoch, arrival: int | None) -> list[Gathered]:
        """Without an arrival time epochs come in order, and each closes those before it."""
        pace = self.paces.get(station) or self.paces.setdefault(station, Pace())
        time = (epoch.time + SECOND // 2) // SECOND * SECOND
        if abs(epoch.time - time) > _TAG_TOLERANCE:
            return self._drop(pace, epoch, "between whole seconds")
        if time > pace.last:
            pace.interval, pace.step = min(time - pace.last, pace.step), time - pace.last
        pace.last, pace.misses = time, 0
        if self._closed is not None and time <= self._closed:
            if (
                arrival is None
                or arrival - self._closed_arrival < _LONGEST_STANDSTILL
                or self._is_current(time)
            ):
                pace.delay = (arrival or 0) - self._closed_arrival + self._closed - time
                return self._drop(pace, epoch, "late or repeated")
            self._discard(list(self._waiting))
            self._closed, self._afresh = None, True
        waiting = self._waiting.get(time)
        if pace.waiting >= _MOST_AHEAD or (waiting and station in waiting.epochs):
            return self._drop(
                pace, epoch, "far ahead of the others" if waiting is None else "late or repeated"
            )
        waiting = waiting or self._open(time, arrival)
        self._join(waiting, station, pace, epoch, arrival or 0)
        if not waiting.awaited and self._closed is not None and not self._is_leap(time):
            return self._close_through(time)
        return self._close_through(time - 1) if arrival is None and len(self._waiting) > 1 else []

    def due(self, now: int) -> list[Gathered]:
        """The epochs whose deadline has passed."""
        closed: list[Gathered] = []
        while self._waiting:
            time = min(self._waiting)
            if self._is_leap(time) or now < self._ripe(time) + self._deadline:
                break
            closed += self._close_through(time)
        return closed

    def finish(self) -> list[Gathered]:
        self._discard([time for time in self._waiting if self._is_leap(time)])
        return self._close_through(max(self._waiting, default=0))

    def remove(self, station: str) -> None:
        self.paces.pop(station, None)
        for waiting in self._waiting.values():
            waiting.awaited.discard(station)
            waiting.epochs.pop(station, None)

    def _is_current(self, time: int) -> bool:
        """Whether a late epoch is of the last round or so: a slow network is no standstill."""
        return self._closed is not None and self._closed - time < 2 * SECOND

    def _drop(self, pace: Pace, epoch: Epoch, reason: str) -> list[Gathered]:
        pace.dropped[reason] += 1
        slips = epoch.rows["flags"] & SLIP > 0
        if slips.any():
            pace.slipped.update(_keys(epoch)[slips].tolist())
        return []

    def _open(self, time: int, arrival: int | None) -> _Waiting:
        if arrival is not None and self._waiting:
            self._discard([old for old, w in self._waiting.items() if arrival - w.first > _LONGEST_WAIT])
        awaited = {
            name
            for name, pace in self.paces.items()
            if pace.misses < _MOST_MISSES and (time - pace.last) % pace.interval == 0
        }
        return self._waiting.setdefault(time, _Waiting(arrival or 0, awaited))

    def _join(self, waiting: _Waiting, station: str, pace: Pace, epoch: Epoch, arrival: int) -> None:
        if pace.slipped:
            epoch = Epoch(epoch.time, epoch.rows.copy())
            epoch.rows["flags"][np.isin(_keys(epoch), list(pace.slipped))] |= SLIP
            pace.slipped.clear()
        waiting.epochs[station] = epoch
        waiting.awaited.discard(station)
        pace.waiting, pace.delay = pace.waiting + 1, arrival - waiting.first
        if waiting.quorum is None and len(waiting.epochs) >= len(waiting.awaited):
            waiting.quorum = arrival

    def _expected(self, time: int) -> int:
        return (
            self._waiting[time].first if self._closed is None else self._closed_arrival + time - self._closed
        )

    def _ripe(self, time: int) -> int:
        """When the deadline starts. A few stations whose clocks run ahead do not start it."""
        waiting = self._waiting[time]
        ripe = max(waiting.first, self._expected(time))
        return ripe if waiting.quorum is None else min(ripe, waiting.quorum)

    def _is_leap(self, time: int) -> bool:
        waiting = self._waiting[time]
        if self._expected(time) - waiting.first < _LEAP:
            return False
        return waiting.quorum is None or not any(0 < other - time < _LEAP for other in self._waiting)

    def _discard(self, times: list[int]) -> None:
        for time in times:
            for station in self._waiting.pop(time).epochs:
                self.paces[station].waiting -= 1
                self.paces[station].dropped["far ahead of the others"] += 1

    def _close_through(self, last: int) -> list[Gathered]:
        closed = []
        for time in sorted(time for time in self._waiting if time <= last):
            self._closed_arrival = self._ripe(time)
            waiting, self._closed = self._waiting.pop(time), time
            for station in waiting.epochs:
                pace = self.paces[station]
                pace.waiting, pace.taken = pace.waiting - 1, pace.taken + 1
            for station in waiting.awaited:
                self.paces[station].misses += 1
            closed.append(Gathered(time, waiting.epochs, self._afresh))
            self._afresh = False
        return closed
