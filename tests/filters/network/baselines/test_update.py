import numpy as np
import pytest

from filters.models.elevation import gradient_mapping, obliquity, variance_factor
from filters.network.baselines import priors
from filters.network.baselines.states import AMBIGUITY, EAST, KINDS, UP, shift_station
from filters.network.tables import FLOAT, NO_ROOM
from protocols.gnss.signals import BEIDOU, GPS
from tests.filters.network.bench import Bench


def least_squares(bench, level):
    """The first epoch in NumPy: each satellite's ambiguities less the first's, and their covariance."""
    count, up, azimuth = len(bench.numbers), bench.elevation, bench.azimuth
    edge, one, factor = (
        bench.graph.edges[0].copy(),
        np.eye(len(bench.numbers)),
        variance_factor(bench.elevation),
    )
    own = [priors.geometry_sigma(edge["length"], bench.sky[0], elevation) for elevation in up]
    level_line = np.column_stack([np.sin(azimuth), np.cos(azimuth)])
    # The covariances between satellites of all that is not dispersive, and of the ionosphere.
    neutral = np.column_stack(
        [
            bench.mapping * np.sqrt(0.002**2 + 1e-8 * edge["length"]),
            level_line * gradient_mapping(up)[:, None] * 1.25e-3 * edge["length"] / 100e3,
            level_line * np.cos(up)[:, None] * 0.005,
            np.sin(up) * 0.012,
            np.diag(own),
        ]
    )
    dispersive = np.outer(obliquity(up), obliquity(up)) * level * (2 + one)
    share = bench.wavelength[::-1] / bench.wavelength.sum()
    mu = np.append(-bench.mu, share @ bench.mu)
    noise = bench.links.receivers["noise"][:, GPS]
    phase, code = (noise["phase"] + 1e-6).sum() * factor, 1.5 * 0.7**2 * factor + 0.12**2
    covariance = np.kron(np.ones((3, 3)), neutral @ neutral.T) + np.kron(np.outer(mu, mu), dispersive)
    covariance += np.diag(np.concatenate([phase, phase, code]))
    phases, codes = (np.subtract(*bench.carriers(name)) for name in ("phase", "code"))
    ambiguities = np.kron(np.eye(3, 2) * bench.wavelength, one[:, 1:])
    design = np.hstack([ambiguities, np.kron(np.eye(3), np.ones((count, 1)))])
    weighted = np.linalg.solve(covariance, design).T
    inverse = np.linalg.inv(weighted @ design)
    return (inverse @ weighted @ np.append(phases.T, codes @ share))[:-3], inverse[:-3, :-3]


def test_the_first_update_is_the_least_squares_solution():
    bench = Bench(satellites=5)
    bench.integers[0, :, 0] += (0.0, 0.5, 0.3, -0.4, 0.5)  # so that none is fixed
    bench.observe()
    floats, covariance = least_squares(bench, (4e-6 * 30e3) ** 2)
    bench.update()
    baseline, anchor = bench.graph.baselines[0, GPS], bench.graph.pairs["integer"][0, 0, :2]
    owners, full = baseline["owner"][: baseline["count"]].tolist(), np.zeros((baseline["count"],) * 2)
    full[np.tril_indices_from(full)] = bench.graph.covariances[0, GPS, : len(full) * (len(full) + 1) // 2]
    states = [owners.index(number * KINDS + AMBIGUITY + band) for band in (0, 1) for number in range(1, 5)]
    assert baseline["x"][states] - anchor.repeat(4) == pytest.approx(floats, abs=1e-3)
    assert (full + np.tril(full, -1).T)[np.ix_(states, states)] == pytest.approx(covariance, rel=1e-3)


@pytest.mark.parametrize("size", [0.01, 0.1])
def test_the_ionosphere_s_size_is_learned(size):
    bench = Bench(satellites=12)
    vertical = size * np.resize([1, -1], 12)
    bench.ionosphere[0] = bench.ionosphere[1] + vertical * obliquity(bench.elevation)
    assert priors.ionosphere_variance(bench.run(60).graph.edges[0]) ** 0.5 == pytest.approx(size, rel=0.3)


def test_a_storm_that_builds_up_costs_no_fix():
    bench = Bench(satellites=10).run(20)
    calm, cells = priors.weather_variance(bench.graph.edges[0]), bench.random.normal(0, 0.008, 10)
    gradient = 0.008 * gradient_mapping(bench.elevation) * np.sin(bench.azimuth)
    for _ in range(120):
        bench.error[0] += (gradient + (0.06 + cells) * bench.mapping) / 120
        assert bench.run(1).standing().all()
    assert priors.weather_variance(bench.graph.edges[0]) > 10 * calm


def test_in_a_crowded_sky_the_lowest_wait_and_are_counted():
    bench = Bench(satellites=30, system=BEIDOU, bands=(0, 1, 3, 4, 5))
    bench.links.geometry["elevation"][:, bench.numbers] = bench.elevation[::-1]
    bench.run(1)
    baseline = bench.graph.baselines[0, BEIDOU]
    admitted = np.unique(baseline["owner"][: baseline["count"]] // KINDS)[1:]
    assert admitted.tolist() == bench.numbers[-14:].tolist()
    assert bench.links.receivers["counts"][:, NO_ROOM].tolist() == [16, 16]
    assert (bench.run(12).standing() != FLOAT).all()
    assert (bench.differences() == bench.true_differences()).all()


def test_a_corrected_position_moves_the_filter_s_own_estimate():
    bench = Bench(satellites=12)
    bench.error[0] = -0.02 * np.cos(bench.elevation) * np.sin(bench.azimuth)  # it stands 2 cm farther east
    found = bench.run(60).graph.edges["x"][0, EAST : UP + 1].copy()
    assert found[0] == pytest.approx(-0.02, abs=0.005)
    shift_station(bench.graph, 0, np.array([0.02, 0, 0]))
    assert bench.graph.edges["x"][0, EAST : UP + 1] == pytest.approx(np.add(found, [0.02, 0, 0]))
