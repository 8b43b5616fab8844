"""Sets up a site, and moves it with the tides and the season."""

import math

import numpy as np

from filters.models.antennas import PatternArray, make_pattern
from filters.models.forcing import ForcingRecord
from filters.models.site import SITE, SiteArray, SiteRecord
from filters.models.tides import ocean_tide, pole_tide, solid_tide
from filters.models.troposphere import set_climate, set_season, zenith_delays
from filters.models.vectors import norm, plus, store, vector
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import EQUATORIAL_RADIUS
from protocols.gnss.jit import Floats, kernel
from protocols.gnss.station import Antenna, OceanLoading

_AXIS_RATIO = 1 - 1 / 298.257223563
_E2 = 1 - _AXIS_RATIO**2


def make_site(
    reference_point: Vector | Floats, antenna: Antenna | None = None, loading: OceanLoading | None = None
) -> tuple[SiteArray, PatternArray]:
    """A SITE and a PATTERN, each as an array of one. It has no tides until `move_site`."""
    site = np.zeros(1, SITE)
    if loading is not None:
        up, west, south = loading.amplitudes * np.exp(1j * loading.phases)
        waves = np.stack([-west, -south, up], axis=1)
        site["loading"][0] = np.stack([waves.real, waves.imag], axis=1)
    place_site(site[0], np.array(reference_point, dtype=float))
    return site, make_pattern(antenna)


@kernel
def _bowring(position: Vector) -> tuple[float, float]:
    """Latitude and height in closed form: good to micrometres where a receiver can be."""
    across = math.hypot(position[0], position[1])
    z = position[2]
    reduced = math.atan2(z, across * _AXIS_RATIO)
    latitude = math.atan2(
        z + _E2 / _AXIS_RATIO * EQUATORIAL_RADIUS * math.sin(reduced) ** 3,
        abs(across - _E2 * EQUATORIAL_RADIUS * math.cos(reduced) ** 3),
    )
    sine = math.sin(latitude)
    return latitude, across * math.cos(latitude) + z * sine - EQUATORIAL_RADIUS * math.sqrt(1 - _E2 * sine**2)


@kernel
def place_site(site: SiteRecord, position: Floats) -> None:
    """Put a site at a new reference point. It keeps its season and tides until the next `move_site`."""
    store(site.position, vector(position))
    site.latitude, height = _bowring(vector(position))
    site.longitude = math.atan2(position[1], position[0])
    site.height = min(max(height, -1e3), 2e4)
    s = math.sin(site.latitude)
    c = math.cos(site.latitude)
    sin_l = math.sin(site.longitude)
    cos_l = math.cos(site.longitude)
    store(site.axes[0], (-sin_l, cos_l, 0.0))
    store(site.axes[1], (-s * cos_l, -s * sin_l, c))
    store(site.axes[2], (c * cos_l, c * sin_l, s))
    hydrostatic, site.zenith_wet = zenith_delays(site.latitude, site.height)
    site.zenith_prior = hydrostatic + site.zenith_wet
    set_climate(site)
    set_season(site, site.season)


@kernel
def move_site(site: SiteRecord, forcing: ForcingRecord) -> None:
    """Bring a site's tides and seasonal terms to the time of a FORCING record."""
    set_season(site, forcing.season)
    s = site.position[2] / max(norm(vector(site.position)), 1.0)
    c = math.sqrt(max(1 - s * s, 0.0))
    sin_l = -site.axes[0, 0]
    cos_l = site.axes[0, 1]
    place = s, c, sin_l, cos_l
    tide = plus(solid_tide(place, forcing), pole_tide(place, forcing), 1.0)
    east, north, up = plus(tide, ocean_tide(site.loading, forcing), 1.0)
    outward = c * up - s * north
    store(
        site.displacement,
        (outward * cos_l - east * sin_l, outward * sin_l + east * cos_l, s * up + c * north),
    )
