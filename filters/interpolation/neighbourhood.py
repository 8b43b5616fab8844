"""The stations round a point, and their weights for each subset that a satellite may be levelled at.

A subset is a mask: bit i stands for the i-th nearest station. Weights and variances are those of the zenith.
"""

import math
from typing import TypeAlias

import numpy as np

from filters.interpolation.collocation import (
    IONOSPHERE,
    NON_DISPERSIVE,
    ZENITH,
    fill_covariance,
    solve_weights,
)
from filters.models.site import SiteRecord
from filters.network.state import StationStateArray
from filters.network.witnesses import SAME_PLACE
from protocols.gnss.jit import Floats, Record, Records, kernel

NEIGHBOURS = 8
DISPERSIVE = 0
GEOMETRIC = 1
PARTS = 2
# The variance of each part in units of one phase's, when both come from L1 and L2.
NOISE_GAIN = (4.8, 8.9)
_WITH_HEIGHT = PARTS  # a third covariance: that of the geometric part at the zenith, where heights count
_CACHED = 16

NEIGHBOURHOOD = np.dtype(
    [
        ("count", "i8"),
        ("rows", "i8", NEIGHBOURS),  # in the network state, nearest first
        ("distance", "f8", NEIGHBOURS),
        ("offsets", "f8", (NEIGHBOURS, 3)),  # east, north, height
        ("noise", "f8", NEIGHBOURS),  # variance of one phase at the zenith
        ("scale", "f8", PARTS),  # of the priors' variances
        ("covariance", "f8", (PARTS + 1, NEIGHBOURS, NEIGHBOURS)),
        ("zenith_weights", "f8", NEIGHBOURS),
        ("height_variance", "f8"),  # what the heights add to the geometric part's `field`
        ("ideal", "f8", PARTS),  # the `field` of all neighbours
        # A ring of solved subsets.
        ("solved", "i8"),
        ("masks", "i8", _CACHED),
        ("weights", "f8", (_CACHED, PARTS, NEIGHBOURS)),
        ("field", "f8", (_CACHED, PARTS)),  # variance of the error without noise, at a scale of one
        ("work", "f8", (NEIGHBOURS, NEIGHBOURS)),
        ("packed", "f8", NEIGHBOURS),
    ],
    align=True,
)
NeighbourhoodRecord: TypeAlias = Record
NeighbourhoodArray: TypeAlias = Records


@kernel
def find_neighbours(
    hood: NeighbourhoodRecord, place: SiteRecord, stations: StationStateArray, without: int
) -> None:
    """Take the serving stations nearest to `place` (its position and height).

    If `place` is that of the station in row `without`, and not -1, no station at that place is taken.
    """
    x = place.position[0]
    y = place.position[1]
    z = place.position[2]
    count = 0
    for row in range(len(stations)):
        if not stations[row].serving:
            continue
        there = stations[row].position
        square = (there[0] - x) ** 2 + (there[1] - y) ** 2 + (there[2] - z) ** 2
        if without >= 0 and square < SAME_PLACE**2:
            continue
        if count == NEIGHBOURS and square >= hood.distance[count - 1]:
            continue
        count = min(count + 1, NEIGHBOURS)
        i = count - 1
        while i > 0 and hood.distance[i - 1] > square:
            hood.distance[i] = hood.distance[i - 1]
            hood.rows[i] = hood.rows[i - 1]
            i -= 1
        hood.distance[i] = square
        hood.rows[i] = row
    hood.count = count
    measure_offsets(hood, place, stations)


@kernel
def measure_offsets(hood: NeighbourhoodRecord, place: SiteRecord, stations: StationStateArray) -> None:
    """Where the neighbours lie from `place`. The offsets keep their distances, even half the Earth away."""
    x = place.position[0]
    y = place.position[1]
    z = place.position[2]
    # Geocentric axes: their tilt, under 0.2°, is nothing to the weights.
    across = math.sqrt(x * x + y * y)
    radius = math.sqrt(x * x + y * y + z * z)
    cos, sin = (x / across, y / across) if across > 0 else (1.0, 0.0)
    for i in range(hood.count):
        station = stations[hood.rows[i]]
        dx = station.position[0] - x
        dy = station.position[1] - y
        dz = station.position[2] - z
        square = dx * dx + dy * dy + dz * dz
        rise = station.height - place.height
        east = cos * dy - sin * dx
        north = (across * dz - z * (cos * dx + sin * dy)) / radius
        level = math.sqrt(max(square - rise * rise, 0.0))
        projected = math.sqrt(east * east + north * north)
        hood.distance[i] = math.sqrt(square)
        hood.offsets[i, 0] = level * (east / projected if projected > 0 else 1.0)
        hood.offsets[i, 1] = level * (north / projected if projected > 0 else 0.0)
        hood.offsets[i, 2] = rise


@kernel
def prepare_weights(
    hood: NeighbourhoodRecord, noise: Floats, dispersive_scale: float, geometric_scale: float
) -> None:
    """Start afresh with the stations' `noise` (by row) and these scales. Needs at least one neighbour."""
    fill_covariances(hood)
    rescale_weights(hood, noise, dispersive_scale, geometric_scale)


@kernel
def rescale_weights(
    hood: NeighbourhoodRecord, noise: Floats, dispersive_scale: float, geometric_scale: float
) -> None:
    """As `prepare_weights`, where `fill_covariances` has been called since the offsets last changed."""
    hood.scale[DISPERSIVE] = dispersive_scale
    hood.scale[GEOMETRIC] = geometric_scale
    for i in range(hood.count):
        hood.noise[i] = noise[hood.rows[i]]
    _solve_afresh(hood)


@kernel
def reweigh(hood: NeighbourhoodRecord) -> None:
    """Solve the weights anew from the present offsets, with the same noise and scales."""
    fill_covariances(hood)
    _solve_afresh(hood)


@kernel
def fill_covariances(hood: NeighbourhoodRecord) -> None:
    """At a scale of one, and so from the offsets alone."""
    fill_covariance(hood.offsets, hood.count, IONOSPHERE, hood.covariance[DISPERSIVE])
    fill_covariance(hood.offsets, hood.count, NON_DISPERSIVE, hood.covariance[GEOMETRIC])
    fill_covariance(hood.offsets, hood.count, ZENITH, hood.covariance[_WITH_HEIGHT])


@kernel
def _solve_afresh(hood: NeighbourhoodRecord) -> None:
    """Forget all weights, and solve those of all neighbours."""
    hood.solved = 0
    everyone = (1 << hood.count) - 1
    with_height = _solve(hood, GEOMETRIC, hood.covariance[_WITH_HEIGHT], everyone, hood.zenith_weights)
    entry = subset(hood, everyone)
    for part in range(PARTS):
        hood.ideal[part] = hood.field[entry, part]
    hood.height_variance = max(with_height - hood.ideal[GEOMETRIC], 0.0)


@kernel
def subset(hood: NeighbourhoodRecord, mask: int) -> int:
    """The index into `weights` and `field` for a mask that is not empty. A later call may reuse it."""
    for entry in range(min(hood.solved, _CACHED)):
        if hood.masks[entry] == mask:
            return entry
    entry = hood.solved % _CACHED
    hood.solved += 1
    hood.masks[entry] = mask
    for part in range(PARTS):
        hood.field[entry, part] = _solve(hood, part, hood.covariance[part], mask, hood.weights[entry, part])
    return entry


@kernel
def _solve(hood: NeighbourhoodRecord, part: int, covariance: Floats, mask: int, weights: Floats) -> float:
    row = 0
    for i in range(hood.count):
        if mask >> i & 1:
            column = 0
            for j in range(i + 1):
                if mask >> j & 1:
                    hood.work[row, column] = hood.scale[part] * covariance[i, j]
                    column += 1
            hood.work[row, row] += NOISE_GAIN[part] * hood.noise[i]
            row += 1
    variance = solve_weights(hood.work, row, hood.packed)
    row = 0
    for i in range(hood.count):
        weights[i] = hood.packed[row] if mask >> i & 1 else 0.0
        row += mask >> i & 1
        variance -= weights[i] ** 2 * NOISE_GAIN[part] * hood.noise[i]
    return max(variance, 0.0) / hood.scale[part]
