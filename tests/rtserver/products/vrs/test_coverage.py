from dataclasses import replace

import numpy as np
import pytest

from harness.made_up_network import Network, place
from rtserver.products.vrs.coverage import coverage


def test_inside_the_network_it_names_the_nearest_station():
    found = coverage(Network().state(0), place(0, 5))
    assert (found.served, found.reason, found.nearest) == (True, "", "S000")
    assert found.distance == pytest.approx(20e3, rel=0.01)
    assert 0.001 < found.sigma < 0.01


@pytest.mark.parametrize(("east", "served"), [(60, True), (100, False), (5000, False)])
def test_a_lone_station_serves_a_disc(east, served):
    found = coverage(Network([(0, 0, 0)]).state(0), place(east, 0))
    assert found.served == served
    assert ("outside" in found.reason) != served


def test_the_antipode_is_not_covered():
    found = coverage(Network().state(0), -np.array(place(0, 0)))
    assert not found.served and "outside" in found.reason


def test_a_network_that_distrusts_itself_serves_nobody_and_says_why():
    found = coverage(replace(Network().state(0), distrust="its stations disagree"), place(0, 0))
    assert (found.served, found.reason) == (False, "its stations disagree")


def test_two_stations_serve_further_along_their_line_than_across_it():
    state = Network([(-100, 0, 0), (100, 0, 0)]).state(0)
    assert coverage(state, place(0, 0)).served
    assert not coverage(state, place(0, 100)).served


def test_with_too_few_satellites_it_is_warming_up():
    network = Network()
    all_but_four = np.flatnonzero(network.state(0).satellites["stations"])[4:]
    for unlevelled in (slice(None), (slice(None), all_but_four)):
        found = coverage(network.state(0, unlevelled=[unlevelled]), place(0, 0))
        assert not found.served
        assert "warming up" in found.reason


def test_the_centre_of_the_earth_is_not_served():
    assert not coverage(Network().state(0), (0.0, 0.0, 0.0)).served
