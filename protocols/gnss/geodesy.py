"""WGS 84: Earth-fixed, geodetic and local coordinates."""

import math

import numpy as np

from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats

EQUATORIAL_RADIUS = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_E2 = _FLATTENING * (2 - _FLATTENING)
# The heights that count as on the Earth, m: from below the Dead Sea to above any airliner.
_LOWEST = -1_000.0
_HIGHEST = 20_000.0


def to_geodetic(position: Vector | Floats) -> Vector:
    """Latitude and longitude (rad) and ellipsoidal height (m) of an ECEF position."""
    x, y, z = map(float, position)
    across = math.hypot(x, y)
    lifted = z
    radius = EQUATORIAL_RADIUS
    for _ in range(6):
        sine = lifted / (math.hypot(across, lifted) or 1.0)
        radius = EQUATORIAL_RADIUS / math.sqrt(1 - _E2 * sine * sine)
        lifted = z + radius * _E2 * sine
    return math.atan2(lifted, across), math.atan2(y, x), math.hypot(across, lifted) - radius


def from_geodetic(latitude: float, longitude: float, height: float) -> Vector:
    radius = EQUATORIAL_RADIUS / math.sqrt(1 - _E2 * math.sin(latitude) ** 2)
    across = (radius + height) * math.cos(latitude)
    z = (radius * (1 - _E2) + height) * math.sin(latitude)
    return across * math.cos(longitude), across * math.sin(longitude), z


def local_axes(position: Vector | Floats) -> Floats:
    """Rows east, north and up at an ECEF position."""
    latitude, longitude, _ = to_geodetic(position)
    sin_b = math.sin(latitude)
    cos_b = math.cos(latitude)
    sin_l = math.sin(longitude)
    cos_l = math.cos(longitude)
    return np.array(
        [[-sin_l, cos_l, 0.0], [-sin_b * cos_l, -sin_b * sin_l, cos_b], [cos_b * cos_l, cos_b * sin_l, sin_b]]
    )


def displaced(position: Vector | Floats, east_north_up: Vector | Floats) -> Vector:
    x, y, z = (np.asarray(position) + np.asarray(east_north_up) @ local_axes(position)).tolist()
    return x, y, z


def on_earth(position: Vector | Floats) -> bool:
    """Whether a receiver can be there: finite, and from 1 km below the ellipsoid to 20 km above."""
    return _LOWEST < to_geodetic(position)[2] < _HIGHEST
