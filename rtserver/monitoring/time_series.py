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
_SHORTEST_GAP = 10 * SECOND  # as long as the caster waits by default before it calls a stream stale
_SLOWEST = 60 * SECOND  # interval that is assumed until a stream has shown its own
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
    served: Sequence[int | None]  # satellites by system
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


class Pace:
    """Tells a gap in a stream of states from the stream's own interval."""

    def __init__(self) -> None:
        self.last: int | None = None  # the time of the latest
        self._intervals = (_SLOWEST, _SLOWEST)

    @property
    def interval(self) -> int:
        return min(self._intervals)

    def advance(self, time: int) -> tuple[int, int] | None:
        """The times of the states before and after the gap that ends here, if there is one."""
        last = self.last
        self.last = time
        if last is None or time <= last:
            return None
        is_gap = time - last > max(_SHORTEST_GAP, 2.5 * self.interval)
        self._intervals = self._intervals[1], time - last
        return (last, time) if is_gap else None


class History:
    """Thins its samples to span a whole run, or else as much as `span`. One thread adds, and any may read."""

    def __init__(self, span: int | None = None) -> None:
        self.samples: tuple[Sample, ...] = ()
        self._gaps: tuple[int, ...] = ()  # a time within each
        self._pace = Pace()
        self._span = span
        self._step = _FIRST_STEP

    def add(self, state: NetworkState) -> None:
        samples = self.samples
        if samples and state.time < samples[-1].time:
            samples = ()
            self._gaps = ()
            self._step = _FIRST_STEP
        # A gap far shorter than the samples' spacing would look longer than it was.
        if (gap := self._pace.advance(state.time)) and gap[1] - gap[0] > self._step / 4:
            self._gaps = (*self._gaps[-MOST_SAMPLES:], gap[0] + SECOND)
        if samples and state.time - samples[-1].time < self._step:
            return
        if len(samples) == MOST_SAMPLES:
            if self._span is not None and state.time - samples[0].time > self._span:
                samples = samples[1:]
            else:
                samples = samples[::2]
                self._step = int(np.median(np.diff([sample.time for sample in samples])))
        self.samples = (*samples, _sample(state))

    def slopes(self) -> dict[str, float]:
        """The ionosphere's latest, by station."""
        if not (samples := self.samples):
            return {}
        pairs = zip(samples[-1].names, plain(samples[-1].slope, 2), strict=True)
        return {name: slope for name, slope in pairs if slope is not None}

    def _with_gaps(self, silence: float) -> list[Sample]:
        if not (samples := self.samples):
            return []
        gaps = [time for time in self._gaps if time > samples[0].time]
        if silence:
            gaps.append((self._pace.last or 0) + math.ceil(silence) * SECOND)
        nothing = np.full_like(samples[0].clocks, np.nan)
        blanks = [
            Sample(time, (), nothing, nothing, nothing, [None] * MODELLED_SYSTEMS, np.nan) for time in gaps
        ]
        return sorted([*samples, *blanks], key=lambda sample: sample.time)

    def series(self, stations: Sequence[str], system: int, silence: float = 0.0) -> dict[str, Any]:
        """JSON-ready columns for a few of these stations, and this system's clocks. Times are GPS seconds.

        A gap is a row of None. `silence` is for how many seconds the states have ceased to come.
        """
        samples = self._with_gaps(silence)
        shown = stations[:: math.ceil(len(stations) / _MOST_LINES) or 1]
        rows = {name: [s.names.index(name) if name in s.names else None for s in samples] for name in shown}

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
            "stations_left_out": len(stations) - len(shown),
            "zenith": by_station("zenith", 4),
            "ionosphere": by_station("slope", 2),
            "clocks": {satellite_name(n): plain(v, 3) for n, v in clocks.items() if np.isfinite(v).any()},
        }
