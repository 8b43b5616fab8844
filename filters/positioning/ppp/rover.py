"""A receiver's epochs in, its positions out, each with an honest quality."""

import math
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from filters.positioning.ppp.corrector import Corrector
from filters.positioning.ppp.equations import PppEpoch
from filters.positioning.ppp.filter import FloatFilter
from filters.positioning.ppp.fixing import PositionEstimate, fixed_estimate, float_estimate
from filters.positioning.ppp.receiver import PppReceiver
from filters.positioning.ppp.tracking import MeasurementArray, Tracker
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Bools, Floats
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import MODELLED_SATELLITES, PER_SYSTEM, SYSTEMS
from protocols.gnss.station import Antenna, OceanLoading
from protocols.gnss.time import MILLISECOND, SECOND

_MASK = math.radians(7.0)
_WORST_ACCURACY = 1.0  # m
_STALE = 90.0  # s: an older correction is not used
# Nothing is fixed with older clock corrections, s. It spans one interval of a 30 s stream, and some delay.
_STALE_FOR_FIXING = 35.0
_TAG_SLACK = 2 * MILLISECOND  # a time tag may be this far from the moment that it stands for


class FixQuality(IntEnum):
    """Numbered as in RTKLIB's solution files."""

    FIXED = 1
    SINGLE = 5  # from codes alone
    FLOAT = 6


@dataclass(frozen=True, slots=True)
class Settings:
    kinematic: bool = False
    fix: bool = True
    atmosphere: bool = True  # use the network's, where the stream has it
    smooth_ionosphere: bool = True  # a state that changes slowly; otherwise it is eliminated at every epoch
    restart: int = 0  # start afresh on every multiple of this, ns; 0 for never
    systems: str = "GREJC"


@dataclass(frozen=True, slots=True)
class PppSolution:
    time: int
    position: Floats  # of the marker, ECEF, without tides
    covariance: Floats
    quality: FixQuality
    satellites: int
    age: float  # of the clock corrections, s
    ratio: float
    float_position: Floats  # what it would be with no integer fixed


class PppRover:
    """It is told its antenna, and never where it is."""

    def __init__(self, corrector: Corrector, settings: Settings) -> None:
        self.dropped: Counter[str] = Counter()
        self.filter: FloatFilter | None = None
        self._corrector = corrector
        self._settings = settings
        self._sky = corrector.sky
        self._tracker = Tracker(corrector.biases)
        self._wanted = np.repeat([s in settings.systems for s in SYSTEMS], PER_SYSTEM)[:MODELLED_SATELLITES]
        self._time = 0
        self._ionosphere_steps = corrector.ionosphere_steps.copy()  # those that the filter has made too
        self.mount(None, (0.0, 0.0, 0.0))

    def mount(
        self, antenna: Antenna | None, eccentricity: Vector, loading: OceanLoading | None = None
    ) -> None:
        """Start afresh with an antenna whose reference point is east, north and up of the marker."""
        self._receiver = PppReceiver(self._sky, antenna, loading)
        self._eccentricity = np.array(eccentricity)
        self.filter = None

    def update(self, epoch: Epoch) -> PppSolution | None:
        """None where there is no position at all."""
        if epoch.time <= self._time:
            self.dropped["epoch out of order"] += 1
            return None
        period = self._settings.restart
        if period and (epoch.time + _TAG_SLACK) // period != (self._time + _TAG_SLACK) // period:
            self.filter = None
        interval = (epoch.time - self._time) / SECOND
        self._time = epoch.time
        self._sky.update(epoch.time)
        self._tracker.follow(epoch)
        if self.filter:
            self.filter.step_ionosphere(self._corrector.ionosphere_steps - self._ionosphere_steps)
        self._ionosphere_steps = self._corrector.ionosphere_steps.copy()
        self._receiver.niell = self._corrector.maps_by_niell
        solution = self._precise(epoch, interval) or self._single(epoch)
        if solution is None:
            self.dropped["epoch without four usable satellites"] += 1
        return solution

    def _measurements(self, epoch: Epoch, wanted: Bools) -> MeasurementArray:
        found = self._tracker.measurements(epoch, wanted & self._wanted & self._sky.table["usable"])
        return found[np.isfinite(self._sky.table["wavelength"][found["satellite"], found["band"]])]

    def _single(self, epoch: Epoch) -> PppSolution | None:
        precise = self._sky.table["precise"]
        # Corrected clocks may share an offset from the broadcast ones, so the two kinds do not mix.
        for wanted in sorted((precise, ~precise), key=lambda mask: -len(self._measurements(epoch, mask))):
            if found := self._receiver.locate(self._measurements(epoch, wanted), None):
                marker = self._marker(found.position)
                return PppSolution(
                    epoch.time, marker, found.covariance, FixQuality.SINGLE, found.satellites, 0, 0, marker
                )
        return None

    def _marker(self, reference_point: Floats) -> Floats:
        return reference_point - self._eccentricity @ self._receiver.site["axes"]

    def _precise(self, epoch: Epoch, interval: float) -> PppSolution | None:
        accuracy = self._corrector.accuracy(epoch.time)
        ages = self._corrector.ages(epoch.time)
        wanted = self._sky.table["precise"] & (accuracy < _WORST_ACCURACY) & (ages < _STALE)
        measurements = self._measurements(epoch, wanted)
        if (near := self._advance(measurements)) is None or self.filter is None:
            return None
        self._receiver.observe(near, np.unique(measurements["satellite"]))
        wanted &= self._receiver.links["elevation"] > _MASK
        measurements = measurements[wanted[measurements["satellite"]]]
        coded = np.unique(measurements["satellite"][~measurements["phase"]])
        if len(coded) < 4:
            return None
        settings = self._settings
        prior = self._corrector.prior(epoch.time, near) if settings.atmosphere else (None, 0.0)
        scene = PppEpoch(measurements, self._receiver, self._sky.table, accuracy, ages, *prior, interval)
        for _ in range(len(measurements)):
            used, slipped = self.filter.update(scene)
            if slipped is None:
                break
            self.dropped["unannounced slip"] += 1
            self._tracker.declare_slip(slipped)
            scene = scene._replace(measurements=self._measurements(epoch, wanted))
        if used < max(4, len(coded) // 2 + 1):
            self.dropped["restart, because most codes disagreed"] += 1
            self.filter = None
            return None
        return self._solution(self.filter, used, float(np.median(ages[coded])))

    def _advance(self, measurements: MeasurementArray) -> Floats | None:
        """Bring the filter to this epoch. Returns the point at which to evaluate the model."""
        if self.filter and not self._settings.kinematic:
            self.filter.advance(self._time, None)
            return self.filter.position
        found = self._receiver.locate(measurements, self.filter.position if self.filter else None)
        if found is None:
            return None
        if self.filter:
            self.filter.advance(self._time, found.position)
        else:
            self.filter = FloatFilter(
                self._time, found.position, self.dropped, self._settings.smooth_ionosphere
            )
        return found.position

    def _solution(self, floating: FloatFilter, satellites: int, age: float) -> PppSolution:
        loose: PositionEstimate = float_estimate(floating.states)
        best = loose
        if self._settings.fix and age < _STALE_FOR_FIXING:
            best = fixed_estimate(floating.states, self._receiver.links["elevation"])
        quality = FixQuality.FIXED if best.fixed else FixQuality.FLOAT
        marker = self._marker(best.position)
        float_marker = self._marker(loose.position)
        return PppSolution(
            self._time, marker, best.covariance, quality, satellites, age, best.ratio, float_marker
        )
