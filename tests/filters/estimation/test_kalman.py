import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from filters.estimation import kalman

seeds = st.integers(0, 2**32 - 1)


def random_filter(rng, n, room):
    root = rng.normal(size=(n, n))
    x, p = np.full(room, np.nan), np.full((room, room), np.nan)
    x[:n], p[:n, :n] = rng.normal(size=n), root @ root.T + np.eye(n)
    return x, p


def as_rows(a, b, y, variances):
    rows = np.zeros(len(y), kalman.EQUATION)
    for i, row in enumerate(rows):
        (loaded,) = np.nonzero(b[i])
        kalman.begin_row(row, y[i], variances[i], int(loaded[0]) if len(loaded) else kalman.NO_NUISANCE, i)
        row["loading"] = b[i].sum()
        for state, coefficient in enumerate(a[i]):
            kalman.add_term(row, state, coefficient)
    return rows


@given(seeds, st.integers(1, 8), st.integers(1, 3))
def test_update_equals_the_one_with_the_singular_weight(seed, n, nuisances):
    rng, count = np.random.default_rng(seed), 12
    x, p = random_filter(rng, n, n + nuisances)
    a, y, variances = rng.normal(size=(count, n)), rng.normal(size=count), rng.uniform(0.5, 2, count)
    b = np.eye(nuisances + 1)[np.arange(count) % (nuisances + 1), :-1] * rng.uniform(1, 2, (count, 1))
    w = np.diag(1 / variances)
    singular = w - w @ b @ np.linalg.inv(b.T @ w @ b) @ b.T @ w
    covariance = np.linalg.inv(np.linalg.inv(p[:n, :n]) + a.T @ singular @ a)
    mean = x[:n] + covariance @ a.T @ singular @ (y - a @ x[:n])
    tested = singular - singular @ a @ covariance @ a.T @ singular
    scores = tested @ (y - a @ x[:n]) / np.sqrt(np.diag(tested))

    rows = as_rows(a, b, y, variances)
    worst = kalman.eliminating_update(x, p, n, rows, nuisances)

    np.testing.assert_allclose(x[:n], mean, atol=1e-8)
    np.testing.assert_allclose(p[:n, :n], covariance, atol=1e-8)
    np.testing.assert_allclose(rows["score"], scores, atol=1e-6)
    assert np.isclose(abs(scores[worst]), abs(scores).max())


@given(seeds)
def test_conditioning_and_prediction_follow_their_formulas(seed):
    rng = np.random.default_rng(seed)
    x, p = random_filter(rng, 5, 5)
    decay, noise = rng.uniform(0, 1, 5), rng.uniform(0, 1, 5)
    mean, covariance = decay * x, np.outer(decay, decay) * p + np.diag(noise)
    gain = covariance[2] / covariance[2, 2]

    kalman.predict(x, p, 5, decay, noise)
    kalman.condition(x, p, 5, 2, 7.0, np.empty(5))

    np.testing.assert_allclose(x, mean + gain * (7 - mean[2]), atol=1e-9)
    np.testing.assert_allclose(p, covariance - np.outer(gain, covariance[2]), atol=1e-9)
