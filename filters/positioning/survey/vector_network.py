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
        self.vector, self.covariance = np.zeros((0, 3)), np.zeros((0, 3, 3))

    def take(self, names: Sequence[str], new: Vectors, settled: Bools, frozen: Bools, elapsed: float) -> None:
        """Add measurements that stand for `elapsed` seconds. A better one replaces the mean.

        So does one that contradicts it, unless both its stations are `settled`: then one may have moved,
        which is for the position watch to say. The means of a `frozen` station stay as they are.
        """
        ends = [(names[a], names[b]) for a, b in zip(new.a.tolist(), new.b.tolist(), strict=True)]
        vector = new.vector * np.array([1.0 if a < b else -1.0 for a, b in ends]).reshape(-1, 1)
        known = len(self.pairs)
        rows = np.array([self.pairs.setdefault((min(e), max(e)), len(self.pairs)) for e in ends], np.int64)
        self.vector = np.concatenate([self.vector, vector[rows >= known]])
        self.covariance = np.concatenate([self.covariance, new.covariance[rows >= known]])
        old, apart = self.covariance[rows], vector - self.vector[rows]
        odd = np.einsum("ei,eij,ej->e", apart, np.linalg.inv(old + new.covariance), apart) > _INCONSISTENT
        better = np.trace(new.covariance, axis1=1, axis2=2) < np.trace(old, axis1=1, axis2=2)
        old = old * (1 + elapsed / _MEMORY)
        gain = old @ np.linalg.inv(old + new.covariance * (_INDEPENDENT / elapsed))
        covariance = old - gain @ old
        gain[better | odd], covariance[better | odd] = np.eye(3), new.covariance[better | odd]
        used = (rows < known) & ~(odd & settled[new.a] & settled[new.b]) & ~(frozen[new.a] | frozen[new.b])
        self.vector[rows[used]] += np.einsum("eij,ej->ei", gain, apart)[used]
        self.covariance[rows[used]] = covariance[used]

    def forget(self, name: str) -> None:
        kept = {pair: row for pair, row in self.pairs.items() if name not in pair}
        rows = list(kept.values())
        self.vector, self.covariance = self.vector[rows], self.covariance[rows]
        self.pairs = {pair: row for row, pair in enumerate(kept)}

    def among(self, indices: Mapping[str, int]) -> Vectors:
        found = [
            (indices[a], indices[b], row)
            for (a, b), row in self.pairs.items()
            if a in indices and b in indices
        ]
        a, b, rows = np.array(found, np.int64).reshape(-1, 3).T
        return Vectors(a, b, self.vector[rows], self.covariance[rows])


def tied(vectors: Vectors, anchors: Bools) -> Bools:
    """The stations that the vectors join to an anchor, and the anchors."""
    labels = components(len(anchors), vectors.a, vectors.b)
    return np.isin(labels, labels[anchors])


def adjust(positions: Floats, fixed: Bools, vectors: Vectors) -> Floats:
    """Least-squares positions. Those that are `fixed`, or not tied to one that is, stay."""
    free, adjusted = tied(vectors, fixed) & ~fixed, positions.copy()
    if not free.any():
        return adjusted
    a, b, vector, covariance = vectors.only(free[vectors.a] | free[vectors.b])
    lines = np.arange(len(a))
    signs = np.repeat([1.0, -1.0], len(a)), (np.append(lines, lines), np.append(a, b))
    design = kron(coo_array(signs, shape=(len(a), len(free))).tocsc()[:, free], eye_array(3), format="csr")
    weights = bsr_array((np.linalg.inv(covariance), lines, np.arange(len(a) + 1)))
    weighted, misfit = design.T @ weights, (vector - positions[a] + positions[b]).ravel()
    adjusted[free] += spsolve((weighted @ design).tocsc(), weighted @ misfit).reshape(-1, 3)
    return adjusted


def path_sigmas(vectors: Vectors, axes: Floats, anchors: Floats) -> Floats:
    """σ east, north and up along the best chain of vectors to an anchor; infinite without one.

    `anchors` are those stations' own σ, and NaN for the others. Parallel chains earn no credit, because the
    vectors of one station share its errors.
    """
    count, own = len(axes), np.flatnonzero(np.isfinite(anchors[:, 0]))
    ends = (
        np.append(vectors.a, own).astype(np.int32),
        np.append(vectors.b, np.full(len(own), count)).astype(np.int32),
    )
    variances = np.vstack([vectors.sigmas(axes), anchors[own]]) ** 2 + 1e-18  # zero would be no edge
    graphs = (coo_array((axis, ends), shape=(count + 1, count + 1)) for axis in variances.T)
    return np.sqrt(np.column_stack([dijkstra(graph, False, [count])[0, :count] for graph in graphs]))
