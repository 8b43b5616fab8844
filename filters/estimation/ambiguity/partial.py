"""Partial fixing: as many integers as can be trusted, when not all can."""

import numpy as np

from filters.estimation.ambiguity.acceptance import passes_ratio, success_rate
from filters.estimation.ambiguity.decorrelation import Decorrelated
from filters.estimation.ambiguity.search import search
from protocols.gnss.jit import Floats, kernel

_LEAST_SUCCESS = 0.8  # below this, a search is not worth its time
_EXACT = 1e-6
# The best norm grows with the number of ambiguities, but its lead does not: beyond so many, the ratio eases.
_FEW = 16


@kernel
def fix_leading(problem: Decorrelated, failure_rate: float, least_ratio: float) -> tuple[Floats, float]:
    """The integers of the longest run of leading combinations that passes the ratio test, and its ratio.

    Their number is the length of the result, and row i of `problem.forward` says what integer i is of.
    """
    for count in range(len(problem.floats), 0, -1):
        success = success_rate(problem.variances, count)
        if success >= _LEAST_SUCCESS:
            integers, first, second = search(problem, count)
            least = 1.0 + (least_ratio - 1.0) * min(_FEW / count, 1.0)
            if passes_ratio(first, second, success, failure_rate, least):
                return integers, second / first
            if first == np.inf:  # the search gave up, and the effort is spent
                break
    return np.zeros(0), 0.0


@kernel
def determined(problem: Decorrelated, integers: Floats) -> Floats:
    """The original ambiguities that follow from the leading combinations alone; NaN for the others."""
    n = len(problem.floats)
    original = np.zeros(n)
    for i in range(n):
        for j in range(n):
            if abs(problem.backward[i, j]) > _EXACT:
                original[j] += integers[i] * problem.backward[i, j] if i < len(integers) else np.nan
    return original
