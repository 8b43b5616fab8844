"""How far tides displace a site, as east, north and up in metres (IERS Conventions 2010, section 7.1).

The solid tide includes its permanent part, as ITRF coordinates require. `place` is the sine and cosine of the
geocentric latitude, then those of the longitude.
"""

import math
from typing import TypeAlias

from filters.models.forcing import ForcingRecord
from filters.models.vectors import norm, plus, scaled, vector
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats, kernel

Place: TypeAlias = tuple[float, float, float, float]

_RADIUS = 6_378_136.6
_SUN_MASS = 332_946.0482  # Earth masses
_MOON_MASS = 0.0123000371  # Earth masses
_ARCSECOND = math.radians(1 / 3600)


@kernel
def _anelastic(place: Place, a: float, b: float, z: float) -> Vector:
    """The out-of-phase and l(1) terms, for a body at a in the meridian's plane, b to the west and z north."""
    s = place[0]
    c = place[1]
    cos_2 = c * c - s * s
    sectoral_sin = 2 * a * b
    sectoral_cos = a * a - b * b
    east = s * z * (0.0021 * a + 0.0036 * cos_2 * b)
    east += c * (0.00105 * sectoral_cos - 0.0036 * s * s * sectoral_sin)
    north = z * (0.0021 * cos_2 * b - 0.0036 * s * s * a)
    north -= s * c * (0.00105 * sectoral_sin + 0.0036 * sectoral_cos)
    return east, north, 0.0075 * s * c * z * b + 0.00165 * c * c * sectoral_sin


@kernel
def _raised_by(place: Place, body: Vector, mass: float) -> Vector:
    """Degrees 2 and 3, with the nominal Love and Shida numbers."""
    s, c, sin_l, cos_l = place
    parallax = _RADIUS / norm(body)
    x, y, z = scaled(body, parallax / _RADIUS)
    a = x * cos_l + y * sin_l
    b = x * sin_l - y * cos_l
    up = a * c + z * s
    flattening = 1.5 * s * s - 0.5
    love = 0.6078 - 0.0006 * flattening
    shida = 0.0847 + 0.0002 * flattening
    radial = love * (1.5 * up * up - 0.5) + parallax * 0.292 * (2.5 * up * up - 1.5) * up
    transverse = 3 * shida * up + parallax * 0.015 * (7.5 * up * up - 1.5)
    elastic = -b * transverse, (z * c - a * s) * transverse, radial
    return scaled(plus(elastic, _anelastic(place, a, b, z), 1.0), mass * _RADIUS * parallax**3)


@kernel
def solid_tide(place: Place, forcing: ForcingRecord) -> Vector:
    s, c, sin_l, cos_l = place
    sums = forcing.solid
    radial_sin = sums[0, 0] * sin_l + sums[0, 1] * cos_l
    transverse_sin = sums[1, 0] * sin_l + sums[1, 1] * cos_l
    by_frequency = (
        s * (sums[1, 0] * cos_l - sums[1, 1] * sin_l),
        (c * c - s * s) * transverse_sin + 2 * s * c * sums[3, 0],
        2 * s * c * radial_sin + (1.5 * s * s - 0.5) * sums[2, 0],
    )
    total = plus(by_frequency, _raised_by(place, vector(forcing.sun), _SUN_MASS), 1.0)
    return plus(total, _raised_by(place, vector(forcing.moon), _MOON_MASS), 1.0)


@kernel
def pole_tide(place: Place, forcing: ForcingRecord) -> Vector:
    s, c, sin_l, cos_l = place
    m1 = forcing.wobble[0] / _ARCSECOND
    m2 = forcing.wobble[1] / _ARCSECOND
    towards = m1 * cos_l + m2 * sin_l
    return 0.009 * s * (m1 * sin_l - m2 * cos_l), 0.009 * (s * s - c * c) * towards, -0.066 * s * c * towards


@kernel
def ocean_tide(loading: Floats, forcing: ForcingRecord) -> Vector:
    """`loading` is a SITE's: by constituent, cosine or sine, and axis."""
    total = 0.0, 0.0, 0.0
    for k in range(len(loading)):
        for part in range(2):
            total = plus(total, vector(loading[k, part]), forcing.ocean[k, part])
    return total
