"""The record of coordinates on disk, the `station` command, and a server that starts from both."""

import signal
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from harness.made_up_base import stream
from harness.made_up_community import Community
from harness.served import PATIENT, Served, first_position, pushed, served
from harness.serving import Peers, epochs_of, until
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import displaced
from rtserver.cli import app
from rtserver.engine.engine import Engine
from rtserver.engine.saved_state import decode_state, encode_state
from rtserver.engine.setup import Setup
from rtserver.recording.player import Player
from rtserver.recording.recorder import RecordedEngine
from rtserver.service.coordinate_files import RECORD, STATE, read_record, read_requests
from rtserver.service.state_folder import StateFolder
from rtserver.simulator.scenario import Fault, Scenario
from tests.rtserver.engine.test_restart import SAMPLE

VERSION_1 = Path(__file__).with_name("version-1.jsonl").read_bytes()
RELEASED = decode_state(SAMPLE.read_bytes())
POINTS = {name: own.point for name, own in RELEASED.lasting.stations.items()}


def station(*arguments):
    return CliRunner().invoke(app, ["station", *map(str, arguments)], catch_exceptions=False).output


def configured(folder, names, **network):
    Served(folder / "c.toml").write({"station": pushed(*names), "network": {"state": ".", **network}})
    return folder / "c.toml"


def test_version_1_is_read_and_written_alike(tmp_path):
    (tmp_path / RECORD).write_bytes(VERSION_1)
    barn, mill = read_record(tmp_path)
    assert (barn.standing, barn.datum, mill.point[0], mill.sigma[2]) == ("aside", True, 4280000.25, 0.012)
    StateFolder(tmp_path, 2026.2).extend_record([barn, mill])
    assert (tmp_path / RECORD).read_bytes() == 2 * VERSION_1


@settings(max_examples=60, deadline=None, derandomize=True)
@given(at=st.integers(0, len(VERSION_1) - 2))
def test_a_torn_line_costs_only_itself(tmp_path_factory, at):
    folder = tmp_path_factory.mktemp("state")
    (folder / RECORD).write_bytes(VERSION_1)
    whole = read_record(folder)
    (folder / RECORD).write_bytes(VERSION_1 + VERSION_1[:at])
    StateFolder(folder, 2026.2).extend_record(whole[1:])
    found = read_record(folder)
    assert found[:2] == whole and found[-1] == whole[1] and len(found) >= 3


def test_a_later_version_is_refused_by_name(tmp_path):
    (tmp_path / RECORD).write_bytes(VERSION_1.replace(b'"version": 1', b'"version": 2'))
    with pytest.raises(InputError, match="version 2"):
        read_record(tmp_path)


@pytest.mark.parametrize("lost", ["surveyed.csv", STATE])
def test_either_file_of_the_first_release_gives_every_coordinate(tmp_path, lost):
    engine = Engine(Setup(hold=("AS001",)))
    engine.restore(RELEASED, POINTS)
    StateFolder(tmp_path).write(RELEASED, engine.self_survey.result())
    (tmp_path / lost).unlink()
    entries = {entry.station: entry for entry in read_record(tmp_path)}
    for name, point in POINTS.items():
        assert entries[name].point == pytest.approx(point, abs=1e-4) and entries[name].is_tied
        assert entries[name].held == (name == "AS001")


def test_the_command_shows_the_record_and_says_what_it_cannot_do(tmp_path):
    (tmp_path / RECORD).write_bytes(VERSION_1)
    config = configured(tmp_path, ["BARN", "HILL"], hold=["BARN"])
    rows = [" ".join(line.split()) for line in station("list", config).splitlines()]
    assert rows[1].startswith("BARN held stream aside") and rows[2] == "HILL surveyed not heard yet"
    assert rows[3].startswith("MILL removed survey sound 2026-03-03 11:02:00 4 5 12 4280000.2500")
    assert "ITRF2020 at epoch 2026.2" in station("show", config, "mill")
    for command, name, cause in (
        ("show", "FARM", "no coordinates of FARM"),
        ("accept", "BARN", "it is unknown"),
        ("accept", "MILL", "surveyed by the network"),
        ("resurvey", "BARN", "is held"),
    ):
        with pytest.raises(InputError, match=cause):
            station(command, config, name)
    assert not read_requests(tmp_path)


def test_an_accepted_move_overrules_the_list_and_replays_from_a_recording(tmp_path):
    move = Fault("move", 3600, "S002", size=(0.15, 0, 0))
    community = Community(
        {"A": Scenario(4, 30_000, 100, duration=4500, interval=30, bands=2, faults=(move,))}
    )
    moments = list(community)
    live = RecordedEngine(community.surveyed(), 1, tmp_path / "recorded")

    def play(chosen):
        for moment in chosen:
            for name, data in moment.stations:
                live.feed(name, data, moment.time)
        return live.engine.describe().stations["AS002"]

    assert play(moments[:130]).faulty
    folder = StateFolder(tmp_path)
    folder.extend_record(live.engine.registry.record.entries)
    (tmp_path / STATE).write_bytes(encode_state(live.engine.save()))
    assert "AS002 moves by 1" in station("accept", configured(tmp_path, community.stations), "AS002")
    requests = folder.take_requests()
    live.take_coordinates(requests)
    after = play(moments[130:])
    assert after.serving and not after.alarm
    assert after.position == pytest.approx(displaced(community.stations["AS002"].marker, move.size), abs=0.04)
    assert folder.take_requests() == [] and read_requests(tmp_path)
    folder.extend_record(requests)
    assert not read_requests(tmp_path) and read_record(tmp_path)[-1].source == "accepted"
    live.close()
    player = Player((tmp_path / "recorded").iterdir())
    assert list(player.states())[-1].stations["serving"].all()
    assert player.engine.describe().stations["AS002"].position == after.position


def held(status):
    stations = status["engine"].get("stations", {})
    return [name for name, own in stations.items() if own["survey"]["state"] == "held"]


async def test_a_server_states_the_recorded_position_at_once_and_follows_the_operator(tmp_path):
    (tmp_path / STATE).write_bytes(SAMPLE.read_bytes())
    network = {"state": ".", "hold": ["AS001"]}
    config = {"station": pushed(*POINTS), "network": network, **PATIENT}
    async with served(tmp_path / "c.toml", **config) as server, Peers() as peers:
        base = await peers.base(server.port, "AS002")
        rover = await peers.rover(server.port, "AS002")
        base.send(stream(displaced(POINTS["AS002"], (1.3, 0, 0)), [0, 1]))
        await until(lambda: epochs_of(rover.body))
        assert first_position(rover.body).reference_point == pytest.approx(POINTS["AS002"], abs=1e-4)
        await server.logged("The network is running")
        server.write(config | {"network": network | {"hold": ["AS002"]}})
        server.process.send_signal(signal.SIGHUP)
        await server.until(lambda s: "AS002" in held(s))
        assert "leaves the network" in station("resurvey", server.path, "AS003")
        await until(lambda: not list(tmp_path.glob("request-*")))
        await server.stop()
    sources = [entry.source for entry in read_record(tmp_path) if entry.station == "AS003"]
    assert sources == ["survey", "withdrawn"]
