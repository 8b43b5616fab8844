"""Gives groups whose data come later than the others' a deadline of their own.

Stations on another continent, or behind another caster, can be a second or two behind. Waiting for them would
delay every rover, and not waiting would lose them. So such a group moves to a later tier, which gathers its
epochs by itself. The first tier alone says what time it is.
"""

from collections import ChainMap, Counter
from collections.abc import Callable, Mapping

import numpy as np

from filters.network.grouping import find_groups
from protocols.gnss.ephemeris import Vector
from protocols.gnss.observations import Epoch
from protocols.gnss.time import SECOND
from rtserver.engine.station_registry import StationRegistry
from rtserver.engine.synchronisation import EpochSynchroniser, NetworkEpoch, StationTiming

_TIERS = 4  # each costs one more evaluation of the orbits at every epoch
_LONGEST_LAG = 5 * SECOND  # behind the first tier; later corrections are of little use to a rover
# How often the groups are sorted into tiers, while any station is late or in a later tier. Sorting regroups
# all stations, which is too much work for every epoch.
_PACE = 5 * SECOND
# A station that is silent for this long no longer holds a group together. It matches the rule in groups.py.
_SILENT = 600 * SECOND


class LatencyTiers:
    """Used like one EpochSynchroniser, but the epochs are in order only within each tier."""

    def __init__(self, deadline: int, registry: StationRegistry, precise: Callable[[], bool]) -> None:
        self._deadline = deadline
        self._registry = registry
        self._precise = precise
        self._tiers = {0: EpochSynchroniser(deadline)}
        self._assigned: dict[str, int] = {}  # empty while the first tier does for all
        self._sorted = 0

    @property
    def timings(self) -> Mapping[str, StationTiming]:
        return ChainMap(*(tier.timings for tier in self._tiers.values()))

    def add(self, station: str, epoch: Epoch, arrival: int | None) -> list[NetworkEpoch]:
        tier = self._tiers[0]
        if self._assigned and arrival is not None:
            if station not in self._assigned and self._point(station):
                self._sort(arrival, station)
            timely = abs(tier.lateness(epoch.time, arrival)) <= _LONGEST_LAG
            tier = self._move(station, self._assigned.get(station, 0) if timely else 0)
        closed = tier.add(station, epoch, arrival)
        unsettled = self._assigned or tier.timings[station].is_late
        if unsettled and arrival is not None and arrival - self._sorted >= _PACE:
            self._sort(arrival, station)
        return closed

    def due(self, now: int) -> list[NetworkEpoch]:
        """In the order of their deadlines, so that it does not matter when this is asked."""
        closed: list[NetworkEpoch] = []
        while True:
            deadline, number = min((tier.next_deadline(), number) for number, tier in self._tiers.items())
            if deadline > now:
                return closed
            closed += self._tiers[number].due(deadline)

    def finish(self) -> list[NetworkEpoch]:
        return [epoch for tier in self._tiers.values() for epoch in tier.finish()]

    def remove(self, station: str) -> None:
        self._assigned.pop(station, None)
        self._release(station)

    def _point(self, station: str) -> Vector | None:
        listed = self._registry.listed.get(station)
        entry = self._registry.entries.get(station)
        if listed:
            return listed.marker
        return entry.position.reference_point if entry and entry.position else None

    def _sort(self, arrival: int, speaker: str) -> None:
        """A group belongs where most of its stations are, or one tier on if most are late there."""
        self._sorted = arrival
        timings = {speaker: StationTiming(), **self.timings}
        heard = sorted(
            name for name, own in timings.items() if arrival - own.heard < _SILENT or name == speaker
        )
        points = {name: point for name in heard if (point := self._point(name))}
        labels = find_groups(np.array(list(points.values())).reshape(-1, 3), self._precise())
        groups: dict[int, list[str]] = {}
        for name, label in zip(points, labels.tolist(), strict=True):
            groups.setdefault(label, []).append(name)
        assigned: dict[str, int] = {}
        for names in groups.values():
            votes = Counter(self._assigned.get(name, 0) for name in names if timings[name].heard)
            number = max(votes, key=lambda own: (votes[own], own), default=0)
            late = sum(timings[name].is_late and timings[name].delay <= _LONGEST_LAG for name in names)
            if 2 * late > len(names) and number + 1 < _TIERS:
                number += 1
            assigned |= dict.fromkeys(names, number)
        for name in timings:
            if assigned.get(name, 0) != self._assigned.get(name, 0):
                self._move(name, assigned.get(name, 0))
        self._assigned = assigned if any(assigned.values()) else {}

    def _move(self, station: str, number: int) -> EpochSynchroniser:
        if number not in self._tiers or station not in self._tiers[number].timings:
            timing = self._release(station)
            tier = self._tiers.setdefault(number, EpochSynchroniser(self._deadline))
            if timing:
                timing.late = timing.misses = 0
                tier.timings[station] = timing
        return self._tiers[number]

    def _release(self, station: str) -> StationTiming | None:
        """A later tier ends with its last station, and with it what it knew of the time."""
        timing = self.timings.get(station)
        for tier in self._tiers.values():
            if station in tier.timings:
                tier.remove(station)
        self._tiers = {number: tier for number, tier in self._tiers.items() if tier.timings or not number}
        return timing
