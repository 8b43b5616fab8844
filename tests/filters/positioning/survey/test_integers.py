from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.positioning.survey.integers import Estimate, bootstrap

# Arcs 0-5 are one station's and 6-11 the other's; entry 12 is a coordinate.
CANDIDATES = np.array([(i, i + 6, j, j + 6) for i, j in combinations(range(6), 2)])
SIGNS, ONES = np.array([1, -1, -1, 1]), np.ones(len(CANDIDATES))


def floats(seed, noise=0.02):
    """Integers under unknown clocks, a coordinate's pull and noise."""
    rng = np.random.default_rng(seed)
    integers = np.append(rng.integers(-99, 99, 12), 0)
    clocks = np.vstack([np.hstack([np.tile(np.eye(6), (2, 1)), np.eye(2).repeat(6, axis=0)]), np.zeros(8)])
    root = np.column_stack([10 * clocks, np.append(rng.normal(0, 0.03, 12), 1), noise * np.eye(13)])
    return integers, Estimate(integers + root @ rng.normal(size=root.shape[1]), root @ root.T)


@given(st.integers(0, 1000))
def test_equals_conditioning_on_an_independent_set_at_once(seed):
    truth, estimate = floats(seed)
    fixed, integers = bootstrap(estimate, CANDIDATES, ONES, 0 * ONES)
    assert (integers == truth[CANDIDATES] @ SIGNS).all()
    d = SIGNS @ np.eye(13)[CANDIDATES[:5]]
    gain = estimate.covariance @ d.T @ np.linalg.inv(d @ estimate.covariance @ d.T)
    assert fixed.values == pytest.approx(estimate.values + gain @ d @ (truth - estimate.values), abs=1e-7)
    assert fixed.covariance == pytest.approx(estimate.covariance - gain @ d @ estimate.covariance, abs=1e-7)


def test_a_half_cycle_on_one_arc_leaves_only_that_arc_float():
    _, estimate = floats(1)
    estimate.values[0] += 0.5
    integers = bootstrap(estimate, CANDIDATES, ONES, 0 * ONES)[1]
    assert (np.isnan(integers) == (CANDIDATES[:, 0] == 0)).all()


def test_imprecise_floats_are_not_fixed():
    assert np.isnan(bootstrap(floats(1, noise=0.2)[1], CANDIDATES, ONES, 0 * ONES)[1]).all()
