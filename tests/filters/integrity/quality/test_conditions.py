import numpy as np
import pytest

from filters.integrity.quality.conditions import CODE_WEIGHTS, Conditions, drifting


@pytest.mark.parametrize(
    ("bands", "first_row", "with_term", "without"),
    [
        (2, [0.179, -0.090, -0.090], [0.821, 1.394], 0.731),
        (3, [0.291, 0.101, -0.113, -0.084, -0.113, -0.084], [0.709, 0.651, 1.244], 0.596),
    ],
)
def test_skeivalas_worked_example(bands, first_row, with_term, without):
    rows = 3 * (bands - 1)
    conditions = Conditions(3, CODE_WEIGHTS[:bands], np.ones((rows, 1)))
    assert conditions.h[0] == pytest.approx(first_row, abs=1e-3)
    assert conditions.adjusted_cofactors[:bands] == pytest.approx(with_term, abs=2e-3)
    plain = Conditions(3, CODE_WEIGHTS[:bands], np.ones((rows, 0)))
    assert plain.adjusted_cofactors == pytest.approx(without, abs=1e-3)


def test_adjusted_ranges_meet_the_conditions():
    systematic = drifting(6, 3, 1)
    ranges = np.random.default_rng(1).normal(size=(1, 18))
    fit = Conditions(6, CODE_WEIGHTS, systematic).adjust(ranges)
    misclosures = -np.diff((ranges + fit.corrections).reshape(6, 3)).ravel()
    assert misclosures + systematic @ fit.systematic[0] == pytest.approx(0, abs=1e-12)
