"""Which stations are compared, and when a shift raises the alarm or sets a station aside."""

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.spatial import KDTree

from filters.integrity.position_watch.blame import Shifts, station_shifts
from filters.integrity.position_watch.vectors import PACE, follow_vectors, new_vectors
from filters.models.satellite import SatelliteArray
from filters.network.tables import Links
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Bools, Floats, Ints, Records

_NEIGHBOURS = 4
_IDLE_PACE = 300.0  # s between verdicts while nothing happens
_ABSENT = 600.0  # s, after which a silent station's neighbours look for others


class _Rule(NamedTuple):
    """Raised by a shift beyond either limit; lifted by one that is surely within both."""

    horizontal: float  # m
    vertical: float
    sigmas: float  # by which the shift must also differ from zero
    raised_after: float  # s
    lifted_after: float


_ALARM = _Rule(0.018, 0.045, 3.5, 120.0, 600.0)
_ASIDE = _Rule(0.055, 0.075, 4.5, 30.0, 300.0)
_LIFTED_BELOW = 0.7  # of the limits

_LATCH = np.dtype(
    [
        ("on", "?"),
        ("since", "f8"),  # when the shift began to speak for the other state
        ("size", "f8"),  # of the shift that raised it
    ]
)
_LatchArray: TypeAlias = Records
_WATCHED_STATION = np.dtype(
    [
        ("shift", "f8", 3),
        ("sigma", "f8", 3),
        ("paired", "?"),
        ("alarm", _LATCH),
        ("aside", _LATCH),
    ]
)
_WatchedStationArray: TypeAlias = Records
_UNKNOWN = np.array((np.nan, np.nan, False, (False, np.nan, 0), (False, np.nan, 0)), _WATCHED_STATION)


class Verdict(NamedTuple):
    shift: Vector | None  # east, north, up: where the antenna is minus where it is said to be, m
    sigma: Vector | None
    alarm: bool
    aside: bool
    reason: str  # of the alarm; empty without one


def _apply(rule: _Rule, latches: _LatchArray, shifts: Shifts, answerable: Bools, now: float) -> None:
    east, north, up = shifts.shift.T
    sizes = np.array([np.hypot(east, north), np.abs(up)])
    along = np.hypot(east * shifts.sigma[:, 0], north * shifts.sigma[:, 1]) / np.maximum(sizes[0], 1e-9)
    sigmas, limits = np.array([along, shifts.sigma[:, 2]]), np.array([[rule.horizontal], [rule.vertical]])
    beyond = ((sizes > limits) & (sizes > rule.sigmas * sigmas)).any(axis=0) & answerable
    on = latches["on"]
    latches["size"] = np.where(on, latches["size"], sizes.max(axis=0))
    # Far from others, a station is never known to within the limits. Then most of its shift must have gone.
    limits = np.maximum(limits, np.minimum(latches["size"] / 3, 2 * sigmas))
    within = ((sizes < _LIFTED_BELOW * limits) & (sigmas < limits)).all(axis=0) & ~beyond
    latches["since"] = np.where(np.where(on, within, beyond), np.fmin(latches["since"], now), np.nan)
    flips = now - latches["since"] > np.where(on, rule.lifted_after, rule.raised_after) - 1
    latches["on"], latches["since"] = on ^ flips, np.where(flips, np.nan, latches["since"])


def _neighbours(rows: Ints, positions: Floats) -> set[tuple[int, int]]:
    if len(rows) < 2:
        return set()
    nearest = np.asarray(KDTree(positions).query(positions, min(_NEIGHBOURS + 1, len(rows)))[1])
    pairs = zip(rows.repeat(nearest.shape[1]).tolist(), rows[nearest].ravel().tolist(), strict=True)
    return {(a, b) if a < b else (b, a) for a, b in pairs if a != b}


class PositionWatch:
    """Stations are rows of the network's tables. One that is set aside is still watched."""

    def __init__(self) -> None:
        self._stations: _WatchedStationArray = np.zeros(0, _WATCHED_STATION)
        self._vectors = new_vectors(0, 0.0)
        self._watched: list[int] = []
        self._connected = self._judged = -np.inf
        self._alert = False

    def update(self, links: Links, sky: SatelliteArray, now: float) -> list[int]:
        """Take in an epoch, at `now` seconds. Returns the rows whose alarm or standing has changed."""
        self._alert |= follow_vectors(self._vectors, links.receivers, links.tracks, links.geometry, sky, now)
        if now < self._connected + PACE - 0.1:
            return []
        self._connect(links, now)
        if not self._alert and now < self._judged + _IDLE_PACE - 0.1:
            return []
        return self._judge(links.sites["axes"], now)

    def forget(self, row: int) -> None:
        """Start a station afresh, without alarm: it has left, or has new coordinates or a new antenna."""
        if row < len(self._stations):
            self._stations[row] = _UNKNOWN
        if row in self._watched:
            self._watched = [other for other in self._watched if other != row]
            self._vectors = self._vectors[(self._vectors["a"] != row) & (self._vectors["b"] != row)]

    def verdict(self, row: int) -> Verdict:
        station = self._stations[row] if row < len(self._stations) else _UNKNOWN
        alarm, aside = bool(station["alarm"]["on"]), bool(station["aside"]["on"])
        if np.isnan(station["shift"][0]):
            return Verdict(None, None, alarm, aside, "")
        shift, sigma = tuple(station["shift"].tolist()), tuple(station["sigma"].tolist())
        return Verdict(shift, sigma, alarm, aside, _reason(shift, bool(station["paired"])) if alarm else "")

    def _connect(self, links: Links, now: float) -> None:
        self._connected, positions = now, links.sites["position"]
        if (more := len(positions) - len(self._stations)) > 0:
            self._stations = np.append(self._stations, np.full(more, _UNKNOWN))
        rows = np.flatnonzero(links.receivers["seen"] > now - _ABSENT)
        if rows.tolist() == self._watched:
            return
        self._watched, wanted = rows.tolist(), _neighbours(rows, positions[rows])
        old = list(zip(self._vectors["a"].tolist(), self._vectors["b"].tolist(), strict=True))
        ends = np.array(sorted(wanted.difference(old)), np.int64).reshape(-1, 2).T
        new = new_vectors(ends.shape[1], now)
        new["a"], new["b"] = ends
        new["length"] = np.linalg.norm(positions[ends[0]] - positions[ends[1]], axis=1)
        self._vectors = np.concatenate([self._vectors[np.array([pair in wanted for pair in old], bool)], new])

    def _judge(self, axes: Floats, now: float) -> list[int]:
        stations = self._stations
        alarm, aside = stations["alarm"], stations["aside"]
        before = alarm["on"].copy(), aside["on"].copy()
        shifts = station_shifts(self._vectors, axes, before[0], now)
        _apply(_ALARM, alarm, shifts, shifts.blamed | shifts.paired, now)
        _apply(_ASIDE, aside, shifts, shifts.blamed, now)
        alarm["on"] |= aside["on"]
        self._judged, self._alert = now, bool(alarm["on"].any() or np.isfinite(alarm["since"]).any())
        # An alarm keeps the last shift that was seen, for as long as no other is.
        shown = np.isfinite(shifts.shift[:, 0]) | ~alarm["on"]
        for name in ("shift", "sigma", "paired"):
            stations[name][shown] = getattr(shifts, name)[shown]
        return np.flatnonzero((alarm["on"] != before[0]) | (aside["on"] != before[1])).tolist()


def _reason(shift: Vector, paired: bool) -> str:
    east, north, up = (100 * value for value in shift)
    text = (
        f"its antenna is {east:+.1f} cm east, {north:+.1f} cm north and {up:+.1f} cm up from its coordinates"
    )
    if paired:
        return f"{text}, or the only other station is off the opposite way"
    if abs(up) > 3 * np.hypot(east, north):
        return f"{text}: check the antenna's type and height"
    return f"{text}: survey it again"
