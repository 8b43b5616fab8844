"""Which stations belong to one network: those that baselines short enough to fix can join."""

import numpy as np
from scipy.spatial import KDTree

from filters.network.topology import components
from protocols.gnss.jit import Floats, Ints

# With broadcast orbits a longer baseline seldom fixes, and a station that far out is better off alone.
REACH = 300e3  # m
# With precise orbits, stations that are all far apart make a wide-area network. A station then reaches this
# many times as far as its second neighbour, so that dense groups still keep to themselves.
_SPACINGS = 4.0
_WIDEST_REACH = 2000e3  # m. Stations farther apart share ever fewer satellites that are high at both


def find_groups(positions: Floats, precise: bool) -> Ints:
    """A label by ECEF position. Two stations are joined if each is within the other's reach."""
    if len(positions) < 2:
        return np.zeros(len(positions), np.int64)
    tree = KDTree(positions)
    reach = np.full(len(positions), REACH)
    if precise:
        spacing = np.asarray(tree.query(positions, min(3, len(positions)))[0])[:, -1]
        reach = np.clip(_SPACINGS * spacing, REACH, _WIDEST_REACH)
    a, b = tree.query_pairs(reach.max(), output_type="ndarray").T
    joined = np.linalg.norm(positions[a] - positions[b], axis=1) <= np.minimum(reach[a], reach[b])
    return components(len(positions), a[joined], b[joined])
