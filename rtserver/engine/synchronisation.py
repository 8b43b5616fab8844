"""Gathers the stations' epochs into the network's, on whole seconds and in order.

An epoch closes once every station that is expected has delivered it, or at its deadline. What closes, and
with which stations, depends on the arrival times alone and never on when the question is asked.
Time is the majority's: one station's clock can neither hurry the others nor leave them behind.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.time import MILLISECOND, SECOND

# How far a time tag may be from a whole second. It takes receivers that do not steer their clocks, and leaves
# out the epochs in between of data at up to 20 Hz.
_TAG_TOLERANCE = 20 * MILLISECOND
# A station that misses this many epochs in a row is not waited for, since each wait delays every rover.
_MOST_MISSES = 3
# How many epochs of one station may wait. It bounds the memory that a station with a wrong time can take.
_MOST_AHEAD = 2000
# How many closed epochs keep their arrival time, for telling how late a station is. At 1 Hz they span
# _LONGEST_LAG.
_REMEMBERED = 64
# An epoch that skips others, and arrives this much sooner than their pace predicts, is a leap in time.
_EARLY = 2 * SECOND
# A leap is believed only when another epoch follows it within this time.
_LONGEST_STEP = 300 * SECOND
# An epoch that is still open after this long is dropped as far ahead of the others. It is twice
# _LONGEST_DOUBT, so that a leap has time to be confirmed.
_LONGEST_WAIT = 180 * SECOND
# A station that is silent for this long has no vote on the time. It is longer than any usual interval between
# epochs.
_LONGEST_DOUBT = 90 * SECOND
# A majority that is behind by no more than this is waited for. Beyond it the network starts afresh at their
# time, but only when they have insisted for a while, as a backlog after an outage does not.
_LONGEST_LAG = 60 * SECOND
_INSISTENCE = 30 * SECOND
_NEVER = 2**63

LATE = "late or repeated"
AHEAD = "far ahead of the others"
BETWEEN = "between whole seconds"


class NetworkEpoch(NamedTuple):
    time: int
    epochs: dict[str, Epoch]
    afresh: bool  # it is earlier than the last one


@dataclass(slots=True)
class StationTiming:
    """How one station delivers."""

    last: int = 0
    joined: int = 0  # the tag of its last epoch that was not dropped at once
    interval: int = SECOND
    step: int = SECOND  # between its last two epochs
    misses: int = 0
    waiting: int = 0
    delay: int = 0  # behind the first station, at its last epoch
    late: int = 0  # epochs in a row that came after their deadline
    heard: int = 0  # when its last epoch arrived
    taken: int = 0
    slipped: set[int] = field(default_factory=set)  # satellite · 256 + signal, from epochs that were dropped
    dropped: Counter[str] = field(default_factory=Counter)

    @property
    def is_late(self) -> bool:
        return self.late >= _MOST_MISSES

    def drop(self, epoch: Epoch, reason: str) -> None:
        """Its slips go with the next epoch that is taken, unless a later one has been taken already."""
        self.dropped[reason] += 1
        slips = epoch.rows["flags"] & SLIP > 0
        if epoch.time > self.joined and slips.any():
            self.slipped.update(_keys(epoch)[slips].tolist())


@dataclass(slots=True)
class _Waiting:
    first: int
    awaited: set[str]
    epochs: dict[str, Epoch] = field(default_factory=dict)
    quorum: int | None = None  # when half of the stations had delivered
    interval: int = 0  # the longest of those that have delivered


def _keys(epoch: Epoch) -> np.ndarray:
    return epoch.rows["satellite"].astype(int) * 256 + epoch.rows["signal"]


class EpochSynchroniser:
    def __init__(self, deadline: int) -> None:
        self.timings: dict[str, StationTiming] = {}
        self._deadline = deadline
        self._waiting: dict[int, _Waiting] = {}
        self._closed: int | None = None
        self._closed_arrival = 0
        self._arrivals: dict[int, int] = {}  # when the deadlines of the last epochs started
        self._afresh = False
        self._behind: dict[str, int] = {}  # stations whose epochs are late, and since when
        self._present = 0  # stations in the last epoch

    def add(self, station: str, epoch: Epoch, arrival: int | None) -> list[NetworkEpoch]:
        """Call `due(arrival)` first. Without an arrival time epochs come in order, and close those before."""
        pace = self.timings.get(station) or self.timings.setdefault(station, StationTiming())
        time = (epoch.time + SECOND // 2) // SECOND * SECOND
        if refusal := self._refusal(station, pace, time, epoch.time, arrival):
            pace.drop(epoch, refusal)
            return []
        waiting = self._waiting.get(time) or self._open(time, arrival)
        self._join(waiting, station, pace, epoch, arrival or 0)
        if not self._is_leap(time):
            pace.misses = pace.late = 0
            if not waiting.awaited and self._closed is not None:
                return self._close_through(time)
        return self._close_through(time - 1) if arrival is None and len(self._waiting) > 1 else []

    def due(self, now: int) -> list[NetworkEpoch]:
        """The epochs whose deadline has passed."""
        closed: list[NetworkEpoch] = []
        while now >= self.next_deadline():
            closed += self._close_through(min(self._waiting))
        return closed

    def next_deadline(self) -> int:
        return self._ripe(min(self._waiting)) + self._deadline if self._waiting else _NEVER

    def lateness(self, time: int, arrival: int) -> int:
        """How much later an epoch has arrived than the pace of the closed ones predicts."""
        return 0 if self._closed is None else arrival - self._expected(time)

    def finish(self) -> list[NetworkEpoch]:
        closed: list[NetworkEpoch] = []
        for time in sorted(self._waiting):
            if self._is_leap(time) and self._lead(time) >= _LONGEST_STEP and not self._is_borne_out(time):
                self._discard(time)
            else:
                closed += self._close_through(time)
        return closed

    def remove(self, station: str) -> None:
        for time, waiting in list(self._waiting.items()):
            self._withdraw(time, station)
            waiting.awaited.discard(station)
        self.timings.pop(station, None)
        self._behind.pop(station, None)

    def _refusal(self, station: str, pace: StationTiming, time: int, tag: int, arrival: int | None) -> str:
        """Note an epoch in its station's pace, and say why it cannot be taken."""
        if abs(tag - time) > _TAG_TOLERANCE:
            return BETWEEN
        step = time - pace.last
        pace.last = time
        pace.heard = arrival or 0
        if step > 0:
            pace.interval = min(step, pace.step)
            pace.step = step
        if self._closed is not None and time <= self._closed:
            self._note_late(pace, time, arrival)
            if step and pace.late and arrival is not None:
                self._vote(station, self._closed, time, arrival)
            if time <= self._closed:
                return LATE
        self._behind.pop(station, None)
        if time in self._waiting and station in self._waiting[time].epochs:
            return LATE
        if -step > pace.interval:  # Its time has gone back, so what it sent of later times was wrong.
            for later in [later for later in self._waiting if later > time + pace.interval]:
                self._withdraw(later, station)
        return AHEAD if pace.waiting >= _MOST_AHEAD else ""

    def _vote(self, station: str, closed: int, time: int, arrival: int) -> None:
        """A station's epoch is late. If most stations are at its time, that becomes the network's."""
        since = self._behind.setdefault(station, arrival)
        far = closed - time > _LONGEST_LAG
        insists = arrival - since >= _INSISTENCE if far else self.timings[station].is_late
        stopped = arrival - self._closed_arrival >= _INSISTENCE
        if not insists or (len(self._behind) < self._present and not stopped):
            return
        if not (majority := self._majority(time, arrival)):
            return
        self._behind = {}
        self._arrivals = {}
        for name in majority:
            self.timings[name].misses = self.timings[name].late = 0
        if far:
            for waiting in list(self._waiting):
                self._discard(waiting)
            closed = time - SECOND
            self._afresh = True
        self._closed = closed
        self._closed_arrival = arrival + closed - time
        for later, own in self._waiting.items():
            own.awaited |= self._expected_at(later) - own.epochs.keys()
            own.quorum = None

    def _majority(self, time: int, arrival: int) -> list[str]:
        """The late stations at about this time, if they outnumber the rest. Our own clock breaks a tie."""
        heard = {name: pace for name, pace in self.timings.items() if arrival - pace.heard < _LONGEST_DOUBT}
        self._behind = {name: since for name, since in self._behind.items() if name in heard}
        late = [name for name in self._behind if abs(heard[name].last - time) <= _LONGEST_LAG]
        others = [pace for name, pace in heard.items() if name not in self._behind]
        late_are_on_time = abs(arrival - time) < _EARLY
        others_are_ahead = all(pace.last - pace.heard >= _EARLY for pace in others)
        if len(late) == len(others):
            return late if late_are_on_time and others_are_ahead else []
        return late if len(late) > len(others) else []

    def _note_late(self, pace: StationTiming, time: int, arrival: int | None) -> None:
        """A station is waited for again only if that would have helped."""
        pace.delay = 0 if arrival is None else arrival - self._arrivals.get(time, self._expected(time))
        if pace.delay < self._deadline or arrival is None:
            pace.misses = pace.late = 0
        else:
            pace.late += 1

    def _open(self, time: int, arrival: int | None) -> _Waiting:
        if arrival is not None and self._waiting:
            for old in [old for old, w in self._waiting.items() if arrival - w.first > _LONGEST_WAIT]:
                self._discard(old)
        return self._waiting.setdefault(time, _Waiting(arrival or 0, self._expected_at(time)))

    def _expected_at(self, time: int) -> set[str]:
        """The stations that are due at this time, or at an earlier one that closing it would pass over."""
        closed = self._closed or time
        return {
            name
            for name, pace in self.timings.items()
            if pace.misses < _MOST_MISSES
            and ((time - pace.last) % pace.interval == 0 or closed < pace.last + pace.interval < time)
        }

    def _join(self, waiting: _Waiting, station: str, pace: StationTiming, epoch: Epoch, arrival: int) -> None:
        if pace.slipped:
            epoch = Epoch(epoch.time, epoch.rows.copy())
            epoch.rows["flags"][np.isin(_keys(epoch), list(pace.slipped))] |= SLIP
            pace.slipped.clear()
        waiting.epochs[station] = epoch
        waiting.interval = max(waiting.interval, pace.interval)
        for time in range(pace.last, pace.last + min(pace.interval, _LONGEST_WAIT), SECOND):
            if time in self._waiting:
                self._waiting[time].awaited.discard(station)
        pace.waiting = pace.waiting + 1
        pace.delay = arrival - waiting.first
        pace.joined = epoch.time
        if waiting.quorum is None and len(waiting.epochs) >= len(waiting.awaited):
            waiting.quorum = arrival

    def _expected(self, time: int) -> int:
        if self._closed is None:
            return self._waiting[time].first
        return self._closed_arrival + time - self._closed

    def _lead(self, time: int) -> int:
        return self._expected(time) - self._waiting[time].first

    def _ripe(self, time: int) -> int:
        """When the deadline starts. A few stations whose clocks run ahead do not start it."""
        waiting = self._waiting[time]
        ripe = max(waiting.first, self._expected(time))
        if self._is_leap(time):
            return waiting.first if self._is_borne_out(time) else ripe
        return ripe if waiting.quorum is None else min(ripe, waiting.quorum)

    def _is_leap(self, time: int) -> bool:
        skips = self._closed is not None and time - self._closed > self._waiting[time].interval
        return skips and self._lead(time) >= _EARLY

    def _is_borne_out(self, time: int) -> bool:
        """Whether a leap is confirmed: most stations carry on from it, or some do and the rest are silent."""
        waiting = self._waiting[time]
        followers = [w.first for other, w in self._waiting.items() if 0 < other - time < _LONGEST_STEP]
        most = len(waiting.epochs) > len(waiting.awaited)
        alone_since = max(self._closed_arrival, waiting.first)
        return bool(followers) and (most or max(followers) - alone_since >= _LONGEST_DOUBT)

    def _withdraw(self, time: int, station: str) -> None:
        waiting = self._waiting[time]
        if waiting.epochs.pop(station, None):
            self.timings[station].waiting -= 1
            self.timings[station].dropped[AHEAD] += 1
            waiting.awaited.add(station)
        if not waiting.epochs:
            del self._waiting[time]

    def _discard(self, time: int) -> None:
        for station in list(self._waiting[time].epochs):
            self._withdraw(time, station)

    def _close_through(self, last: int) -> list[NetworkEpoch]:
        closed = []
        for time in sorted(time for time in self._waiting if time <= last):
            self._closed_arrival = self._arrivals[time] = self._ripe(time)
            if len(self._arrivals) > _REMEMBERED:
                del self._arrivals[next(iter(self._arrivals))]
            waiting = self._waiting.pop(time)
            self._closed = time
            for station in waiting.epochs:
                pace = self.timings[station]
                pace.waiting = pace.waiting - 1
                pace.taken = pace.taken + 1
            for station in waiting.awaited:
                self.timings[station].misses += 1
            self._present = len(waiting.epochs)
            closed.append(NetworkEpoch(time, waiting.epochs, self._afresh))
            self._afresh = False
        return closed
