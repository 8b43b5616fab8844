import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from filters.estimation.marginal import replace_marginal


def updated(x, p, h, y):
    gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + np.eye(len(y)))
    return x + gain @ (y - h @ x), p - gain @ h @ p


@given(st.integers(0, 2**32 - 1))
def test_handing_common_states_on_equals_one_filter_for_both_systems(seed):
    rng = np.random.default_rng(seed)
    common, first, second = [0, 1], [2, 3, 4], [5, 6]
    h, y, prior = rng.normal(size=(8, 7)), rng.normal(size=8), np.diag(rng.uniform(1, 3, 7))
    h[:4, second] = h[4:, first] = 0
    joint_x, joint_p = updated(np.zeros(7), prior, h, y)
    one, two = common + first, common + second

    x1, p1 = updated(np.zeros(5), prior[np.ix_(one, one)], h[:4, one], y[:4])
    x2, p2 = np.zeros(4), prior[np.ix_(two, two)]
    replace_marginal(x2, p2, 4, x1[:2].copy(), p1[:2, :2].copy())
    x2, p2 = updated(x2, p2, h[4:, two], y[4:])
    replace_marginal(x1, p1, 5, x2[:2].copy(), p2[:2, :2].copy())

    for states, x, p in ((one, x1, p1), (two, x2, p2)):
        np.testing.assert_allclose(x, joint_x[states], atol=1e-9)
        np.testing.assert_allclose(p, joint_p[np.ix_(states, states)], atol=1e-9)
