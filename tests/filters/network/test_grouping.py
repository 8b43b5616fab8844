import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.network.grouping import find_groups
from filters.network.topology import components, neighbour_pairs
from protocols.gnss.geodesy import from_geodetic


def along_the_equator(*kilometres):
    return np.array([from_geodetic(1e-4 * (k % 7), k / 6378, 0.0) for k in kilometres])


@pytest.mark.parametrize(
    ("places", "broadcast", "precise"),
    [
        ((0, 250, 500), [0, 0, 0], [0, 0, 0]),
        ((0, 600, 1400, 3000), [0, 1, 2, 3], [0, 0, 0, 0]),
        ((0, 40, 80, 880, 920, 960), [0, 0, 0, 1, 1, 1], [0, 0, 0, 1, 1, 1]),
        ((0, 40, 80, 880), [0, 0, 0, 1], [0, 0, 0, 1]),
        ((0, 8000), [0, 1], [0, 1]),
    ],
    ids=["chain", "wide area", "two groups", "a lone station", "far apart"],
)
def test_groups_by_kind_of_orbit(places, broadcast, precise):
    positions = along_the_equator(*places)
    assert (find_groups(positions, False).tolist(), find_groups(positions, True).tolist()) == (
        broadcast,
        precise,
    )


@given(st.lists(st.integers(0, 12) | st.integers(250, 262), min_size=2, max_size=30))
def test_neighbours_join_all_stations_even_of_two_clusters_or_one_site(places):
    a, b = np.array(sorted(neighbour_pairs(along_the_equator(*places), 4))).T
    assert not components(len(places), a, b).any() and (a < b).all()
