"""The true atmosphere: layers that rays cross at a slant, with waves and fronts that travel over them.

Nothing here is a polynomial or a covariance in the plane, which is what the interpolation assumes.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from filters.models.site import SiteRecord
from filters.models.vectors import dot, norm, plus, unit, vector
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import local_axes
from protocols.gnss.jit import Record, Records, kernel

_TECU = 0.16237  # m on L1
_EARTH = 6_371_000.0
# The heights of the ionosphere's two layers, m. The waves ride on the peak.
_PEAK = 300e3
_TOPSIDE = 800e3
_TOPSIDE_SHARE = 0.3
_VAPOUR_LAYER = 1500.0
# The ionosphere is densest two hours after noon: 30° east of the Sun.
_LAG_COSINE = math.sqrt(3) / 2
_LAG_SINE = 0.5

WAVE = np.dtype(
    [("wavevector", "f8", 3), *((name, "f8") for name in ("frequency", "phase", "amplitude", "steepness"))]
)
WaveArray: TypeAlias = Records
MEAN_ATMOSPHERE = np.dtype(
    [
        ("night", "f8"),  # vertical ionospheric delay
        ("day", "f8"),  # what the Sun overhead adds to it
        ("vapour", "f8"),  # zenith wet delay at height zero
        ("vapour_height", "f8"),
    ]
)
MeanAtmosphereRecord: TypeAlias = Record
MeanAtmosphereArray: TypeAlias = Records


class _Conditions(NamedTuple):
    night: float  # TECU
    day: float
    travelling: float  # TECU, amplitude of each of three medium-scale disturbances
    irregular: float  # TECU, of the longest of the irregularities
    wall: float  # TECU, from the middle of a storm's front to its top
    vapour: float  # m
    turbulence: float  # m, of the longest eddy
    front: float  # m, from the middle of a weather front to its top


_CONDITIONS = {
    "quiet": _Conditions(5, 20, 0.08, 0.02, 0.0, 0.12, 0.004, 0.0),
    "active": _Conditions(10, 50, 0.30, 0.08, 0.0, 0.18, 0.007, 0.008),
    "storm": _Conditions(15, 80, 0.80, 0.25, 4.0, 0.25, 0.011, 0.025),
}


class TrueAtmosphere(NamedTuple):
    means: MeanAtmosphereArray  # MEAN_ATMOSPHERE, one
    ionosphere: WaveArray
    troposphere: WaveArray


def make_atmosphere(name: str, centre: Vector, random: np.random.Generator) -> TrueAtmosphere:
    c = _CONDITIONS[name]
    east, north, _ = local_axes(centre)

    def wave(length: float, speed: float, amplitude: float, steepness: float = 0.0) -> tuple[object, ...]:
        heading, phase = random.uniform(0, math.tau, 2)
        number = math.tau / (length * random.uniform(0.85, 1.15))
        wavevector = number * (math.sin(heading) * east + math.cos(heading) * north)
        return wavevector, number * speed, phase, amplitude, steepness

    ionosphere = [
        wave(length, random.uniform(80, 200), c.travelling * _TECU) for length in (150e3, 220e3, 320e3)
    ]
    ionosphere += [wave(1500e3, 400, 8 * c.travelling * _TECU), wave(2000e3, 300, c.wall * _TECU, 0.97)]
    # Both media are turbulent: amplitudes fall with a power of the wavelength.
    ionosphere += [wave(100e3 * k, 60, c.irregular * _TECU * k**0.8) for k in np.geomspace(1, 0.08, 6)]
    troposphere = [wave(300e3 * k, 8, c.turbulence * k ** (1 / 3)) for k in np.geomspace(1, 0.01, 9)]
    troposphere += [wave(2000e3, 10, 6 * c.turbulence), wave(500e3, 15, c.front, 0.95)]
    means = c.night * _TECU, c.day * _TECU, c.vapour, random.uniform(1800, 2600)
    return TrueAtmosphere(
        np.array([means], MEAN_ATMOSPHERE), np.array(ionosphere, WAVE), np.array(troposphere, WAVE)
    )


@kernel
def _waves_at(waves: WaveArray, point: Vector, seconds: float) -> float:
    total = 0.0
    for wave in waves:
        if wave.amplitude:
            sine = math.sin(dot(vector(wave.wavevector), point) - wave.frequency * seconds + wave.phase)
            # Steepness, from 0 to 1, turns the sine into a square wave: a train of fronts.
            total += wave.amplitude * sine / math.sqrt(1 - wave.steepness * (1 - sine * sine))
    return total


@kernel
def _pierce(origin: Vector, direction: Vector, height: float) -> tuple[Vector, float]:
    """Where a ray crosses a shell, and the secant of its zenith angle there."""
    along = dot(origin, direction)
    reach = math.sqrt(along * along + (_EARTH + height) ** 2 - dot(origin, origin))
    return plus(origin, direction, reach - along), (_EARTH + height) / reach


@kernel
def _background(means: MeanAtmosphereRecord, point: Vector, sun: Vector) -> float:
    lagging = _LAG_COSINE * sun[0] - _LAG_SINE * sun[1], _LAG_SINE * sun[0] + _LAG_COSINE * sun[1], sun[2]
    sunlit = 0.5 + 0.5 * dot(point, lagging) / norm(point)
    return means.night + means.day * sunlit**3


@kernel
def ionospheric_delay(
    air: TrueAtmosphere, site: SiteRecord, direction: Vector, sun: Vector, seconds: float
) -> float:
    """Slant, on L1."""
    peak, slant = _pierce(vector(site.position), direction, _PEAK)
    top, top_slant = _pierce(vector(site.position), direction, _TOPSIDE)
    lower = (1 - _TOPSIDE_SHARE) * _background(air.means[0], peak, unit(sun))
    upper = _TOPSIDE_SHARE * _background(air.means[0], top, unit(sun))
    return slant * (lower + _waves_at(air.ionosphere, peak, seconds)) + top_slant * upper


@kernel
def wet_excess(air: TrueAtmosphere, site: SiteRecord, direction: Vector, seconds: float) -> float:
    """The zenith wet delay beyond the a-priori one, where this ray meets the vapour."""
    means = air.means[0]
    sine = max(dot(direction, vector(site.axes[2])), 0.05)
    point = plus(vector(site.position), direction, _VAPOUR_LAYER / sine)
    thinning = math.exp(-site.height / means.vapour_height)
    return (means.vapour + _waves_at(air.troposphere, point, seconds)) * thinning - site.zenith_wet
