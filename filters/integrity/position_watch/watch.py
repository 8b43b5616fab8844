"""The estimator of the stations' coordinates: it owns the vectors, their adjustment and the verdicts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from filters.integrity.position_watch.blame import (
    Shifts,
    VectorShifts,
    float_shifts,
    outvoted,
    station_shifts,
    vector_shifts,
    youth_factors,
)
from filters.integrity.position_watch.standing import (
    ALARMS,
    UNKNOWN,
    WATCHED_STATION,
    Finding,
    Role,
    Standing,
    WatchedStationArray,
    advance,
)
from filters.integrity.position_watch.survey import YOUTH, measure, place
from filters.integrity.position_watch.vectors import (
    NOBODY,
    PACE,
    expect_drift,
    follow_vectors,
    new_vectors,
    shift_vectors,
)
from filters.models.satellite import SatelliteArray
from filters.models.site import SiteArray
from filters.network.tables import Links
from filters.network.topology import neighbour_pairs
from filters.network.witnesses import witness_labels
from filters.positioning.survey.vector_network import MeanVectors
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Bools, Floats, Ints

# Each station is compared with this many of its nearest. It takes several to tell which end of a vector has
# moved, and each costs two filters.
_NEIGHBOURS = 4
# The time between verdicts while no vector is alert and no standing is about to change, s.
_IDLE_PACE = 300.0
_ABSENT = 600.0  # s, after which a silent station's neighbours look for others
# σ east, north and up of an antenna's ionosphere-free phase centre where it has no calibration, m. In ANTEX,
# geodetic antennas have it from 0 to 16 cm above their reference point, and within 1 cm of their axis.
_UNCALIBRATED = np.array([0.005, 0.005, 0.05])


class _Limits(NamedTuple):
    horizontal: float  # m
    vertical: float
    sigmas: float  # by which the shift must also differ from zero


_ALARM = _Limits(0.018, 0.045, 3.5)
_ASIDE = _Limits(0.055, 0.075, 4.5)
# A shift must fall to this share of the limits to be within them, so that an alarm does not flicker.
_LIFTED_BELOW = 0.7


class Verdict(NamedTuple):
    shift: Vector | None  # east, north, up: where the antenna is minus where it is said to be, m
    sigma: Vector | None
    alarm: bool
    aside: bool


def _test(limits: _Limits, shift: Floats, sigma: Floats, lax: Bools, size: Floats) -> tuple[Bools, Bools]:
    """Which shifts are beyond either limit, and which are surely within both.

    `lax` marks those that allow for an uncalibrated antenna, and `size` is of the shift that raised an alarm.
    """
    east, north, up = shift.T
    sizes = np.array([np.hypot(east, north), np.abs(up)])
    along = np.hypot(east * sigma[:, 0], north * sigma[:, 1]) / np.maximum(sizes[0], 1e-9)
    sigmas = np.array([along, sigma[:, 2]])
    bounds = np.array([[limits.horizontal], [limits.vertical]])
    beyond = np.asarray(((sizes > bounds) & (sizes > limits.sigmas * sigmas)).any(axis=0))
    # A remote station's σ may never fall within the limits. Its limits for lifting are therefore widened to
    # 2 σ, but to no more than a third of the shift that raised the alarm.
    bounds = np.maximum(bounds, np.minimum(size / 3, 2 * sigmas))
    bounds = np.where(lax, np.maximum(bounds, limits.sigmas * _UNCALIBRATED[1:, None]), bounds)
    return beyond, ((sizes < _LIFTED_BELOW * bounds) & (sigmas < bounds)).all(axis=0) & ~beyond


class PositionWatch:
    """Stations are rows of the network's tables. One that is withheld is still watched."""

    def __init__(self) -> None:
        self.stations: WatchedStationArray = np.zeros(0, WATCHED_STATION)
        self.deadlock = False  # the stations disagree, and there is no majority to blame the others
        self.held_disagree = False
        self.revision = 0  # It counts the changes to `stations`.
        self._vectors = new_vectors(0, 0.0)
        self._doubts = np.zeros((0, 3, 3))  # by vector, the covariance that its surveyed coordinates have
        self._watched: list[int] = []
        self._places: Ints = np.zeros(0, np.int64)  # by row: the same for the stations that are one witness
        self._connected = self._judged = self._surveyed = -np.inf
        self._alert = False

    def make_room(self, stations: int) -> None:
        self.stations = np.append(self.stations, np.full(stations - len(self.stations), UNKNOWN))
        self._places = np.append(self._places, np.arange(len(self._places), stations))

    def enter(self, row: int, role: Role, standing: Standing, accuracy: Vector | None) -> None:
        """Say what is on record of a station. A dispute is not, so that goes on."""
        station = self.stations[row]
        disputing = station["standing"] == Standing.CONTESTED and standing < Standing.CONTESTED
        if not (disputing and station["role"] == role):
            station["standing"] = standing
        if role != Role.SURVEYED:
            station["pending"] = 0.0
        station["role"] = role
        station["accuracy"] = accuracy or np.nan
        self._alert = True
        self.held_disagree = False
        self._find_deadlock()

    def forget(self, row: int) -> None:
        """Start a station afresh: it has left, or has new coordinates or a new antenna."""
        self.stations[row] = UNKNOWN
        self._find_deadlock()
        if row in self._watched:
            self._watched = [other for other in self._watched if other != row]
            self._keep((self._vectors["a"] != row) & (self._vectors["b"] != row))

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

    def survey(self, sites: SiteArray, means: MeanVectors, names: Sequence[str], now: float) -> Floats | None:
        """Adjust the stations to the held ones. Returns the steps that they are to take, if it is time."""
        pace = 2 * PACE  # A quiet vector is updated no more often.
        if now < self._surveyed + pace - 0.1:
            return None
        self._surveyed = now
        self.revision += 1
        # The float filters know the heights best, so they count even where the fixed ones are better.
        for shifts in (float_shifts(self._vectors, now, YOUTH), vector_shifts(self._vectors, now, YOUTH)):
            measure(self.stations, sites, means, names, shifts, self._doubts, pace / 2)
        steps, self.held_disagree = place(self.stations, sites, means, names)
        return steps

    def shift(self, links: Links, shifts: Floats, zeniths: Floats) -> None:
        """The stations' coordinates and a-priori zenith delays have been changed by these."""
        shift_vectors(self._vectors, links.geometry, shifts, zeniths)
        self.stations["pending"] -= shifts

    def left_out(self) -> int:
        """The most satellites that a vector had no room for at its last update."""
        return int(self._vectors["left_out"].max(initial=0))

    def withheld(self) -> Bools:
        """Which stations must not serve. Without a majority that agrees, none is set aside."""
        withheld: Bools = self.stations["standing"] >= (Standing.MOVED if self.deadlock else Standing.ASIDE)
        return withheld

    def verdict(self, row: int) -> Verdict:
        station = self.stations[row]
        standing = station["standing"]
        aside = bool(standing == Standing.ASIDE) and not self.deadlock
        if self.deadlock:
            alarm = bool(station["paired"]) and standing in (Standing.CONTESTED, *ALARMS)
        else:
            alarm = standing in ALARMS
        if np.isnan(station["shift"][0]):
            return Verdict(None, None, alarm, aside)
        return Verdict(tuple(station["shift"].tolist()), tuple(station["sigma"].tolist()), alarm, aside)

    def _find_deadlock(self) -> None:
        self.deadlock = bool((self.stations["standing"] == Standing.CONTESTED).any())

    def _keep(self, kept: Bools) -> None:
        self._vectors = self._vectors[kept]
        self._doubts = self._doubts[kept]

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
        self._doubts = np.concatenate([self._doubts, np.zeros((len(new), 3, 3))])

    def _evidence(self, links: Links, now: float) -> tuple[VectorShifts, Bools]:
        """The vectors' shifts beyond what is pending, and which of them allow for an uncalibrated antenna."""
        a, b, shift, covariance, fresh = vector_shifts(self._vectors, now)
        stations = self.stations
        axes = links.sites["axes"]
        uncalibrated = ~links.receivers["calibrated"]
        shift = shift - stations["pending"][a] + stations["pending"][b]
        # Surveyed coordinates have absorbed the antennas' offsets. They have an error of their own instead.
        surveyed = (stations["role"][a] == Role.SURVEYED) | (stations["role"][b] == Role.SURVEYED)
        antennas = np.where(surveyed, 0.0, np.count_nonzero([uncalibrated[a], uncalibrated[b]], axis=0))
        covariance += np.einsum("e,eki,k,ekj->eij", antennas, axes[a], _UNCALIBRATED**2, axes[a])
        covariance += self._doubts * surveyed[:, None, None]
        placed = stations["standing"] < Standing.MOVED
        return VectorShifts(a, b, shift, covariance, fresh & placed[a] & placed[b]), antennas > 0

    def _judge(self, links: Links, now: float) -> None:
        stations = self.stations
        standing = stations["standing"]
        axes = links.sites["axes"]
        vectors, lax = self._evidence(links, now)
        stations["uncalibrated"] = False
        stations["uncalibrated"][np.append(vectors.a[lax], vectors.b[lax])] = True
        jumpers = self._vectors["jumper"]
        stations["jumped"][jumpers[jumpers != NOBODY]] = True
        jumpers[:] = NOBODY
        credit = np.where(stations["jumped"], 0, stations["role"])
        suspicion = (standing == Standing.DOUBTED) + 2 * (standing == Standing.ASIDE)
        shifts = station_shifts(vectors, axes, suspicion, credit, self._places)
        # Until a vector has averaged it out, turbulence in the troposphere can look like a shift that is
        # large enough for an alarm. So the alarm takes a wider σ. It is too small to set a station aside.
        wide = shifts.sigma * youth_factors(self._vectors, len(stations), now)[:, None]
        off, fits = _test(_ALARM, shifts.shift, wide, stations["uncalibrated"], stations["size"])
        far, near = _test(_ASIDE, shifts.shift, shifts.sigma, stations["uncalibrated"], stations["size"])
        losers, tie = self._vote(vectors, axes[vectors.a], lax, credit)
        findings = np.ones((len(stations), len(Finding)), np.bool_)
        findings[:, Finding.OFF] = off & (shifts.blamed | shifts.paired)
        findings[:, Finding.FITS] = fits & ~losers
        findings[:, Finding.FAR] = far & shifts.blamed
        findings[:, Finding.NEAR] = near & ~losers
        findings[:, Finding.OUTVOTED] = losers & (not tie)
        findings[:, Finding.TIE] = losers & tie
        findings[:, Finding.NO_TIE] = ~(losers & tie)
        stations["jumped"] &= ~fits
        rising = (standing < Standing.CONTESTED) & (off | far)
        stations["size"][rising] = np.linalg.norm(shifts.shift[rising], axis=1)
        self._alert = advance(stations, findings, now)
        # A station that may soon have to be set aside is not left waiting.
        self._alert |= bool(((standing == Standing.DOUBTED) & ~near).any())
        expect_drift(self._vectors, suspicion > 0)
        self._judged = now
        self.revision += 1
        self._find_deadlock()
        self._show(shifts._replace(sigma=wide), off | far)

    def _show(self, shifts: Shifts, significant: Bools) -> None:
        """A shift that is too vague to judge by is not known. An alarm then keeps the last that was."""
        stations = self.stations
        limits = [_ASIDE.horizontal, _ASIDE.horizontal, 2 * _ASIDE.vertical]
        known = significant | (shifts.sigma < limits).all(axis=1)
        alarmed = (stations["standing"] > Standing.SOUND) & (stations["standing"] < Standing.MOVED)
        for name in ("shift", "sigma"):
            stations[name][~alarmed] = np.nan
            stations[name][known] = getattr(shifts, name)[known]
        stations["paired"][known] = shifts.paired[known]

    def _vote(self, vectors: VectorShifts, axes: Floats, lax: Bools, credit: Ints) -> tuple[Bools, bool]:
        """The stations that the majority contradicts, and whether there is none. Those aside have no vote.

        A vector between contested stations stays in dispute until it is surely within the limits. One to a
        station that is aside is no agreement until then.
        """
        stations = self.stations
        a = vectors.a
        b = vectors.b
        shift = np.einsum("eij,ej->ei", axes, vectors.shift)
        sigma = np.sqrt(np.einsum("eij,ejk,eik->ei", axes, vectors.covariance, axes))
        beyond, within = _test(
            _ASIDE, shift, sigma, lax, np.maximum(stations["size"][a], stations["size"][b])
        )
        contested = stations["standing"] == Standing.CONTESTED
        aside = stations["standing"] == Standing.ASIDE
        sure = vectors.fresh & within
        disputed = (vectors.fresh & beyond) | (contested[a] & contested[b] & ~sure)
        agreeing = np.where(aside[a] | aside[b], sure, vectors.fresh & ~disputed)
        return outvoted(vectors, agreeing, disputed, np.where(aside, -1, credit), self._places)
