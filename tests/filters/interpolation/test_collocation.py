import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.interpolation.collocation import (
    DISTANCE,
    RISE,
    CovarianceModel,
    collocation_weights,
    interpolate,
)
from protocols.gnss.geodesy import from_geodetic

PRIOR = CovarianceModel(slope=0.03, curvature=0.005, height=0.02, roughness=0.01, exponent=1.5, core=20e3)


def scattered(seed, count):
    return np.random.default_rng(seed).uniform(-1, 1, (count, 3)) * (80e3, 80e3, 500)


def design(offsets):
    east, north, up = (offsets / (DISTANCE, DISTANCE, RISE)).T
    return np.column_stack([np.ones(len(up)), east, north, east**2, 2**0.5 * east * north, north**2, up])


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_weights_solve_the_bordered_kriging_system(seed, count):
    offsets, noise = scattered(seed, count), np.linspace(0.001, 0.004, count)
    points = np.vstack([offsets, np.zeros(3)])
    terms = design(points)[:, 1:] * ([PRIOR.slope] * 2 + [PRIOR.curvature] * 3 + [PRIOR.height])
    apart = np.linalg.norm(points[:, None, :2] - points[:, :2], axis=2)
    growth, unit = (
        np.hypot(d, PRIOR.core) ** PRIOR.exponent - PRIOR.core**PRIOR.exponent for d in (apart, DISTANCE)
    )
    k = terms @ terms.T - PRIOR.roughness**2 * growth / unit / 2
    system = np.block([[k[:-1, :-1] + np.diag(noise**2), np.ones((count, 1))], [np.ones(count), 0]])
    right = np.append(k[:-1, -1], 1)
    solution = np.linalg.solve(system, right)

    weights, sigma = collocation_weights(offsets, noise, PRIOR)

    assert weights == pytest.approx(solution[:-1], abs=1e-8)
    assert sigma**2 == pytest.approx(-solution @ right)


def test_loose_priors_give_the_weighted_regression():
    offsets, noise = scattered(1, 12), np.linspace(0.002, 0.006, 12)
    a = design(offsets)
    cofactors = np.linalg.inv(a.T / noise**2 @ a)

    weights, sigma = collocation_weights(offsets, noise, CovarianceModel(10, 10, 10, 0, 1))

    assert weights == pytest.approx((cofactors @ a.T / noise**2)[0], abs=1e-4)
    assert sigma**2 == pytest.approx(cofactors[0, 0], rel=1e-4)


def test_one_station_gives_its_own_value_and_the_priors_sigma():
    weights, sigma = collocation_weights(np.array([[DISTANCE, 0, RISE]]), 0.0, PRIOR)
    assert weights == pytest.approx([1])
    assert sigma == pytest.approx(np.linalg.norm(PRIOR[:4]))


def test_collinear_stations_give_the_slope_along_their_line_only():
    line = np.array([[-40e3, 0, 0], [10e3, 0, 0], [70e3, 0, 0]])
    on_line, sigma_on = collocation_weights(line, 0.001, PRIOR)
    _, sigma_beside = collocation_weights(line + np.array([0, DISTANCE, 0]), 0.001, PRIOR)
    assert abs(on_line @ line[:, 0]) < 500
    assert sigma_on < 0.004 < PRIOR.slope < sigma_beside


def test_noiseless_stations_at_the_target_decide_alone():
    weights, sigma = collocation_weights(np.array([[0, 0, 0], [0, 0, 0], [30e3, 0, 0]]), 0.0, PRIOR)
    assert weights == pytest.approx([0.5, 0.5, 0], abs=1e-5)
    assert sigma < 1e-4


def test_coordinate_corrections_follow_the_ellipsoidal_height():
    heights = np.array([0, 900, 200, 1400, 500.0])
    places = [(0, 0), (4, 1), (-3, 5), (-2, -6), (5, -5)]
    positions = [
        from_geodetic(0.8 + b / 1e3, 0.1 + e / 1e3, h) for (b, e), h in zip(places, heights, strict=True)
    ]
    values = np.outer(heights, [1e-5, 0, -3e-5])

    value, sigma = interpolate(
        np.array(positions),
        values,
        0.001,
        from_geodetic(0.801, 0.1, 1000),
        CovarianceModel(0.002, 0, 0.05, 0.001, 1),
    )

    assert value == pytest.approx([0.01, 0, -0.03], abs=2e-4)
    assert sigma < 0.002
