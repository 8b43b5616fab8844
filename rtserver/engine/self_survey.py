"""With some stations held, the running network finds the coordinates of the others.

The position watch measures the vectors between neighbours, whether they serve or not. Their means are
adjusted to the held stations. A station is withheld until it is known well enough for its baselines to fix.
From then on its coordinates creep to each better value.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from filters.positioning.survey.vector_network import MeanVectors, Vectors, adjust, path_sigmas, tied
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import displaced
from protocols.gnss.jit import Bools, Floats
from protocols.gnss.station import NULL_ANTENNA, Station
from protocols.gnss.time import SECOND
from rtserver.engine.group import Group
from rtserver.engine.station_registry import StationRegistry

SURVEYED = "surveyed.csv"  # the name of the list, wherever it is written
# How often the survey is adjusted. The position watch updates a quiet vector no more often.
_PACE = 60 * SECOND
# σ east, north and up of a vector that ties a station in, m. An error of twice this is about a third
# of the 11 cm by which a wrong integer shows.
_GOOD = np.array([0.02, 0.02, 0.03])
_YOUTH = 3000.0  # s; float vectors of the Dutch day were 5 σ off after half an hour, and 2 σ after one
_CREEP = 0.002  # m at a time, which is less than the noise of a rover's phases
# A station that is further than this from where it should be is withheld and moved at once, m. Creeping there
# would take over 25 minutes.
_FARTHEST = 0.05
# A smaller offset is left alone, m, so that coordinates do not follow the noise of their estimate.
_WORTH_A_STEP = 0.0005
_LEAP = 0.1  # m; a withheld station is moved at once, so that the watch's equations stay linear
_REST = 300 * SECOND  # after an alarm, for the watch to finish measuring the move
# A good vector that misses the adjusted coordinates by more than this contradicts them, m. It is over twice
# the horizontal σ of _GOOD.
_MISFIT = 0.05


@dataclass(slots=True)
class SurveyedStation:
    ready: bool = False  # it may serve
    sigma: Vector | None = None  # east, north, up, against the held stations, m
    progress: float = 0.0
    resting_until: int = 0


class SurveyedList(NamedTuple):
    stations: list[Station]
    sigmas: dict[str, dict[str, float]]  # by station and column


class SelfSurvey:
    def __init__(self, hold: frozenset[str], registry: StationRegistry) -> None:
        self.hold = hold
        self._registry = registry
        self.stations: dict[str, SurveyedStation] = {}
        self.means = MeanVectors()

    def withholds(self, name: str) -> bool:
        ready = name in self.hold or (name in self.stations and self.stations[name].ready)
        return bool(self.hold) and not ready

    def forget(self, name: str) -> None:
        """Drop what is known of a station that has gone, stands elsewhere, or has another antenna."""
        if self.stations.pop(name, None) or name in self.hold:
            self.means.forget(name)

    def facts(self, name: str) -> dict[str, Any] | None:
        """For the status; None where coordinates are believed."""
        if not self.hold:
            return None
        if name in self.hold:
            return {"state": "held", "progress": 1.0, "sigma": None, "moved": None}
        own = self.stations.get(name) or SurveyedStation()
        return {
            "state": "surveyed" if own.ready else "surveying",
            "progress": round(own.progress, 2),
            "sigma": own.sigma and [round(sigma, 4) for sigma in own.sigma],
            "moved": [round(part, 4) for part in self._registry.moved(name)],
        }

    def result(self) -> SurveyedList | None:
        """The held stations and those that have been surveyed; None where coordinates are believed."""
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
            sigma = (name not in self.hold and self.stations[name].sigma) or (0.0, 0.0, 0.0)
            found.sigmas[name] = dict(zip(("sigma_east", "sigma_north", "sigma_up"), sigma, strict=True))
        return found

    def update(self, group: Group, time: int) -> None:
        """Call it after each of the group's epochs."""
        if not self.hold or abs(time - group.surveyed_at) < _PACE:
            return
        group.surveyed_at = time
        network = group.network
        own = [
            self.stations.setdefault(n, SurveyedStation()) if n and n not in self.hold else None
            for n in group.names
        ]
        held = np.array([name in self.hold for name in group.names])
        self._start_over(group, own, time)
        ready = held | np.array([bool(station and station.ready) for station in own])
        self._measure(group, ready, held)
        vectors = self.means.among(group.rows)
        positions = network.links.sites["position"].copy()
        target, sigma, good = self._solve(group, own, vectors, ready, held)
        ready &= np.linalg.norm(target - positions, axis=1) <= _FARTHEST
        resting = np.array([bool(station and time < station.resting_until) for station in own])
        admitted = tied(vectors.only(good & ~resting[vectors.a] & ~resting[vectors.b]), ready) & ~ready
        self._move(group, _steps(target - positions, sigma, ready, admitted))
        ready |= admitted
        pending = np.where(ready[:, None], target - network.links.sites["position"], np.nan)
        network.watch.stations["pending"] = pending
        network.watch.stations["surveyed"] = ~held
        network.withhold(~ready)
        progress = _progress(vectors, network.links.sites["axes"], sigma, ready)
        for row, station in enumerate(own):
            if station:
                station.ready = bool(ready[row])
                station.progress = float(progress[row])
                station.sigma = tuple(sigma[row].tolist()) if np.isfinite(sigma[row, 0]) else None

    def _start_over(self, group: Group, own: list[SurveyedStation | None], time: int) -> None:
        """Survey again each station that the watch doubts. If it cannot tell who moved, trust the held."""
        watch = group.network.watch
        for row in np.flatnonzero(watch.stations["alarm"]["on"] | watch.stations["outvoted"]).tolist():
            if station := own[row]:
                self.means.forget(group.names[row])
                station.ready = False
                station.resting_until = time + _REST
                watch.acquit(row)
            elif any(own) and (watch.stations["paired"][row] or not self.means.is_proven(group.names[row])):
                watch.acquit(row)

    def _measure(self, group: Group, ready: Bools, held: Bools) -> None:
        network = group.network
        positions = network.links.sites["position"]
        doubted = held & network.watch.stations["alarm"]["on"]
        serving = ready & (network.links.receivers["served"] == network.now)
        for a, b, shift, covariance, fresh in network.watch.measured(_YOUTH, network.now):
            new = Vectors(a, b, positions[a] - positions[b] + shift, covariance).only(fresh)
            self.means.take(group.names, new, serving, doubted, _PACE / SECOND / 2)

    def _solve(
        self, group: Group, own: list[SurveyedStation | None], vectors: Vectors, ready: Bools, held: Bools
    ) -> tuple[Floats, Floats, Bools]:
        """Positions, their σ, and the good vectors. Stations that are not ready move none that is."""
        positions = group.network.links.sites["position"]
        axes = group.network.links.sites["axes"]
        good = (vectors.sigmas(axes) <= _GOOD).all(axis=1)
        inner = vectors.only(good & ready[vectors.a] & ready[vectors.b])
        anchors = np.where(held[:, None], np.zeros(3), np.nan)
        # Cut off from the held stations, the best known of the others stands in for them.
        while len(loose := np.flatnonzero(ready & ~tied(inner, np.isfinite(anchors[:, 0])))):
            known = [(station and station.sigma) or tuple(_GOOD) for station in (own[row] for row in loose)]
            anchors[loose[known.index(min(known))]] = min(known)
        target = adjust(adjust(positions, np.isfinite(anchors[:, 0]), inner), ready, vectors)
        misfit = np.linalg.norm(vectors.vector - target[vectors.a] + target[vectors.b], axis=1) > _MISFIT
        group.held_disagree = held.sum() > 1 and 4 * (good & misfit).sum() > good.sum()
        return target, path_sigmas(vectors, axes, anchors), good & ~misfit

    def _move(self, group: Group, steps: Floats) -> None:
        group.network.shift(steps)
        for row in np.flatnonzero(steps.any(axis=1)).tolist():
            self._registry.entries[group.names[row]].point = tuple(
                group.network.links.sites["position"][row].tolist()
            )


def _steps(offsets: Floats, sigma: Floats, ready: Bools, admitted: Bools) -> Floats:
    """How far each station moves now, of the `offsets` to where it should be."""
    size = np.linalg.norm(offsets, axis=1)
    # Each of these is the share of the offset that is moved.
    creep = np.where(size > _WORTH_A_STEP, np.minimum(_CREEP / np.maximum(size, 1e-9), 1.0), 0.0)
    far = size > np.maximum(_LEAP, 2 * np.linalg.norm(sigma, axis=1))
    leap = np.where(admitted | far, 1.0, 0.0)
    steps: Floats = offsets * np.where(ready, creep, leap)[:, None]
    return steps


def _progress(vectors: Vectors, axes: Floats, sigma: Floats, ready: Bools) -> Floats:
    """By station, from 0 to 1: the σ that is needed over that of its best vector. It grows about evenly."""
    best = np.zeros(len(ready))
    share = (_GOOD / vectors.sigmas(axes)).min(axis=1)
    np.maximum.at(best, np.append(vectors.a, vectors.b), np.append(share, share))
    tied_in = np.isfinite(sigma[:, 0])
    return np.where(ready, 1.0, np.where(tied_in, np.minimum(best, 0.99), 0.0))
