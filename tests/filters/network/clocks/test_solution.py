import numpy as np
import pytest

from filters.network.clocks.zenith_delays import new_core, renew_core, update_zeniths
from tests.filters.network.bench import STEP, Bench, double_differences


def by_link(bench, name):
    return bench.links.tracks[name][:, bench.numbers]


def test_the_clocks_follow_the_phases():
    bench = Bench(stations=3, noise=0.0).run(10)
    before, change = bench.links.transmitters["clock"][:8].copy(), bench.random.normal(0, 0.05, 8)
    bench.satellite_clock += change
    bench.station_clock += (5.0, -3.0, 0.5)
    found = bench.run(1).links.transmitters["clock"][:8] - before
    assert found - found[0] == pytest.approx(change - change[0], abs=1e-6)
    assert abs(found[0] - change[0]) < 0.05  # the stations' clocks stay out of them
    assert by_link(bench, "residual") == pytest.approx(0, abs=1e-6)


def test_what_is_left_on_the_links_is_their_ionosphere_and_their_own_error():
    bench = Bench(stations=3, noise=0.0)
    bench.error += bench.random.normal(0, 0.003, bench.error.shape)
    bench.run(10)
    for name, truth in (("ionosphere", bench.ionosphere), ("residual", bench.error)):
        assert double_differences(by_link(bench, name)) == pytest.approx(double_differences(truth), abs=1e-6)


@pytest.mark.parametrize("outside", [False, True])
def test_zenith_delays_take_up_what_grows_with_the_mapping(outside):
    bench, core = Bench(stations=3, noise=0.0), new_core()
    bench.zenith += (0.01, 0.03, -0.005)
    bench.links.receivers["member"][2] = not outside
    renew_core(core, bench.links)
    bench.links.receivers["member"] = True
    for _ in range(40):
        update_zeniths(core, bench.run(1).links, bench.sky, bench.systems, bench.now, STEP)
    found = bench.links.receivers["zenith"]
    assert bench.links.receivers["core"].tolist() == [True, True, not outside]
    assert found - found[0] == pytest.approx(bench.zenith - bench.zenith[0], abs=5e-4)
    assert np.abs(by_link(bench, "residual")).max() < 1e-3
