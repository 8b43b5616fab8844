"""The fast sums against three slow statements of the same problem."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from filters.positioning.survey import schreiber
from filters.positioning.survey.schreiber import DoubleDifferences, numbered

EPOCHS, STATIONS, SATELLITES = SHAPE = 5, 4, 6
KEYS = np.indices(SHAPE).reshape(3, -1)


def problem(seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(KEYS.shape[1], 3)), rng.normal(size=KEYS.shape[1]), rng


def solved(design, values, weight):
    covariance = np.linalg.inv(design.T @ weight @ design)
    return np.column_stack([covariance @ design.T @ weight @ values, covariance])


def ours(keys, design, values, weight):
    matrix, vector = DoubleDifferences(*keys, weight).normal_equations(csr_array(design), values)
    covariance = np.linalg.pinv(matrix, 1e-10, hermitian=True)
    return np.column_stack([covariance @ vector, covariance[:, :3]])[:3]


def indicators(*keys):
    return np.eye(numbered(*keys).max() + 1)[numbered(*keys)]


def undifferenced(keys, design, values, weight):
    epoch, station, satellite = keys
    full = np.hstack([design, indicators(epoch, station), indicators(epoch, satellite)])
    covariance = np.linalg.pinv(full.T * weight @ full, 1e-10, hermitian=True)
    return np.column_stack([covariance @ (full.T * weight) @ values, covariance[:, :3]])[:3]


def all_pairs(count):
    return np.array([np.eye(count)[i] - np.eye(count)[j] for i, j in combinations(range(count), 2)])


def to_reference(count):
    return all_pairs(count)[: count - 1]


def test_all_pairs_equal_undifferenced_and_classical_double_differences():
    design, values, _ = problem()
    sigma = 0.003
    weight = np.full(len(values), sigma**-2)
    result = pytest.approx(ours(KEYS, design, values, weight), rel=1e-7)
    assert undifferenced(KEYS, design, values, weight) == result

    listed = np.kron(np.eye(EPOCHS), np.kron(all_pairs(STATIONS), all_pairs(SATELLITES)))
    diagonal = np.eye(len(listed)) / (sigma**2 * SATELLITES * STATIONS)
    assert solved(listed @ design, listed @ values, diagonal) == result

    classical = np.kron(np.eye(EPOCHS), np.kron(to_reference(STATIONS), to_reference(SATELLITES)))
    full = np.linalg.inv(sigma**2 * classical @ classical.T)
    assert solved(classical @ design, classical @ values, full) == result


def test_all_pairs_of_epochs_equal_free_ambiguities():
    design, values, rng = problem()
    w = rng.uniform(0.5, 2, EPOCHS)
    listed = np.kron(all_pairs(EPOCHS), np.kron(all_pairs(STATIONS), all_pairs(SATELLITES)))
    pair_weights = [
        w[j] * w[k] / w.sum() / (SATELLITES * STATIONS) for j, k in combinations(range(EPOCHS), 2)
    ]
    diagonal = block_diag(*(p * np.eye(len(listed) // len(pair_weights)) for p in pair_weights))
    with_arcs = np.hstack([design, indicators(KEYS[1], KEYS[2])])
    expected = solved(listed @ design, listed @ values, diagonal)
    assert ours(KEYS, with_arcs, values, w[KEYS[0]]) == pytest.approx(expected, rel=1e-7)


@given(st.integers(0, 10_000), st.floats(0.55, 1.0))
def test_rigorous_where_stations_see_different_satellites(seed, seen):
    design, values, rng = problem(seed)
    keep = rng.random(len(values)) < seen
    case = KEYS[:, keep], design[keep], values[keep], rng.uniform(0.05, 2, keep.sum())
    assert ours(*case) == pytest.approx(undifferenced(*case), abs=1e-8)


def test_blocks_do_not_change_the_result(monkeypatch):
    design, values, rng = problem()
    case = KEYS, design, values, rng.uniform(0.05, 2, len(values))
    monkeypatch.setattr(schreiber, "_LINKS_PER_BLOCK", 37)
    assert ours(*case) == pytest.approx(undifferenced(*case), abs=1e-8)
