import asyncio
import json
import subprocess
import time
from collections import Counter
from contextlib import aclosing
from dataclasses import replace
from itertools import count

import aiomqtt
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from harness.made_up_network import START, Network
from harness.serving import free_port, make_certificate, task, until
from harness.support import program
from protocols.gnss.errors import InputError
from protocols.gnss.time import SECOND
from rtserver.ingest.live.broker import read_topic
from rtserver.mqtt.codec import StateCodec
from rtserver.mqtt.follower import Follower
from rtserver.mqtt.parts import Parts
from rtserver.mqtt.publisher import Publisher
from tests.broker import broker

PATIENT = {"max_age": 60.0}


@pytest.fixture(scope="module")
def at():
    state = Network().state(0)
    return lambda second, run=0: replace(state, time=START + second * SECOND, run=run)


class Caster(Follower):
    def __init__(self, url, **options):
        self.states, self.streams = [], []
        super().__init__(
            url, "a/b", self._keep_state, lambda *given: self.streams.append(given), **PATIENT, **options
        )

    def _keep_state(self, region, state):
        self.states.append((region, (state.time - START) // SECOND))


def outsider(url):
    return aiomqtt.Client(url.host, url.port, protocol=aiomqtt.ProtocolVersion.V5)


def stamped(age=0):
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = ("sent", str(time.time_ns() - age * SECOND))
    return properties


async def test_casters_get_the_regions_that_they_follow_and_anyone_the_status(tmp_path, at):
    async with broker(tmp_path, free_port()) as url:
        north, south = (Publisher(url, "a/b", name, **PATIENT) for name in ("NORTH", "SOUTH"))
        both, one = Caster(url), Caster(url, regions=["SOUTH"])
        async with task(south.run()), task(both.run()), task(one.run()), outsider(url) as watcher:
            await watcher.subscribe([(f"a/b/NORTH/{leaf}", 0) for leaf in ("status", "alarms", "ssr")])
            async with task(north.run()):
                await until(lambda: all(link.connected for link in (north, south, both, one)))
                for engine in (north, south):
                    await asyncio.to_thread(engine.state, at(1))
                    engine.station("DELF", b"\xd3")
                north.broadcast(b"frames")
                north.alarms(["DELF has moved"])
                north.status({"stations": 5})
                await until(lambda: len(both.streams) == 2 and one.streams)
                seen = [(await anext(watcher.messages)).payload for _ in range(3)]
            seen.append((await anext(watcher.messages)).payload)
    assert sorted(both.states) == [("NORTH", 1), ("SOUTH", 1)]
    assert (one.states, one.streams) == ([("SOUTH", 1)], [("SOUTH", "DELF", b"\xd3")])
    assert seen[0] == b"frames" and list(map(json.loads, seen[1:])) == [
        {"version": 1, "alarms": ["DELF has moved"]},
        {"version": 1, "online": True, "stations": 5},
        {"version": 1, "online": False},
    ]


async def test_nothing_retained_old_repeated_or_unreadable_is_delivered(tmp_path, at):
    topic, encode = "a/b/MAIN/state", StateCodec().encode
    async with broker(tmp_path, free_port()) as url, outsider(url) as engine:
        await engine.publish(topic, encode(at(1)), qos=1, retain=True, properties=stamped())
        async with task((caster := Caster(url)).run()):
            await until(lambda: caster.dropped)
            for payload, properties in [
                (encode(at(2)), stamped(age=100)),
                (encode(at(3)), None),
                (b"noise", stamped()),
                *((encode(state), stamped()) for state in (at(5), at(5), at(4), at(0, run=1))),
            ]:
                await engine.publish(topic, payload, properties=properties)
            await until(lambda: len(caster.states) == 2)
    assert caster.states == [("MAIN", 5), ("MAIN", 0)] and caster.dropped.total() == 6


async def test_both_sides_come_back_after_the_broker_and_nothing_from_between_is_sent(tmp_path, at):
    port, seconds = free_port(), count(100)
    async with broker(tmp_path, port) as url:
        engine, caster = Publisher(url, "a/b", "MAIN", **PATIENT), Caster(url)
    async with task(engine.run()), task(caster.run()):
        for _ in range(2):
            await until(lambda: engine.problem and caster.problem and not engine.connected)
            caster.states.clear()
            engine.state(at(99 + next(seconds) * 1000))
            async with broker(tmp_path, port):
                await until(
                    lambda: caster.states,
                    meanwhile=lambda: engine.connected and engine.state(at(next(seconds))),
                )
            assert max(second for _, second in caster.states) < 99_000
    assert engine.dropped["MQTT message while the broker was away"] >= 2


async def test_a_station_topic_is_read_over_tls_with_a_login_and_without_its_retained_message(tmp_path):
    certificate, key = make_certificate(tmp_path)
    logins = tmp_path / "logins"
    await asyncio.to_thread(
        subprocess.run, [program("mosquitto_passwd"), "-c", "-b", logins, "me", "s3cret"], check=True
    )
    async with broker(
        tmp_path, free_port(), f"password_file {logins}\ncertfile {certificate}\nkeyfile {key}"
    ) as plain:
        url = replace(plain, scheme="mqtts", host="localhost", path="base/DELF", user="me", password="s3cret")
        for wrong, ca_file in ((replace(url, password="s3cret!"), certificate), (url, None)):
            with pytest.raises(InputError, match=r"mqtts://localhost.*login") as caught:
                await anext(read_topic(wrong, 30, ca_file))
            assert "s3cret" not in str(caught.value)
        with pytest.raises(InputError, match="silent"):
            await anext(read_topic(url, 0.1, certificate))
        tls = aiomqtt.TLSParameters(ca_certs=str(certificate))
        async with aiomqtt.Client(
            url.host, url.port, username="me", password="s3cret", tls_params=tls
        ) as base:
            await base.publish(url.path, b"old", qos=1, retain=True)
            async with aclosing(read_topic(url, 60, certificate)) as stream:
                first = asyncio.ensure_future(anext(stream))
                while not (await asyncio.wait([first], timeout=0.05))[0]:
                    await base.publish(url.path, b"new")
                assert first.result() == b"new"
    with pytest.raises(InputError, match="wildcards"):
        await anext(read_topic(replace(url, path="base/#")))


async def test_each_group_has_topics_of_its_own_and_reaches_casters_at_the_same_epoch(tmp_path, at):
    async with broker(tmp_path, free_port()) as url:
        engine, caster = Publisher(url, "a/b", "NORTH", **PATIENT), Caster(url)
        async with task(engine.run()), task(caster.run()), outsider(url) as watcher:
            await watcher.subscribe([(f"a/b/NORTH/{leaf}", 0) for leaf in ("state", "ssr", "group/#")])
            await until(lambda: engine.connected and caster.connected)
            for group in ("", "DELF"):
                engine.state(replace(at(1), group=group))
                engine.broadcast(b"frames", "SSR", group)
            topics = [(await anext(watcher.messages)).topic.value for _ in range(4)]
            await until(lambda: len(caster.states) == 2)
    assert topics == [f"a/b/NORTH/{leaf}" for leaf in ("state", "ssr", "group/DELF/state", "group/DELF/ssr")]
    assert caster.states == [("NORTH", 1)] * 2 and not caster.dropped


@pytest.mark.parametrize("share", [0.3, 1.0, 1.1])
async def test_a_state_is_split_only_if_the_brokers_limit_demands_it(tmp_path, at, share):
    whole = StateCodec().encode(at(1))
    limit = int(share * len(whole))
    async with broker(tmp_path, free_port(), f"allow_anonymous true\nmax_packet_size {limit}") as url:
        engine, caster = Publisher(url, "a/b", "MAIN", **PATIENT), Caster(url)
        async with task(engine.run()), task(caster.run()), outsider(url) as watcher:
            await watcher.subscribe("a/b/MAIN/state")
            await until(lambda: engine.connected and caster.connected)
            engine.state(at(1))
            engine.status({"stations": "x" * limit})
            engine.state(at(2))
            await until(lambda: len(caster.states) == 2)
            first = await anext(watcher.messages)
            assert (
                engine.connected
                and f"status is not sent, since the broker takes packets of at most {limit}" in engine.problem
            )
    assert caster.states == [("MAIN", 1), ("MAIN", 2)] and not caster.dropped
    assert (first.payload == whole) == (share > 1) == ("part" not in dict(first.properties.UserProperty))


def test_parts_of_different_states_are_never_joined():
    parts = Parts(dropped := Counter())
    heard = [("1", "1/2"), ("2", "2/2"), ("3", "1/3"), ("3", "3/3"), ("4", "1/2"), ("4", "2/2"), ("5", "")]
    joined = [parts.join("state", sent, part, sent.encode()) for sent, part in heard]
    assert list(filter(None, joined)) == [b"44", b"5"] and dropped.total() == 3
