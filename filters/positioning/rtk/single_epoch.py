"""The position and the integers of one epoch's double differences, with no model of the atmosphere."""

from typing import NamedTuple

import numpy as np

from filters.estimation.ambiguity.search import integer_least_squares
from filters.models.elevation import variance_factor
from filters.models.vectors import cross, dot, vector
from filters.positioning.rtk.pairing import Pairing, pair_up
from filters.positioning.rtk.receiver import ReducedObservationArray
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats, Ints, kernel
from protocols.gnss.signals import BAND_FREQUENCY, LIGHT_SPEED, PER_SYSTEM

PHASE_SIGMA = 0.003  # m; one phase has this times √(2·variance_factor)
CODE_FACTOR = 100.0  # a code's σ over a phase's
LEAST_RATIO = 3.0  # of the second best integers' squared norm to the best ones', as most rovers ask
_FEWEST = 4  # double differences: one more than the coordinates
# With several systems, so many integers rarely pass together. Then those of the highest satellites are tried.
_MANY = 11
SUBSETS = (16, 11, 8)
_NOWHERE = (np.nan, np.nan, np.nan)


class Solution(NamedTuple):
    """Shifts are ECEF, from where the rover was modelled."""

    by_code: Vector  # NaN with too few satellites
    by_phase: Vector  # NaN without a fix
    ratio: float


class _Rows(NamedTuple):
    """A row for each double difference, the highest satellite first."""

    code: Floats  # the mean of both bands, m
    phase: Floats  # (n, 2), m
    wavelength: Floats  # (n, 2)
    design: Floats  # (n, 3)
    variance: Floats  # of its own satellite's single difference
    reference: Ints  # rows with the same one share that satellite's error
    shared: Floats  # the variance of that


@kernel
def _difference(rover: ReducedObservationArray, base: ReducedObservationArray, pairing: Pairing) -> _Rows:
    count = 0
    for row in range(len(pairing.satellites)):
        count += pairing.references[row] != row
    rows = _Rows(
        np.zeros(count),
        np.empty((count, 2)),
        np.empty((count, 2)),
        np.empty((count, 3)),
        np.empty(count),
        np.empty(count, np.int64),
        np.empty(count),
    )
    at = 0
    for row, own in enumerate(pairing.satellites):
        other = pairing.satellites[pairing.references[row]]
        if other == own:
            continue
        for column, band in enumerate((0, pairing.bands[row])):
            code = rover[own].code[band] - base[own].code[band]
            phase = rover[own].phase[band] - base[own].phase[band]
            rows.code[at] += (code - (rover[other].code[band] - base[other].code[band])) / 2
            rows.phase[at, column] = phase - (rover[other].phase[band] - base[other].phase[band])
            rows.wavelength[at, column] = LIGHT_SPEED / BAND_FREQUENCY[own // PER_SYSTEM, band]
        for axis in range(3):
            rows.design[at, axis] = rover[other].direction[axis] - rover[own].direction[axis]
        rows.variance[at] = 4 * PHASE_SIGMA**2 * variance_factor(rover[own].elevation)
        rows.shared[at] = 4 * PHASE_SIGMA**2 * variance_factor(rover[other].elevation)
        rows.reference[at] = other
        at += 1
    return rows


@kernel
def _least_squares(rows: _Rows, values: Floats, count: int) -> tuple[Vector, Floats]:
    """The shift that the first `count` values give, and its covariance were they one band's phases.

    The covariance of the rows is a diagonal plus a block of equal terms for each reference, so its inverse
    only takes a weighted mean out of each block.
    """
    normal = np.zeros((3, 3))
    right = np.zeros(3)
    for i in range(count):
        for axis in range(3):
            total = 0.0
            weights = 1 / rows.shared[i]
            for j in range(count):
                if rows.reference[j] == rows.reference[i]:
                    total += rows.design[j, axis] / rows.variance[j]
                    weights += 1 / rows.variance[j]
            weighted = (rows.design[i, axis] - total / weights) / rows.variance[i]
            right[axis] += weighted * values[i]
            for other in range(3):
                normal[axis, other] += weighted * rows.design[i, other]
    covariance = np.empty((3, 3))
    for axis in range(3):
        adjugate = cross(vector(normal[(axis + 1) % 3]), vector(normal[(axis + 2) % 3]))
        for other in range(3):
            covariance[axis, other] = adjugate[other] / dot(vector(normal[axis]), adjugate)
    sums = vector(right)
    shift = (
        dot(vector(covariance[0]), sums),
        dot(vector(covariance[1]), sums),
        dot(vector(covariance[2]), sums),
    )
    return shift, covariance


@kernel
def _search(rows: _Rows, count: int, shift: Vector, covariance: Floats) -> tuple[Floats, float]:
    """The best integers and their ratio. In one epoch the floats are the phases less the code's position."""
    floats = np.empty(2 * count)
    cycles = np.empty((2 * count, 2 * count))
    for i in range(count):
        design = vector(rows.design[i])
        spread = (
            dot(vector(covariance[0]), design),
            dot(vector(covariance[1]), design),
            dot(vector(covariance[2]), design),
        )
        for f in range(2):
            floats[2 * i + f] = (rows.phase[i, f] - dot(design, shift)) / rows.wavelength[i, f]
        for j in range(count):
            by_position = dot(spread, vector(rows.design[j])) * CODE_FACTOR**2 / 2
            by_noise = rows.shared[i] if rows.reference[j] == rows.reference[i] else 0.0
            if i == j:
                by_noise += rows.variance[i]
            for f in range(2):
                for g in range(2):
                    metres = by_position + by_noise if f == g else by_position
                    cycles[2 * i + f, 2 * j + g] = metres / (rows.wavelength[i, f] * rows.wavelength[j, g])
    best, first, second, _ = integer_least_squares(floats, cycles)
    return best, second / max(first, 1e-9) if np.isfinite(second) else 0.0


@kernel
def solve_epoch(rover: ReducedObservationArray, base: ReducedObservationArray) -> Solution:
    """The fix is that of the first set of satellites whose integers pass."""
    rows = _difference(rover, base, pair_up(rover, base))
    count = len(rows.code)
    if count < _FEWEST:
        return Solution(_NOWHERE, _NOWHERE, 0.0)
    shift, covariance = _least_squares(rows, rows.code, count)
    ratio = 0.0
    for attempt in range(1 + len(SUBSETS)):
        size = SUBSETS[attempt - 1] if attempt else count
        if attempt and not (size < count and count > _MANY):
            continue
        integers, ratio = _search(rows, size, shift, covariance)
        if ratio >= LEAST_RATIO:
            ranges = np.zeros(size)
            for i in range(size):
                for f in range(2):
                    ranges[i] += (rows.phase[i, f] - integers[2 * i + f] * rows.wavelength[i, f]) / 2
            return Solution(shift, _least_squares(rows, ranges, size)[0], ratio)
    return Solution(shift, _NOWHERE, ratio)
