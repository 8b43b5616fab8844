"""Whether the network's stream at a place is at least as useful as the nearest healthy station's own."""

import math
from typing import NamedTuple

import numpy as np

from filters.interpolation.calibration import DEFAULT_NOISE
from filters.interpolation.neighbourhood import (
    DISPERSIVE,
    NEIGHBOURHOOD,
    NeighbourhoodArray,
    NeighbourhoodRecord,
    find_neighbours,
    measure_offsets,
    prepare_weights,
    subset,
)
from filters.models.site import SiteArray
from filters.network.state import LinkStateArray, NetworkState, StationCheckArray, StationStateArray
from filters.positioning.rtk.pairing import ELEVATION_MASK
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats, kernel
from rtserver.products.vrs.coverage import as_place, prior_sigma

FOUND_WRONG = "the self-check finds the corrections here wrong"
FOUND_WORSE = "the self-check finds the nearest station better than the network here"
FEWER_SATELLITES = "the nearest station has more satellites than the network"

# The weight that stations in dispute may have at a rover. A wrong cycle then leaves it 3 cm, with which it
# does not fix wrongly.
_MOST_DISPUTED = 0.15
_REGION = 4  # the nearest stations, whose checks speak for a place
# The base is better if it has so much more of the checks' score, and that is so many σ. A rover that is on
# the network leaves at the second value of each, and one that is not comes back below the first.
_BASE_LEAD = (0.1, 0.2)
_BASE_LEAD_SIGMAS = (2.0, 3.0)
# The share of the base's satellites that the network must have, to win a rover and to keep it. A network's
# satellite is worth more than a base's, and GLONASS, a quarter of the sky, is slow to fix.
_SATELLITE_SHARE = (2 / 3, 1 / 2)
# A satellite counts if the network's σ for it is within this factor of the base's, and a phase's noise (m).
_AS_GOOD = 1.25
_NOISE = 0.003
_BASE_REACH = 40_000.0  # m. Further off, a base's many satellites do not make up for its atmosphere.


class _Comparison(NamedTuple):
    disputed: float  # the weight of the stations that the self-check finds wrong
    base: int  # its row, or -1
    reaches: bool  # the base is near enough to compete, or nearer than the network
    satellites: int  # that the network has as well as the base would
    checks: float
    lead: float
    lead_squares: float


class Usefulness(NamedTuple):
    drawback: str = ""  # why a rover should have its nearest healthy station instead; empty if it should not
    fewest: int = 0  # satellites that its stream must really carry


def usefulness(state: NetworkState, position: Vector | Floats, on_network: bool) -> Usefulness:
    if state.checks is None:
        return Usefulness()
    hoods = np.zeros(2, NEIGHBOURHOOD)
    found = _compare(as_place(position), state.stations, state.links, state.checks, hoods)
    if found.disputed > _MOST_DISPUTED:
        return Usefulness(FOUND_WRONG)
    if found.base < 0:
        return Usefulness()
    offered = int(state.checks["satellites"][found.base]) if found.reaches else 0
    if found.satellites < _SATELLITE_SHARE[on_network] * offered:
        return Usefulness(f"{FEWER_SATELLITES}: {offered} against {found.satellites}")
    chance = _BASE_LEAD_SIGMAS[on_network] * math.sqrt(found.lead_squares)
    if -found.lead > max(_BASE_LEAD[on_network] * found.checks, chance):
        return Usefulness(FOUND_WORSE)
    return Usefulness(fewest=math.ceil(min(_SATELLITE_SHARE) * offered))


@kernel
def nearest_healthy(place: SiteArray, stations: StationStateArray, checks: StationCheckArray) -> int:
    """Its row, or -1."""
    nearest = -1
    least = np.inf
    for row in range(len(stations)):
        square = 0.0
        for axis in range(3):
            square += (stations[row].position[axis] - place[0].position[axis]) ** 2
        if checks[row].healthy and square < least:
            nearest = row
            least = square
    return nearest


@kernel
def _count_satellites(hood: NeighbourhoodRecord, links: LinkStateArray, largest_sigma: float) -> int:
    count = 0
    for satellite in range(links.shape[1]):
        mask = 0
        high = False
        for i in range(hood.count):
            link = links[hood.rows[i], satellite]
            mask |= link.levelled << i
            high |= link.levelled and link.elevation >= ELEVATION_MASK
        count += high and prior_sigma(hood, mask) <= largest_sigma
    return count


@kernel
def _compare(
    place: SiteArray,
    stations: StationStateArray,
    links: LinkStateArray,
    checks: StationCheckArray,
    hoods: NeighbourhoodArray,
) -> _Comparison:
    hood = hoods[0]
    alone = hoods[1]
    noise = np.full(len(stations), DEFAULT_NOISE)
    find_neighbours(hood, place[0], stations, -1)
    if hood.count == 0:
        return _Comparison(0.0, -1, False, 0, 0.0, 0.0, 0.0)
    prepare_weights(hood, noise, 1.0, 1.0)
    everyone = (1 << hood.count) - 1
    disputed = 0.0
    count = 0.0
    lead = 0.0
    squares = 0.0
    for i in range(hood.count):
        check = checks[hood.rows[i]]
        if check.disputed:
            disputed += abs(hood.weights[subset(hood, everyone), DISPERSIVE, i])
        if i < _REGION:
            count += check.checks
            lead += check.lead
            squares += check.lead_squares
    base = nearest_healthy(place, stations, checks)
    if base < 0:
        return _Comparison(disputed, base, False, 0, count, lead, squares)
    alone.count = 1
    alone.rows[0] = base
    measure_offsets(alone, place[0], stations)
    prepare_weights(alone, noise, 1.0, 1.0)
    as_good = _AS_GOOD * prior_sigma(alone, 1) + _NOISE
    reaches = alone.distance[0] <= _BASE_REACH or prior_sigma(hood, everyone) > as_good
    return _Comparison(disputed, base, reaches, _count_satellites(hood, links, as_good), count, lead, squares)
