"""Hands states from one filter to another."""

import math

import numpy as np

from protocols.gnss.jit import Floats, vector_kernel


@vector_kernel
def _regression(p: Floats, n: int, size: int) -> Floats:
    """C⁻¹·p[:size], where C is the covariance of the first `size` states; by Gauss-Jordan steps."""
    gains = np.empty((size, n))
    for i in range(size):
        for j in range(n):
            gains[i, j] = p[i, j]
    for k in range(size):
        scale = 1 / gains[k, k]
        for j in range(n):
            gains[k, j] *= scale
        for i in range(size):
            factor = gains[i, k] if i != k else 0.0
            for j in range(n):
                gains[i, j] -= factor * gains[k, j]
    return gains


@vector_kernel
def replace_marginal(x: Floats, p: Floats, n: int, mean: Floats, covariance: Floats) -> None:
    """Give the first states a new distribution, and keep that of the others given those."""
    size = len(mean)
    change = 0.0
    for k in range(size):
        change += math.fabs(covariance[k, k] - p[k, k]) + math.fabs(mean[k] - x[k])
    if change == 0.0:
        return
    gains = _regression(p, n, size)
    spread = np.zeros((size + 1, n))
    for k in range(size):
        for j in range(n):
            spread[size, j] += gains[k, j] * (mean[k] - x[k])
        for i in range(size):
            for j in range(n):
                spread[i, j] += (covariance[i, k] - p[i, k]) * gains[k, j]
    for i in range(n):
        x[i] += spread[size, i]
        for k in range(size):
            for j in range(i + 1):
                p[i, j] += gains[k, i] * spread[k, j]
        for j in range(i):
            p[j, i] = p[i, j]
