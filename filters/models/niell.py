"""Niell's mapping functions (1996), which SPARTN prescribes, as their difference from the model's GMF."""

import math

import numpy as np

from filters.models.site import SiteRecord
from filters.models.troposphere import mapping
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats, kernel

# a, b and c, at latitudes of 15°, 30°, 45°, 60° and 75°.
_MEAN = 1e-3 * np.array(
    [
        [1.2769934, 1.2683230, 1.2465397, 1.2196049, 1.2045996],
        [2.9153695, 2.9152299, 2.9288445, 2.9022565, 2.9024912],
        [62.610505, 62.837393, 63.721774, 63.824265, 64.258455],
    ]
)
_AMPLITUDE = 1e-5 * np.array(
    [
        [0.0, 1.2709626, 2.6523662, 3.4000452, 4.1202191],
        [0.0, 2.1414979, 3.0160779, 7.2562722, 11.723375],
        [0.0, 9.0128400, 4.3497037, 84.795348, 170.37206],
    ]
)
_WET = 1e-3 * np.array(
    [
        [0.58021897, 0.56794847, 0.58118019, 0.59727542, 0.61641693],
        [1.4275268, 1.5138625, 1.4572752, 1.5007428, 1.7599082],
        [43.472961, 46.729510, 43.908931, 44.626982, 54.736038],
    ]
)
_PER_KILOMETRE = (2.53e-5, 5.49e-3, 1.14e-3)
_LOWEST_SINE = 0.05  # 3°, below which Niell's functions do not hold


@kernel
def _at_latitude(table: Floats, latitude: float) -> Vector:
    place = min(max(abs(math.degrees(latitude)) / 15 - 1, 0.0), 4.0)
    k = min(int(place), 3)
    u = k + 1 - place
    v = place - k
    return (
        u * table[0, k] + v * table[0, k + 1],
        u * table[1, k] + v * table[1, k + 1],
        u * table[2, k] + v * table[2, k + 1],
    )


@kernel
def _fraction(sine: float, coefficients: Vector) -> float:
    a, b, c = coefficients
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))


@kernel
def niell_excess(site: SiteRecord, sine: float) -> float:
    """The a-priori slant delay by Niell's functions minus that by the GMF, m, at the sine of an elevation."""
    sine = max(sine, _LOWEST_SINE)
    winter = site.season if site.latitude >= 0 else -site.season
    mean = _at_latitude(_MEAN, site.latitude)
    swing = _at_latitude(_AMPLITUDE, site.latitude)
    dry = mean[0] - winter * swing[0], mean[1] - winter * swing[1], mean[2] - winter * swing[2]
    hydrostatic = _fraction(sine, dry) + (1 / sine - _fraction(sine, _PER_KILOMETRE)) * site.height * 1e-3
    wet = _fraction(sine, _at_latitude(_WET, site.latitude))
    ours = mapping(site, sine)
    return (hydrostatic - ours[0]) * (site.zenith_prior - site.zenith_wet) + (wet - ours[1]) * site.zenith_wet
