"""A rover that fixes every epoch on its own and, like most, takes the atmosphere to be that of its base.

With no memory, its success depends on the corrections alone.
"""

from typing import NamedTuple

import numpy as np

from filters.estimation.ambiguity.search import integer_least_squares
from filters.models.forcing import ForcingArray
from filters.models.satellite import SatelliteArray
from filters.positioning.rtk.differences import (
    CODE_FACTOR,
    Differences,
    SingleDifferences,
    double_differences,
    single_differences,
)
from filters.positioning.rtk.receiver import ReducedObservationArray, RtkReceiver
from protocols.gnss.jit import Floats
from protocols.gnss.observations import Epoch

# The ratio test's critical value, which is RTKLIB's default.
LEAST_RATIO = 3.0
_FEWEST = 4  # double differences: one more than the coordinates
# With several systems, so many integers rarely pass together. Then those of the highest satellites are tried.
_MANY = 11
SUBSETS = (16, 11, 8)
_REMODEL = 5.0  # m from where it was modelled; the troposphere changes by 1 mm with every 3 m of height
_MOST_ROUNDS = 4
_FURTHEST = 5e6  # m; a solution further off is nonsense


class Fix(NamedTuple):
    position: Floats  # of the antenna reference point, ECEF
    fixed: bool
    ratio: float
    differences: Differences  # about the receiver's `position`
    singles: SingleDifferences


def instant_fix(
    rover: RtkReceiver,
    epoch: Epoch,
    base: ReducedObservationArray,
    time: int,
    sky: SatelliteArray,
    forcing: ForcingArray,
) -> Fix | None:
    """`base` is the base's REDUCED table. `rover` may start anywhere near it, and is moved along.

    None with too few satellites.
    """
    for _ in range(_MOST_ROUNDS):
        singles = single_differences(rover.reduce(epoch, time, sky, forcing), base)
        differences = double_differences(singles)
        if len(differences.code) < _FEWEST:
            return None
        solver, covariance = _least_squares(differences)
        shift = solver @ differences.code.mean(axis=1)
        if not np.linalg.norm(shift) < _FURTHEST:
            return None
        if np.linalg.norm(shift) < _REMODEL:
            fixed, ratio = _fix(differences, shift, covariance * CODE_FACTOR**2 / 2)
            position = rover.position + (shift if fixed is None else fixed)
            return Fix(position, fixed is not None, ratio, differences, singles)
        rover.move_to(rover.position + shift)
    return None


def _least_squares(differences: Differences) -> tuple[Floats, Floats]:
    """What turns double differences into a position, and its covariance from one band's phases."""
    weighted = np.linalg.solve(differences.covariance, differences.design).T
    covariance = np.linalg.pinv(weighted @ differences.design)
    return covariance @ weighted, covariance


def _fix(differences: Differences, shift: Floats, covariance: Floats) -> tuple[Floats | None, float]:
    """The position by the first set of satellites whose integers pass, if one does, and its ratio."""
    count = len(differences.code)
    for size in [count, *(size for size in SUBSETS if size < count and count > _MANY)]:
        part = differences.highest(size)
        integers, ratio = _search(part, shift, covariance)
        if ratio >= LEAST_RATIO:
            return _least_squares(part)[0] @ (part.phase - integers * part.wavelength).mean(axis=1), ratio
    return None, ratio


def _search(differences: Differences, shift: Floats, covariance: Floats) -> tuple[Floats, float]:
    """The best integers and their ratio. In one epoch the floats are the phases less the code's position."""
    wavelengths = differences.wavelength.ravel()
    design = differences.design.repeat(2, axis=0)
    floats = (differences.phase.ravel() - design @ shift) / wavelengths
    metres = np.kron(differences.covariance, np.eye(2)) + design @ covariance @ design.T
    best, first, second, _ = integer_least_squares(floats, metres / np.outer(wavelengths, wavelengths))
    return best.reshape(-1, 2), second / max(first, 1e-9) if np.isfinite(second) else 0.0
