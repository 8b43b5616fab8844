"""Coordinates from the vectors that the running network measures: their long means, and their adjustment."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array, coo_array, eye_array, kron
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

from filters.network.topology import components
from protocols.gnss.jit import Bools, Floats, Ints

_INDEPENDENT = 7200.0  # s; multipath and weather make measurements that are closer in time alike
_MEMORY = 3 * 86400.0  # s; so that a mean follows the ground, and its σ stays above the daily errors
_PROVEN = 1800.0  # s; by then integers have confirmed what the float solution found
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
        self.age = np.zeros(0)  # s for which it has been borne out while both stations served

    def take(self, names: Sequence[str], new: Vectors, serving: Bools, frozen: Bools, elapsed: float) -> None:
        """Add measurements that stand for `elapsed` seconds.

        One that contradicts a young mean replaces it. If the mean is proven, a station may have moved, which
        is for the position watch to say. The proven means of a `frozen` station stay as they are.
        """
        ends = [(names[a], names[b]) for a, b in zip(new.a.tolist(), new.b.tolist(), strict=True)]
        vector = new.vector * np.array([1.0 if a < b else -1.0 for a, b in ends]).reshape(-1, 1)
        known = len(self.pairs)
        rows = np.array([self.pairs.setdefault((min(e), max(e)), len(self.pairs)) for e in ends], np.int64)
        self.vector = np.concatenate([self.vector, vector[rows >= known]])
        self.covariance = np.concatenate([self.covariance, new.covariance[rows >= known]])
        self.age = np.pad(self.age, (0, len(self.pairs) - known))
        old = self.covariance[rows]
        apart = vector - self.vector[rows]
        odd = np.einsum("ei,eij,ej->e", apart, np.linalg.inv(old + new.covariance), apart) > _INCONSISTENT
        gain, covariance = _fuse(old * (1 + elapsed / _MEMORY), new.covariance, elapsed / _INDEPENDENT)
        gain[odd] = np.eye(3)
        covariance[odd] = new.covariance[odd]
        used = (self.age[rows] < _PROVEN) | ~(odd | frozen[new.a] | frozen[new.b])
        self.vector[rows[used]] += np.einsum("eij,ej->ei", gain, apart)[used]
        self.covariance[rows[used]] = covariance[used]
        self.age[rows[used]] = ((self.age[rows] + elapsed * (serving[new.a] & serving[new.b])) * ~odd)[used]

    def is_proven(self, name: str) -> bool:
        return any(self.age[row] >= _PROVEN for pair, row in self.pairs.items() if name in pair)

    def forget(self, name: str) -> None:
        kept = {pair: row for pair, row in self.pairs.items() if name not in pair}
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


def _fuse(old: Floats, new: Floats, share: float) -> tuple[Floats, Floats]:
    """The gain and covariance of a mean and a measurement that is only a `share` independent of it.

    Along each axis that their covariances have in common, a better measurement replaces the mean.
    """
    root = np.linalg.cholesky(old)
    inverse = np.linalg.inv(root)
    ratio, turn = np.linalg.eigh(inverse @ new @ inverse.swapaxes(1, 2))
    gain = np.where(ratio < 1, 1.0, share / (share + ratio))
    axes = root @ turn
    variance = np.where(ratio < 1, ratio, 1 - gain)
    return axes * gain[:, None] @ turn.swapaxes(1, 2) @ inverse, axes * variance[:, None] @ axes.swapaxes(
        1, 2
    )


def tied(vectors: Vectors, anchors: Bools) -> Bools:
    """The stations that the vectors join to an anchor, and the anchors."""
    labels = components(len(anchors), vectors.a, vectors.b)
    return np.isin(labels, labels[anchors])


def adjust(positions: Floats, fixed: Bools, vectors: Vectors) -> Floats:
    """Least-squares positions. Those that are `fixed`, or not tied to one that is, stay."""
    free = tied(vectors, fixed) & ~fixed
    adjusted = positions.copy()
    if not free.any():
        return adjusted
    a, b, vector, covariance = vectors.only(free[vectors.a] | free[vectors.b])
    lines = np.arange(len(a))
    signs = np.repeat([1.0, -1.0], len(a)), (np.append(lines, lines), np.append(a, b))
    design = kron(coo_array(signs, shape=(len(a), len(free))).tocsc()[:, free], eye_array(3), format="csr")
    weights = bsr_array((np.linalg.inv(covariance), lines, np.arange(len(a) + 1)))
    weighted = design.T @ weights
    misfit = (vector - positions[a] + positions[b]).ravel()
    adjusted[free] += spsolve((weighted @ design).tocsc(), weighted @ misfit).reshape(-1, 3)
    return adjusted


def path_sigmas(vectors: Vectors, axes: Floats, anchors: Floats) -> Floats:
    """σ east, north and up along the best chain of vectors to an anchor; infinite without one.

    `anchors` are those stations' own σ, and NaN for the others. Parallel chains earn no credit, because the
    vectors of one station share its errors.
    """
    count = len(axes)
    own = np.flatnonzero(np.isfinite(anchors[:, 0]))
    ends = (
        np.append(vectors.a, own).astype(np.int32),
        np.append(vectors.b, np.full(len(own), count)).astype(np.int32),
    )
    variances = np.vstack([vectors.sigmas(axes), anchors[own]]) ** 2 + 1e-18  # zero would be no edge
    graphs = (coo_array((axis, ends), shape=(count + 1, count + 1)) for axis in variances.T)
    return np.sqrt(np.column_stack([dijkstra(graph, False, [count])[0, :count] for graph in graphs]))
