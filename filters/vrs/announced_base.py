"""Where a network stream's base is announced: as far from the rover as its corrections' error suggests.

A rover judges how much ionosphere to expect from its distance to the base. So the base stands off, at the
rover's height, while the corrections are those of the rover's own place.
"""

import math

import numpy as np

from filters.models.link import LinkRecord
from filters.models.placement import place_site
from filters.models.troposphere import mapping
from filters.models.vectors import cross, dot, norm, plus, scaled, store, unit, vector
from filters.vrs.tables import VirtualStationRecord
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats, kernel

# The distance per unit of the ionosphere's σ at the zenith, and its limits in m. Too short, rovers fix
# wrongly; too long, they fix slowly. See docs/reference/virtual-station.md.
DISTANCE_PER_SIGMA = 4e6
SHORTEST = 3_000.0
LONGEST = 26_000.0
# Those distances hold for epochs this far apart, s. With faster epochs, a rover that takes its code errors
# for white noise trusts its codes too much, and fixes wrongly. So the base comes nearer by the square root of
# the rate, which makes the rover allow for less ionosphere.
_SLOW_INTERVAL = 30.0
# The corrections are better than the nearest station's alone, so its distance caps ours, at this share.
_SHARE_OF_NEAREST = 0.8
# A change of base costs the rover its fix. So the base stays until it is this many times too near, or this
# many times as far as the longest distance. A calmer ionosphere never moves it.
_TOO_NEAR = 3.0
_TOO_FAR = 1.5
# Over this difference in height, m, the standard atmospheres of rovers' programs differ by a centimetre.
_LARGEST_RISE = 1000.0
# A moving rover gets a base ahead and to one side, which it passes at 0.64 of the distance.
_OFF_COURSE = math.radians(40)
# How fast the corrections' place follows the rover's reports, m/s. It makes a jump of the reports a ramp
# of a few millimetres a second.
_FOLLOWING = 300.0
_CLIMBING = 20.0


@kernel
def _level(station: VirtualStationRecord, towards: Vector) -> Vector:
    """The part of a vector that is horizontal at the rover."""
    up = vector(station.rover.axes[2])
    return plus(towards, up, -dot(towards, up))


@kernel
def _fits(station: VirtualStationRecord, interval: float) -> bool:
    """Whether the base suits the place that the rover last reported."""
    distance = norm(plus(vector(station.site.position), vector(station.reported), -1.0))
    level = abs(station.site.height - station.rover.height) <= _LARGEST_RISE
    farthest = station.longest * _TOO_FAR
    return level and wanted_distance(station, interval) / _TOO_NEAR <= distance <= farthest


@kernel
def wanted_distance(station: VirtualStationRecord, interval: float) -> float:
    distance = min(DISTANCE_PER_SIGMA * station.sigma, _SHARE_OF_NEAREST * station.hood.distance[0])
    pace = math.sqrt(min(interval / _SLOW_INTERVAL, 1.0))
    return max(pace * min(distance, station.longest), station.shortest)


@kernel
def follow_rover(station: VirtualStationRecord, elapsed: float, interval: float) -> bool:
    """Move `station.rover` towards the reported place, and say whether it has moved."""
    here = vector(station.rover.position)
    way = plus(vector(station.reported), here, -1.0)
    if norm(way) == 0:
        return False
    across = norm(_level(station, way))
    rise = abs(dot(way, vector(station.rover.axes[2])))
    share = elapsed / max(across / _FOLLOWING, rise / _CLIMBING)
    if across > 0:
        store(station.course, unit(_level(station, way)))
    arrives = share >= 1 or not _fits(station, interval)  # with a new base no phase need be continuous
    store(station.rover.position, vector(station.reported) if arrives else plus(here, way, share))
    place_site(station.rover, station.rover.position)
    return True


@kernel
def review_base(station: VirtualStationRecord, nearest: Floats, interval: float) -> bool:
    """Put the base in a new place if it has none or no longer fits, and say whether that was done."""
    if station.bases and _fits(station, interval):
        return False
    store(station.rover.position, vector(station.reported))
    place_site(station.rover, station.rover.position)
    here = vector(station.rover.position)
    up = vector(station.rover.axes[2])
    way = _level(station, vector(station.course))
    if norm(way) > 0:
        way = plus(scaled(way, math.cos(_OFF_COURSE)), cross(way, up), math.sin(_OFF_COURSE))
    else:
        way = _level(station, plus(vector(nearest), here, -1.0))
        way = way if norm(way) > 1 else vector(station.rover.axes[1])
    site = station.site
    store(site.position, plus(here, unit(way), wanted_distance(station, interval)))
    place_site(site, site.position)
    lowered = plus(vector(site.position), vector(site.axes[2]), station.rover.height - site.height)
    for axis in range(3):  # to the 0.1 mm of the message that states it
        site.position[axis] = np.rint(lowered[axis] * 1e4) / 1e4
    place_site(site, site.position)
    station.bases += 1
    return True


@kernel
def look_from_rover(station: VirtualStationRecord, satellite: Floats, link: LinkRecord) -> None:
    """Give the base's `link` the wet mapping of the rover, whose wet delay the corrections are."""
    rover = station.rover
    sight = plus(vector(satellite), vector(rover.position), -1.0)
    wet = mapping(rover, dot(sight, vector(rover.axes[2])) / norm(sight))[1]
    link.range += wet * rover.zenith_wet - link.mapping * station.site.zenith_wet
    link.mapping = wet
