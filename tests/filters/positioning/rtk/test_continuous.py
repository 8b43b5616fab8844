import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from filters.positioning.rtk.continuous import ContinuousRover
from filters.positioning.rtk.differences import single_differences
from protocols.gnss.time import SECOND
from tests.filters.positioning.rtk.test_instant import COUNT, WAVELENGTHS, tables

SHIFT = np.array([1.0, -2.0, 0.5])


def track(baseline, ionosphere, seed=0, change=lambda second, rover: None):
    """The error of each second's fix, or NaN. The integers stay the same, since the seed does."""
    rover, errors = ContinuousRover(), []
    for second in range(40):
        ours, base = tables(np.random.default_rng(seed), SHIFT, ionosphere)
        change(second, ours)
        fixed = rover.update(second * SECOND, single_differences(ours, base), baseline)
        errors.append(np.nan if fixed is None else np.linalg.norm(fixed - SHIFT))
    return np.array(errors)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_it_takes_out_the_ionosphere_only_if_its_base_is_far(seed):
    ionosphere = np.random.default_rng(seed).permutation(np.linspace(-0.015, 0.015, COUNT))
    far, near = (track(baseline, ionosphere, seed)[-1] for baseline in (28_000, 5))
    assert far < 0.001 and not near < 3 * far


@pytest.mark.parametrize("flagged", [True, False])
def test_a_slip_never_moves_the_fix(flagged):
    def slip(second, rover):
        rover["phase"][3, 0] += 7 * WAVELENGTHS[0] * (second >= 20)
        rover["slipped"][3, 0] = flagged and second == 20

    errors = track(10_000, np.zeros(COUNT), change=slip)
    assert errors.max() < 0.001


def test_faster_data_give_the_codes_no_more_weight():
    def ionosphere_variance(interval):
        rover, singles = ContinuousRover(), single_differences(*tables(np.random.default_rng(0), SHIFT, 0.0))
        for second in range(0, 601, interval):
            rover.update(10**15 + second * SECOND, singles, 1e6)
        return np.trace(singles.differencing @ rover._p[::3, ::3] @ singles.differencing.T)

    assert ionosphere_variance(2) == pytest.approx(ionosphere_variance(30), rel=0.2)  # not a fifteenth
