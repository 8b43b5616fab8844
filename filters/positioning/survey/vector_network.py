"""Coordinates from the vectors that the running network measures: their long means, and their adjustment."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import spsolve

from protocols.gnss.jit import Bools, Floats, Ints

_INDEPENDENT = 7200.0  # s; multipath and weather make measurements that are closer in time alike
_MEMORY = 3 * 86400.0  # s; so that a mean follows the ground, and its σ stays above the daily errors
# A mean that is this good is only averaged from then on, m. Replacing it would follow an antenna's drift.
_FIRM = 0.01
_PROVEN = 1800.0  # s for which it must have been settled before that, while integers improve on the float
_INCONSISTENT = 25.0  # χ² of a measurement against the mean, with three degrees of freedom


class Vectors(NamedTuple):
    """From station b to station a, both as indices."""

    a: Ints
    b: Ints
    vector: Floats  # ECEF, m
    covariance: Floats

    def only(self, chosen: Bools) -> "Vectors":
        return Vectors(self.a[chosen], self.b[chosen], self.vector[chosen], self.covariance[chosen])

    def sigmas(self, axes: Floats) -> Floats:
        """East, north and up, by the stations' `axes`."""
        return np.sqrt(np.einsum("eij,ejk,eik->ei", axes[self.a], self.covariance, axes[self.a]))


class MeanVectors:
    """By the stations' names, so they outlast rows, groups and restarts."""

    def __init__(self) -> None:
        self.pairs: dict[tuple[str, str], int] = {}  # in alphabetical order, to the row of the arrays
        self.vector = np.zeros((0, 3))
        self.covariance = np.zeros((0, 3, 3))
        self.age = np.zeros(0)  # s for which it has been measured while it was settled

    def take(self, names: Sequence[str], new: Vectors, settled: Bools, elapsed: float) -> Floats:
        """Add measurements that stand for `elapsed` seconds, and return the covariances of their means.

        One that contradicts its mean replaces it, unless the vector is `settled`. Then a station may have
        moved, which is for the position watch to say.
        """
        ends = [(names[a], names[b]) for a, b in zip(new.a.tolist(), new.b.tolist(), strict=True)]
        vector = new.vector * np.array([1.0 if a < b else -1.0 for a, b in ends]).reshape(-1, 1)
        known = len(self.pairs)
        rows = np.array([self.pairs.setdefault((min(e), max(e)), len(self.pairs)) for e in ends], np.int64)
        self.vector = np.concatenate([self.vector, vector[rows >= known]])
        self.covariance = np.concatenate([self.covariance, new.covariance[rows >= known]])
        self.age = np.pad(self.age, (0, len(self.pairs) - known))
        self.age[rows] = (self.age[rows] + elapsed) * settled
        old = self.covariance[rows]
        apart = vector - self.vector[rows]
        odd = np.einsum("ei,eij,ej->e", apart, np.linalg.inv(old + new.covariance), apart) > _INCONSISTENT
        aged = old * (1 + elapsed / _MEMORY)
        gain, covariance = _fuse(aged, new.covariance, elapsed / _INDEPENDENT, self.age[rows] >= _PROVEN)
        gain[odd] = np.eye(3)
        covariance[odd] = new.covariance[odd]
        used = ~(odd & settled)
        self.vector[rows[used]] += np.einsum("eij,ej->ei", gain, apart)[used]
        self.covariance[rows[used]] = covariance[used]
        return self.covariance[rows]

    def has(self, names: Sequence[str], a: Ints, b: Ints) -> Bools:
        ends = ((names[one], names[other]) for one, other in zip(a.tolist(), b.tolist(), strict=True))
        return np.array([(min(pair), max(pair)) in self.pairs for pair in ends], np.bool_)

    def displace(self, name: str, shift: Floats) -> None:
        """The point of a station that its vectors refer to has been redefined by this (ECEF)."""
        for (a, b), row in self.pairs.items():
            self.vector[row] += ((a == name) - (b == name)) * shift

    def forget(self, name: str, but: Collection[str] = ()) -> None:
        """All the vectors of a station, `but` for those to some others."""
        kept = {
            (a, b): row for (a, b), row in self.pairs.items() if name not in (a, b) or a in but or b in but
        }
        rows = list(kept.values())
        self.vector = self.vector[rows]
        self.covariance = self.covariance[rows]
        self.age = self.age[rows]
        self.pairs = {pair: row for row, pair in enumerate(kept)}

    def among(self, indices: Mapping[str, int]) -> Vectors:
        found = [
            (indices[a], indices[b], row)
            for (a, b), row in self.pairs.items()
            if a in indices and b in indices
        ]
        a, b, rows = np.array(found, np.int64).reshape(-1, 3).T
        return Vectors(a, b, self.vector[rows], self.covariance[rows])


def _fuse(old: Floats, new: Floats, share: float, proven: Bools) -> tuple[Floats, Floats]:
    """The gain and covariance of a mean and a measurement that is only a `share` independent of it.

    Along each axis that their covariances have in common, a better measurement replaces the mean, unless that
    is `proven` and firm.
    """
    root = np.linalg.cholesky(old)
    inverse = np.linalg.inv(root)
    ratio, turn = np.linalg.eigh(inverse @ new @ inverse.swapaxes(1, 2))
    axes = root @ turn
    firm = proven[:, None] & (np.linalg.norm(axes, axis=1) < _FIRM)
    replaced = (ratio < 1) & ~firm
    gain = np.where(replaced, 1.0, share / (share + ratio))
    variance = np.where(replaced, ratio, 1 - gain)
    return axes * gain[:, None] @ turn.swapaxes(1, 2) @ inverse, axes * variance[:, None] @ axes.swapaxes(
        1, 2
    )


def tied(vectors: Vectors, anchors: Bools) -> Bools:
    """The stations that the vectors join to an anchor, and the anchors."""
    reached = anchors.copy()
    while (crossing := reached[vectors.a] != reached[vectors.b]).any():
        reached[vectors.a[crossing]] = True
        reached[vectors.b[crossing]] = True
    return reached


def adjust(positions: Floats, fixed: Bools, vectors: Vectors) -> Floats:
    """Least-squares positions. Those that are `fixed`, or not tied to one that is, stay."""
    free = tied(vectors, fixed) & ~fixed
    adjusted = positions.copy()
    if not free.any():
        return adjusted
    a, b, vector, covariance = vectors
    weights = np.linalg.inv(covariance)
    pulls = np.einsum("eij,ej->ei", weights, vector - positions[a] + positions[b])
    right = np.zeros_like(positions)
    np.add.at(right, np.append(a, b), np.vstack([pulls, -pulls]))
    # Each vector adds four blocks to the normal matrix, of which those between free stations are kept.
    first = np.concatenate([a, b, a, b])
    second = np.concatenate([a, b, b, a])
    kept = free[first] & free[second]
    blocks = np.concatenate([weights, weights, -weights, -weights])[kept]
    unknowns = 3 * (np.cumsum(free) - 1)[:, None] + np.arange(3)
    cells = unknowns[first[kept]].repeat(3, axis=1).ravel(), np.tile(unknowns[second[kept]], 3).ravel()
    adjusted[free] += spsolve(csc_array((blocks.ravel(), cells)), right[free].ravel()).reshape(-1, 3)
    return adjusted


def path_sigmas(vectors: Vectors, axes: Floats, anchors: Floats) -> Floats:
    """σ east, north and up along the best chain of vectors to an anchor; infinite without one.

    `anchors` are those stations' own σ, and NaN for the others. Parallel chains earn no credit, because the
    vectors of one station share its errors.
    """
    variances = np.where(np.isnan(anchors), np.inf, anchors**2)
    steps = np.tile(vectors.sigmas(axes) ** 2, (2, 1))
    near = np.append(vectors.a, vectors.b)
    far = np.append(vectors.b, vectors.a)
    while ((reached := variances[near] + steps) < variances[far]).any():
        np.minimum.at(variances, far, reached)
    return np.sqrt(variances)
