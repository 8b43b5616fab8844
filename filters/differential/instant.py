"""A rover that fixes every epoch on its own and, like most, takes the atmosphere to be that of its base.

With no memory, its success depends on the corrections alone.
"""

from typing import NamedTuple

import numpy as np

from filters.ambiguity.search import integer_least_squares
from filters.differential.differences import Differences, double_differences
from filters.differential.receiver import Receiver
from protocols.gnss.jit import Floats, Records
from protocols.gnss.observations import Epoch

LEAST_RATIO = 3.0
_CODE_FACTOR = 100.0  # a code's σ over a phase's
_FEWEST = 4  # double differences: one more than the coordinates
_REMODEL = 5.0  # m from where it was modelled; the troposphere changes by 1 mm with every 3 m of height
_MOST_ROUNDS = 4
_FURTHEST = 5e6  # m; a solution further off is nonsense


class Fix(NamedTuple):
    position: Floats  # of the antenna reference point, ECEF
    fixed: bool
    ratio: float
    differences: Differences  # about the receiver's `position`


def instant_fix(
    rover: Receiver, epoch: Epoch, base: Records, time: int, sky: Records, forcing: Records
) -> Fix | None:
    """`base` is the base's REDUCED table. `rover` may start anywhere near it, and is moved along.

    None with too few satellites.
    """
    for _ in range(_MOST_ROUNDS):
        differences = double_differences(rover.reduce(epoch, time, sky, forcing), base)
        if len(differences.code) < _FEWEST:
            return None
        weight = np.linalg.inv(differences.covariance)
        gain = np.linalg.pinv(differences.design.T @ weight @ differences.design)
        solver = gain @ differences.design.T @ weight  # position from one value for each double difference
        shift = solver @ differences.code.mean(axis=1)
        if not np.linalg.norm(shift) < _FURTHEST:
            return None
        if np.linalg.norm(shift) < _REMODEL:
            integers, ratio = _search(differences, shift, gain * _CODE_FACTOR**2 / 2)
            if ratio >= LEAST_RATIO:
                shift = solver @ (differences.phase - integers * differences.wavelength).mean(axis=1)
            return Fix(rover.position + shift, ratio >= LEAST_RATIO, ratio, differences)
        rover.move_to(rover.position + shift)
    return None


def _search(differences: Differences, shift: Floats, covariance: Floats) -> tuple[Floats, float]:
    """The best integers and their ratio. In one epoch the floats are the phases less the code's position."""
    wavelengths = differences.wavelength.ravel()
    design = differences.design.repeat(2, axis=0)
    floats = (differences.phase.ravel() - design @ shift) / wavelengths
    metres = np.kron(differences.covariance, np.eye(2)) + design @ covariance @ design.T
    best, first, second, _ = integer_least_squares(floats, metres / np.outer(wavelengths, wavelengths))
    return best.reshape(-1, 2), second / max(first, 1e-9) if np.isfinite(second) else 0.0
