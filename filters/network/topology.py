"""Which stations are joined by baselines: the Delaunay triangulation, whatever their number and shape."""

from itertools import combinations

import numpy as np
from scipy.spatial import Delaunay

from protocols.gnss.geodesy import local_axes
from protocols.gnss.jit import Floats

Edge = tuple[int, int]
Triangle = tuple[int, int, int]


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
    if count == 3 or extents[1] <= 1e-3 * extents[0]:
        order = np.argsort(plane @ directions[0], kind="stable")
        corners = np.column_stack([order[:-2], order[1:-1], order[2:]])
    else:
        # A few centimetres, different for each station, part those that share an antenna.
        turn = 2.4 * np.arange(count)
        corners = Delaunay(plane + 0.05 * np.column_stack([np.cos(turn), np.sin(turn)])).simplices.astype(int)
    triangles = {(a, b, c) for a, b, c in np.sort(corners, axis=1).tolist()}
    return {edge for triangle in triangles for edge in combinations(triangle, 2)}, triangles
