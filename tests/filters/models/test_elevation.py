import numba
import numpy as np
import pytest

from filters.models.elevation import gradient_mapping, obliquity, variance_factor


def test_obliquity_is_the_path_through_a_thin_shell():
    elevations, earth, shell = np.radians([5.0, 30.0, 90.0]), 6371.0, 6771.0

    def reach(radius):
        return np.sqrt(radius**2 - (earth * np.cos(elevations)) ** 2)

    np.testing.assert_allclose(obliquity(elevations), reach(shell + 0.5) - reach(shell - 0.5), 1e-5)


@pytest.mark.parametrize(("formula", "at_30"), [(variance_factor, 2.5), (gradient_mapping, 3.426)])
def test_a_kernel_gets_what_numpy_gets(formula, at_30):
    compiled = numba.njit(lambda elevation: formula(elevation))
    assert compiled(np.pi / 6) == pytest.approx(formula(np.radians([30.0]))[0]) == pytest.approx(at_30, 1e-3)
