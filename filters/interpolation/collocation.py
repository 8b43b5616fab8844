"""Regression with collocation: a correction at a target, from its values at stations.

    value[i] = c + a·x[i] + x[i]ᵀ·B·x[i] + h·height[i] + rough(x[i]) + noise[i]

x is the horizontal offset from the target, so the answer is c + rough(0). c is free. The other terms have
zero-mean priors, so the polynomial's order follows the geometry: one station gives its own value, two or
collinear ones a slope along their line only. With C the covariance of the values minus the answer,

    weights = C⁻¹·1 / (1ᵀ·C⁻¹·1)        variance = 1 / (1ᵀ·C⁻¹·1)
"""

import math
from typing import NamedTuple

import numpy as np

from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import local_axes, to_geodetic
from protocols.gnss.jit import Floats, kernel

# Horizontal terms are stated at this distance, the height term at this difference in height, m.
DISTANCE = 50_000.0
RISE = 1_000.0
# Keeps C positive definite when noiseless stations coincide, m².
_LEAST_VARIANCE = 1e-10


class CovarianceModel(NamedTuple):
    """The σ that each term contributes to the difference between two points DISTANCE, or RISE, apart."""

    slope: float
    curvature: float
    height: float
    roughness: float
    exponent: float  # the rough term's variance grows as distance to this power, in (0, 2)
    core: float = 0.0  # and below about this distance the term is smooth, m


# Zenith values on an ordinary mid-latitude day, m.
IONOSPHERE = CovarianceModel(
    slope=0.025, curvature=0.0, height=0.0, roughness=0.018, exponent=1.0, core=20_000.0
)
NON_DISPERSIVE = CovarianceModel(slope=0.004, curvature=0.0, height=0.0, roughness=0.004, exponent=2 / 3)
ZENITH = NON_DISPERSIVE._replace(height=0.03)


@kernel
def fill_covariance(offsets: Floats, count: int, prior: CovarianceModel, covariance: Floats) -> None:
    """The lower triangle of C without noise, for the first `count` rows of east, north and height (m)."""
    least = _growth(0.0, 0.0, prior)
    unit = prior.roughness**2 / (_growth(DISTANCE, 0.0, prior) - least)
    for i in range(count):
        covariance[i, i] = unit * (_growth(offsets[i, 0], offsets[i, 1], prior) - least)
        for j in range(i):
            apart = unit * (
                _growth(offsets[i, 0] - offsets[j, 0], offsets[i, 1] - offsets[j, 1], prior) - least
            )
            covariance[i, j] = (covariance[i, i] + covariance[j, j] - apart) / 2
    for i in range(count):
        for j in range(i + 1):
            along = (offsets[i, 0] * offsets[j, 0] + offsets[i, 1] * offsets[j, 1]) / DISTANCE**2
            above = offsets[i, 2] * offsets[j, 2] / RISE**2
            covariance[i, j] += (
                prior.slope**2 + prior.curvature**2 * along
            ) * along + prior.height**2 * above


@kernel
def _growth(east: float, north: float, prior: CovarianceModel) -> float:
    distance = math.sqrt(east * east + north * north + prior.core**2) / DISTANCE
    return distance if prior.exponent == 1 else math.pow(distance, prior.exponent)


@kernel
def solve_weights(covariance: Floats, count: int, weights: Floats) -> float:
    """Fill `weights` from the lower triangle of C, which is overwritten, and return the variance."""
    c = covariance
    for i in range(count):  # C = L·Lᵀ, and L⁻¹·1 on the way
        forward = 1.0
        for j in range(i + 1):
            total = c[i, j]
            for k in range(j):
                total -= c[i, k] * c[j, k]
            if j < i:
                c[i, j] = total / c[j, j]
                forward -= c[i, j] * weights[j]
            else:
                c[i, i] = math.sqrt(max(total, _LEAST_VARIANCE))
        weights[i] = forward / c[i, i]
    information = 0.0
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            weights[i] -= c[j, i] * weights[j]
        weights[i] /= c[i, i]
        information += weights[i]
    for i in range(count):
        weights[i] /= information
    return 1 / information


def local_offsets(positions: Floats, target: Vector | Floats) -> Floats:
    """East, north and ellipsoidal height of ECEF `positions` (n, 3), from `target`."""
    offsets = (np.asarray(positions, float) - np.asarray(target)) @ local_axes(target).T
    rise = np.array([to_geodetic(position)[2] for position in positions]) - to_geodetic(target)[2]
    # A projection would bring the far side of the Earth back to the target.
    level = np.sqrt(np.maximum(np.square(offsets).sum(axis=1) - rise**2, 0.0))
    azimuth = np.arctan2(offsets[:, 0], offsets[:, 1])
    return np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), rise])


def collocation_weights(
    offsets: Floats, noise: Floats | float, prior: CovarianceModel
) -> tuple[Floats, float]:
    """Weights that sum to one, and the σ of the weighted sum. `noise` is the σ of each station's value."""
    count = len(offsets)
    if count == 0:
        raise ValueError("interpolation needs at least one station")
    covariance = np.zeros((count, count))
    weights = np.empty(count)
    fill_covariance(
        np.array(offsets, float, order="C"), count, CovarianceModel(*map(float, prior)), covariance
    )
    covariance[np.diag_indices(count)] += np.square(noise)
    return weights, math.sqrt(solve_weights(covariance, count, weights))


def interpolate(
    positions: Floats, values: Floats, noise: Floats | float, target: Vector | Floats, prior: CovarianceModel
) -> tuple[Floats, float]:
    """The correction at `target` and its σ. `values` has a row per station: phase, code or coordinates."""
    weights, sigma = collocation_weights(local_offsets(positions, target), noise, prior)
    return weights @ np.asarray(values), sigma
