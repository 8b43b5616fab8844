"""A rover's own atmosphere and its σ, from a network's, interpolated as for a virtual station."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from filters.interpolation.calibration import DEFAULT_NOISE
from filters.interpolation.links import CANDIDATES, LINK_ESTIMATE, SYSTEM_VIEW, estimate_link, view_system
from filters.interpolation.neighbourhood import (
    DISPERSIVE,
    GEOMETRIC,
    NEIGHBOURHOOD,
    NEIGHBOURS,
    NeighbourhoodRecord,
    find_neighbours,
    prepare_weights,
    subset,
)
from filters.interpolation.shares import NEAR
from filters.models.elevation import variance_factor
from filters.network.state import (
    LINK_STATE,
    STATION_STATE,
    LinkStateArray,
    LinkStateRecord,
    StationStateArray,
)
from protocols.gnss.corrections import Atmosphere, AtmosphereStationArray
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import to_geodetic
from protocols.gnss.jit import Floats, Records, kernel
from protocols.gnss.signals import MODELLED_SATELLITES, MODELLED_SYSTEMS, PER_SYSTEM

_LEAST_ACTIVITY = 0.1
_LEAST_ZENITH_SIGMA = 0.003
_LOWEST = math.radians(3)
_PRIOR_SCRATCH = np.dtype(
    [
        ("hood", NEIGHBOURHOOD),
        ("candidates", CANDIDATES),
        ("seen", SYSTEM_VIEW),
        ("sight", LINK_STATE),
        ("estimate", LINK_ESTIMATE),
    ],
    align=True,
)
_PriorScratchArray: TypeAlias = Records


class AtmospherePrior(NamedTuple):
    """The arrays are by satellite, with NaN for none. Each has an unknown offset per system."""

    zenith: float  # beyond the a-priori delay
    zenith_sigma: float
    ionosphere: Floats  # slant, at REFERENCE_FREQUENCY
    ionosphere_sigma: Floats
    residual: Floats  # non-dispersive, beyond the mapped zenith delay
    residual_sigma: Floats  # with the zenith delay's share


def atmosphere_prior(atmosphere: Atmosphere, position: Vector | Floats) -> AtmospherePrior:
    """The σ grow with the distance from the stations, so any position may ask."""
    slants = np.full((4, MODELLED_SATELLITES), np.nan)
    distances = np.linalg.norm(atmosphere.stations["position"] - np.asarray(position), axis=1)
    nearest = np.argsort(distances)[:NEIGHBOURS]
    if not len(nearest) or not np.isfinite(distances).all():
        return AtmospherePrior(math.nan, math.nan, *slants)
    near = atmosphere.stations[nearest]
    shares = 1 / (distances[nearest] + NEAR)
    stations = _as_stations(near, position)
    links, activity = _as_links(atmosphere, nearest)
    regional = np.maximum(shares @ near["activity"] ** 2 / shares.sum(), _LEAST_ACTIVITY**2)
    scales = shares @ np.where(links["levelled"], activity**2, near["activity"][:, :1] ** 2) / shares.sum()
    noise = np.array([_zenith_noise(row[row["levelled"]]) for row in links])
    scratch = np.zeros(1, _PRIOR_SCRATCH)
    zenith, variance = _interpolate(stations, links, noise, regional, scales, scratch, slants)
    return AtmospherePrior(zenith, math.sqrt(variance), *slants)


def _as_stations(near: AtmosphereStationArray, position: Vector | Floats) -> StationStateArray:
    """The stations as a network state has them, and then the rover."""
    stations = np.zeros(len(near) + 1, STATION_STATE)
    stations["position"] = [*near["position"], position]
    stations["height"] = [to_geodetic(place)[2] for place in stations["position"]]
    stations["zenith"][:-1] = near["zenith"]
    stations["zenith_sigma"][:-1] = near["zenith_sigma"]
    stations["serving"][:-1] = True
    return stations


def _as_links(atmosphere: Atmosphere, nearest: AtmosphereStationArray) -> tuple[LinkStateArray, Floats]:
    rows = np.full(len(atmosphere.stations), -1)
    rows[nearest] = np.arange(len(nearest))
    given = atmosphere.links[rows[atmosphere.links["station"]] >= 0]
    where = rows[given["station"]], given["satellite"]
    links = np.zeros((len(nearest), MODELLED_SATELLITES), LINK_STATE)
    for name in ("ionosphere", "residual", "sigma"):
        links[name][where] = given[name]
    links["elevation"][where] = np.maximum(given["elevation"], _LOWEST)
    links["levelled"][where] = True
    activity = np.zeros(links.shape)
    activity[where] = np.maximum(given["activity"], _LEAST_ACTIVITY)
    return links, activity


def _zenith_noise(links: LinkStateArray) -> float:
    variances = links["sigma"] ** 2 / variance_factor(links["elevation"])
    return float(variances.mean()) if len(links) else DEFAULT_NOISE


@kernel
def _interpolate(
    stations: StationStateArray,
    links: LinkStateArray,
    noise: Floats,
    regional: Floats,
    scales: Floats,
    scratch: _PriorScratchArray,
    slants: Floats,
) -> tuple[float, float]:
    """Fill the rows of `slants` as in `AtmospherePrior`, and return the zenith delay and its variance."""
    hood = scratch[0].hood
    candidates = scratch[0].candidates
    view = scratch[0].seen
    sight = scratch[0].sight
    estimate = scratch[0].estimate
    find_neighbours(hood, stations[-1], stations, -1)
    prepare_weights(hood, noise, regional[DISPERSIVE], regional[GEOMETRIC])
    for system in range(MODELLED_SYSTEMS):
        candidates.count = PER_SYSTEM
        for k in range(PER_SYSTEM):
            candidates.satellites[k] = system * PER_SYSTEM + k
        view_system(hood, stations, links, candidates, view)
        for k in range(view.count):
            if view.masks[k]:
                s = view.satellites[k]
                _borrow_sight(hood, links, s, sight)
                estimate_link(hood, links, view, k, sight, estimate)
                field = estimate.field
                own = estimate.noise
                slants[0, s] = estimate.value[DISPERSIVE]
                slants[1, s] = math.sqrt(scales[s] * field[DISPERSIVE] + own[DISPERSIVE])
                slants[2, s] = estimate.value[GEOMETRIC] - sight.mapping * view.zenith
                slants[3, s] = math.sqrt(regional[GEOMETRIC] * field[GEOMETRIC] + own[GEOMETRIC])
    between = hood.field[subset(hood, (1 << hood.count) - 1), GEOMETRIC] + hood.height_variance
    zenith = 0.0
    for i in range(hood.count):
        zenith += hood.zenith_weights[i] * stations[hood.rows[i]].zenith
    # The stations' own error is no part of it: the clocks have taken that up, for a rover among them too.
    return zenith, regional[GEOMETRIC] * between + _LEAST_ZENITH_SIGMA**2


@kernel
def _borrow_sight(
    hood: NeighbourhoodRecord, links: LinkStateArray, satellite: int, sight: LinkStateRecord
) -> None:
    """The elevation scales only the σ, so that of the nearest station with the satellite will do."""
    for i in range(hood.count - 1, -1, -1):
        if links[hood.rows[i], satellite].levelled:
            sight.elevation = links[hood.rows[i], satellite].elevation
    sight.mapping = 1 / math.sin(sight.elevation)
