"""A rover that fixes every epoch on its own and, like most, takes the atmosphere to be that of its base.

With no memory, its success depends on the corrections alone.
"""

import math
from typing import NamedTuple

from filters.models.forcing import ForcingArray
from filters.models.satellite import SatelliteArray
from filters.positioning.rtk.differences import (
    Differences,
    SingleDifferences,
    double_differences,
    single_differences,
)
from filters.positioning.rtk.receiver import ReducedObservationArray, RtkReceiver
from filters.positioning.rtk.single_epoch import solve_epoch
from protocols.gnss.jit import Floats
from protocols.gnss.observations import Epoch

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
        reduced = rover.reduce(epoch, time, sky, forcing)
        solution = solve_epoch(reduced, base)
        distance = math.hypot(*solution.by_code)
        if not distance < _FURTHEST:
            return None
        if distance < _REMODEL:
            fixed = math.isfinite(solution.by_phase[0])
            position = rover.position + (solution.by_phase if fixed else solution.by_code)
            singles = single_differences(reduced, base)
            return Fix(position, fixed, solution.ratio, double_differences(singles), singles)
        rover.move_to(rover.position + solution.by_code)
    return None
