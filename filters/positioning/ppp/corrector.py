"""Keeps what a correction stream has said: orbits and clocks in the sky, and the rest beside it."""

import numpy as np

from filters.interpolation.atmosphere_prior import AtmospherePrior, atmosphere_prior
from filters.models.sky import Sky
from filters.positioning.ppp import noise
from filters.positioning.ppp.grids import prior_from_grids
from filters.positioning.ppp.tracking import EXACT, Biases
from protocols.gnss.corrections import Atmosphere, Corrections
from protocols.gnss.grids import AtmosphereGrid
from protocols.gnss.jit import Floats, Record, Records
from protocols.gnss.signals import MODELLED_SATELLITES
from protocols.gnss.time import MINUTE, SECOND

# How long a network's atmosphere is used. It spans one interval of a 30 s stream, and some delay.
_ATMOSPHERE_LIFE = 45 * SECOND
_ATMOSPHERE_REACH = 200e3  # m from the nearest station; beyond, it was measured to do more harm than good


class Corrector:
    def __init__(self, sky: Sky, centre_of_mass: bool = False) -> None:
        self.sky = sky
        self.biases = Biases()
        self._centre_of_mass = centre_of_mass
        self.ages_from = np.zeros(MODELLED_SATELLITES, np.int64)  # the time of each satellite's clock
        self._accuracy = np.full(MODELLED_SATELLITES, np.nan)
        self._accuracy_until = np.zeros(MODELLED_SATELLITES, np.int64)
        self._orbits: dict[int, tuple[Corrections, Record]] = {}
        self._clocks: dict[int, tuple[Corrections, Record]] = {}
        self._atmosphere: Atmosphere | None = None
        self._grids: dict[tuple[int, int], AtmosphereGrid] = {}  # by area and system
        self._issue = 0
        # By satellite: the sum of the steps that new biases have made in its ionosphere, m.
        self.ionosphere_steps = np.zeros(MODELLED_SATELLITES)

    def add(self, message: Corrections | Atmosphere | AtmosphereGrid) -> None:
        if isinstance(message, AtmosphereGrid):
            self._grids[message.area.number, message.system] = message
            return
        if isinstance(message, Atmosphere):
            self._atmosphere = message
            return
        before = self.biases.phase.copy() if message.kind == "phase_bias" else None
        self.biases.add(message)
        if before is not None:
            self._follow_ionosphere(before, message.time)
        rows = message.rows[message.rows["satellite"] < MODELLED_SATELLITES]
        satellites = rows["satellite"].tolist()
        if message.kind == "accuracy":
            self._accuracy[satellites] = rows["sigma"]
            self._accuracy_until[satellites] = message.time + 5 * MINUTE
        elif message.kind == "phase_bias":
            for satellite, yaw, rate in {*rows[["satellite", "yaw", "yaw_rate"]].tolist()}:
                if message.attitude or rows["yaw"].any():
                    self.sky.steer(satellite, message.time, yaw, rate)
        elif message.kind != "code_bias":
            for satellite, row in zip(satellites, rows, strict=True):
                self._correct(satellite, message, row)

    def _follow_ionosphere(self, before: Records, time: int) -> None:
        """Find what new phase biases have added to each satellite's ionosphere.

        A network cannot tell a slant delay from the satellite's clock and biases, and some services move
        decimetres between them from one issue to the next. The integers stay, but the corrected observations
        step as if the ionosphere had. The biases of two bands that continue give that step.
        """
        after = self.biases.phase
        continuing = (before["until"] >= time) & (after["until"] >= time)
        continuing &= (before["discontinuity"] == after["discontinuity"]) & (
            before["grade"] == after["grade"]
        )
        changes = after["bias"] - before["bias"]
        for satellite in np.flatnonzero((continuing & (changes != 0)).any(axis=1)):
            mu = self.sky.table["mu"][satellite]
            bands = np.flatnonzero(continuing[satellite] & (mu > 0))
            if len(bands) >= 2:
                f, g = bands[:2]
                step = (changes[satellite, f] - changes[satellite, g]) / (mu[g] - mu[f])
                self.ionosphere_steps[satellite] += step

    def _correct(self, satellite: int, message: Corrections, row: Record) -> None:
        if message.kind in ("orbit", "combined"):
            self._orbits[satellite] = message, row
        if message.kind in ("clock", "combined"):
            self._clocks[satellite] = (message, row)
            self._issue = message.issue
        if satellite not in self._orbits or satellite not in self._clocks:
            return
        orbits, orbit = self._orbits[satellite]
        clocks, clock = self._clocks[satellite]
        # A clock does not name its ephemeris: one older than the orbit may belong to the previous.
        if orbits.issue == clocks.issue == message.issue and clocks.time >= orbits.time:
            polynomial = clock["clock"].tolist()
            polynomial[0] += row["clock"] if message.kind == "fast_clock" else 0.0
            position = (
                int(orbit["iod"]),
                orbits.reference_time,
                orbit["offset"].tolist(),
                orbit["rate"].tolist(),
            )
            self.sky.correct(satellite, *position, polynomial, clocks.reference_time, self._centre_of_mass)
            self.ages_from[satellite] = message.time if message.kind == "fast_clock" else clocks.time

    @property
    def maps_by_niell(self) -> bool:
        """Whether the stream is meant for Niell's mapping functions, as one with grids is."""
        return bool(self._grids)

    def ages(self, time: int) -> Floats:
        """Of each satellite's clock correction, s; 0 where the sky has another source."""
        return abs(time - self.ages_from) / SECOND * self.sky.table["corrected"]

    def accuracy(self, time: int) -> Floats:
        stated = (time < self._accuracy_until) & ~np.isnan(self._accuracy)
        floating = self.sky.table["corrected"] & (self.biases.phase["grade"] != EXACT).all(axis=1)
        unstated = np.where(floating, noise.FLOAT_STREAM_ACCURACY, noise.UNSTATED_ACCURACY)
        return np.where(stated, self._accuracy, unstated)

    def prior(self, time: int, position: Floats) -> tuple[AtmospherePrior | None, float]:
        """The atmosphere at a position, if the stream has a recent one from near enough, and its age, s."""
        latest = self._atmosphere
        if latest and self._holds(latest, time):
            if (np.linalg.norm(latest.stations["position"] - position, axis=1) < _ATMOSPHERE_REACH).any():
                return atmosphere_prior(latest, position), (time - latest.time) / SECOND
        elif found := prior_from_grids((g for g in self._grids.values() if self._holds(g, time)), position):
            return found[0], (time - found[1]) / SECOND
        return None, 0.0

    def _holds(self, atmosphere: Atmosphere | AtmosphereGrid, time: int) -> bool:
        return abs(time - atmosphere.time) <= _ATMOSPHERE_LIFE and atmosphere.issue == self._issue
