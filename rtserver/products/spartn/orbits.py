"""Orbit corrections that also carry what the stations see beyond clocks and zenith delays.

SPARTN has no field for a satellite's non-dispersive residual. Across a network that is mostly a plane, left
by the error of the broadcast orbit, and a shift of the satellite across the line of sight makes such a plane.
"""

import math
from typing import TypeAlias

import numpy as np

from filters.interpolation.neighbourhood import GEOMETRIC, NOISE_GAIN
from filters.models.niell import niell_excess
from filters.models.placement import place_site
from filters.models.satellite import SatelliteRecord
from filters.models.site import SiteRecord
from filters.models.troposphere import zenith_delays
from filters.models.vectors import cross, dot, plus, scaled, store, track_axes, unit, vector
from filters.network.state import LinkStateArray, LinkStateRecord, StationStateArray
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Record, kernel
from protocols.spartn.fields import CORRECTION
from rtserver.products.corrections import SatelliteCorrectionRecord

_ORBIT_SIGMA = 1.5  # of a broadcast orbit across the line of sight, m
_TURBULENCE = 0.002  # of the troposphere towards one satellite, at the zenith, m
_STEP = CORRECTION.step
_LIMIT = CORRECTION.limit

# What was last sent of a satellite's orbit.
HELD_ORBIT = np.dtype(
    [
        ("offset", "f8", 3),  # radial, along, cross
        ("centre", "f8", 3),  # of the stations that see it, where its clock makes up for that offset's error
        ("level", "f8"),  # their mean residual
        ("misfit", "f8"),  # and the RMS of what the plane leaves
        ("height", "f8"),  # their mean; in a wide network the centre itself lies underground
    ],
    align=True,
)
HeldOrbitRecord: TypeAlias = Record


@kernel
def renew_orbit(
    correction: SatelliteCorrectionRecord,
    stations: StationStateArray,
    links: LinkStateArray,
    model: SatelliteRecord,
    site: SiteRecord,
    orbit: HeldOrbitRecord,
) -> None:
    """Set `orbit` to what is to be sent. `site` is room to work in, and has the season."""
    position = vector(model.broadcast_position)
    axes = track_axes(position, vector(model.broadcast_velocity))
    _centre(stations, links, correction.satellite, orbit)
    shift = _shift(stations, links, correction.satellite, model, orbit)
    orbit.level += _remapped(site, orbit, position)
    for k in range(3):
        wanted = correction.orbit[k] - dot(shift, axes[k])
        orbit.offset[k] = _STEP * np.rint(min(max(wanted, -_LIMIT), _LIMIT) / _STEP)


@kernel
def held_clock(
    correction: SatelliteCorrectionRecord, model: SatelliteRecord, orbit: HeldOrbitRecord
) -> float:
    """The clock, with SPARTN's sign, that suits the orbit that a rover holds."""
    position = vector(model.broadcast_position)
    axes = track_axes(position, vector(model.broadcast_velocity))
    sight = unit(plus(position, vector(orbit.centre), -1.0))
    clock: float = orbit.level - correction.clock
    for k in range(3):
        clock += dot(sight, axes[k]) * (orbit.offset[k] - correction.orbit[k])
    return clock


@kernel
def _remapped(site: SiteRecord, orbit: HeldOrbitRecord, satellite: Vector) -> float:
    """What a rover at the centre misses by Niell's mapping functions, where the network used the GMF."""
    place_site(site, orbit.centre)
    hydrostatic, site.zenith_wet = zenith_delays(site.latitude, orbit.height)
    site.height = orbit.height
    site.zenith_prior = hydrostatic + site.zenith_wet
    return -niell_excess(site, dot(vector(site.axes[2]), unit(plus(satellite, vector(orbit.centre), -1.0))))


@kernel
def _weight(link: LinkStateRecord) -> float:
    return 1 / (NOISE_GAIN[GEOMETRIC] * np.float64(link.sigma) ** 2 + (_TURBULENCE * link.mapping) ** 2)


@kernel
def _centre(stations: StationStateArray, links: LinkStateArray, s: int, orbit: HeldOrbitRecord) -> None:
    total = 0.0
    level = 0.0
    height = 0.0
    centre = (0.0, 0.0, 0.0)
    for r in range(len(stations)):
        if links[r, s].levelled:
            weight = _weight(links[r, s])
            total = total + weight
            level = level + weight * links[r, s].residual
            centre = plus(centre, vector(stations[r].position), weight)
            height += weight * stations[r].height
    store(orbit.centre, scaled(centre, 1 / total))
    orbit.level = level / total
    orbit.height = height / total


@kernel
def _shift(
    stations: StationStateArray, links: LinkStateArray, s: int, model: SatelliteRecord, orbit: HeldOrbitRecord
) -> Vector:
    """Of the satellite, by least squares with its prior. Sets the misfit."""
    position = vector(model.broadcast_position)
    sight = unit(plus(position, vector(orbit.centre), -1.0))
    first = unit(cross(sight, vector(model.broadcast_velocity)))
    second = cross(sight, first)
    aa = bb = prior = 1 / _ORBIT_SIGMA**2
    ab = ay = by = yy = total = 0.0
    for r in range(len(stations)):
        if links[r, s].levelled:
            weight = _weight(links[r, s])
            there = unit(plus(position, vector(stations[r].position), -1.0))
            a = dot(there, first)
            b = dot(there, second)
            y = links[r, s].residual - orbit.level
            aa = aa + weight * a * a
            ab = ab + weight * a * b
            bb = bb + weight * b * b
            ay = ay + weight * a * y
            by = by + weight * b * y
            yy = yy + weight * y * y
            total = total + weight
    u = (bb * ay - ab * by) / (aa * bb - ab * ab)
    v = (aa * by - ab * ay) / (aa * bb - ab * ab)
    orbit.misfit = math.sqrt(max(yy - u * ay - v * by - prior * (u * u + v * v), 0.0) / total)
    return plus(scaled(first, u), second, v)
