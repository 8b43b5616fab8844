import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.network.clocks.code_vote import vote_on_codes
from filters.network.tables import new_links
from protocols.gnss.observations import blank_observations
from protocols.gnss.signals import MODELLED_SATELLITES

SATELLITES = 8


def voted(errors, bias=0.0, seed=0):
    """`errors` are each station's on satellite 0, whose true bias is zero and whose estimate is `bias`."""
    random = np.random.default_rng(seed)
    stations = len(errors)
    links = new_links(stations)
    links.transmitters["code_bias"][0, 0] = bias
    links.transmitters["code_variance"] = 0.01
    links.receivers["present"] = True
    links.receivers["interval"] = 30.0
    links.receivers["first_row"] = SATELLITES * np.arange(stations)
    links.receivers["end_row"] = links.receivers["first_row"] + SATELLITES
    rows = blank_observations(stations * SATELLITES)
    rows["satellite"] = np.tile(np.arange(SATELLITES), stations)
    values = random.normal(0, 0.1, (stations, SATELLITES)) + random.normal(0, 100, (stations, 1))
    values[:, 0] += errors
    misfits = np.column_stack([values.ravel(), np.full((len(rows), 2), 0.01)])
    slots = np.zeros(len(rows), np.int64)
    doubts = np.zeros((stations, MODELLED_SATELLITES))
    vote_on_codes(links, rows, slots, misfits, doubts)
    outvoted = np.argwhere(slots.reshape(stations, SATELLITES) < 0).tolist()
    return outvoted, np.argwhere(doubts).tolist(), links.transmitters["code_bias"][0, 0]


@given(st.integers(3, 20), st.integers(0, 99), st.floats(2.5, 200), st.sampled_from([-1, 1]))
def test_one_bad_code_is_outvoted_and_doubted_alone(stations, seed, metres, sign):
    errors = np.zeros(stations)
    errors[seed % stations] = sign * metres
    assert voted(errors, seed=seed) == ([[seed % stations, 0]], [[seed % stations, 0]], 0.0)


def test_of_two_the_one_nearer_to_the_bias_is_believed_and_nobody_is_blamed():
    assert voted([20.0, 0.0]) == ([[0, 0]], [], 0.0)


def test_a_bias_that_a_bad_station_has_started_is_put_right_by_three_sound_ones():
    outvoted, _, bias = voted([20.0, 0.0, 0.0, 0.0], bias=19.0)
    assert outvoted == [[0, 0]] and bias == pytest.approx(0, abs=0.3)
