import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.positioning.survey.vector_network import MeanVectors, Vectors, adjust, path_sigmas


@given(st.integers(0, 1000))
def test_the_adjustment_is_weighted_least_squares(seed):
    random = np.random.default_rng(seed)
    a, b = np.array([0, 1, 2, 3, 0, 4]), np.array([1, 2, 3, 0, 2, 5])  # 4 and 5 are not tied in
    roots = random.normal(size=(6, 3, 3)) + 3 * np.eye(3)
    vectors, start = (
        Vectors(a, b, random.normal(size=(6, 3)), roots @ roots.swapaxes(1, 2)),
        random.normal(size=(6, 3)),
    )
    found = adjust(start, np.arange(6) == 0, vectors)
    misfit = np.linalg.solve(vectors.covariance, (vectors.vector - found[a] + found[b])[..., None])[..., 0]
    gradient = (np.eye(6)[a] - np.eye(6)[b]).T @ misfit
    assert gradient[1:4] == pytest.approx(0, abs=1e-6) and (found[[0, 4, 5]] == start[[0, 4, 5]]).all()


def test_sigma_grows_along_the_best_chain():
    variances = np.array([9.0, 16.0, 100.0])[:, None, None] * np.eye(3)
    vectors = Vectors(np.array([0, 1, 0]), np.array([1, 2, 2]), np.zeros((3, 3)), variances)
    anchors = np.where(np.arange(4)[:, None] == 0, np.zeros(3), np.nan)
    sigmas = path_sigmas(vectors, np.tile(np.eye(3), (4, 1, 1)), anchors)
    assert sigmas[:, 0] == pytest.approx([0, 3, 5, np.inf], abs=1e-6)


def measure(means, vector, sigmas, seconds=60.0, names="AB", settled=False):
    new = Vectors(np.array([0]), np.array([1]), np.array([vector], float), np.diag(np.square(sigmas))[None])
    means.take(names, new, np.array([settled]), seconds)


def test_a_mean_takes_the_better_measurement_axis_by_axis_whichever_way_it_points():
    means = MeanVectors()
    measure(means, (1, 1, 1), (0.5, 0.5, 0.5))
    measure(means, (-1.2, -1.2, -1.2), (0.1, 0.1, 5.0), names="BA")
    assert means.vector[0] == pytest.approx((1.2, 1.2, 1.0), abs=1e-3)
    assert np.sqrt(means.covariance[0].diagonal()) == pytest.approx((0.1, 0.1, 0.5), abs=1e-3)


@pytest.mark.parametrize("settled", [False, True])
def test_only_a_settled_mean_withstands_a_contradiction(settled):
    means = MeanVectors()
    measure(means, (1, 1, 1), (0.01, 0.01, 0.01))
    measure(means, (2, 1, 1), (0.01, 0.01, 0.01), settled=settled)
    assert means.vector[0, 0] == pytest.approx(1 if settled else 2)


def test_a_proven_mean_that_is_firm_does_not_follow_a_slightly_better_measurement():
    means = MeanVectors()
    measure(means, (1, 1, 1), (0.006, 0.006, 0.02), seconds=1800, settled=True)
    measure(means, (1.01, 1.01, 1.01), (0.005, 0.005, 0.015), seconds=30, settled=True)
    assert means.vector[0] == pytest.approx((1, 1, 1.01), abs=2e-4)
