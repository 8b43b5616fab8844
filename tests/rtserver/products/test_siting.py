import math
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from filters.interpolation.calibration import Calibration
from filters.network.state import STATION_CHECK
from harness.made_up_network import RING, Network, place
from harness.served import first_position
from harness.serving import parsed
from protocols.gnss.geodesy import to_geodetic
from protocols.gnss.observations import Epoch
from protocols.nmea import Gga
from protocols.rtcm.decoder import Decoder
from rtserver.products.deliveries import Refusals
from rtserver.products.requests import Requests, VrsRequest
from rtserver.products.siting import Siting
from rtserver.products.vrs.stations import BESIDE, VirtualStations, net_distances
from rtserver.products.vrs.usefulness import FEWER_SATELLITES, FOUND_WORSE, FOUND_WRONG

NOTHING = [slice(None)]


class Desk:
    """One rover's side of the siting."""

    def __init__(self, position, height=True, distances=BESIDE):
        self.distances = distances
        self.requests, self.reasons, self._epochs = Requests(), [], []
        self.siting = Siting(self.requests)
        self.go(position, height)

    def go(self, position, height=True):
        latitude, longitude, up = to_geodetic(position)
        self.requests.place(
            1, VrsRequest(Gga(latitude, longitude, up if height else None), 4, self.distances)
        )

    def serve(self, state, region="A"):
        """What the rover gets, and whether that opens a station."""
        for delivery in self.siting.serve(region, state, 0.0, Calibration()):
            self._take(delivery)
        return self._epochs[-1].frames.get(1, b""), 1 in self._epochs[-1].opened

    def _take(self, delivery):
        if isinstance(delivery, Refusals):
            self.reasons += delivery.reasons.values()
        else:
            self._epochs.append(delivery)


def test_a_rover_gets_the_region_that_covers_it_and_follows_when_it_moves():
    west, east = Network(), Network([(x + 600, y, up) for x, y, up in RING])
    desk = Desk(place(600, 0))
    assert desk.serve(west.state(0), "WEST")[0] == b""
    assert "outside" in desk.reasons[-1]
    assert (
        math.dist(first_position(desk.serve(east.state(0), "EAST")[0]).reference_point, place(600, 0)) < 1e-3
    )
    desk.go(place(0, 0))
    assert desk.serve(east.state(1), "EAST")[0] == b""
    assert desk.serve(west.state(1), "WEST")[1]


def test_a_crowd_is_served_in_parts_and_each_rover_once():
    network, requests = Network(), Requests()
    siting = Siting(requests)
    list(siting.serve("A", network.state(0), 0.0, Calibration()))
    for client in range(900):
        requests.place(client, VrsRequest(Gga(*to_geodetic(place(client / 100, 0))), 7))
    epochs = siting.serve("A", network.state(1), 0.0, Calibration())
    parts = [epoch for epoch in epochs if not isinstance(epoch, Refusals)]
    assert [epoch.part for epoch in parts] == list(range(len(parts))) and len(parts) > 1
    assert sorted(client for epoch in parts for client in epoch.frames) == list(range(900))
    assert all(epoch.opened == epoch.frames.keys() for epoch in parts)


def test_a_new_site_has_another_id_its_position_first_and_fresh_locks():
    network, desk = Network(), Desk(place(0, 0))
    old = first_position(desk.serve(network.state(0))[0])
    assert parsed(desk.serve(network.state(1))[0], 1074)[0].DF402_01 > 0
    desk.go(place(6, 0))
    data, opened = desk.serve(network.state(2))
    position, observations = parsed(data, 1006, 1074)
    assert opened
    assert position.DF003 == observations.DF003 != old.station_id
    assert observations.DF402_01 == 0


def test_without_a_height_the_nearest_stations_is_taken():
    network, desk = Network([(20, 5, 700), *RING[1:]]), Desk(place(15, 5), height=False)
    position = first_position(desk.serve(network.state(0))[0])
    assert to_geodetic(position.reference_point)[2] == pytest.approx(900, abs=0.01)


def test_a_short_lapse_is_sat_out_and_a_long_one_is_not_left_at_once():
    network, desk = Network(), Desk(place(0, 0))
    down = {2, 3, *range(10, 20)}
    got = [desk.serve(network.state(t, unlevelled=NOTHING if t in down else ())) for t in range(50)]
    assert [t for t, (_, opened) in enumerate(got) if opened] == [0, 45]
    assert [t for t, (data, _) in enumerate(got) if data] == [0, 1, *range(4, 10), *range(45, 50)]


def test_a_lost_region_and_a_rover_that_left_have_no_station():
    network, desk = Network(), Desk(place(0, 0))
    desk.serve(network.state(0))
    desk.requests.lose("A")
    assert desk.serve(network.state(1))[1]
    desk.requests.cancel(1)
    assert desk.serve(network.state(2)) == (b"", False)


def test_a_network_stream_keeps_its_base_on_the_way_and_changes_region_only_when_it_must():
    west, east = Network(), Network([(x + 130, y, up) for x, y, up in RING])
    desk, opened = Desk(place(50, 0), distances=net_distances(25_000)), []
    for second, kilometres in enumerate((50, 53, 70, 76, 260)):
        desk.go(place(kilometres, 0))
        for name, network in (("WEST", west), ("EAST", east)):
            opened += [(kilometres, name)] * desk.serve(network.state(second), name)[1]
    assert opened == [(50, "WEST"), (260, "EAST")]


def test_a_rover_left_with_too_few_satellites_falls_back_and_is_not_called_back_for_them():
    network, desk = Network(), Desk(place(0, 0))
    got = []
    for second in range(80):
        state = network.state(second)
        if 5 <= second < 72:  # they are levelled, but have no code
            state.satellites["code_bias"][np.flatnonzero(state.satellites["stations"])[4:]] = np.nan
        got.append(desk.serve(state))
    assert [second for second, (data, _) in enumerate(got) if data] == [*range(11), *range(75, 80)]
    assert "too few" in desk.reasons[-1] and first_position(got[75][0])


def checked(state, satellites=0, **first):
    """With healthy stations that each offer so many satellites, and these findings at the first."""
    checks = np.zeros(len(state.stations), STATION_CHECK)
    checks["healthy"] = True
    checks["satellites"] = satellites
    for name, value in first.items():
        checks[name][0] = value
    return replace(state, checks=checks)


def high_satellites(network):
    return int((network.state(0).links["elevation"][0] > np.radians(15)).sum())


def test_a_network_with_far_fewer_satellites_does_not_displace_a_base_but_keeps_a_rover_that_it_has():
    network, desk = Network(), Desk(place(10, 0))
    count = high_satellites(network)
    assert desk.serve(checked(network.state(0), 2 * count))[0] == b""
    assert desk.reasons[-1] == f"{FEWER_SATELLITES}: {2 * count} against {count}"
    assert desk.serve(checked(network.state(1), count + 1))[1]
    assert all(desk.serve(checked(network.state(second), 2 * count))[0] for second in range(2, 20))
    frames = [desk.serve(checked(network.state(second), 3 * count))[0] for second in range(20, 30)]
    assert frames[0] and not frames[-1]


def test_a_stream_that_is_held_back_for_too_few_satellites_still_begins_with_its_position_and_new_locks():
    network, desk = Network(), Desk(place(10, 0))
    count = high_satellites(network)
    with patch.object(VirtualStations, "satellites", return_value=count // 3):
        assert not any(desk.serve(checked(network.state(second), count))[0] for second in range(3))
    frames, opened = desk.serve(checked(network.state(3), count))
    assert opened and first_position(frames).virtual
    (epoch,) = (event for event in Decoder(network.state(3).time).feed(frames) if isinstance(event, Epoch))
    assert not epoch.rows["lock"].any()


def test_a_near_base_that_has_yet_to_join_is_preferred_to_far_stations():
    network, desk = Network(), Desk(place(18, 5))
    assert desk.serve(checked(network.state(0, unlevelled=[0]), high_satellites(network)))[0] == b""
    assert desk.reasons[-1].startswith(FEWER_SATELLITES)


@pytest.mark.parametrize(
    ("finding", "reason"),
    [
        ({"disputed": True}, FOUND_WRONG),
        ({"checks": 30, "lead": -15, "lead_squares": 15}, FOUND_WORSE),
        ({"checks": 4, "lead": -3, "lead_squares": 3}, None),  # That may be chance.
    ],
)
def test_what_the_self_check_finds_at_a_station_moves_the_rovers_near_it_alone(finding, reason):
    network = Network([*RING, (-90, -20, 0), (-85, 40, 0)])
    for position, expected in ((place(10, 0), reason), (place(-85, 0), None)):
        desk = Desk(position)
        frames, _ = desk.serve(checked(network.state(0), **finding))
        assert desk.reasons[1:] == ([expected] if expected else []) and bool(frames) == (not expected)
