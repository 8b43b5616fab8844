"""A bounded record of how a network fared, for the status page and the replay report."""

import math
from collections.abc import Sequence
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from filters.network.state import LinkStateArray, NetworkState, StationStateArray
from protocols.gnss.jit import Bools, Floats
from protocols.gnss.signals import MODELLED_SYSTEMS, PER_SYSTEM, SYSTEMS, satellite_name
from protocols.gnss.time import SECOND

MOST_SAMPLES = 240
_MOST_LINES = 8
_FIRST_STEP = 5 * SECOND
_HIGH = np.radians(15)
_SHORTEST_BASELINE = 1000.0  # m; below it the ionosphere's slope is lost in the noise
_EARTH_OVER_SHELL = 6371 / (6371 + 350)


class Sample(NamedTuple):
    """NaN marks what was not known."""

    time: int
    names: tuple[str, ...]
    zenith: Floats  # total delay by station, m
    slope: Floats  # of the ionosphere by station, mm/km
    clocks: Floats  # by satellite, less their system's median, m
    served: list[int]  # satellites by system
    fixed: float  # share of the links above 15° that are levelled


def ionosphere_slopes(stations: StationStateArray, links: LinkStateArray) -> Floats:
    """By station: RMS of the double-differenced vertical L1 delay to its nearest neighbour, in mm per km."""
    slopes = np.full(len(stations), np.nan)
    rows = np.flatnonzero(stations["serving"])
    if len(rows) < 2:
        return slopes
    places = stations["position"][rows]
    distances, nearby = map(np.asarray, KDTree(places).query(places, min(len(rows), 4)))
    pick = np.arange(len(rows)), (distances > _SHORTEST_BASELINE).argmax(axis=1)
    others = rows[nearby[pick]]
    distance = distances[pick]
    seen = np.flatnonzero(links["levelled"].any(axis=0))
    levelled, delay, elevation = (links[field][:, seen] for field in ("levelled", "ionosphere", "elevation"))
    shared: Bools = levelled[rows] & levelled[others] & (elevation[rows] > _HIGH)
    difference = np.where(shared, delay[rows] - delay[others], 0.0)
    in_system = np.eye(MODELLED_SYSTEMS)[seen // PER_SYSTEM]
    counts = shared @ in_system
    difference -= (difference @ in_system / np.maximum(counts, 1)) @ in_system.T
    squares = (difference**2 * (1 - (_EARTH_OVER_SHELL * np.cos(elevation[rows])) ** 2) * shared).sum(axis=1)
    freedom = np.maximum(counts - 1, 0).sum(axis=1)
    known = (freedom > 0) & (distance > _SHORTEST_BASELINE)
    slopes[rows[known]] = 1e6 * np.sqrt(squares[known] / freedom[known]) / distance[known]
    return slopes


def _sample(state: NetworkState) -> Sample:
    stations = state.stations
    served = (state.satellites["stations"] > 0).reshape(-1, PER_SYSTEM)
    clocks = np.where(served, state.satellites["clock"].reshape(served.shape), np.nan)
    for system in np.flatnonzero(served.any(axis=1)):
        clocks[system] -= median(clocks[system, served[system]].tolist())
    high = state.links["levelled"][state.links["elevation"] > _HIGH]
    return Sample(
        state.time,
        state.names,
        np.where(stations["serving"], stations["zenith_prior"] + stations["zenith"], np.nan),
        ionosphere_slopes(stations, state.links),
        clocks.ravel(),
        served.sum(axis=1).tolist(),
        float(high.mean()) if len(high) else np.nan,
    )


def plain(values: Any, digits: int) -> list[float | None]:
    """As JSON holds them."""
    return [round(value, digits) if math.isfinite(value) else None for value in map(float, values)]


class History:
    """Thins its samples to span a whole run, or else as much as `span`. One thread adds, and any may read."""

    def __init__(self, span: int | None = None) -> None:
        self.samples: tuple[Sample, ...] = ()
        self._span = span
        self._step = _FIRST_STEP

    def add(self, state: NetworkState) -> None:
        samples = self.samples
        if samples and state.time < samples[-1].time:
            samples = ()
            self._step = _FIRST_STEP
        if samples and state.time - samples[-1].time < self._step:
            return
        if len(samples) == MOST_SAMPLES:
            if self._span is not None and state.time - samples[0].time > self._span:
                samples = samples[1:]
            else:
                samples = samples[::2]
                self._step = int(np.median(np.diff([sample.time for sample in samples])))
        self.samples = (*samples, _sample(state))

    def series(self, stations: Sequence[str], system: int) -> dict[str, Any]:
        """JSON-ready columns for a few of these stations, and this system's clocks. Times are GPS seconds."""
        samples = self.samples
        stations = stations[:: math.ceil(len(stations) / _MOST_LINES) or 1]
        rows = {
            name: [s.names.index(name) if name in s.names else None for s in samples] for name in stations
        }

        def by_station(field: str, digits: int) -> dict[str, list[float | None]]:
            pairs = {name: zip(samples, found, strict=True) for name, found in rows.items()}
            return {
                name: plain((np.nan if row is None else getattr(s, field)[row] for s, row in each), digits)
                for name, each in pairs.items()
            }

        clocks = {
            n: [s.clocks[n] for s in samples] for n in range(system * PER_SYSTEM, (system + 1) * PER_SYSTEM)
        }
        served = {SYSTEMS[k]: [sample.served[k] for sample in samples] for k in range(MODELLED_SYSTEMS)}
        return {
            "times": [sample.time // SECOND for sample in samples],
            "fixed": plain((sample.fixed for sample in samples), 4),
            "satellites": {letter: counts for letter, counts in served.items() if any(counts)},
            "zenith": by_station("zenith", 4),
            "ionosphere": by_station("slope", 2),
            "clocks": {satellite_name(n): plain(v, 3) for n, v in clocks.items() if np.isfinite(v).any()},
        }
