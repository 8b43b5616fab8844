import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from filters.network.integers.levelling import MAY_START, MAY_STAY, MUST_END, NONE, Band, level
from filters.network.integers.triangles import new_scratch, open_satellites
from filters.network.topology import triangulate
from protocols.gnss.geodesy import from_geodetic

seeds = st.integers(0, 2**32 - 1)
SATELLITES = 8


def scatter(rng, count):
    return np.array([from_geodetic(*(0.9 + 0.02 * rng.random(2)), 0.0) for _ in range(count)])


def network(rng, count):
    """Edges, true integers, and the edges' integers, each edge with an origin of its own."""
    ends = np.array(sorted(triangulate(scatter(rng, count))[0]))
    truth = rng.integers(-50, 50, (count, SATELLITES))
    return ends, truth, truth[ends[:, 0]] - truth[ends[:, 1]] + rng.integers(-9, 9, (len(ends), 1))


def run(ends, fixed, integers=None, alone=MUST_END, epochs=3):
    shape = (ends.max() + 1, SATELLITES)
    integers = np.full(shape, NONE) if integers is None else integers.copy()
    for _ in range(epochs):
        band = Band(
            ends,
            fixed.copy(),
            integers,
            np.full(shape, alone),
            np.empty(len(ends), np.int64),
            np.zeros(shape, bool),
            np.zeros(fixed.shape, bool),
        )
        level(band)
    return band


def has_true_double_differences(integers, truth):
    """Whether they differ from the truth by a constant per station plus one per satellite."""
    stations, satellites = np.nonzero(integers != NONE)
    design = np.hstack([np.eye(len(truth))[stations], np.eye(SATELLITES)[satellites]])
    offsets = (integers - truth)[stations, satellites]
    return np.allclose(design @ np.linalg.lstsq(design, offsets)[0], offsets)


@given(seeds, st.integers(2, 12))
def test_a_fixed_network_is_levelled_whole(seed, count):
    ends, truth, fixed = network(np.random.default_rng(seed), count)
    band = run(ends, fixed, epochs=1)
    assert band.tied.all()
    assert has_true_double_differences(band.integers, truth)


@given(seeds, st.integers(3, 12))
def test_links_keep_their_integers_while_fixes_and_arcs_come_and_go(seed, count):
    rng = np.random.default_rng(seed)
    ends, truth, _ = network(rng, count)
    integers, kept = np.full(truth.shape, NONE), 0
    for _ in range(12):
        slipped = rng.random(truth.shape) < 0.05
        truth, integers = truth + 7 * slipped, np.where(slipped, NONE, integers)
        fixed = truth[ends[:, 0]] - truth[ends[:, 1]] + rng.integers(-9, 9, (len(ends), 1))
        fixed[rng.random(fixed.shape) < 0.25] = NONE
        after = run(ends, fixed, integers, MAY_STAY, epochs=1).integers
        both = (integers != NONE) & (after != NONE)
        assert (after[both] == integers[both]).all()
        assert has_true_double_differences(after, truth)
        integers, kept = after, kept + both.sum()
    assert kept > 5 * truth.size


@given(seeds)
def test_another_spanning_tree_moves_each_satellite_by_whole_cycles_only(seed):
    rng = np.random.default_rng(seed)
    ends, truth, fixed = network(rng, 7)
    order = rng.permutation(len(ends))
    one, other = run(ends, fixed).integers, run(ends[order][:, ::-1].copy(), -fixed[order]).integers
    # The phase clocks take up λ·(truth − integers): a whole number per station and one per satellite.
    assert (one != other).any()
    assert has_true_double_differences(one, other) and has_true_double_differences(other, truth)


def test_a_new_fix_that_contradicts_a_loop_is_refuted():
    ends = np.array([[0, 1], [1, 2], [2, 3], [0, 3]])
    fixed = np.zeros((4, SATELLITES), np.int64)
    before = run(ends, fixed).integers
    fixed[1, 5] += 1
    band = run(ends, fixed, before, epochs=1)
    assert np.argwhere(band.refuted).tolist() == [[1, 5]]
    assert (band.integers == before).all()


def test_a_link_levelled_by_a_wrong_fix_drops_out_before_it_takes_the_right_integer():
    ends, fixed = np.array([[0, 1], [1, 2]]), np.zeros((2, SATELLITES), np.int64)
    fixed[1, 3] = 4
    wrong = run(ends, fixed).integers
    fixed[1, 3] = 0
    assert run(ends, fixed, wrong, epochs=1).integers[:, 3].tolist() == [0, 0, NONE]
    assert run(ends, fixed, wrong, epochs=2).integers[:, 3].tolist() == [0, 0, 0]


def test_links_without_a_fixed_edge_are_levelled_only_where_allowed():
    ends, fixed = np.array([[0, 1]]), np.full((1, SATELLITES), NONE)
    assert (run(ends, fixed, alone=MAY_STAY).integers == NONE).all()
    assert (run(ends, fixed, alone=MAY_START, epochs=1).integers == 0).all()


@given(seeds, st.sets(st.integers(0, SATELLITES - 1), max_size=3))
def test_triangles_name_the_satellites_with_a_wrong_integer(seed, wrong):
    rng = np.random.default_rng(seed)
    _, _, fixed = network(rng, 3)  # edges 01, 02, 12
    fixed[rng.integers(3), list(wrong)] += 1
    sums, found = new_scratch(SATELLITES)
    assert open_satellites(fixed, np.array([0, 2, 1]), sums, found) == bool(wrong)
    assert set(np.flatnonzero(found)) == wrong


@given(seeds, st.integers(3, 30), st.sampled_from(["scattered", "collinear", "shared sites", "one site"]))
def test_every_station_lies_in_a_triangle_whatever_the_shape(seed, count, shape):
    rng = np.random.default_rng(seed)
    positions = scatter(rng, count)
    if shape == "collinear":
        positions = positions[0] + rng.random((count, 1)) * (positions[1] - positions[0])
    elif shape != "scattered":
        positions = positions[np.arange(count) // (2 if shape == "shared sites" else count)]
    edges, triangles = triangulate(positions)
    assert {station for triangle in triangles for station in triangle} == set(range(count))
    assert len(edges) <= 3 * count
