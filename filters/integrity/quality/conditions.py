"""Skeivalas's condition equations with additional parameters.

Over a few epochs of one satellite, the ranges on different bands agree up to a systematic term τ:

    A·v + C·τ + ω = 0,    ω = A·ranges

Ranges are ordered by epoch, then by band.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from protocols.gnss.jit import Floats

# The weights of the first three bands. Those of the phase are about the squares of the frequencies of L1, L2
# and L5 over L1's, and those of the code their fourth powers.
CODE_WEIGHTS = (1.0, 0.368, 0.310)
PHASE_WEIGHTS = (1.0, 0.606, 0.559)


class Adjustment(NamedTuple):
    """One row for each set of ranges."""

    corrections: Floats  # v, m
    systematic: Floats  # τ, m
    square_sum: Floats  # vᵀ·P·v, m²
    worst: Floats  # the largest |v| over the root of its cofactor: one σ of unit weight if nothing is wrong


class Conditions:
    """The conditions for `epochs` epochs of bands with the given weights; `systematic` is C."""

    def __init__(self, epochs: int, weights: ArrayLike, systematic: Floats) -> None:
        self._weights = np.tile(np.asarray(weights, float), epochs)
        q = np.diag(1 / self._weights)
        self._a = np.kron(np.eye(epochs), -np.diff(np.eye(len(q) // epochs), axis=0))
        inverse = np.linalg.inv(self._a @ q @ self._a.T)
        self._to_systematic = -np.linalg.solve(systematic.T @ inverse @ systematic, systematic.T @ inverse)
        self.h = inverse + inverse @ systematic @ self._to_systematic
        self._to_corrections = -q @ self._a.T @ self.h
        self._correction_cofactors = -np.diag(self._to_corrections @ self._a @ q)
        self.adjusted_cofactors = np.diag(q) - self._correction_cofactors
        self.redundancy = len(self._a) - systematic.shape[1]

    def adjust(self, ranges: Floats) -> Adjustment:
        """Adjust each row of `ranges` (m) by itself."""
        misclosures = ranges @ self._a.T
        v = misclosures @ self._to_corrections.T
        worst = (np.abs(v) / np.sqrt(self._correction_cofactors)).max(axis=1)
        return Adjustment(v, misclosures @ self._to_systematic.T, v**2 @ self._weights, worst)


def drifting(epochs: int, bands: int, degree: int) -> Floats:
    """C for a polynomial in time on each pair of bands. Time runs from −½ to ½; the constants come first."""
    powers = np.vander(np.linspace(-0.5, 0.5, epochs), degree + 1, increasing=True)
    return np.asarray(np.kron(powers, np.eye(bands - 1)), np.float64)
