"""The vote on links, on states that are written down with a known fault."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.integrity.link_vote.vote import LinkVote
from harness.made_up_network import Network

DENSE = [(0, 0, 0), (12, 3, 0), (-10, 9, 0), (-7, -12, 0), (9, -14, 0), (3, 17, 0)]  # km east and north
# What a wrong integer leaves of a quarter cycle on L2, and what one cycle on both bands makes: m of
# ionosphere, and of the rest.
QUARTER = 0.178, -0.012
WHOLE = -0.083, 0.107


class Voting:
    def __init__(self, places=DENSE, calibrated=True, **atmosphere):
        self.network = Network(places, **({"slope": 0.0005, "offsets": 0.3} | atmosphere))
        self.vote = LinkVote()
        self.vote.make_room(len(places))
        self.calibrated = np.full(len(places), calibrated)
        self.satellites = np.flatnonzero(self.network.state(0).links["levelled"][0])

    def step(self, second, faults=None):
        """`faults` are by station's row and satellite. Returns the links that were taken out."""
        self.state = state = self.network.state(second)
        offered = state.links["levelled"].copy()
        for link, (ionosphere, rest) in (faults or {}).items():
            state.links["ionosphere"][link] += ionosphere
            state.links["residual"][link] += rest
        self.vote.hold(
            state.stations, state.satellites, state.links, state.sky, self.calibrated, float(second)
        )
        return {tuple(link) for link in np.argwhere(offered & ~state.links["levelled"]).tolist()}


@given(st.integers(0, len(DENSE) - 1), st.integers(0, 99), st.sampled_from([QUARTER, WHOLE]), st.booleans())
def test_a_bad_link_costs_that_link_alone_from_its_first_epoch(row, choice, fault, negative):
    voting = Voting()
    high = voting.satellites[voting.network.state(0).links["elevation"][0, voting.satellites] > 0.4]
    link = row, int(high[choice % len(high)])
    assert voting.step(0, {link: np.multiply(fault, -1 if negative else 1)}) == {link}
    assert voting.state.satellites["stations"][link[1]] == len(DENSE) - 1
    assert voting.state.stations["serving"].all()


@pytest.mark.parametrize("wave", [0.0, 0.02, 0.3])
def test_a_rough_ionosphere_alone_costs_at_most_the_links_of_its_roughest_satellite(wave):
    voting = Voting(wave=wave)
    taken = [voting.step(second) for second in range(0, 600, 30)]
    assert len({satellite for _, satellite in taken[-1]}) <= (1 if wave > 0.1 else 0)


def test_a_wrong_integer_is_found_in_a_storm_by_what_is_not_dispersive():
    voting = Voting(wave=0.3)
    for second in range(0, 600, 30):
        before = voting.step(second)
    link = 2, int(voting.satellites[voting.state.links["elevation"][0, voting.satellites].argmax()])
    assert voting.step(600, {link: WHOLE}) - before == {link}


def test_of_two_stations_neither_is_blamed():
    voting = Voting(DENSE[:2])
    assert voting.step(0, {(0, int(voting.satellites[0])): (1.0, 1.0)}) == set()


def test_two_names_for_one_place_do_not_outvote_a_third_station():
    voting = Voting([(0, 0, 0), (0, 0.001, 0), (12, 3, 0)])
    satellite = int(voting.satellites[0])
    assert voting.step(0, {(0, satellite): (1.0, 1.0), (1, satellite): (1.0, 1.0)}) == set()


def test_two_names_for_one_place_are_outvoted_together():
    voting = Voting([*DENSE, (0, 0.001, 0)])
    links = {(row, int(voting.satellites[0])) for row in (0, len(DENSE))}
    assert voting.step(0, dict.fromkeys(links, (1.0, 1.0))) == links


def test_the_clock_is_left_to_the_links_that_remain():
    """A rover without the atmosphere has only the clock, and one with it has their sum."""
    voting = Voting(offsets=0.0)
    satellite = int(voting.satellites[0])
    # The estimator has put a sixth of the bad link's error into the clock.
    faults = {(row, satellite): (0.0, 0.5 if row == 1 else -0.1) for row in range(len(DENSE))}
    before = voting.network.satellites["clock"][satellite]
    assert voting.step(0, faults) == {(1, satellite)}
    assert voting.state.satellites["clock"][satellite] == pytest.approx(before - 0.1)
    assert voting.state.links["residual"][0, satellite] == pytest.approx(0, abs=1e-6)


def test_a_link_returns_after_it_has_agreed_for_two_minutes():
    voting = Voting()
    link = 3, int(voting.satellites[0])
    assert voting.step(0, {link: (1.0, 1.0)}) == {link}
    assert [bool(voting.step(second)) for second in range(30, 151, 30)] == [True, True, True, False, False]


def test_a_station_with_many_bad_links_goes_as_a_whole_and_returns():
    voting = Voting()
    faults = {(1, int(satellite)): QUARTER for satellite in voting.satellites[::2][:-1]}
    faults[1, int(voting.satellites[1])] = 1.0, 1.0
    assert {row for row, _ in voting.step(0, faults)} == {1}
    assert voting.state.stations["serving"].tolist() == [True, False, True, True, True, True]
    assert [bool(voting.step(second)) for second in (120, 240, 420)] == [True, True, False]


def test_an_antenna_without_a_calibration_may_differ_by_centimetres():
    for calibrated in (True, False):
        voting = Voting(calibrated=calibrated)
        sines = np.sin(voting.network.state(0).links["elevation"][0])
        faults = {(0, int(satellite)): (0.0, 0.15 * sines[satellite]) for satellite in voting.satellites}
        assert bool(voting.step(0, faults)) == calibrated
