"""Whether to believe a set of integers."""

import math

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
