"""Which stations are compared, and when a shift raises the alarm or sets a station aside."""

from typing import NamedTuple, TypeAlias

import numpy as np

from filters.integrity.position_watch.blame import (
    VectorShifts,
    float_shifts,
    outvoted,
    station_shifts,
    vector_shifts,
    youth_factors,
)
from filters.integrity.position_watch.vectors import PACE, follow_vectors, new_vectors, shift_vectors
from filters.models.satellite import SatelliteArray
from filters.network.tables import Links
from filters.network.topology import neighbour_pairs
from filters.network.witnesses import witness_labels
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Bools, Floats, Ints, Records

# Each station is compared with this many of its nearest. It takes several to tell which end of a vector has
# moved, and each costs two filters.
_NEIGHBOURS = 4
# The time between verdicts while no vector is alert, s. A jump or an alarm brings them back to PACE.
_IDLE_PACE = 300.0
_ABSENT = 600.0  # s, after which a silent station's neighbours look for others
# σ east, north and up of an antenna's ionosphere-free phase centre where it has no calibration, m. In ANTEX,
# geodetic antennas have it from 0 to 16 cm above their reference point, and within 1 cm of their axis.
_UNCALIBRATED = np.array([0.005, 0.005, 0.05])


class _Rule(NamedTuple):
    """Raised by a shift beyond either limit; lifted by one that is surely within both."""

    horizontal: float  # m
    vertical: float
    sigmas: float  # by which the shift must also differ from zero
    raised_after: float  # s
    lifted_after: float


_ALARM = _Rule(0.018, 0.045, 3.5, 120.0, 600.0)
_ASIDE = _Rule(0.055, 0.075, 4.5, 30.0, 300.0)
# When a vector counts as disputed. It takes longer than setting a station aside, so that a station which is
# clearly to blame is aside before its neighbours are put to the vote.
_DISPUTE = _ASIDE._replace(raised_after=120.0, lifted_after=120.0)
# A shift must fall to this share of the limits to end an alarm, so that the alarm does not flicker.
_LIFTED_BELOW = 0.7

_LATCH = np.dtype(
    [
        ("on", "?"),
        ("since", "f8"),  # when the shift began to speak for the other state
        ("size", "f8"),  # of the shift that raised it
    ]
)
_LatchArray: TypeAlias = Records
_OFF = np.array((False, np.nan, 0), _LATCH)
WATCHED_STATION = np.dtype(
    [
        ("shift", "f8", 3),
        ("sigma", "f8", 3),
        ("paired", "?"),
        ("uncalibrated", "?"),  # that was allowed for
        ("outvoted", "?"),
        ("alarm", _LATCH),
        ("aside", _LATCH),
        # Where the network surveys itself: what it has yet to add to the coordinates (ECEF), NaN as long as
        # it does not know; and whether they are its own, and so hold the antenna's offsets.
        ("pending", "f8", 3),
        ("surveyed", "?"),
    ]
)
WatchedStationArray: TypeAlias = Records
_UNKNOWN = np.array((np.nan, np.nan, False, False, False, _OFF, _OFF, 0, False), WATCHED_STATION)


class Verdict(NamedTuple):
    shift: Vector | None  # east, north, up: where the antenna is minus where it is said to be, m
    sigma: Vector | None
    alarm: bool
    aside: bool
    reason: str  # of the alarm; empty without one


def _apply(
    rule: _Rule, latches: _LatchArray, shift: Floats, sigma: Floats, lax: Bools, answerable: Bools, now: float
) -> Bools:
    """Raise or lift each latch by the rule, and return which shifts are surely within its limits.

    `lax` marks the shifts that allow for an uncalibrated antenna. Only `answerable` ones can raise a latch.
    """
    east, north, up = shift.T
    sizes = np.array([np.hypot(east, north), np.abs(up)])
    along = np.hypot(east * sigma[:, 0], north * sigma[:, 1]) / np.maximum(sizes[0], 1e-9)
    sigmas = np.array([along, sigma[:, 2]])
    limits = np.array([[rule.horizontal], [rule.vertical]])
    beyond = ((sizes > limits) & (sizes > rule.sigmas * sigmas)).any(axis=0) & answerable
    on = latches["on"]
    latches["size"] = np.where(on, latches["size"], sizes.max(axis=0))
    # A remote station's σ may never fall within the limits. Its limits for lifting are therefore widened to
    # 2 σ, but to no more than a third of the shift that raised the latch.
    limits = np.maximum(limits, np.minimum(latches["size"] / 3, 2 * sigmas))
    limits = np.where(lax, np.maximum(limits, rule.sigmas * _UNCALIBRATED[1:, None]), limits)
    within: Bools = ((sizes < _LIFTED_BELOW * limits) & (sigmas < limits)).all(axis=0) & ~beyond
    latches["since"] = np.where(np.where(on, within, beyond), np.fmin(latches["since"], now), np.nan)
    flips = now - latches["since"] > np.where(on, rule.lifted_after, rule.raised_after) - 1
    latches["on"] = on ^ flips
    latches["since"] = np.where(flips, np.nan, latches["since"])
    return within


class PositionWatch:
    """Stations are rows of the network's tables. One that is set aside is still watched."""

    def __init__(self) -> None:
        self.stations: WatchedStationArray = np.zeros(0, WATCHED_STATION)
        self.deadlock = False  # the stations disagree, and there is no majority to blame the others
        self._vectors = new_vectors(0, 0.0)
        self._disputes = np.zeros(0, _LATCH)
        self._watched: list[int] = []
        self._places: Ints = np.zeros(0, np.int64)  # by row: the same for the stations that are one witness
        self._connected = self._judged = -np.inf
        self._alert = False

    def make_room(self, stations: int) -> None:
        self.stations = np.append(self.stations, np.full(stations - len(self.stations), _UNKNOWN))
        self._places = np.append(self._places, np.arange(len(self._places), stations))

    def update(self, links: Links, sky: SatelliteArray, useful: Floats, now: float) -> bool:
        """Take in an epoch, at `now` seconds. Returns whether the verdicts are new.

        `useful` says when each station last had observations worth comparing.
        """
        self._alert |= follow_vectors(self._vectors, links.receivers, links.tracks, links.geometry, sky, now)
        if now < self._connected + PACE - 0.1:
            return False
        self._connect(links.sites["position"], useful > now - _ABSENT, now)
        if not self._alert and now < self._judged + _IDLE_PACE - 0.1:
            return False
        self._judge(links, now)
        return True

    def forget(self, row: int) -> None:
        """Start a station afresh, without alarm: it has left, or has new coordinates or a new antenna."""
        self.stations[row] = _UNKNOWN
        if row in self._watched:
            self._watched = [other for other in self._watched if other != row]
            self._keep((self._vectors["a"] != row) & (self._vectors["b"] != row))

    def acquit(self, row: int) -> None:
        """End a station's alarm but keep its vectors, from which it is being surveyed anew."""
        self.stations[row] = _UNKNOWN
        self._disputes[(self._vectors["a"] == row) | (self._vectors["b"] == row)] = _OFF

    def shift(self, links: Links, shifts: Floats, zeniths: Floats) -> None:
        """The stations' coordinates and a-priori zenith delays have been changed by these."""
        shift_vectors(self._vectors, links.geometry, shifts, zeniths)
        self.stations["pending"] -= shifts

    def measured(self, youth: float, now: float) -> tuple[VectorShifts, VectorShifts]:
        """By the float filters, which know the heights best, and by the better filter of each vector."""
        return float_shifts(self._vectors, youth, now), vector_shifts(self._vectors, now, youth)

    def left_out(self) -> int:
        """The most satellites that a vector had no room for at its last update."""
        return int(self._vectors["left_out"].max(initial=0))

    def aside(self) -> Bools:
        """Which stations are set aside. Without a majority that agrees, none is."""
        aside: Bools = (self.stations["aside"]["on"] | self.stations["outvoted"]) & (not self.deadlock)
        return aside

    def verdict(self, row: int) -> Verdict:
        station = self.stations[row]
        aside = bool(station["aside"]["on"] or station["outvoted"]) and not self.deadlock
        alarm = aside or bool(station["alarm"]["on"] and (station["paired"] or not self.deadlock))
        reason = _reason(station) if alarm else ""
        if np.isnan(station["shift"][0]):
            return Verdict(None, None, alarm, aside, reason)
        return Verdict(
            tuple(station["shift"].tolist()), tuple(station["sigma"].tolist()), alarm, aside, reason
        )

    def _keep(self, kept: Bools) -> None:
        self._vectors = self._vectors[kept]
        self._disputes = self._disputes[kept]

    def _connect(self, positions: Floats, present: Bools, now: float) -> None:
        self._connected = now
        rows = np.flatnonzero(present)
        if rows.tolist() == self._watched:
            return
        own = self._watched = rows.tolist()
        self._places = np.arange(len(positions))
        self._places[rows] = rows[witness_labels(positions[rows])]
        wanted = {(own[a], own[b]) for a, b in neighbour_pairs(positions[rows], _NEIGHBOURS)}
        old = list(zip(self._vectors["a"].tolist(), self._vectors["b"].tolist(), strict=True))
        self._keep(np.array([pair in wanted for pair in old], bool))
        ends = np.array(sorted(wanted.difference(old)), np.int64).reshape(-1, 2).T
        new = new_vectors(ends.shape[1], now)
        new["a"], new["b"] = ends
        new["length"] = np.linalg.norm(positions[ends[0]] - positions[ends[1]], axis=1)
        self._vectors = np.concatenate([self._vectors, new])
        self._disputes = np.append(self._disputes, np.full(len(new), _OFF))

    def _evidence(self, links: Links, now: float) -> tuple[VectorShifts, Bools]:
        """The vectors' shifts beyond what is pending, and which of them allow for an uncalibrated antenna."""
        vectors = vector_shifts(self._vectors, now)
        stations = self.stations
        axes = links.sites["axes"]
        a = vectors.a
        b = vectors.b
        uncalibrated = ~links.receivers["calibrated"]
        shift = vectors.shift - stations["pending"][a] + stations["pending"][b]
        # Self-surveyed coordinates have absorbed the antennas' offsets, and need no allowance.
        surveyed = stations["surveyed"][a] | stations["surveyed"][b]
        uncalibrated_ends = np.count_nonzero([uncalibrated[a], uncalibrated[b]], axis=0)
        antennas = np.where(surveyed, 0.0, uncalibrated_ends)
        allowance = np.einsum("e,eki,k,ekj->eij", antennas, axes[a], _UNCALIBRATED**2, axes[a])
        fresh = vectors.fresh & np.isfinite(shift[:, 0])
        return VectorShifts(a, b, np.nan_to_num(shift), vectors.covariance + allowance, fresh), antennas > 0

    def _judge(self, links: Links, now: float) -> None:
        stations = self.stations
        axes = links.sites["axes"]
        vectors, lax = self._evidence(links, now)
        alarm = stations["alarm"]
        aside = stations["aside"]
        stations["uncalibrated"] = np.isin(np.arange(len(stations)), [vectors.a[lax], vectors.b[lax]])
        shifts = station_shifts(vectors, axes, alarm["on"].copy(), self._places)
        # Until a vector has averaged it out, turbulence in the troposphere can look like a shift that is
        # large enough for an alarm. So the alarm takes a wider σ. It is too small to set a station aside.
        wide = shifts.sigma * youth_factors(self._vectors, len(stations), now)[:, None]
        _apply(
            _ALARM, alarm, shifts.shift, wide, stations["uncalibrated"], shifts.blamed | shifts.paired, now
        )
        _apply(_ASIDE, aside, shifts.shift, shifts.sigma, stations["uncalibrated"], shifts.blamed, now)
        alarm["on"] |= aside["on"]
        self._vote(vectors, axes[vectors.a], lax, now)
        self._judged = now
        self._alert = any(
            own["on"].any() or np.isfinite(own["since"]).any() for own in (alarm, self._disputes)
        )
        # An alarm keeps the last shift that was seen, for as long as no other is.
        shown = np.isfinite(shifts.shift[:, 0]) | ~alarm["on"]
        for name in ("shift", "sigma", "paired"):
            stations[name][shown] = getattr(shifts, name)[shown]

    def _vote(self, vectors: VectorShifts, axes: Floats, lax: Bools, now: float) -> None:
        """Find the stations that the majority contradicts.

        The two ends of an undisputed vector agree with each other. A vector to a station that is outvoted
        already counts as undisputed only once it is surely within the limits.
        """
        shift = np.where(vectors.fresh[:, None], np.einsum("eij,ej->ei", axes, vectors.shift), np.nan)
        sigma = np.sqrt(np.einsum("eij,ejk,eik->ei", axes, vectors.covariance, axes))
        sure = _apply(_DISPUTE, self._disputes, shift, sigma, lax, vectors.fresh, now)
        doubted = self.stations["outvoted"]
        # New vectors, as after a restart, take up the dispute of their stations.
        disputed = self._disputes["on"] | (doubted[vectors.a] | doubted[vectors.b]) & ~sure
        agreeing = vectors.fresh & ~disputed
        self.stations["outvoted"], self.deadlock = outvoted(vectors, agreeing, disputed, self._places)


def _reason(station: WatchedStationArray) -> str:
    if not station["alarm"]["on"] or np.isnan(station["shift"][0]):
        return "its coordinates disagree with those of most stations: survey it again, or set network.hold"
    east, north, up = 100 * station["shift"]
    text = (
        f"its antenna is {east:+.1f} cm east, {north:+.1f} cm north and {up:+.1f} cm up from its coordinates"
    )
    if station["uncalibrated"]:
        text += ", which is more than an antenna that is not in network.antex explains"
    if station["paired"]:
        return f"{text}, or the only other station is off the opposite way"
    if abs(up) > 2 * np.hypot(east, north):
        return f"{text}: check the antenna's type and height"
    return f"{text}: survey it again, or set network.hold"
