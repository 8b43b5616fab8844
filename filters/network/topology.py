"""Which stations are joined by baselines: the Delaunay triangulation, whatever their number and shape."""

from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import Delaunay, KDTree

from protocols.gnss.geodesy import local_axes
from protocols.gnss.jit import Floats, Ints

Edge = tuple[int, int]
Triangle = tuple[int, int, int]

_THINNEST = 1e-3  # a network's width over its length, below which it is a line and has no sound triangles
# Each station is moved this far (m) before triangulating, to part those that share an antenna. The direction
# turns by the golden angle (rad) from one to the next, so that no two move alike.
_NUDGE = 0.05
_GOLDEN_ANGLE = 2.4


def triangulate(positions: Floats) -> tuple[set[Edge], set[Triangle]]:
    """Edges and triangles between ECEF positions, as ascending indices.

    Collinear stations form a chain in which each also reaches the next but one, and stations that share a
    site each get edges of their own. So with three or more, every edge lies in a triangle.
    """
    count = len(positions)
    if count < 3:
        return set(combinations(range(count), 2)), set()
    centred = positions - positions.mean(axis=0)
    plane = centred @ local_axes(positions.mean(axis=0))[:2].T
    _, extents, directions = np.linalg.svd(plane, full_matrices=False)
    if count == 3 or extents[1] <= _THINNEST * extents[0]:
        order = np.argsort(plane @ directions[0], kind="stable")
        corners = np.column_stack([order[:-2], order[1:-1], order[2:]])
    else:
        turn = _GOLDEN_ANGLE * np.arange(count)
        nudges = _NUDGE * np.column_stack([np.cos(turn), np.sin(turn)])
        corners = Delaunay(plane + nudges).simplices.astype(int)
    triangles = {(a, b, c) for a, b, c in np.sort(corners, axis=1).tolist()}
    return {edge for triangle in triangles for edge in combinations(triangle, 2)}, triangles


def neighbour_pairs(positions: Floats, count: int) -> set[Edge]:
    """Each station with its `count` nearest, and the shortest edges that then join all of them."""
    if len(positions) < 2:
        return set()
    nearest = np.asarray(KDTree(positions).query(positions, min(count + 1, len(positions)))[1])
    a, b = np.array(sorted(triangulate(positions)[0]), np.int32).T  # older SciPy takes no wider
    lengths = 1 + np.linalg.norm(positions[a] - positions[b], axis=1)  # a length of zero would be no edge
    tree = minimum_spanning_tree(coo_array((lengths, (a, b)), shape=(len(positions),) * 2)).nonzero()
    first = np.append(np.arange(len(positions)).repeat(nearest.shape[1]), tree[0]).tolist()
    pairs = zip(first, np.append(nearest, tree[1]).tolist(), strict=True)
    return {(one, other) if one < other else (other, one) for one, other in pairs if one != other}


def components(count: int, a: Ints, b: Ints) -> Ints:
    """A label for each of `count` stations, the same for those that the pairs (a, b) join."""
    pairs = coo_array((np.ones(len(a)), (a, b)), shape=(count, count))
    return np.asarray(connected_components(pairs, directed=False)[1], np.int64)
