import numpy as np
import pytest

from filters.interpolation.atmosphere_prior import atmosphere_prior
from harness.made_up_network import Network, place
from harness.real_days import DUTCH, network_states
from harness.ssr_peers import records
from protocols.gnss.corrections import ATMOSPHERE_LINK, ATMOSPHERE_STATION, Atmosphere
from rtserver.products.ssr.stream import SsrStream


def sent(stream, state):
    found = (record for _, record in records(stream.encode(state), state.time))
    return next((record for record in found if isinstance(record, Atmosphere)), None)


def test_a_rover_gets_its_own_slants_whatever_the_stations_offsets():
    network = Network(offsets=2.0)
    state = network.state(0)
    first = np.flatnonzero(state.satellites["stations"])[0]
    state = network.state(0, unlevelled=[(0, first)])
    prior = atmosphere_prior(sent(SsrStream(), state), place(-5, 10))
    known = np.isfinite(prior.ionosphere)
    assert np.array_equal(known, state.satellites["stations"] > 0)
    errors = (prior.ionosphere - network.ionosphere([(-5, 10, 0)])[0])[known]
    assert np.abs(errors - np.median(errors)).max() < 0.015
    assert np.ptp(prior.residual[known]) < 0.001
    assert prior.zenith == pytest.approx(network.zenith([(-5, 10, 0)])[0], abs=0.001)


def test_sigma_grows_with_distance_and_with_activity():
    calm, rough = (sent(SsrStream(), Network(wave=wave).state(0)) for wave in (0.0, 0.3))
    near, far, stormy = (
        np.nanmedian(atmosphere_prior(air, place(east, 0)).ionosphere_sigma)
        for air, east in ((calm, 0), (calm, 400), (rough, 0))
    )
    assert far > 5 * near and stormy > 3 * near


def test_without_stations_there_is_no_prior():
    empty = Atmosphere(0, np.zeros(0, ATMOSPHERE_STATION), np.zeros(0, ATMOSPHERE_LINK))
    assert all(np.isnan(part).all() for part in atmosphere_prior(empty, place(0, 0)))


def test_sigma_describes_the_error_at_a_real_station_that_the_message_lacks(data):
    stream, scaled = SsrStream(), []
    for number, state in enumerate(network_states(data, DUTCH, [], 480)):
        row = state.names.index("ZEGV") if "ZEGV" in state.names else 0
        truth, state.stations["serving"][row] = state.links[row], False
        air = sent(stream, state)
        if number >= 60 and number % 10 == 0:
            prior = atmosphere_prior(air, state.stations["position"][row])
            both = truth["levelled"] & np.isfinite(prior.ionosphere)
            errors = (truth["ionosphere"] - prior.ionosphere)[both]
            sigmas = np.hypot(prior.ionosphere_sigma, 2.2 * truth["sigma"])[both]
            scaled.extend((errors - np.average(errors, weights=sigmas**-2)) / sigmas)
    assert len(scaled) > 250
    assert 0.5 < np.std(scaled) < 1.5
