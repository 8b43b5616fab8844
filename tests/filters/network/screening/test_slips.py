import numpy as np
import pytest

from tests.filters.network.bench import Bench


def settled(**options):
    bench = Bench(**options)
    for _ in range(25):
        bench.observe()
    assert not bench.carriers("arc").max() - bench.carriers("arc").min()
    return bench


def ended(bench, epochs=1):
    """The station, satellite and band of each arc that ends."""
    before = bench.carriers("arc")
    for _ in range(epochs):
        bench.observe()
    return np.argwhere(bench.carriers("arc") != before).tolist()


@pytest.mark.parametrize(
    "cycles", [(1, 0), (0, 1), (1, 1), (-1, -1), (3, 4), (4, 5), (9, 7), (77, 60), (0.5, 0)]
)
@pytest.mark.parametrize("satellite", [0, 7])
def test_a_slip_ends_its_own_arcs_and_no_others(cycles, satellite):
    bench = settled(stations=3)
    bench.integers[1, satellite] += cycles
    assert ended(bench, 3) == [[1, satellite, 0], [1, satellite, 1]]


def test_a_slip_on_a_third_band_leaves_the_first_two():
    bench = settled(bands=(0, 1, 2))
    bench.integers[0, 3, 2] += 1
    assert ended(bench) == [[0, 3, 2]]


@pytest.mark.parametrize("step", [0.083, -0.25])
def test_a_step_of_the_ionosphere_is_no_slip(step):
    """The first is what a cycle on both bands makes in the geometry-free phase."""
    bench = settled()
    bench.ionosphere[0, 2] += step
    assert ended(bench, 3) == []


def test_such_a_step_is_a_slip_where_no_other_station_can_tell():
    bench = settled()
    bench.ionosphere[:, 2] += 0.25
    assert {satellite for _, satellite, _ in ended(bench)} == {2}


def test_many_small_steps_at_once_end_all_of_a_station_s_arcs():
    bench = settled(stations=3)
    bench.error[1, [0, 2, 4]] += (0.1, -0.1, 0.12)
    assert ended(bench) == [[1, satellite, band] for satellite in range(8) for band in (0, 1)]


def test_clocks_that_jump_are_no_slips():
    bench = settled(stations=3)
    bench.station_clock[1] += 40.0
    bench.satellite_clock[4] += 0.3
    assert ended(bench, 2) == []


def test_a_station_that_is_no_member_ends_only_its_own_arcs():
    bench = settled()
    bench.links.receivers["member"][1] = False
    bench.error[1, 5] += 0.3
    assert {station for station, _, _ in ended(bench)} == {1}


def test_a_wrong_rate_of_the_ionosphere_is_forgotten():
    bench = settled()
    bench.links.tracks["dispersive_rate"][0, 3] = 0.05
    assert ended(bench, 3) == [[0, 3, 0], [0, 3, 1]]
    assert ended(bench, 5) == []
