"""Where no one set of integers can be trusted: the likely sets, each with its probability.

Their weighted mean is Teunissen's best integer equivariant estimate. It moves from the floats to the integers
as the evidence grows, and its mean square error is never above that of either.
"""

import numpy as np

from filters.estimation.ambiguity.decorrelation import Decorrelated
from protocols.gnss.jit import Floats, kernel

_NEGLIGIBLE = 30.0  # in squared norm, behind the best


@kernel
def _insert(children: Floats, count: int, norm: float, parent: int, misfit: float) -> int:
    """Put a row among the first `count`, which are sorted by norm. The last row is only spare room."""
    place = count
    while place > 0 and children[place - 1, 0] > norm:
        for column in range(3):
            children[place, column] = children[place - 1, column]
        place -= 1
    children[place, 0] = norm
    children[place, 1] = parent
    children[place, 2] = misfit
    return min(count + 1, len(children) - 1)


@kernel
def likely_candidates(problem: Decorrelated, count: int, most: int) -> tuple[Floats, Floats]:
    """Up to `most` integer vectors for the first `count` combinations, and their squared norms, best first.

    Breadth first, keeping the best at each level, so the effort is fixed. A candidate is given by its
    conditional misfits: floats − integers = L·misfits.
    """
    misfits = np.zeros((most, count))
    spare = np.zeros((most, count))
    norms = np.zeros(most)
    children = np.zeros((most + 1, 3))
    parents = 1
    for level in range(count):
        found = 0
        for parent in range(parents):
            centre = problem.floats[level]
            for j in range(level):
                centre -= problem.lower[level, j] * misfits[parent, j]
            for step in (0.0, 1.0, -1.0):
                misfit = centre - np.rint(centre) + step
                norm = norms[parent] + misfit * misfit / problem.variances[level]
                if found == 0 or norm < children[0, 0] + _NEGLIGIBLE:
                    found = _insert(children, found, norm, parent, misfit)
        for child in range(found):
            for j in range(level):
                spare[child, j] = misfits[int(children[child, 1]), j]
            norms[child] = children[child, 0]
            spare[child, level] = children[child, 2]
        misfits, spare, parents = spare, misfits, found
    return misfits[:parents], norms[:parents]
