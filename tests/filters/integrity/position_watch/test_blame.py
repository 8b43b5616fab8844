import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.integrity.position_watch.blame import outvoted, station_shifts, vector_shifts
from filters.integrity.position_watch.vectors import new_vectors

RING = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 4), (0, 2), (1, 3)]


def vectors_of(shifts, ends=RING, sigma=0.003):
    vectors = new_vectors(len(ends), 0.0)
    vectors["a"], vectors["b"] = np.transpose(ends)
    vectors["started"] = -7200
    for name, scale in (("fixed", 1), ("free", 3)):
        vectors[name]["x"][:, :3] = shifts[vectors["a"]] - shifts[vectors["b"]]
        vectors[name]["p"][:, :3, :3], vectors[name]["updated"] = (scale * sigma) ** 2 * np.eye(3), 0
    return vectors


def judged(vectors, count=5, suspects=(), now=0.0, places=None, credit=None):
    axes = np.tile(np.eye(3), (count, 1, 1))
    places = np.arange(count) if places is None else np.array(places)
    return station_shifts(
        vector_shifts(vectors, now),
        axes,
        np.isin(range(count), suspects) * 1,
        np.array(credit or [1] * count),
        places,
    )


@given(st.integers(0, 4), st.floats(0, 6.3), st.floats(0.02, 50))
def test_only_the_station_that_moved_is_blamed(station, turn, size):
    shifts = np.zeros((5, 3))
    shifts[station] = size * np.sin(turn), size * np.cos(turn), 0
    assert np.flatnonzero(judged(vectors_of(shifts)).blamed).tolist() == [station]
    assert judged(vectors_of(shifts), suspects=[station]).shift == pytest.approx(shifts, abs=1e-9)


def test_of_two_stations_neither_is_blamed():
    found = judged(vectors_of(np.array([[0.1, 0, 0], [0, 0, 0]]), [(0, 1)]), count=2)
    assert found.paired.all() and not found.blamed.any()


def test_of_two_stations_the_one_with_less_credit_is_blamed_and_outvoted():
    vectors = vectors_of(np.array([[0.1, 0, 0], [0, 0, 0]]), [(0, 1)])
    assert judged(vectors, count=2, credit=[3, 2]).blamed.tolist() == [False, True]
    disputed = np.array([True])
    losers, tie = outvoted(vector_shifts(vectors, 0.0), ~disputed, disputed, np.array([3, 2]), np.arange(2))
    assert losers.tolist() == [False, True] and not tie


def test_a_large_float_shift_overrules_integers_that_hide_it():
    vectors = vectors_of(np.outer([0, 0, 1, 0, 0], [0.38, 0, 0]))
    vectors["fixed"]["x"] = 0
    assert judged(vectors).shift[2] == pytest.approx([0.38, 0, 0])


def test_old_vectors_tell_nothing():
    found = judged(vectors_of(np.eye(5, 3)), now=1000.0)
    assert np.isnan(found.shift).all() and not found.blamed.any()


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ("aaaaa", ([], False)),
        ("aabaa", ([2], False)),
        ("aaabb", ([3, 4], False)),
        ("aabbc", ([0, 1, 2, 3, 4], True)),
        ("abcde", ([0, 1, 2, 3, 4], True)),
    ],
)
def test_only_a_majority_outvotes(frames, expected):
    vectors = vector_shifts(vectors_of(np.zeros((5, 3))), 0.0)
    agreeing = np.array([frames[a] == frames[b] for a, b in RING])
    stations, deadlock = outvoted(vectors, agreeing, ~agreeing, np.ones(6, int), np.arange(6))
    assert (np.flatnonzero(stations).tolist(), deadlock) == expected


def test_two_stations_at_one_place_are_one_witness_against_a_third():
    shifts = np.array([[0.12, 0, 0], [0.12, 0, 0], [0, 0, 0]])
    vectors = vectors_of(shifts, [(0, 1), (0, 2), (1, 2)])
    found = judged(vectors, 3, places=[0, 0, 2])
    assert not found.blamed.any() and found.paired.all()
    agreeing = np.array([True, False, False])
    assert outvoted(vector_shifts(vectors, 0.0), agreeing, ~agreeing, np.ones(3, int), np.array([0, 0, 2]))[1]
