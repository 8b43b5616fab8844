"""Which way a satellite faces, in the IGS axes: z to the Earth, x on the Sun's side.

Yaw is the angle about z from the direction of flight to x, as in SSR.
"""

import math

from filters.models.satellite import SatelliteRecord
from filters.models.vectors import cross, dot, norm, plus, scaled, spin, store, unit, vector
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import EQUATORIAL_RADIUS
from protocols.gnss.jit import kernel
from protocols.gnss.signals import GLONASS, GPS

# With the Sun this close to the orbit's plane, the nominal turn at noon and midnight is too fast to fly.
_FAST_TURN = math.sin(math.radians(4.4))
# The real one starts at most this far before, and has caught up this far after, as angles along the orbit.
_TURN_BEFORE = math.tan(math.radians(10.0))
_TURN_AFTER = math.tan(math.radians(15.0))
# An orbit that is inclined by less than this is taken for geostationary. The others have over 30°.
_EQUATORIAL = math.cos(math.radians(15.0))
# Blocks that stop steering while the Sun is less than this many degrees from the plane.
_IDLE_BELOW = {"BEIDOU-2M": 4.0, "BEIDOU-2I": 4.0, "QZSS": 20.0}


def habits(system: int, block: str) -> tuple[bool, float]:
    """Whether it leaves the nominal yaw in the Earth's shadow, and below which sine of β it always does."""
    blind = system == GLONASS or (system == GPS and not block.startswith(("BLOCK IIR", "BLOCK III")))
    return blind, math.sin(math.radians(_IDLE_BELOW.get(block, 0.0)))


@kernel
def _orbit_axes(satellite: SatelliteRecord) -> tuple[Vector, Vector, Vector, float]:
    """Outward, forward and the orbit's normal, and the angular rate along the orbit."""
    position = vector(satellite.position)
    momentum = cross(position, plus(vector(satellite.velocity), spin(position), 1.0))
    outward = unit(position)
    normal = unit(momentum)
    return outward, cross(normal, outward), normal, norm(momentum) / dot(position, position)


@kernel
def nominal_yaw(
    satellite: SatelliteRecord, sun: Vector, blind: bool, idle_below: float
) -> tuple[float, float, bool]:
    """Yaw, its rate, and whether the real satellite may be doing something else."""
    outward, forward, normal, rate = _orbit_axes(satellite)
    if normal[2] > _EQUATORIAL:  # geostationary satellites keep x along the orbit
        return 0.0, 0.0, False
    towards = unit(plus(sun, vector(satellite.position), -1.0))
    up = dot(towards, outward)
    ahead = dot(towards, forward)
    aside = dot(towards, normal)
    off_axis = ahead * ahead + aside * aside
    shadow = up < 0 and math.sqrt(off_axis) * norm(vector(satellite.position)) < EQUATORIAL_RADIUS
    fast = abs(aside) < _FAST_TURN and -_TURN_BEFORE < -ahead / up < _TURN_AFTER
    turning = fast or (blind and shadow) or abs(aside) < idle_below
    return math.atan2(-aside, ahead), -rate * aside * up / off_axis, turning


@kernel
def set_body_axes(satellite: SatelliteRecord) -> None:
    outward, forward, normal, _ = _orbit_axes(satellite)
    x = plus(scaled(forward, math.cos(satellite.yaw)), normal, -math.sin(satellite.yaw))
    store(satellite.axes[0], x)
    store(satellite.axes[1], cross(x, outward))
    store(satellite.axes[2], scaled(outward, -1.0))
