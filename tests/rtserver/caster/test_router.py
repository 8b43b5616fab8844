import math
from collections import Counter
from unittest.mock import Mock

import numpy as np
import pytest

from harness.made_up_base import east, epoch, stream
from harness.serving import bench, epochs_of, frames_of, parsed, until
from protocols.gnss.geodesy import to_geodetic
from protocols.gnss.station import Station
from protocols.nmea import Gga, format_gga
from protocols.rtcm.framing import frame
from rtserver.caster import liveness
from rtserver.caster.client import Client
from rtserver.caster.router import Router
from rtserver.caster.streams import Streams
from rtserver.config.products import RoverOptions
from rtserver.products.deliveries import BroadcastFrames, Refusals, VrsFrames

FREE = {"gga_interval": 0}


@pytest.fixture
def clock(monkeypatch):
    """What streams are judged by. It moves only when the test says."""

    class Clock:
        now = 1000.0

        def monotonic(self):
            return self.now

    clock = Clock()
    for module in ("liveness", "relay"):
        monkeypatch.setattr(f"rtserver.caster.{module}.time", clock)
    return clock


def both(made, second):
    made.feed("AAAA", stream(east(0), [second], 1))
    made.feed("BBBB", stream(east(20), [second], 2))


async def sources(rover, last):
    """The station id and the lock of each epoch that the rover got, once that of second `last` is in."""
    await until(lambda: last in epochs_of(rover.body))
    return {m.DF004 // 1000: (m.DF003, bool(m.DF402_01)) for m in parsed(rover.body, 1074)}


async def move(made, rover, position):
    (client,) = made.router.clients.values()
    before = client.gga
    rover.send(format_gga(position))
    await until(lambda: client.gga is not before)


def virtual(made, clock, frames=None, opened=(), region="MAIN", at=0):
    points = np.array([east(at), east(at + 20)])
    made.router.deliver(VrsFrames(region, 10**18, clock.now, points, frames or {}, frozenset(opened)))


async def test_near_changes_only_past_the_hysteresis_and_restarts_the_locks(clock):
    async with bench(limits=FREE) as made:
        both(made, 0)
        rover = await made.rover(made.port, "near", format_gga(east(9)))
        both(made, 1)
        await move(made, rover, east(10.3))
        both(made, 2)
        await move(made, rover, east(11))
        both(made, 3)
        both(made, 4)
        assert await sources(rover, 4) == {1: (1, True), 2: (1, True), 3: (2, False), 4: (2, True)}
        assert pytest.approx(east(20)[0]) == parsed(epochs_of(rover.body)[3], 1006)[-1].DF025


@pytest.mark.parametrize("cause", ["silent", "faulty"])
async def test_near_fails_over_and_comes_back(clock, cause):
    async with bench() as made:
        both(made, 0)
        rover = await made.rover(made.port, "NEAR", format_gga(east(1)))
        if cause == "silent":
            clock.now += 11
        made.streams.relays["AAAA"].faulty = cause == "faulty"
        for second in (1, 2):
            made.feed("BBBB", epoch(second, 2))
        assert (await sources(rover, 2))[2][0] == 2
        made.streams.relays["AAAA"].faulty = False
        both(made, 3)
        both(made, 4)
        assert (await sources(rover, 4))[4] == (1, False)


async def test_vrs_falls_back_on_a_station_and_says_why(clock):
    async with bench() as made:
        both(made, 0)
        rover = await made.rover(made.port, "VRS7", format_gga(east(3)))
        ((number, request),) = made.router.requests.take()[0].items()
        assert request.msm == 7
        both(made, 1)
        virtual(made, clock, {number: epoch(2, 99)}, [number])
        both(made, 2)
        made.router.deliver(Refusals({number: "outside the network"}))
        virtual(made, clock, {number: epoch(3, 99)})
        both(made, 3)
        assert await sources(rover, 3) == {1: (1, True), 2: (99, True), 3: (1, False)}
        assert rover.texts() == [
            "Sending AAAA, 3.0 km away. No VRS: the network is warming up",
            "Sending AAAA, 3.0 km away. No VRS: outside the network",
        ]


async def test_a_late_epoch_is_not_sent_and_a_stale_network_is_left(clock):
    async with bench() as made:
        both(made, 0)
        virtual(made, clock)
        rover = await made.rover(made.port, "VRS", format_gga(east(3)))
        (number,) = made.router.requests.take()[0]
        virtual(made, clock, {number: epoch(1, 99)}, [number])
        late = VrsFrames("MAIN", 10**18, clock.now + 1, np.array([east(0)]), {number: epoch(2, 99)})
        clock.now += 30
        made.router.deliver(late)
        both(made, 3)
        both(made, 4)
        assert await sources(rover, 4) == {1: (99, True), 4: (1, False)}
        assert "interrupted" in rover.texts()[-1]
        assert made.router.requests.take()[1] == {"MAIN"}


async def test_an_epoch_in_parts_does_not_hide_a_slow_networks_pace(clock):
    async with bench() as made:
        for _ in range(3):
            clock.now += 30
            for part in range(3):
                made.router.deliver(VrsFrames("MAIN", 10**18, clock.now, np.array([east(0)]), part=part))
        clock.now += 60
        made.router.review()
        assert made.streams.regions["MAIN"].live


@pytest.mark.parametrize(("position", "again"), [(east(4.9), False), (east(5.1), True), (east(0, 250), True)])
async def test_a_virtual_station_holds_still_until_its_rover_is_far(clock, position, again):
    async with bench(limits=FREE) as made:
        virtual(made, clock)
        rover = await made.rover(made.port, "VRS", format_gga(east(0)))
        (number,) = made.router.requests.take()[0]
        virtual(made, clock, {number: epoch(1, 99)}, [number])
        await move(made, rover, position)
        assert bool(made.router.requests.take()[0]) == again


@pytest.mark.parametrize("mountpoint", ["VRS", "NEAR"])
async def test_far_from_any_station_is_refused(clock, mountpoint):
    async with bench() as made:
        both(made, 0)
        rover = await made.rover(made.port, mountpoint, format_gga(east(320)))
        await until(lambda: rover.closed)
        assert rover.texts() == ["No service here: the nearest station is 300 km away"]
        assert len(frames_of(rover.body)) == 1


async def test_zero_zero_is_never_served(clock):
    async with bench(limits={"gga_wait": 0.2}) as made:
        both(made, 0)
        rover = await made.rover(made.port, "VRS", b"$GPGGA,,0000.00,N,00000.00,E,1,08,1,0,M,0,M,,")
        await until(lambda: rover.closed, meanwhile=lambda: both(made, 1))
        assert "GGA" in rover.texts()[0]
        assert len(frames_of(rover.body)) == 1
        assert made.router.requests.take() == ({}, set())


async def test_ssr_comes_from_the_region_of_the_rover(clock):
    async with bench() as made:
        for region, at in (("WEST", 0), ("EAST", 500)):
            virtual(made, clock, region=region, at=at)
            made.router.deliver(BroadcastFrames(region, "SSR", b"", b"hello "))
        by_place = await made.rover(made.port, "SSR", format_gga(east(400)))
        by_name = await made.rover(made.port, "SSR_WEST")
        for region in ("WEST", "EAST"):
            made.router.deliver(BroadcastFrames(region, "SSR", region.encode(), b""))
        await until(lambda: len(by_place.body) == len(by_name.body) == 10)
        assert (by_place.body, by_name.body) == (b"hello EAST", b"hello WEST")


async def test_a_survey_replaces_what_the_stream_says(clock):
    async with bench() as made:
        made.streams.relays["AAAA"].survey(Station("AAAA", east(0.001), "LEIAR20         LEIM", (0, 0, 1.5)))
        rover = await made.rover(made.port, "AAAA")
        made.feed("AAAA", stream(east(0), [0, 1], 7))
        await sources(rover, 1)
        (position,), (antenna,) = parsed(rover.body, 1005, 1006), parsed(rover.body, 1008)
        assert math.dist(rover.bases()[0], east(0.001, 1.5)) < 0.001
        assert (position.DF003, antenna.DF030_01) == (7, "L")


async def test_an_epoch_goes_out_whole_even_if_its_end_is_lost(clock):
    def unfinished(second):
        payload = bytearray(epoch(second)[3:-3])
        payload[6] |= 2
        return frame(bytes(payload))

    async with bench() as made:
        await made.rover(made.port, "AAAA")
        (client,) = made.router.clients.values()
        made.feed("AAAA", unfinished(0))
        assert client.sent == 0
        made.feed("AAAA", unfinished(1))
        assert client.sent == len(unfinished(0))


def test_a_slow_stream_is_not_stale_between_its_epochs_but_an_outage_sets_no_pace(clock):
    slow, interrupted = liveness.Liveness(10), liveness.Liveness(10)
    for beat, times in ((slow.beat, (940, 970, 1000)), (interrupted.beat, (949, 950, 1000))):
        for time in times:
            beat(time)
    clock.now = 1040
    assert (slow.fresh, interrupted.fresh) == (True, False)


async def test_on_net_every_hundred_metres_are_passed_on_with_the_set_distance(clock):
    async with bench(limits=FREE, rovers={"net_distance": 12_000}) as made:
        virtual(made, clock)
        rover = await made.rover(made.port, "NET7", format_gga(east(0)))
        ((number, request),) = made.router.requests.take()[0].items()
        assert (request.msm, request.distances) == (7, (12_000, 12_000))
        virtual(made, clock, {number: epoch(1, 99)}, [number])
        asked = []
        for position in (east(0.09), east(0.11), east(0.11, 15)):
            await move(made, rover, position)
            asked.append(bool(made.router.requests.take()[0]))
        assert asked == [False, True, True]


async def test_a_station_named_net_keeps_its_mountpoint(clock):
    async with bench(stations=["NET"]) as made:
        rover = await made.rover(made.port, "NET", format_gga(east(3)))
        made.feed("NET", stream(east(0), [0, 1], 5))
        assert await sources(rover, 1) == {0: (5, True), 1: (5, True)}
        assert made.router.requests.take() == ({}, set())
        table = await made.rover(made.port, "")
        await until(lambda: table.closed)
        assert table.body.count(b"STR;NET;") == table.body.count(b"STR;NET;NET;") == 1
        assert b"STR;NET7;" in table.body


def test_without_a_position_ssr_is_the_first_groups_and_an_ended_group_is_forgotten(clock, monkeypatch):
    monkeypatch.setattr("rtserver.caster.router.time", clock)
    streams = Streams(10)
    router = Router(streams, RoverOptions(), Counter())
    plain, placed = clients = [Client(Mock(), "SSR", 100, Counter()) for _ in range(2)]
    for region, at in (("MAIN", 0), ("MAIN.EAST", 500)):
        router.deliver(VrsFrames(region, 10**18, clock.now, np.array([east(at)])))
    for client in clients:
        router.join(client)
    router.locate(placed, Gga(*to_geodetic(east(490))))
    assert (plain.feed.name, placed.feed.name) == ("SSR_MAIN", "SSR_MAIN.EAST")
    for _ in range(2):
        clock.now += 400
        router.review()
    assert list(streams.regions) == ["MAIN"]


async def test_a_self_surveyed_position_replaces_the_streams_with_new_locks(clock):
    def found(point):
        made.streams.place_stations({"AAAA": point})

    async with bench() as made:
        rover = await made.rover(made.port, "AAAA")
        for second, point in enumerate((east(0), east(0.002), east(0.002, 0.005), east(0.002, 0.005))):
            found(point)
            made.feed("AAAA", stream(east(0), [second]))
        assert [locked for _, locked in (await sources(rover, 3)).values()] == [True, False, True, True]
        assert rover.bases()[-1] == pytest.approx(east(0.002), abs=1e-4)
