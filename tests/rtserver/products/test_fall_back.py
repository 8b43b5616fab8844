"""What a live rover gets while a network of cheap receivers starts."""

import json

import numpy as np
import pytest

from harness.support import ROOT, rtserver
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, SIGNAL_INDEX
from protocols.gnss.station import Position
from protocols.rtcm.decoder import Decoder
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.products.places import PlacedStream, PlacedStreams
from rtserver.products.vrs.usefulness import FEWER_SATELLITES
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation

F9P = {GPS: "1C 2L", GLONASS: "1C 2C", GALILEO: "1C 7Q", BEIDOU: "2I 7I"}
KEPT = [SIGNAL_INDEX[system, code] for system, codes in F9P.items() for code in codes.split()]


def cheap_states(simulation):
    engine = Engine(Setup(simulation.stations))
    decoders = {}
    for moment in simulation:
        for name, data in moment.stations:
            for event in decoders.setdefault(name, Decoder(moment.time)).feed(data):
                if isinstance(event, Epoch):
                    event = Epoch(event.time, event.rows[np.isin(event.rows["signal"], KEPT)])
                yield from engine.push(name, event)


@pytest.mark.slow
def test_a_thin_virtual_station_does_not_displace_a_healthy_base():
    simulation = Simulation(Scenario(7, 40_000, 300, duration=600, interval=5, systems="GREC", makes=1))
    place = tuple(np.add(simulation.stations["S001"].marker, (5000, 3000, -5000)))
    streams = [PlacedStream(place, falls_back=falls_back) for falls_back in (True, False)]
    placed = PlacedStreams(streams)
    decoders = {stream: Decoder() for stream in streams}
    counts = {stream: [] for stream in streams}
    reasons = set()
    for state in cheap_states(simulation):
        for stream, frames in placed.encode(state):
            decoders[stream].near = state.time
            epochs = [event for event in decoders[stream].feed(frames) if isinstance(event, Epoch)]
            counts[stream].append(len(set(epochs[0].rows["satellite"].tolist())))
        reasons.add(streams[0].refusal.partition(":")[0])
    live, file = counts.values()
    assert FEWER_SATELLITES in reasons and not streams[0].refusal
    assert len(live) == 120 and min(live) > min(file)


def test_a_replay_writes_the_nearest_station_until_the_network_serves(tmp_path):
    logs = tmp_path / "logs"
    logs.mkdir()
    for name in ("S002", "S003", "S005"):
        log = (ROOT / f"replay_logs/rtcm/{name}.rtcm3").read_bytes()
        (logs / f"{name}.rtcm3").write_bytes(log[: len(log) // 4])
    place = "R001=4299780.53,777856.40,4631753.83"
    done = rtserver("replay", logs, "--vrs", place, "--fall-back", "--no-spartn", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    facts = summary["virtual_stations"]["R001"]
    assert facts["epochs"] == summary["epochs"] > facts["fallback_epochs"]["the network is warming up"] > 0
    events = Decoder(2408 * 604_800 * 10**9).feed((tmp_path / "vrs-R001.rtcm3").read_bytes())
    kinds = [event.virtual for event in events if isinstance(event, Position)]
    assert kinds == sorted(kinds) and set(kinds) == {False, True}
