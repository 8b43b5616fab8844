"""Stage 2: double-difference integers must sum to zero round every triangle."""

import numpy as np

from filters.network.integers.levelling import NONE, commonest
from protocols.gnss.jit import Bools, Ints, kernel, lean_kernel


@lean_kernel
def open_satellites(fixed: Ints, triangle: Ints, sums: Ints, found: Bools) -> bool:
    """Mark in `found` the satellites that keep a triangle open on one band. Returns whether there is any.

    `fixed` is (edges, satellites) and `triangle` names the edges ab, bc and ac. Each edge's integers have an
    arbitrary origin, so the sums must only agree with one another. `sums` is scratch, (2, satellites).
    """
    ab = triangle[0]
    bc = triangle[1]
    ac = triangle[2]
    count = 0
    for satellite in range(fixed.shape[1]):
        sums[0, satellite] = NONE
        if fixed[ab, satellite] != NONE and fixed[bc, satellite] != NONE and fixed[ac, satellite] != NONE:
            sums[0, satellite] = fixed[ab, satellite] + fixed[bc, satellite] - fixed[ac, satellite]
            sums[1, count] = sums[0, satellite]
            count += 1
    usual, votes = commonest(sums[1], count)
    for satellite in range(fixed.shape[1]):
        found[satellite] = sums[0, satellite] != NONE and sums[0, satellite] != usual
    return votes < count


@kernel
def new_scratch(satellites: int) -> tuple[Ints, Bools]:
    return np.empty((2, satellites), np.int64), np.empty(satellites, np.bool_)
