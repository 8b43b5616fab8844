"""The observation equation. On band f, apart from receiver clock, ionosphere, biases and ambiguity:

code  = range + antenna[f]
phase = range + antenna[f] + wavelength[f]·windup
"""

import math
from typing import TypeAlias

import numpy as np

from filters.models.antennas import PatternRecord, add_receiver_delays, add_satellite_delays
from filters.models.satellite import SatelliteRecord
from filters.models.site import SiteRecord
from filters.models.troposphere import mapping
from filters.models.vectors import cross, dot, norm, plus, scaled, spin, store, vector
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats, Record, Records, kernel
from protocols.gnss.signals import BAND_COUNT, LIGHT_SPEED

LINK = np.dtype(
    [
        # Geometry with light time and Earth rotation, tides, gravitational delay and a-priori troposphere,
        # minus the satellite's clock.
        ("range", "f8"),
        ("rate", "f8"),  # of `range`, for a site at rest
        ("elevation", "f8"),
        ("azimuth", "f8"),  # from north through east, 0 to 2π
        ("direction", "f8", 3),  # unit, site to satellite, ECEF
        ("mapping", "f8"),  # wet
        ("windup", "f8"),  # cycles; continues from the value that it had
        ("antenna", "f8", BAND_COUNT),  # offsets and variations at both ends
    ],
    align=True,
)
LinkRecord: TypeAlias = Record
LinkArray: TypeAlias = Records

_SCHWARZSCHILD_RADIUS = 8.870056e-3  # the Earth's, 2·GM/c²


@kernel
def _onto(axes: Floats, a: Vector) -> Vector:
    return dot(vector(axes[0]), a), dot(vector(axes[1]), a), dot(vector(axes[2]), a)


@kernel
def elevation_sine(site: SiteRecord, satellite: SatelliteRecord) -> float:
    """Without light time, and so good to 0.001°: a cheap test of whether to `observe`."""
    sight = plus(vector(satellite.position), vector(site.position), -1.0)
    return dot(sight, vector(site.axes[2])) / norm(sight)


@kernel
def _emission(satellite: SatelliteRecord, receiver: Vector) -> tuple[Vector, Vector, float]:
    """Where the satellite was and its inertial velocity then, in the axes of now, and the light time."""
    position = vector(satellite.position)
    fixed = vector(satellite.velocity)
    velocity = plus(fixed, spin(position), 1.0)
    acceleration = plus(vector(satellite.acceleration), spin(plus(velocity, fixed, 1.0)), 1.0)
    sight = plus(position, receiver, -1.0)
    square = dot(sight, sight)
    delay = square / (LIGHT_SPEED * math.sqrt(square) + dot(sight, velocity))
    position = plus(position, plus(velocity, acceleration, -0.5 * delay), -delay)
    return position, plus(velocity, acceleration, -delay), delay


@kernel
def _windup(site: SiteRecord, satellite: SatelliteRecord, direction: Vector, previous: float) -> float:
    """The angle between the two effective dipoles (Wu and others, 1993), for an antenna facing north."""
    x = vector(satellite.axes[0])
    north = vector(site.axes[1])
    sent = plus(plus(x, direction, -dot(direction, x)), cross(direction, vector(satellite.axes[1])), 1.0)
    taken = plus(plus(north, direction, -dot(direction, north)), cross(direction, vector(site.axes[0])), 1.0)
    cycles = math.atan2(dot(direction, cross(taken, sent)), dot(sent, taken)) * (0.5 / math.pi)
    return cycles + np.rint(previous - cycles) if math.isfinite(previous) else cycles


@kernel
def observe(site: SiteRecord, pattern: PatternRecord, satellite: SatelliteRecord, link: LinkRecord) -> None:
    """Fill a LINK for reception at exactly the time of the SATELLITE record, which must be usable."""
    observe_point(site, satellite, link)
    local = _onto(site.axes, vector(link.direction))
    azimuth = math.atan2(local[0], local[1])
    link.azimuth = azimuth + 2 * math.pi if azimuth < 0 else azimuth
    add_receiver_delays(link.antenna, pattern, satellite.system, link.azimuth, link.elevation, local)


@kernel
def observe_point(site: SiteRecord, satellite: SatelliteRecord, link: LinkRecord) -> None:
    """As `observe` with the null antenna, and without the azimuth."""
    receiver = plus(vector(site.position), vector(site.displacement), 1.0)
    source, velocity, delay = _emission(satellite, receiver)
    sight = plus(source, receiver, -1.0)
    distance = norm(sight)
    direction = scaled(sight, 1 / distance)
    sine = dot(vector(site.axes[2]), direction)
    store(link.direction, direction)
    link.elevation = math.asin(min(sine, 1.0))

    hydrostatic, link.mapping = mapping(site, sine)
    troposphere = hydrostatic * (site.zenith_prior - site.zenith_wet) + link.mapping * site.zenith_wet
    radii = norm(source) + norm(receiver)
    gravity = _SCHWARZSCHILD_RADIUS * math.log((radii + distance) / (radii - distance))
    link.range = distance + gravity + troposphere - (satellite.clock - satellite.clock_rate * delay)

    receding = dot(direction, plus(velocity, spin(receiver), -1.0))
    receding *= 1 - dot(direction, velocity) * (1 / LIGHT_SPEED)
    rising = (dot(vector(satellite.velocity), vector(site.axes[2])) - receding * sine) / distance
    # The mapping function is close to 1/√(sin² + constant), whose slope is −sin·m³.
    link.rate = receding - satellite.clock_rate - troposphere * hydrostatic**2 * sine * rising

    link.windup = _windup(site, satellite, direction, link.windup)
    for band in range(BAND_COUNT):
        link.antenna[band] = 0.0
    if satellite.calibrated:
        add_satellite_delays(link.antenna, satellite, _onto(satellite.axes, scaled(direction, -1.0)))
