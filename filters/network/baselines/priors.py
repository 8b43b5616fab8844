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
_PRECISE_ORBIT_ERROR = 0.05  # m; predicted precise orbits are good to about that, and final ones better
_ORBIT_HEIGHT = 2.2e7  # m, a typical range. A baseline sees an orbit's error times its length over this
# Until the data say otherwise, the ionosphere is an active one: m of vertical delay per m of baseline.
_FIRST_LEVEL = 4e-6
# The least that is learned, in the same unit. Without it a calm night leaves the filter too sure at dawn.
_LEAST_LEVEL = 0.3e-6
# The limits of the weather's variance over that of fair weather: from half to three times its σ. Any wider,
# and a wrong integer could pass for a storm.
_CALMEST = 0.25
_WILDEST = 10.0
# A receiver that smooths its codes starts afresh with every arc. The code is first as noisy as a raw one (m),
# and half as noisy after a time (s) that is of the order of receivers' smoothing intervals.
_RAW_CODE_SIGMA = 0.7
_SMOOTHING = 60.0
# A first guess weighs as much as this share of one state, and a quarter of that after this time (s). More
# would steady the first minute, but keep a quiet baseline waiting behind the guess of an active ionosphere.
_GUESS_WEIGHT = 0.3
_GUESS_TIME = 20


@lean_kernel
def geometry_sigma(length: float, satellite: SatelliteRecord, elevation: float) -> float:
    """Of the error that a satellite's bands share, beyond zenith delays and gradients, in fair weather."""
    orbit_error = _PRECISE_ORBIT_ERROR if satellite.precise else _ORBIT_ERROR[satellite.system]
    orbit = orbit_error * length / _ORBIT_HEIGHT
    # Turbulence grows with the cube root of the distance (Kolmogorov), up to the 200 km of a weather front.
    weather = min(length / 50e3, 4.0) ** (1 / 3)
    # At the zenith, multipath makes 1 mm, and turbulence 1.5 mm over 50 km.
    zenith_variance = 0.001**2 + (0.0015 * weather) ** 2
    slant = 1 / math.sin(elevation)
    # Low rays pass through distant air, which one gradient for the whole sky does not describe.
    uneven_gradient = 7.5e-4 * weather * gradient_mapping(elevation)
    return math.sqrt(orbit**2 + zenith_variance * slant**2 + uneven_gradient**2)


@lean_kernel
def _learned(edge: EdgeRecord, sums: Floats, first: float) -> float:
    """A variance from its running sums, and from a `first` guess that fades within a minute."""
    weight = _GUESS_WEIGHT / (1 + edge.age / _GUESS_TIME) ** 2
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

    A tropical storm makes ten times the usual gradient, so a large one may also change by half its size.
    """
    fair_weather = 1.25e-3 * min(edge.length / 100e3, 1.4)  # m; beyond 140 km the two are independent
    return fair_weather**2 * weather_variance(edge) + square / 4


@lean_kernel
def young_code_variance(age: float) -> float:
    """The least for a code at the zenith. Receivers that smooth their codes start afresh with every arc."""
    return (_RAW_CODE_SIGMA / (1 + age / _SMOOTHING)) ** 2


@lean_kernel
def code_bias_variance(system: int, key: int) -> float:
    """Between two receivers' narrow-lane codes of one satellite. `key` names the four signals."""
    if system == GLONASS:  # each channel has its own delay in a receiver
        return 1.5**2
    same_signals = key // SIGNAL_COUNT**2 == key % SIGNAL_COUNT**2
    if system == GALILEO:  # its codes are the cleanest, and pilot and data agree
        return 0.1**2
    if system == BEIDOU or not same_signals:
        return 0.25**2
    return 0.12**2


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
    sigma = 0.001 + 4e-11 * apart  # m: 1 mm, and 4 mm more for every 100 MHz
    variance = sigma**2 * math.sqrt(factor)
    return variance if edge.calibrated else 4 * variance
