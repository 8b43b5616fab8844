"""An engine, a broker and two casters, each a process of its own."""

import asyncio
import json
from contextlib import AsyncExitStack
from itertools import pairwise

import aiomqtt
import pytest

from harness.made_up_network import Network as MadeUp
from harness.made_up_network import place
from harness.served import PATIENT, first_position, pushed, served, virtual_part
from harness.serving import HOST, Peers, epochs_of, frames_of, free_port, parsed, task, until
from protocols.gnss.geodesy import displaced
from protocols.nmea import format_gga
from protocols.rtcm.relay import frame_type, heading
from protocols.spartn.codec import SpartnDecoder
from rtserver.mqtt.publisher import Publisher
from tests.broker import broker


def has_broker(status):
    return not any(alarm.startswith("broker") for alarm in status["alarms"])


def virtual_seconds(rover):
    """Virtual stations have the upper half of the ids."""
    found = filter(None, map(heading, frames_of(rover.body)))
    return [round(h.tag / 1000) for h in found if h.system == 0 and h.station_id >= 2048]


def virtual_frames_from(rover, second):
    """By their own time, since a slow caster may still be sending earlier ones."""
    frames = [(frame, heading(frame)) for frame in frames_of(rover.body)]
    virtual = [(frame, round(h.tag / 1000)) for frame, h in frames if h and h.station_id >= 2048]
    return b"".join(frame for frame, tag in virtual if (tag - second) % 604_800 < 1000)


class Network:
    """The bases, which upload an epoch whenever the test says."""

    def __init__(self, logs, peers):
        self._logs, self._peers, self._seconds = logs, peers, iter(list(logs["ST17"])[280:])

    async def connect(self, engine):
        self.engine = engine
        self._bases = {name: await self._peers.base(engine.port, name) for name in self._logs}
        await engine.until(has_broker)

    def hang_up(self, name):
        self._bases[name].transport.close()

    async def advance(self, count):
        seconds = [next(self._seconds) for _ in range(count)]
        for second in seconds:
            for name, base in self._bases.items():
                base.send(self._logs[name][second])
        await self.engine.until_second(seconds[-1], "CANBERRA")
        return seconds

    async def advance_until_served(self, *rovers):
        before = [len(virtual_seconds(rover)) for rover in rovers]
        while not all(
            len(virtual_seconds(rover)) > count for rover, count in zip(rovers, before, strict=True)
        ):
            await self.advance(5)
            await asyncio.sleep(0.2)


async def test_casters_send_what_the_engine_does_and_resume_after_each_restart(antex, pair, tmp_path):
    port = free_port()
    mqtt = {"broker": f"mqtt://{HOST}:{port}"}
    network = {"antex": antex, "deadline": 2}
    of_engine = {
        "station": pushed(*pair),
        "network": network,
        "mqtt": mqtt | {"region": "canberra"},
        **PATIENT,
    }
    gga = format_gga(
        displaced(first_position(b"".join(pair["ST17"].values())).reference_point, (300, 200, 0))
    )
    async with AsyncExitStack() as stack:
        start = stack.enter_async_context
        first_broker, peers = await start(AsyncExitStack()), await start(Peers())
        url = await first_broker.enter_async_context(broker(tmp_path, port))
        engine = await start(served(tmp_path / "engine.toml", **of_engine))
        casters = await asyncio.gather(
            *(start(served(tmp_path / f"{name}.toml", mqtt=mqtt, **PATIENT)) for name in ("one", "two"))
        )
        stations = Network(pair, peers)
        await stations.connect(engine)
        for caster in casters:
            await caster.until(has_broker)
            await caster.logged("The network is running")
        own, one, two = [await peers.rover(server.port, "VRS", gga) for server in (engine, *casters)]
        await stations.advance(20)
        await stations.advance(20)
        last = await spartn_reaches_the_broker(stations, port)
        await until(lambda: all(last in epochs_of(virtual_part(rover.body)) for rover in (own, one, two)))
        assert virtual_part(own.body) == virtual_part(one.body) == virtual_part(two.body)
        assert len(virtual_seconds(one)) > 20
        assert "Sending ST" in " ".join(one.texts())

        await alarm_reaches_the_broker(stations, port)
        await another_region_serves_its_own_rovers(url, casters[0], peers)

        await first_broker.aclose()
        await engine.until(lambda status: not has_broker(status))
        missed = await stations.advance(10)
        await start(broker(tmp_path, port))
        for server in (engine, *casters):
            await server.until(has_broker)
        await stations.advance_until_served(one, two)

        casters[1].process.kill()
        again = await start(served(tmp_path / "two.toml", mqtt=mqtt, limits={"stale": 2}))
        await again.until(has_broker)
        three = await peers.rover(again.port, "VRS", gga)
        assert virtual_seconds(three) == []
        await stations.advance_until_served(three)

        engine.process.kill()
        await until(lambda: "interrupted" in three.texts()[-1])
        await stations.connect(await start(served(tmp_path / "engine.toml", **of_engine)))
        anew = (await stations.advance(15))[0]
        await stations.advance_until_served(one)
        await stations.advance_until_served(one, three)

    resumed = vars(parsed(virtual_frames_from(one, anew), 1074)[0])
    assert {value for name, value in resumed.items() if name.startswith("DF402")} == {0}  # lock times
    for rover in (one, two, three):
        seconds = virtual_seconds(rover)
        assert not set(seconds) & set(missed)
        assert all(0 < (later - earlier) % 604_800 < 1000 for earlier, later in pairwise(seconds))


async def spartn_reaches_the_broker(stations, port):
    """Returns the last of the seconds that it took."""
    async with aiomqtt.Client(HOST, port) as client, asyncio.timeout(120):
        await client.subscribe("rtserver/CANBERRA/spartn")
        last, kinds = (await stations.advance(20))[-1], set()
        while kinds != {"Gad", "Hpac", "Ocb"}:
            epoch = SpartnDecoder().feed((await anext(client.messages)).payload, last=True)
            assert len({message.time for message in epoch}) == 1
            kinds |= {type(message.content).__name__ for message in epoch}
    return last


async def alarm_reaches_the_broker(stations, port):
    async with aiomqtt.Client(HOST, port) as client, asyncio.timeout(120):
        await client.subscribe("rtserver/CANBERRA/alarms")
        stations.hang_up("ST24")
        async for message in client.messages:
            if {"station": "ST24", "text": "the upload ended"} in json.loads(message.payload)["alarms"]:
                break
    await stations.connect(stations.engine)


async def another_region_serves_its_own_rovers(url, caster, peers):
    network, publisher = MadeUp(), Publisher(url, "rtserver", "ALPS", max_age=600)
    async with task(publisher.run()):
        await until(lambda: publisher.connected)
        publisher.state(network.state(0))
        await caster.until(lambda status: "ALPS" in status["regions"])
        rover, ssr = [
            await peers.rover(caster.port, name, format_gga(place(0, 0))) for name in ("VRS", "SSR")
        ]
        publisher.state(network.state(1))
        await until(lambda: virtual_seconds(rover) and 4076 in map(frame_type, frames_of(ssr.body)))
    assert rover.bases()[0] == pytest.approx(place(0, 0), abs=0.01)
    assert parsed(ssr.body, 1013)[0].DF051 > 61_000  # of 2026, and not of the pair's 2018
