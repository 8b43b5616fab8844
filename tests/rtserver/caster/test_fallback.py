"""What a rover of a virtual mountpoint gets from a real station."""

import math

import numpy as np
import pytest

from filters.models.link import LINK, observe
from filters.models.placement import make_site, move_site
from harness.made_up_network import START, Network, place
from harness.serving import bench, parsed, until
from protocols.gnss.observations import Epoch, blank_observations
from protocols.gnss.signals import GPS, SIGNAL_BAND, SIGNAL_INDEX
from protocols.gnss.station import NULL_ANTENNA, Antenna, Equipment, PhaseCentre, Position, Station
from protocols.nmea import format_gga
from protocols.rtcm.decoder import Decoder
from protocols.rtcm.msm import encode_epoch
from protocols.rtcm.stations import encode_equipment, encode_position
from rtserver.products.deliveries import Refusals, VrsFrames

NAME, POINT = "MADEUP          NONE", tuple(np.round(place(0, 0), 4))
ANGLES = np.radians(np.arange(0, 91, 5))
CENTRES = {
    "G01": PhaseCentre((0.002, -0.001, 0.09), -0.008 * np.sin(2 * ANGLES)),
    "G02": PhaseCentre((0.0, 0.001, 0.12), -0.005 * np.sin(2 * ANGLES)),
}
ANTENNA = Antenna(NAME, ANGLES, CENTRES)


def modelled(state, point, antenna=None):
    """Observations on two bands, without any error."""
    site, pattern = make_site(point, antenna)
    move_site(site[0], state.forcing[0])
    satellites = np.flatnonzero(state.links["levelled"][0])
    rows, link = blank_observations(2 * len(satellites)), np.zeros(1, LINK)[0]
    rows["satellite"], rows["lock"] = satellites.repeat(2), 1000
    rows["signal"] = [SIGNAL_INDEX[GPS, code] for code in ("1C", "2W")] * len(satellites)
    for row in rows:
        observe(site[0], pattern[0], state.sky[row["satellite"]], link)
        row["code"] = row["phase"] = link["range"] + link["antenna"][SIGNAL_BAND[row["signal"]]]
    return rows


async def fall_back(mountpoint, stated=NAME, listed=None, antennas=(ANTENNA,), with_sky=True):
    """The events that the rover gets, its bytes, and how far its last phases are from a null antenna's."""
    network = Network()
    async with bench(limits={"stale": 600}) as made:
        made.streams.models.antennas = antennas
        made.streams.relays["AAAA"].survey(listed and Station("AAAA", POINT, listed))
        described = encode_position(Position(POINT)) + encode_equipment(Equipment(stated))
        for second in range(3):
            state = network.state(second)
            if with_sky:
                made.router.deliver(VrsFrames("MAIN", state.time, math.inf, np.empty((0, 3)), sky=state.sky))
            made.feed("AAAA", described + encode_epoch(Epoch(state.time, modelled(state, POINT, ANTENNA))))
            if second == 0:
                rover = await made.rover(made.port, mountpoint, format_gga(place(1, 0)))
                (client,) = made.router.clients.values()
                await until(lambda client=client: client.site)
                made.router.deliver(Refusals({client.id: "outside the network"}))
        await until(lambda: len(rover.body) == client.sent)
    events = {type(event): event for event in Decoder(START).feed(rover.body)}
    errors = events[Epoch].rows["phase"] - modelled(state, events[Position].reference_point)["phase"]
    return events[Equipment].antenna.strip(), np.ptp(errors), rover.body


@pytest.mark.parametrize("mountpoint", ["NET", "VRS7", "NET_LEGACY"])
async def test_a_rover_without_antenna_tables_is_not_moved(mountpoint):
    antenna, error, body = await fall_back(mountpoint)
    assert antenna == NULL_ANTENNA and error < 0.0015
    wanted = {"NET": "1074", "VRS7": "1077", "NET_LEGACY": "1004"}[mountpoint]
    assert {message.identity for message in parsed(body, 1004, 1074, 1077)} == {wanted}


async def test_before_the_first_state_the_base_is_already_at_its_phase_centre():
    antenna, error, _ = await fall_back("VRS", with_sky=False)
    assert antenna == NULL_ANTENNA and 0.002 < error < 0.035


@pytest.mark.parametrize(("mountpoint", "antennas"), [("NEAR", (ANTENNA,)), ("VRS", ())])
async def test_near_and_an_uncalibrated_station_keep_their_true_antenna(mountpoint, antennas):
    antenna, error, _ = await fall_back(mountpoint, antennas=antennas)
    assert antenna == NAME and error > 0.07


async def test_the_listed_antenna_wins_over_a_streams_null_antenna():
    assert (await fall_back("NEAR", NULL_ANTENNA, NAME))[0] == NAME
    antenna, error, _ = await fall_back("VRS", NULL_ANTENNA, NAME)
    assert antenna == NULL_ANTENNA and error < 0.0015


async def test_a_stream_that_is_listed_as_reduced_is_not_reduced_again():
    antenna, error, _ = await fall_back("VRS", NAME, NULL_ANTENNA)
    assert antenna == NULL_ANTENNA and error > 0.07
