"""The kernels that serve rovers, against the general interpolation and plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.interpolation.calibration import Calibration
from filters.interpolation.collocation import (
    IONOSPHERE,
    NON_DISPERSIVE,
    ZENITH,
    collocation_weights,
    local_offsets,
)
from filters.interpolation.links import (
    CANDIDATES,
    LINK_ESTIMATE,
    SYSTEM_VIEW,
    estimate_link,
    list_candidates,
    view_system,
)
from filters.interpolation.neighbourhood import (
    NEIGHBOURHOOD,
    NOISE_GAIN,
    find_neighbours,
    prepare_weights,
    subset,
)
from harness.made_up_network import Network
from protocols.gnss.signals import MODELLED_SYSTEMS

PLACES = np.random.default_rng(5).uniform(-1, 1, (13, 3)) * (90, 90, 400)
NOISE = np.linspace(0.001, 0.002, len(PLACES)) ** 2


def around(state, row):
    hood = np.zeros(1, NEIGHBOURHOOD)[0]
    find_neighbours(hood, state.stations[row], state.stations, row)
    prepare_weights(hood, NOISE, 1.0, 1.0)
    return hood


def weights(hood, chosen, part, prior):
    found = np.zeros(len(chosen))
    noise = np.sqrt(NOISE_GAIN[part] * NOISE[hood["rows"]])
    found[chosen] = collocation_weights(hood["offsets"][chosen], noise[chosen], prior)[0]
    return found


def candidates_of(state):
    candidates = np.zeros(MODELLED_SYSTEMS, CANDIDATES)
    list_candidates(state.satellites, state.sky, candidates)
    return candidates


@pytest.fixture(scope="module")
def state():
    state = Network(PLACES, wave=0.02).state(0, unlevelled=[4])
    state.links["residual"] += np.random.default_rng(2).normal(0, 0.004, state.links.shape)
    return state


@pytest.mark.parametrize("row", [0, 7, 12])
def test_the_neighbours_are_the_eight_nearest_other_serving_stations(state, row):
    hood, positions = around(state, row), state.stations["position"]
    order = np.argsort(np.linalg.norm(positions - positions[row], axis=1))
    assert hood["rows"].tolist() == [r for r in order if r not in (row, 4)][:8]
    assert hood["offsets"] == pytest.approx(local_offsets(positions[hood["rows"]], positions[row]), abs=15)


@given(st.lists(st.integers(1, 255), min_size=1, max_size=40))
def test_cached_weights_are_those_of_the_general_function(state, masks):
    hood = around(state, 0)
    for mask in masks + masks[:3]:
        chosen, found = (mask >> np.arange(8) & 1).astype(bool), hood["weights"][subset(hood, mask)]
        assert found[0] == pytest.approx(weights(hood, chosen, 0, IONOSPHERE), abs=1e-9)
        assert found[1] == pytest.approx(weights(hood, chosen, 1, NON_DISPERSIVE), abs=1e-9)


def test_stations_that_lack_a_satellite_contribute_their_mean(state):
    hood, links, everyone = around(state, 0), state.links.copy(), np.ones(8, bool)
    satellite = np.flatnonzero(state.satellites["stations"])[0]
    links["levelled"][hood["rows"][[1, 5]], satellite] = False
    view, estimate = np.zeros(1, SYSTEM_VIEW)[0], np.zeros(1, LINK_ESTIMATE)[0]
    view_system(hood, state.stations, links, candidates_of(state)[0], view)
    estimate_link(hood, links, view, 0, links[0, satellite], estimate)

    near = links[hood["rows"]]
    zenith = weights(hood, everyone, 1, ZENITH) @ state.stations["zenith"][hood["rows"]]
    for part, (name, prior) in enumerate((("ionosphere", IONOSPHERE), ("residual", NON_DISPERSIVE))):
        x = np.nan_to_num(near[name]).astype(float)
        b = np.average(x - x[0], axis=1, weights=near["levelled"] * near["elevation"] ** 2)
        some, full = (
            weights(hood, chosen, part, prior) for chosen in (near["levelled"][:, satellite], everyone)
        )
        expected = some @ x[:, satellite] + (full - some) @ b + part * links["mapping"][0, satellite] * zenith
        assert estimate["value"][part] == pytest.approx(expected, abs=1e-6)


def test_the_scales_follow_the_squares_of_the_fields_and_forget_within_five_minutes():
    def scale(*waves):
        network, calibration = Network(PLACES, slope=0), Calibration()
        for second, network.wave in enumerate(np.repeat(waves, 10)):
            state = network.state(30 * second)
            calibration.update(state, candidates_of(state), False)
        return calibration.table["scale"][:, 0]

    assert scale(0.3) / scale(0.1) == pytest.approx(9, rel=0.1)
    assert (scale(0.3, 0.1) == scale(0.02, 0.1)).all()
