"""Integer least squares: the two integer vectors nearest to the floats, in the metric of their covariance."""

import numpy as np

from filters.estimation.ambiguity.acceptance import success_rate
from filters.estimation.ambiguity.decorrelation import Decorrelated, decorrelate, restore
from protocols.gnss.jit import Floats, kernel, lean_kernel

MOST_STEPS = 200_000  # a few milliseconds


@lean_kernel
def _conditional(problem: Decorrelated, misfits: Floats, level: int) -> float:
    """The float at `level`, given the integers chosen above it."""
    centre = problem.floats[level]
    for j in range(level):
        centre -= problem.lower[level, j] * misfits[j]
    return centre


@kernel
def search(problem: Decorrelated, count: int) -> tuple[Floats, float, float]:
    """The best integers for the first `count` combinations, and the two smallest squared norms.

    Depth first, nearest integer first, in a shrinking ellipsoid. If the problem is no proper one, or takes
    more than MOST_STEPS, both norms are infinite, which no ratio test passes.
    """
    best = np.zeros(count)
    trial = np.zeros(count)
    steps = np.zeros(count)
    misfits = np.zeros(count)
    norms = np.zeros(count)
    first = second = np.inf
    if success_rate(problem.variances, count) == 0.0 or count == 0:
        return best, first, second
    level = 0
    descended = True
    for _ in range(MOST_STEPS):
        if descended:
            centre = _conditional(problem, misfits, level)
            trial[level] = np.rint(centre)
            misfits[level] = centre - trial[level]
            steps[level] = 1.0 if misfits[level] > 0.0 else -1.0
        else:
            trial[level] += steps[level]
            misfits[level] -= steps[level]
            steps[level] = -steps[level] - (1.0 if steps[level] > 0.0 else -1.0)
        norm = norms[level] + misfits[level] * misfits[level] / problem.variances[level]
        descended = norm < second and level < count - 1
        if descended:
            level += 1
            norms[level] = norm
        elif norm < first:
            second = first
            first = norm
            for j in range(count):
                best[j] = trial[j]
        elif norm < second:
            second = norm
        elif level == 0:
            return best, first, second
        else:
            level -= 1
    return best, np.inf, np.inf


@kernel
def integer_least_squares(floats: Floats, covariance: Floats) -> tuple[Floats, float, float, float]:
    """The best integers, the two smallest squared norms, and the bootstrapped success rate. In cycles."""
    n = len(floats)
    whole = np.zeros(n)
    fractions = np.zeros(n)
    for i in range(n):
        whole[i] = np.rint(floats[i])
        fractions[i] = floats[i] - whole[i]
    problem = decorrelate(fractions, covariance)
    combinations, first, second = search(problem, n)
    best = restore(problem, combinations)
    for i in range(n):
        best[i] += whole[i]
    return best, first, second, success_rate(problem.variances, n)
