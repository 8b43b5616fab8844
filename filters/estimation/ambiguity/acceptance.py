"""Whether to believe a set of integers. There are two rules, for two jobs.

A rover draws its integers afresh at every epoch, so `passes_ratio` bounds the share of attempts that fail.
The network and the survey try until a fix passes and then keep it. Enough attempts would defeat that bound,
so `is_safe_to_hold` asks for odds, which mean the same however often they were looked at.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from protocols.gnss.jit import Floats, kernel


@kernel
def rounding_success(variance: float) -> float:
    """The probability that an unbiased float of this variance (cycles²) rounds to its integer."""
    return math.erf(1.0 / math.sqrt(8.0 * variance))


@kernel
def success_rate(variances: Floats, count: int) -> float:
    """Of bootstrapping the first `count` conditional variances: a lower bound for the search's."""
    success = 1.0
    for i in range(count):
        success *= rounding_success(variances[i])
    return success


@kernel
def passes_ratio(
    first: float, second: float, success: float, failure_rate: float, least_ratio: float
) -> bool:
    """The ratio test, with the critical value that keeps wrong fixes to `failure_rate` of all attempts.

    A wrong candidate at distance r wins by a margin t in squared norm with probability Φ(−r/2 − t/2r), which
    is at most exp(−t/4) times its probability of winning at all. Hence the margin, with no table to look up.
    That trusts the covariance; `least_ratio` guards against the biases that it does not know.
    """
    margin = 4.0 * math.log(max((1.0 - success) / failure_rate, 1.0))
    return success > 0.5 and second > first + margin and second >= least_ratio * first


def is_safe_to_hold(lead: Any, failure_rate: float) -> Any:
    """Whether the best integers are wrong with at most this probability, given the floats.

    `lead` is the second best squared norm less the best, a number or an array: the odds are exp(lead / 2).
    """
    return lead > -2 * np.log(failure_rate)


register_jitable(is_safe_to_hold)
