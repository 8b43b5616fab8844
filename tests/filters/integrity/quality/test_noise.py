import numpy as np
import pytest
from scipy.signal import lfilter

from filters.integrity.quality.noise import NOISE_TRACK, initial_noise, learn_noise


def learnt(step, correlation_time=1e-9, spoil=0.0):
    """Code and phase σ from a link with 0.5 m and 2 mm on each band, under a fast ionosphere."""
    rng = np.random.default_rng(2)
    seconds = np.arange(0, 40_000, step)
    keep = np.exp(-step / correlation_time)
    errors = lfilter([np.sqrt(2 * (1 - keep**2))], [1, -keep], rng.normal(size=(2, len(seconds))))
    ionosphere = 3 * np.sin(seconds / 3000)
    codes = 0.5 * errors[0] + ionosphere + 100 * (rng.random(len(seconds)) < spoil)
    noise, track = initial_noise(1), np.zeros(1, NOISE_TRACK)
    for time, code, phase in zip(seconds, codes, 0.002 * errors[1] - ionosphere + 77, strict=True):
        learn_noise(noise[0], track[0], time, code, phase, 1.0)
    return np.sqrt(noise["code"][0]), np.sqrt(noise["phase"][0])


def test_white_noise_is_found_under_a_drifting_ionosphere():
    assert learnt(30.0) == pytest.approx((0.5, 0.002), rel=0.1)


def test_multipath_counts_at_one_hertz():
    assert learnt(1.0, correlation_time=15.0) == pytest.approx((0.5, 0.002), rel=0.2)


def test_rare_gross_errors_do_not_take_over():
    assert learnt(30.0, spoil=0.002)[0] < 0.8


def test_a_missing_band_teaches_nothing():
    noise, track = initial_noise(1), np.zeros(1, NOISE_TRACK)
    for time in (0.0, 30.0, 60.0, 90.0):
        learn_noise(noise[0], track[0], time, np.nan, 1.0, 1.0)
    assert noise == initial_noise(1)
