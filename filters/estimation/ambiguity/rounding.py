"""Fixing without a search. Each function returns the integers, with NaN for those it leaves float."""

import math

import numpy as np

from filters.estimation.ambiguity.acceptance import rounding_success
from protocols.gnss.jit import Floats, kernel


@kernel
def round_each(floats: Floats, covariance: Floats, failure_rate: float, tolerance: float) -> Floats:
    """Round those that are precise enough alone, and within `tolerance` cycles of an integer."""
    integers = np.zeros(len(floats))
    for i in range(len(floats)):
        nearest = np.rint(floats[i])
        safe = 1.0 - rounding_success(covariance[i, i]) <= failure_rate
        integers[i] = nearest if safe and abs(floats[i] - nearest) <= tolerance else np.nan
    return integers


@kernel
def _holds_one_integer(value: float, half_width: float) -> bool:
    return abs(value - np.rint(value)) <= half_width < 1.0 - abs(value - np.rint(value))


@kernel
def _condition(floats: Floats, covariance: Floats, integers: Floats, fixed: int) -> None:
    """Update those still float with the integer of `fixed`."""
    for i in range(len(floats)):
        if math.isnan(integers[i]) and covariance[fixed, fixed] > 0.0:
            gain = covariance[i, fixed] / covariance[fixed, fixed]
            floats[i] += gain * (integers[fixed] - floats[fixed])
            for j in range(len(floats)):
                covariance[i, j] -= gain * covariance[fixed, j]


@kernel
def sigma_method(floats: Floats, covariance: Floats, width: float, least_sigma: float) -> Floats:
    """Fix the most precise ambiguity with exactly one integer within `width`·σ, update the rest, and repeat.

    No σ counts as less than `least_sigma` cycles, so that a small bias does not bar a precise ambiguity.
    """
    n = len(floats)
    values, remaining, integers = floats.copy(), covariance.copy(), np.full(n, np.nan)
    for _ in range(n):
        best, least = -1, np.inf
        for i in range(n):
            if math.isnan(integers[i]) and remaining[i, i] < least:
                sigma = math.sqrt(max(remaining[i, i], least_sigma**2))
                if _holds_one_integer(values[i], width * sigma):
                    best, least = i, remaining[i, i]
        if best < 0:
            break
        integers[best] = np.rint(values[best])
        _condition(values, remaining, integers, best)
    return integers
