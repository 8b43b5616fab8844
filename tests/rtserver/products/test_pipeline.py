"""The registry and the pipeline, as the live service and a replay use them."""

import threading
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from unittest.mock import Mock

import pytest

from filters.interpolation import calibration
from harness.made_up_network import Network, place
from harness.serving import Peers, configured, until
from protocols.gnss.time import SECOND, from_datetime
from protocols.spartn.codec import SpartnDecoder
from rtserver.commands.replay.outputs import Choice, Outputs
from rtserver.products import corrections
from rtserver.products.deliveries import BroadcastFrames, Fault, GroupEnded, Refusals, VrsFrames
from rtserver.products.pipeline import Pipeline
from rtserver.products.requests import VrsRequest
from rtserver.products.vrs.stations import VirtualStations
from rtserver.registry import BROADCASTS, Broadcast
from rtserver.service.core import Service


class ToyCodec:
    """A whole broadcast format: a line with the second of the minute."""

    def __init__(self, context, meanwhile=lambda state: None):
        self.dropped = Counter()
        self._meanwhile = meanwhile

    def encode(self, state):
        self._meanwhile(state)
        return b"second %d\n" % (state.time // SECOND % 60)

    def greeting(self):
        return b""


@pytest.fixture
def register(monkeypatch):
    def add(**options):
        entry = Broadcast(f"{__name__}:ToyCodec", "A toy", "TEXT", "lines", options, file="toy.txt")
        monkeypatch.setitem(BROADCASTS, "TOY", entry)

    return add


def replayed(folder, states):
    """Returns the notes."""
    with ExitStack() as stack:
        outputs = Outputs(folder, Choice({"A": place(0, 0)}), stack)
        for state in states:
            outputs.add(state)
    return outputs.notes()


def live_service():
    service = Service(configured(limits={"stale": 600}, web={"enabled": False}))
    service.gate.open()
    return service


def fail_at_second_one(state):
    if state.time // SECOND % 60 == 1:
        raise ZeroDivisionError


def test_a_new_format_is_in_a_replay_with_its_codec_and_one_entry(register, tmp_path):
    register()
    assert replayed(tmp_path, map(Network().state, range(2))) == []
    assert (tmp_path / "toy.txt").read_bytes() == b"second 0\nsecond 1\n"


async def test_a_new_format_is_served_live_with_its_codec_and_one_entry(register):
    register()
    service = live_service()
    network = Network()
    async with service.running() as addresses, Peers() as peers:
        port = addresses["caster"].port
        service.publish("MAIN", [network.state(0)], time.monotonic())
        await until(lambda: service.streams.regions)
        table = await peers.rover(port, "")
        rover = await peers.rover(port, "TOY")
        await until(lambda: "TOY" in service.router.requests.broadcasts)
        service.publish("MAIN", [network.state(1), network.state(2)], time.monotonic())
        await until(lambda: b"second 2\n" in rover.body and table.closed)
    assert b"second 1\n" in rover.body
    assert b"STR;TOY;A toy;TEXT;lines;" in table.body


async def test_the_engine_does_not_wait_for_a_stuck_product_and_what_it_drops_is_counted(register):
    release = threading.Event()
    register(meanwhile=lambda state: release.wait(60))
    service = live_service()
    service.router.requests.broadcasts = frozenset(["TOY"])
    state = Network().state(0)
    async with service.running():
        service.publish("MAIN", [state] * 2000, time.monotonic())
        dropped = service.dropped["input that the products had no time for"]
        release.set()
    assert 0 < dropped == 2000 - service.health.states


def test_a_fault_in_one_broadcast_costs_no_other_product_its_epoch(register, tmp_path):
    states = list(map(Network().state, range(3)))
    for name in ("sound", "faulty"):
        (tmp_path / name).mkdir()
    replayed(tmp_path / "sound", states)
    register(meanwhile=fail_at_second_one)
    notes = replayed(tmp_path / "faulty", states)
    assert notes == ["1 epochs are left out of TOY: an internal error (ZeroDivisionError)."]
    assert (tmp_path / "faulty/toy.txt").read_bytes() == b"second 0\nsecond 2\n"
    for path in (tmp_path / "sound").iterdir():
        assert path.read_bytes() == (tmp_path / "faulty" / path.name).read_bytes() != b""


def test_a_fault_in_the_virtual_stations_sends_their_rovers_back_and_keeps_the_broadcasts(monkeypatch):
    network = Network()
    pipeline = Pipeline()
    pipeline.requests.broadcasts = frozenset(["SSR"])
    pipeline.requests.place(1, VrsRequest(place(0, 0), 4))
    list(pipeline.run(network.state(0)))
    with monkeypatch.context() as patch:
        patch.setattr(VirtualStations, "batches", lambda _, state: fail_at_second_one(state))
        deliveries = list(pipeline.run(network.state(1)))
    assert list(map(type, deliveries)) == [Fault, Refusals, VrsFrames, BroadcastFrames]
    later = [delivery for delivery in pipeline.run(network.state(31)) if isinstance(delivery, VrsFrames)]
    assert later[0].opened == {1}


def test_the_calibration_and_the_corrections_are_made_once_for_a_state(monkeypatch):
    calibrate = Mock(wraps=calibration._calibrate)
    monkeypatch.setattr(calibration, "_calibrate", calibrate)
    correct = Mock(wraps=corrections._correct)
    monkeypatch.setattr(corrections, "_correct", correct)
    network = Network()
    pipeline = Pipeline()
    pipeline.requests.broadcasts = frozenset(BROADCASTS)
    pipeline.requests.place(1, VrsRequest(place(0, 0), 4))
    for second in (0, 30, 60):
        made = [d.product for d in pipeline.run(network.state(second)) if isinstance(d, BroadcastFrames)]
        assert made == list(BROADCASTS)
    assert calibrate.call_count == correct.call_count == 3


def test_a_late_state_given_to_the_broadcasts_does_not_change_the_virtual_stations():
    def last_frames(seconds):
        pipeline = Pipeline()
        pipeline.requests.broadcasts = frozenset(["SSR"])
        pipeline.requests.place(1, VrsRequest(place(0, 0), 7))
        deliveries = [delivery for second in seconds for delivery in pipeline.run(states[second])]
        return [delivery for delivery in deliveries if isinstance(delivery, VrsFrames)][-1].frames[1]

    network = Network(wave=0.1)
    states = {second: network.state(second) for second in range(0, 330, 30)}
    in_order = list(states)
    assert last_frames([*in_order[:-1], 150, 300]) == last_frames(in_order)


def test_spartn_leaves_out_epochs_from_before_2010_with_a_note(tmp_path):
    new_year = from_datetime(datetime(2010, 1, 1))
    state = Network().state(0)
    notes = replayed(tmp_path, [replace(state, time=new_year + s * SECOND) for s in (-60, -30, 30)])
    assert notes == ["2 epochs are left out of SPARTN: SPARTN's time tags begin in 2010."]
    sent = SpartnDecoder().feed((tmp_path / "ssr.spartn").read_bytes())
    assert {message.time for message in sent} == {new_year + 30 * SECOND}


def test_a_group_that_its_engine_has_long_run_without_is_forgotten():
    network = Network()
    pipeline = Pipeline()
    for engine, group in (("NORTH", ""), ("NORTH", "EAST"), ("SOUTH", "EAST")):
        list(pipeline.run(replace(network.state(0), group=group), engine))
    ended = [
        (second, delivery.region)
        for second in (600, 1200, 1800)
        for delivery in pipeline.run(replace(network.state(second), group="WEST"), "NORTH")
        if isinstance(delivery, GroupEnded)
    ]
    assert ended == [(1200, "NORTH.EAST")]
