import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from filters.estimation.ambiguity.acceptance import is_safe_to_hold, passes_ratio
from filters.estimation.ambiguity.decorrelation import decorrelate
from filters.estimation.ambiguity.partial import determined, fix_leading
from filters.estimation.ambiguity.search import integer_least_squares
from filters.estimation.ambiguity.weighting import likely_candidates
from harness.integer_problems import baseline_problem, rtklib_call

generators = st.integers(0, 2**32).map(np.random.default_rng)


@given(generators, st.integers(1, 4))
def test_search_equals_brute_force(random, n):
    root = random.normal(size=(n, n)) * 0.4
    floats, covariance = random.uniform(-50, 50, n), root @ root.T + 0.02 * np.eye(n)
    candidates = np.rint(floats) + list(itertools.product(range(-5, 6), repeat=n))
    norms = np.einsum("ij,jk,ik->i", candidates - floats, np.linalg.inv(covariance), candidates - floats)
    best, first, second, _ = integer_least_squares(floats, covariance)
    assert best.tolist() == candidates[norms.argmin()].tolist()
    assert [first, second] == pytest.approx(np.sort(norms)[:2])


@given(generators, st.sampled_from([8, 20, 40]))
def test_search_equals_rtklib(random, n):
    floats, covariance, _ = baseline_problem(n, random)
    call, integers, norms = rtklib_call(floats, covariance)
    assert call() == 0
    best, first, second, _ = integer_least_squares(floats, covariance)
    assert best == pytest.approx([integers[i] for i in range(n)], abs=1e-4)
    assert [first, second] == pytest.approx([norms[0], norms[1]])


@given(generators, st.sampled_from([0.3, 30.0, 1000.0]))
def test_decorrelation_is_a_unimodular_change_of_variables(random, code_sigma):
    floats, covariance, _ = baseline_problem(16, random, code_sigma)
    z, lower, variances, forward, backward = decorrelate(floats, covariance)
    assert (forward == np.rint(forward)).all()
    assert (forward @ backward.T == np.eye(16)).all()
    assert z == pytest.approx(forward @ floats)
    assert lower * variances @ lower.T == pytest.approx(forward @ covariance @ forward.T, abs=1e-5)
    assert (variances[1:] > 0.74 * variances[:-1]).all()


def test_success_rate_of_independent_ambiguities():
    sigmas = np.array([0.1, 0.2, 0.3])
    success = integer_least_squares(np.zeros(3), np.diag(sigmas**2))[3]
    assert success == pytest.approx(np.prod(2 * norm.cdf(0.5 / sigmas) - 1))


@pytest.mark.parametrize(("n", "code_sigma"), [(8, 0.3), (10, 0.7)])
def test_ratio_test_keeps_its_failure_rate(n, code_sigma):
    random = np.random.default_rng(1)
    _, covariance, _ = baseline_problem(n, random, code_sigma)
    results = [
        integer_least_squares(floats, covariance)
        for floats in random.multivariate_normal(np.zeros(n), covariance, 20_000)
    ]
    wrong = np.array([result[0].any() for result in results])
    passed = np.array([passes_ratio(*result[1:], 0.001, 1.0) for result in results])
    assert wrong.mean() > 0.005
    assert (wrong & passed).mean() <= 0.001
    assert passed.mean() > 0.1


@pytest.mark.parametrize(
    ("floats", "covariance"),
    [
        ([np.nan, 0.0], [[0.01, 0], [0, 0.01]]),
        ([np.inf, 0.0], [[0.01, 0], [0, 0.01]]),
        ([0.0, 0.0], [[np.nan, 0], [0, 0.01]]),
        ([0.0, 0.0], [[0.01, np.nan], [np.nan, 0.01]]),
        ([0.0, 0.0], [[0.01, 0.02], [0.02, 0.01]]),
        ([0.0, 0.0], [[-0.01, 0], [0, 0.01]]),
        ([], np.zeros((0, 0))),
    ],
)
def test_improper_problem_is_never_accepted(floats, covariance):
    _, *quality = integer_least_squares(np.array(floats), np.array(covariance))
    assert not passes_ratio(*quality, 0.001, 1.0)


def test_singular_covariance_is_solved():
    best, *quality = integer_least_squares(np.array([3.1, 5.1]), np.full((2, 2), 0.01))
    assert best.tolist() == [3, 5]
    assert passes_ratio(*quality, 0.001, 2.0)


def test_hopeless_search_gives_up():
    _, first, second, _ = integer_least_squares(np.full(80, 0.499), np.eye(80) * 0.01)
    assert first == second == np.inf


def test_partial_fixing_leaves_the_weak_and_the_biased():
    problem = decorrelate(np.array([7.3, 1.02, -4.01, 2.5]), np.diag([4.0, 0.002, 0.001, 0.003]))
    integers, ratio = fix_leading(problem, 0.001, 2.0)
    np.testing.assert_equal(determined(problem, integers), [np.nan, 1, -4, np.nan])
    assert ratio > 100


def test_partial_fixing_finds_a_wide_lane():
    problem = decorrelate(np.array([10.4, 7.41]), np.array([[4.0, 4.0], [4.0, 4.002]]))
    integers, _ = fix_leading(problem, 0.001, 2.0)
    assert (problem.forward[0] / integers * 3).tolist() == [1, -1]
    assert np.isnan(determined(problem, integers)).all()


def test_a_held_fix_keeps_its_failure_rate_however_often_it_was_tried():
    """Each float is looked at after every one of 200 noisy samples, and held as soon as it passes."""
    counts = np.arange(1, 201)
    floats = np.random.default_rng(1).normal(0, 1.0, (20_000, 200)).cumsum(axis=1) / counts
    miss = np.abs(floats - np.rint(floats))
    passes = is_safe_to_hold((1 - 2 * miss) * counts, 0.01)
    held = np.rint(floats[np.arange(len(floats)), passes.argmax(axis=1)])
    assert passes.any(axis=1).all()
    assert 0.002 < (held != 0).mean() < 0.01


@given(generators, st.integers(1, 3))
def test_likely_candidates_give_the_mean_over_all_integers(random, n):
    root = random.normal(size=(n, n)) * 0.15
    problem = decorrelate(random.uniform(-5, 5, n), root @ root.T + 0.02 * np.eye(n))
    covariance = problem.lower * problem.variances @ problem.lower.T
    offsets = problem.floats - np.rint(problem.floats) - list(itertools.product(range(-4, 5), repeat=n))
    all_weights = np.exp(-np.einsum("ij,jk,ik->i", offsets, np.linalg.inv(covariance), offsets) / 2)
    misfits, norms = likely_candidates(problem, n, 64)
    mean = np.average(misfits @ problem.lower.T, 0, np.exp(-norms / 2))
    assert mean == pytest.approx(np.average(offsets, 0, all_weights), abs=2e-3)
