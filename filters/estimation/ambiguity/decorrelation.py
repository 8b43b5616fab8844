"""Integer combinations of ambiguities that are nearly independent, the most precise first.

A covariance is held as Q = L·diag(d)·Lᵀ with L unit lower triangular, so d[i] is the variance of ambiguity i
given all before it. The leading k rows are then a complete problem of their own: a subset to fix.
"""

from typing import NamedTuple

import numpy as np

from protocols.gnss.jit import Floats, kernel, lean_kernel

# A conditional variance below this share of the unconditional one is lost in rounding.
_RESOLUTION = 1e-14
_LEAST_VARIANCE = 1e-18
_LARGEST_STEP = 1e6  # keeps the combinations exact in floating point
_SWAP_GAIN = 0.999


class Decorrelated(NamedTuple):
    floats: Floats  # forward · a
    lower: Floats  # L
    variances: Floats  # d; infinite where the input is no covariance, or no number
    forward: Floats  # an integer matrix with an integer inverse; a row is a combination
    backward: Floats  # the inverse, transposed: a = floats · backward


@lean_kernel
def _relabel(problem: Decorrelated, i: int, j: int) -> None:
    """Exchange ambiguities i < j in all but the columns of L from i on."""
    floats, lower, variances, forward, backward = problem
    floats[i], floats[j] = floats[j], floats[i]
    variances[i], variances[j] = variances[j], variances[i]
    for k in range(i):
        lower[i, k], lower[j, k] = lower[j, k], lower[i, k]
    for k in range(len(floats)):
        forward[i, k], forward[j, k] = forward[j, k], forward[i, k]
        backward[i, k], backward[j, k] = backward[j, k], backward[i, k]


@lean_kernel
def _eliminate(problem: Decorrelated, covariance: Floats, order: Floats, i: int) -> None:
    """Fill column i of L, and condition the later variances on ambiguity i."""
    floats = problem.floats
    lower = problem.lower
    variances = problem.variances
    own = covariance[int(order[i]), int(order[i])]
    lower[i, i] = 1.0
    if not (-1e-6 * own <= variances[i] < np.inf and abs(floats[i]) < 1e15):
        floats[i] = 0.0
        variances[i] = np.inf
        return
    variances[i] = max(variances[i], _RESOLUTION * own + _LEAST_VARIANCE)
    for j in range(i + 1, len(floats)):
        shared = covariance[int(order[j]), int(order[i])]
        for k in range(i):
            if lower[i, k] != 0.0:
                shared -= lower[j, k] * lower[i, k] * variances[k]
        if abs(shared) < np.inf:
            lower[j, i] = shared / variances[i]
        variances[j] -= shared * shared / variances[i]


@kernel
def factor(floats: Floats, covariance: Floats) -> Decorrelated:
    """Only reorder: each ambiguity is the most precise one given those before it."""
    n = len(floats)
    problem = Decorrelated(np.zeros(n), np.zeros((n, n)), np.zeros(n), np.zeros((n, n)), np.zeros((n, n)))
    order = np.zeros(n)
    variances = problem.variances
    for i in range(n):
        problem.floats[i] = floats[i]
        variances[i] = covariance[i, i]
        order[i] = i
        problem.forward[i, i] = problem.backward[i, i] = 1.0
    for i in range(n):
        best = i
        for j in range(i + 1, n):
            if variances[j] < variances[best] or variances[best] != variances[best]:
                best = j
        _relabel(problem, i, best)
        order[i], order[best] = order[best], order[i]
        _eliminate(problem, covariance, order, i)
    return problem


@lean_kernel
def _reduce(problem: Decorrelated, i: int) -> None:
    """Take from ambiguity i the whole multiples of those before it that leave it least correlated."""
    floats, lower, _, forward, backward = problem
    for j in range(i - 1, -1, -1):
        if 0.5 < abs(lower[i, j]) < _LARGEST_STEP:
            multiple = np.rint(lower[i, j])
            floats[i] -= multiple * floats[j]
            for k in range(j + 1):
                lower[i, k] -= multiple * lower[j, k]
            for k in range(len(floats)):
                forward[i, k] -= multiple * forward[j, k]
                backward[j, k] += multiple * backward[i, k]


@lean_kernel
def _exchange(problem: Decorrelated, i: int) -> None:
    """Condition ambiguity i on i + 1, in place of the reverse."""
    lower = problem.lower
    variances = problem.variances
    old = lower[i + 1, i]
    first = variances[i]
    second = variances[i + 1]
    leading = second + old * old * first
    new = old * first / leading
    share = second / leading
    _relabel(problem, i, i + 1)
    variances[i] = leading
    variances[i + 1] = share * first
    lower[i + 1, i] = new
    for k in range(i + 2, len(variances)):
        left = lower[k, i]
        right = lower[k, i + 1]
        lower[k, i] = new * left + share * right
        lower[k, i + 1] = left - old * right


@kernel
def decorrelate(floats: Floats, covariance: Floats) -> Decorrelated:
    """The reduction of Lenstra, Lenstra and Lovász. It may stop early, which only slows a search."""
    problem = factor(floats, covariance)
    lower = problem.lower
    variances = problem.variances
    n = len(floats)
    i = 1
    swaps = 0
    while i < n and swaps < 100 * n * n:
        left = lower[i, i - 1] - np.rint(lower[i, i - 1])
        if variances[i] + left * left * variances[i - 1] < _SWAP_GAIN * variances[i - 1] < np.inf:
            _reduce(problem, i)
            _exchange(problem, i - 1)
            i = max(i - 1, 1)
            swaps = swaps + 1
        else:
            i += 1
    for i in range(1, n):
        _reduce(problem, i)
    return problem


@kernel
def restore(problem: Decorrelated, integers: Floats) -> Floats:
    """The original ambiguities, from a value for every combination."""
    original = np.zeros(len(integers))
    for i in range(len(integers)):
        for j in range(len(integers)):
            original[j] += integers[i] * problem.backward[i, j]
    return original
