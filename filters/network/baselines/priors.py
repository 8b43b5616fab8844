"""How large a baseline's errors are expected to be, and how that follows what its filters find.

The ionosphere and the weather each change tenfold within hours, so both variances are learned per edge. A
state whose prior variance was v, and is now p, has an expected square of v − p: the sum of the squares over
the sum of the shares 1 − p/v estimates the true variance.
"""

import math

import numpy as np

from filters.models.elevation import gradient_mapping
from filters.models.satellite import SatelliteRecord
from filters.network.tables import EdgeRecord
from protocols.gnss.jit import Floats, lean_kernel
from protocols.gnss.signals import BEIDOU, GALILEO, GLONASS, LIGHT_SPEED, SIGNAL_COUNT

# Of broadcast orbits, across the line of sight, by system; m.
_ORBIT_ERROR = np.array([1.0, 2.5, 0.5, 1.5, 1.5])
_ORBIT_HEIGHT = 2.2e7
# Until the data say otherwise, the ionosphere is an active one: m of vertical delay per m of baseline.
_FIRST_LEVEL = 4e-6
_LEAST_LEVEL = 0.3e-6
# From half to three times the σ of fair weather. Any wider, and a wrong integer could pass for a storm.
_CALMEST = 0.25
_WILDEST = 10.0
_SMOOTHING = 60.0  # s


@lean_kernel
def geometry_sigma(length: float, satellite: SatelliteRecord, elevation: float) -> float:
    """Of the error that a satellite's bands share, beyond zenith delays and gradients, in fair weather."""
    orbit = (0.05 if satellite.precise else _ORBIT_ERROR[satellite.system]) * length / _ORBIT_HEIGHT
    weather = min(length / 50e3, 4.0) ** (1 / 3)  # turbulence grows so, up to the size of a front
    slant = 1 / math.sin(elevation)
    gradient = gradient_mapping(elevation)
    return math.sqrt(
        orbit**2 + (0.001**2 + (0.0015 * weather) ** 2) * slant**2 + (7.5e-4 * weather * gradient) ** 2
    )


@lean_kernel
def _learned(edge: EdgeRecord, sums: Floats, first: float) -> float:
    """A variance from its running sums, and from a `first` guess that fades within a minute."""
    weight = 0.3 / (1 + edge.age / 20) ** 2
    return (sums[0] + weight * first) / (sums[1] + weight)


@lean_kernel
def ionosphere_variance(edge: EdgeRecord) -> float:
    """Of one satellite's vertical delay difference."""
    antennas = 0.002 if edge.calibrated else 0.015  # their offsets differ by band, as an ionosphere does
    learned = _learned(edge, edge.level, (_FIRST_LEVEL * edge.length) ** 2)
    return max(learned, antennas**2 + (_LEAST_LEVEL * edge.length) ** 2)


@lean_kernel
def weather_variance(edge: EdgeRecord) -> float:
    """Of the troposphere's unevenness and of its changes, over those of fair weather."""
    return min(max(_learned(edge, edge.weather, 1.0), _CALMEST), _WILDEST)


@lean_kernel
def gradient_variance(edge: EdgeRecord, square: float) -> float:
    """Of the difference of the stations' tropospheric gradients, whose length is now √`square`.

    A tropical storm makes ten times the usual, so a large gradient is also let change quickly.
    """
    return (1.25e-3 * min(edge.length / 100e3, 1.4)) ** 2 * weather_variance(edge) + square / 4


@lean_kernel
def young_code_variance(age: float) -> float:
    """The least for a code at the zenith. Receivers that smooth their codes start afresh with every arc."""
    return (0.7 / (1 + age / _SMOOTHING)) ** 2


@lean_kernel
def code_bias_variance(system: int, key: int) -> float:
    """Between two receivers' narrow-lane codes of one satellite. `key` names the four signals."""
    if system == GLONASS:
        return 1.5**2
    same_signals = key // SIGNAL_COUNT**2 == key % SIGNAL_COUNT**2
    if system == GALILEO:  # its codes are the cleanest, and pilot and data agree
        return 0.1**2
    return 0.25**2 if system == BEIDOU or not same_signals else 0.12**2


@lean_kernel
def further_band_variance(edge: EdgeRecord, satellite: SatelliteRecord, band: int, factor: float) -> float:
    """Antennas are calibrated on two bands. What that misses grows with the distance from the nearer.

    Real antennas show 2 mm on E5b and 5 mm on B2a. `factor` is the link's variance factor.
    """
    if band < 2:
        return 0.0
    own = 1 / satellite.wavelength[band]
    apart = np.inf
    for other in range(2):
        apart = min(apart, LIGHT_SPEED * abs(own - 1 / satellite.wavelength[other]))
    return (0.001 + 4e-11 * apart) ** 2 * math.sqrt(factor) * (1 if edge.calibrated else 4)
