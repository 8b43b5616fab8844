"""Joins each group's position watch to the registry: what the watch finds goes on record."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from filters.integrity.position_watch.standing import ALARMS, Role, Standing
from filters.positioning.rough_position import RoughPositioner
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import displaced
from protocols.gnss.jit import Floats
from protocols.gnss.station import NULL_ANTENNA, Station
from rtserver.engine.coordinate_choice import SAME_SITE
from rtserver.engine.group import Group
from rtserver.engine.station_registry import WORTH_AN_ENTRY, RegisteredStation, StationRegistry

SURVEYED = "surveyed.csv"  # the name of the list, wherever it is written


class SurveyedList(NamedTuple):
    stations: list[Station]
    sigmas: dict[str, dict[str, float]]  # by station and column


class SelfSurvey:
    def __init__(self, registry: StationRegistry) -> None:
        self._registry = registry

    @property
    def hold(self) -> frozenset[str]:
        return self._registry.hold

    def withholds(self, name: str) -> bool:
        """Whether the station waits for its survey."""
        entry = self._registry.entries.get(name)
        if entry and entry.point:
            return entry.standing >= Standing.MOVED
        last = self._registry.record.last(name)
        return self._registry.role(name) is Role.SURVEYED and not (last and last.is_tied)

    def facts(self, name: str) -> dict[str, Any] | None:
        """For the status; None where coordinates are believed."""
        role = self._registry.role(name)
        waiting = self.withholds(name)
        if role is Role.BELIEVED:
            return None
        if role is Role.HELD and not waiting:
            return {"state": "held", "progress": 1.0, "sigma": None, "moved": None}
        entry = self._registry.entries.get(name) or RegisteredStation()
        return {
            "state": "surveying" if waiting else "surveyed",
            "progress": round(entry.progress, 2) if waiting else 1.0,
            "sigma": entry.sigma and [round(sigma, 4) for sigma in entry.sigma],
            "moved": [round(part, 4) for part in self._registry.moved(name)],
        }

    def result(self) -> SurveyedList | None:
        """The stations that have their coordinates; None where none is held."""
        if not self.hold:
            return None
        found = SurveyedList([], {})
        for name, entry in sorted(self._registry.entries.items()):
            if entry.point is None or self.withholds(name):
                continue
            listed = self._registry.listed.get(name) or Station(name, entry.point)
            marker = displaced(entry.point, -np.array(listed.eccentricity))
            # In a station list, the null antenna declares that the antenna's offsets have been removed from
            # the stream. A stream's own claim of that is not trusted, so it is not copied to the list.
            antenna = listed.antenna or ("" if entry.antenna == NULL_ANTENNA else entry.antenna)
            found.stations.append(Station(name, marker, antenna, listed.eccentricity))
            sigma = (name not in self.hold and entry.sigma) or (0.0, 0.0, 0.0)
            found.sigmas[name] = dict(zip(("sigma_east", "sigma_north", "sigma_up"), sigma, strict=True))
        return found

    def update(self, group: Group) -> None:
        """Call it after each of the group's epochs."""
        network = group.network
        if self.hold:
            steps = network.watch.survey(network.links.sites, self._registry.means, group.names, network.now)
            if steps is not None:
                network.shift(steps)
                network.bar()
        if group.recorded == network.watch.revision:
            return
        group.recorded = network.watch.revision
        watched = network.watch.stations
        beside_surveyed = ((watched["role"] == Role.SURVEYED) & (watched["standing"] == Standing.SOUND)).any()
        for name, row in group.rows.items():
            entry = self._registry.entries[name]
            if entry.stale:  # Something new has been said of it, which comes first.
                continue
            self._take(name, entry, group, row)
            self._record(name, entry, bool(beside_surveyed))
            if entry.other:
                self._weigh_statement(name, entry, group)

    def _take(self, name: str, entry: RegisteredStation, group: Group, row: int) -> None:
        watched = group.network.watch.stations[row]
        if watched["standing"] != Standing.CONTESTED:  # That is the group's affair, and goes on no record.
            entry.standing = Standing(watched["standing"])
        entry.progress = float(watched["progress"])
        if math.isfinite(watched["shift"][0]):
            entry.shift = _vector(watched["shift"]), _vector(watched["sigma"])
        elif entry.standing not in ALARMS:
            entry.shift = None
        if self._registry.role(name) is Role.SURVEYED:
            entry.point = _vector(group.network.links.sites["position"][row])
            entry.sigma = _vector(watched["accuracy"]) if math.isfinite(watched["accuracy"][0]) else None

    def _record(self, name: str, entry: RegisteredStation, beside_surveyed: bool) -> None:
        registry = self._registry
        last = registry.record.histories[name][-1]
        assert entry.point
        if registry.role(name) is not Role.SURVEYED:
            standing = {Standing.DOUBTED: "doubted", Standing.ASIDE: "aside"}.get(entry.standing, "sound")
            datum = last.datum or (last.held and beside_surveyed and entry.standing is Standing.SOUND)
            if (standing, datum) != (last.standing, last.datum):
                registry.note(replace(last, standing=standing, datum=datum))  # type: ignore[arg-type]
        elif entry.standing is not Standing.SOUND:
            if last.is_tied:
                registry.note(replace(last, source="withdrawn", sigma=None, datum=False))
        elif entry.sigma:
            better = last.sigma is None or 2 * max(entry.sigma) < max(last.sigma)
            if better or math.dist(entry.point, last.point) > WORTH_AN_ENTRY:
                registry.note(replace(last, source="survey", point=entry.point, sigma=entry.sigma))

    def _weigh_statement(self, name: str, entry: RegisteredStation, group: Group) -> None:
        """A stream's other position is taken only if the observations bear it out, and never for the datum.

        The codes show a base that was carried to another site, and the watch one that was set right.
        """
        assert entry.point and entry.other
        found = None
        if math.dist(entry.other, entry.point) >= SAME_SITE:
            if group.state and (epoch := group.state.observations.get(name)):
                found = RoughPositioner(group.state.ephemerides.values()).locate(epoch)
        elif entry.shift and (entry.standing in ALARMS or group.network.watch.deadlock):
            found = displaced(entry.point, entry.shift[0])
        if not found or 2 * math.dist(found, entry.other) > math.dist(found, entry.point):
            return
        if name not in self.hold:
            self._registry.follow_stream(name)
        elif math.dist(entry.other, entry.point) >= SAME_SITE and entry.standing is not Standing.ASIDE:
            entry.standing = Standing.ASIDE
            group.enter(name, entry, Role.HELD)


def _vector(values: Floats) -> Vector:
    x, y, z = values.tolist()
    return x, y, z
