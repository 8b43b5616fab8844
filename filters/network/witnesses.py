"""Stations at one place are one witness: what moves or misleads one of them is likely to do so to all."""

import numpy as np
from scipy.spatial import KDTree

from filters.models.vectors import norm, plus, vector
from filters.network.state import StationStateArray
from filters.network.topology import components
from protocols.gnss.jit import Floats, Ints, kernel

# m. That is one roof, or one antenna under two names whose coordinates were found by the receiver itself.
SAME_PLACE = 50.0


def witness_labels(positions: Floats) -> Ints:
    """A label for each ECEF position, from zero up, which is the same for those at one place."""
    if not len(positions):
        return np.zeros(0, np.int64)
    pairs = KDTree(positions).query_pairs(SAME_PLACE, output_type="ndarray")
    return components(len(positions), pairs[:, 0], pairs[:, 1])


@kernel
def are_several_witnesses(stations: StationStateArray) -> bool:
    """Whether the serving ones stand at more than one place. Only then can they outvote another station."""
    first = -1
    for row, station in enumerate(stations):
        if not station.serving:
            continue
        if first < 0:
            first = row
        if norm(plus(vector(station.position), vector(stations[first].position), -1.0)) >= SAME_PLACE:
            return True
    return False
