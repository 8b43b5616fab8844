"""Whether a virtual station at a place is worth sending."""

import math
from typing import NamedTuple

import numpy as np

from filters.interpolation.calibration import DEFAULT_NOISE
from filters.interpolation.neighbourhood import (
    NEIGHBOURHOOD,
    PARTS,
    NeighbourhoodArray,
    NeighbourhoodRecord,
    find_neighbours,
    prepare_weights,
    subset,
)
from filters.models.site import SiteArray
from filters.network.state import STATION_STATE, LinkStateArray, NetworkState, StationStateArray
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import on_earth, to_geodetic
from protocols.gnss.jit import Floats, kernel

# With fewer satellites a rover cannot fix.
FEWEST_SATELLITES = 5
# At the zenith on an ordinary day, m. A lone station reaches it at about 75 km.
LARGEST_SIGMA = 0.045


class Coverage(NamedTuple):
    served: bool
    reason: str  # why not, for the rover's user to read
    nearest: str  # serving station; empty without one
    distance: float  # to it, m
    sigma: float  # of the L1 correction at the zenith on an ordinary day, m
    fewest: int = 0  # satellites that a stream must carry to be as useful as the nearest real station


def as_place(position: Vector | Floats) -> StationStateArray:
    """An array of one, with the position and its height."""
    place = np.zeros(1, STATION_STATE)
    place["position"] = position
    place["height"] = to_geodetic(position)[2]
    return place


def coverage(state: NetworkState, position: Vector | Floats) -> Coverage:
    """From the serving stations' geometry alone, so that the answer does not change with the weather."""
    if not on_earth(position):
        return Coverage(False, "the position is not on the Earth", "", math.inf, math.inf)
    hood = np.zeros(1, NEIGHBOURHOOD)
    row, distance, sigma, satellites = _survey(as_place(position), state.stations, state.links, hood)
    if row < 0:
        return Coverage(False, "the network is warming up: no station is serving yet", "", math.inf, math.inf)
    reason = ""
    if sigma > LARGEST_SIGMA:
        reason = f"outside the network: the nearest serving station is {distance / 1000:.0f} km away"
    elif state.distrust:
        reason = state.distrust
    elif satellites < FEWEST_SATELLITES:
        reason = (
            f"the network is warming up: {satellites} of the {FEWEST_SATELLITES} satellites needed are ready"
        )
    return Coverage(not reason, reason, state.names[row], distance, sigma)


def is_covered(place: StationStateArray, stations: StationStateArray, links: LinkStateArray) -> bool:
    """Whether the serving ones of these `stations` would give a rover at `place` a virtual station."""
    _, _, sigma, satellites = _survey(place, stations, links, np.zeros(1, NEIGHBOURHOOD))
    return sigma <= LARGEST_SIGMA and satellites >= FEWEST_SATELLITES


@kernel
def _survey(
    place: SiteArray, stations: StationStateArray, links: LinkStateArray, hoods: NeighbourhoodArray
) -> tuple[int, float, float, int]:
    """The nearest station's row and distance, σ with all neighbours, and the number of good satellites."""
    hood = hoods[0]
    find_neighbours(hood, place[0], stations, -1)
    if hood.count == 0:
        return -1, math.inf, math.inf, 0
    prepare_weights(hood, np.full(len(stations), DEFAULT_NOISE), 1.0, 1.0)
    satellites = 0
    for satellite in range(links.shape[1]):
        mask = 0
        for i in range(hood.count):
            mask |= links[hood.rows[i], satellite].levelled << i
        satellites += mask != 0 and prior_sigma(hood, mask) <= LARGEST_SIGMA
    return hood.rows[0], hood.distance[0], prior_sigma(hood, (1 << hood.count) - 1), satellites


@kernel
def prior_sigma(hood: NeighbourhoodRecord, mask: int) -> float:
    """Of the L1 correction at the zenith on an ordinary day, from the neighbours in `mask`."""
    entry = subset(hood, mask)
    variance = hood.height_variance
    for part in range(PARTS):
        variance += hood.field[entry, part]
    return math.sqrt(variance)
