"""Sorts an engine's stations into groups as they come and go, and runs each group by itself."""

import logging
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from filters.network.checkpoint import resume, take_checkpoint
from filters.network.grouping import REACH, find_groups
from filters.network.state import NetworkState
from protocols.gnss.jit import Bools
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import SIGNAL_BAND
from protocols.gnss.time import MINUTE, SECOND
from rtserver.engine.group import Group, SkyEpoch
from rtserver.engine.self_survey import SelfSurvey
from rtserver.engine.station_registry import StationRegistry

# How often the grouping is reviewed while no new station comes. Nothing else that changes it is urgent.
_PACE = MINUTE // 2
# A station that has not sent two bands for this long no longer holds a group together. A shorter outage parts
# no group, which would cost its rovers their base.
_ABSENT = 10 * MINUTE
# A merged group ends when this share of its serving stations serve in the new one. It is not all of them, so
# that one which never fixes cannot keep the old group alive.
_TAKEN_OVER = 0.8

log = logging.getLogger(__name__)


class Failure(NamedTuple):
    """A group's last internal error."""

    time: int
    error: str
    total: int


class Groups:
    def __init__(self, systems: Bools, run: int, registry: StationRegistry, survey: SelfSurvey) -> None:
        self.all: list[Group] = []  # the oldest first
        self.home: dict[str, Group] = {}  # by station
        # Groups whose stations have joined another. Each serves on until that one has taken over.
        self.leaving: list[Group] = []
        self.failures: dict[str, Failure] = {}  # by group
        self.precise = False  # whether precise orbits have ever been in use
        self.run = run - 1  # of the newest network
        self._systems = systems
        self._registry = registry
        self._survey = survey
        self._two_bands: dict[str, int] = {}  # when each station was last seen to have them
        self._sorted: tuple[bool, list[str]] | None = None  # the orbits and active stations that decided
        self._looked = 0

    def step(self, sky: SkyEpoch, epochs: dict[str, Epoch]) -> list[NetworkState]:
        """A state for each group that has any of these stations, all of which have a position."""
        self._review(sky, epochs)
        states = []
        steps = None
        for group in [*self.all, *self.leaving]:
            own = {name: epochs[name] for name in group.rows if name in epochs}
            if own and not _has_passed(group, sky.time):
                states += self._step(group, sky, own)
            else:
                steps = sky.steps() if steps is None else steps
                group.missed += steps
        return states

    def adopt(self, name: str, stations: list[str], time: int) -> Group:
        """A group of an earlier run. Its stations count as there at `time`."""
        self.all.append(self._open(name, stations))
        self._two_bands |= dict.fromkeys(stations, time - _ABSENT // 4)
        return self.all[-1]

    def _open(self, name: str, stations: Iterable[str]) -> Group:
        """A new group, as yet in no list, with these stations."""
        self.run = self.run + 1
        stations = list(stations)
        group = Group(name, self.run, self._systems, len(stations))
        for station in stations:
            self._seat(station, group)
        return group

    def renew(self, station: str, afresh: bool) -> None:
        """Apply new facts about a station. It starts `afresh` if its place or antenna has changed."""
        if afresh:
            self._sorted = None
            for group in self.leaving:
                group.unseat(station)
        if home := self.home.get(station):
            if afresh:
                self._seat(station, home)
            else:
                home.enter(station, self._registry.entries[station], self._registry.role(station))

    def remove(self, station: str) -> None:
        for group in [*self.all, *self.leaving]:
            group.unseat(station)
        self.home.pop(station, None)
        self._two_bands.pop(station, None)
        self.all = [group for group in self.all if group.rows]

    def clear(self) -> None:
        """Time has gone backwards. Only the survey is kept."""
        self.all = []
        self.leaving = []
        self.home = {}
        self._two_bands = {}
        self._sorted = None

    def _seat(self, station: str, group: Group) -> None:
        group.seat(station, self._registry.entries[station], self._registry.role(station))
        self.home[station] = group

    def _step(self, group: Group, sky: SkyEpoch, epochs: dict[str, Epoch]) -> list[NetworkState]:
        try:
            state = group.step(sky, epochs)
            if group in self.all:
                self._survey.update(group)
        except Exception as error:  # its tables are half updated, so none of them is used again
            self._replace(group, error, sky.time)
            return []
        return [state] if state else []

    def _replace(self, group: Group, error: Exception, time: int) -> None:
        last = self.failures.get(group.name)
        text = type(error).__name__
        if last is None or last.error != text or time - last.time > _ABSENT:
            log.error(
                "Internal error in the estimator. Please report it, with the recording.", exc_info=error
            )
        self.failures[group.name] = Failure(time, text, last.total + 1 if last else 1)
        if group in self.leaving:
            self.leaving.remove(group)
        else:
            self.all[self.all.index(group)] = self._open(group.name, group.rows)

    def _review(self, sky: SkyEpoch, epochs: dict[str, Epoch]) -> None:
        time = sky.time
        new = [name for name in epochs if name not in self.home]
        for name, epoch in epochs.items():
            if time - self._two_bands.get(name, 0) >= _ABSENT // 4 and _has_two_bands(epoch):
                self._two_bands[name] = time
        if not new and self._sorted and time - self._looked < _PACE:
            return
        self._looked = time
        self.precise = self.precise or bool(sky.table["precise"].any())
        active = sorted(name for name, seen in self._two_bands.items() if time - seen < _ABSENT)
        if new or (self.precise, active) != self._sorted:
            self._sorted = self.precise, active
            self._regroup(self._parts(active, sorted({*self.home, *new}.difference(active))))
        self.leaving = [group for group in self.leaving if not self._is_taken_over(group, time)]

    def _parts(self, active: list[str], idle: list[str]) -> list[list[str]]:
        """The stations by group, the largest first. An idle one goes with its neighbour, or else stays."""
        entries = self._registry.entries
        points = np.array([entries[name].point for name in active]).reshape(-1, 3)
        labels = find_groups(points, self.precise).tolist()
        tree = KDTree(points)
        parts: dict[object, list[str]] = {}
        heirs: dict[object, object] = {}  # by group, a part that has some of its stations
        for name, label in zip(active, labels, strict=True):
            parts.setdefault(label, []).append(name)
            heirs.setdefault(self.home.get(name, name), label)
        for name in idle:
            distance, nearest = tree.query(np.array(entries[name].point))
            home = self.home.get(name, name)
            part = labels[int(nearest)] if distance < REACH else heirs.get(home, home)
            parts.setdefault(part, []).append(name)
        return sorted((sorted(part) for part in parts.values()), key=lambda part: (-len(part), part))

    def _regroup(self, parts: list[list[str]]) -> None:
        """Each group goes on as the part that has most of it. Of several, the oldest takes in the others."""
        before = dict(self.home)
        shares = [Counter(self.home.get(name) for name in part) for part in parts]
        heir = {group: max(range(len(parts)), key=lambda index: shares[index][group]) for group in self.all}
        for index, part in enumerate(parts):
            group, *merged = [own for own in self.all if heir.get(own) == index] or [self._part(part)]
            for name in part:
                if self.home.get(name) is not group:
                    self._seat(name, group)
            self.all = [own for own in self.all if own not in merged]
            self.leaving += merged
        for name, group in before.items():
            if self.home[name] is not group and group in self.all:
                group.unseat(name)
        self._name_the_largest()

    def _part(self, stations: list[str]) -> Group:
        """A new group. Stations that leave an old one take along what it knew of them."""
        homes = Counter(self.home[name] for name in stations if name in self.home)
        group = self._open(self._free_name(stations), stations)
        if homes and (old := homes.most_common(1)[0][0]).state:
            moved = [name for name in stations if name in old.rows]
            old_rows = np.array([old.rows[name] for name in moved])
            new_rows = np.array([group.rows[name] for name in moved])
            resume(group.network, take_checkpoint(old.network, old_rows), new_rows)
            group.missed += old.missed
        self.all.append(group)
        return group

    def _free_name(self, stations: Iterable[str]) -> str:
        taken = {group.name for group in [*self.all, *self.leaving]}
        names = ["", *sorted(stations), f"{self.run + 1}"]
        return next(name for name in names if name not in taken)

    def _name_the_largest(self) -> None:
        """Give the empty name to a much larger group, as long as that has not begun to serve.

        The main files and topics carry the group without a name. A stray station that happened to come
        first should not keep them.
        """
        first = next((group for group in self.all if not group.name), None)
        largest = max(self.all, key=lambda group: len(group.rows), default=None)
        if first and largest and not largest.has_served and len(largest.rows) > 2 * len(first.rows):
            first.name = self._free_name(first.rows)
            largest.name = ""
            self.all.sort(key=lambda group: group is not largest)

    def _is_taken_over(self, group: Group, time: int) -> bool:
        serving = {name for name in group.serving() if name in self.home}
        there = set[str]().union(*(home.serving() for home in {self.home[name] for name in serving}))
        silent = group.state is None or time - group.state.time > _ABSENT
        return silent or len(serving & there) >= _TAKEN_OVER * len(serving)


def _has_passed(group: Group, time: int) -> bool:
    """Whether the group has run this epoch already, as when it has just moved to a later latency tier."""
    network = group.network
    return network.start is not None and (time - network.start) / SECOND <= network.now


def _has_two_bands(epoch: Epoch) -> bool:
    bands = SIGNAL_BAND[epoch.rows["signal"][np.isfinite(epoch.rows["phase"])]]
    return len(bands) > 0 and bool(bands.min() != bands.max())
