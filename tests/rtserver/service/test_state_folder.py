"""The saved state's files, and a whole server that is killed."""

from collections import Counter

import pytest

from harness.made_up_community import Community, Rover
from harness.served import PATIENT, pushed, served, virtual_part
from harness.serving import Peers, epochs_of, until
from protocols.files.stations import read_stations
from protocols.gnss.geodesy import displaced
from protocols.gnss.time import DAY, SECOND
from protocols.nmea import format_gga
from protocols.rtcm.decoder import Decoder
from rtserver.engine.engine import Engine
from rtserver.engine.saved_state import decode_state
from rtserver.monitoring.snapshot import Snapshot
from rtserver.service.state_folder import STATE, StateFolder
from rtserver.simulator.scenario import Fault, Scenario
from tests.rtserver.engine.test_restart import SAMPLE

SAVED_AT = decode_state(SAMPLE.read_bytes()).lasting.arrival


def report(folder):
    snapshot = Snapshot()
    folder.report(snapshot)
    return snapshot.to_json()


@pytest.mark.parametrize(
    ("content", "days", "cause"),
    [
        (SAMPLE.read_bytes()[:500], 0, "damaged"),
        (b"", 0, "not a saved state"),
        (SAMPLE.read_bytes(), 100, "100 days old"),
    ],
    ids=["cut", "empty", "stale"],
)
def test_a_state_that_will_not_do_is_passed_over_with_a_note_and_kept(tmp_path, content, days, cause):
    (tmp_path / STATE).write_bytes(content)
    folder = StateFolder(tmp_path)
    assert folder.read(SAVED_AT + days * DAY) == b"" and cause in report(folder)["saved_state"]["note"]
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]


def test_a_failure_to_write_leaves_the_last_state_and_raises_an_alarm(tmp_path):
    community = Community({"A": Scenario(4, 40_000, 200, duration=30, interval=30, systems="GE", bands=2)})
    engine, state = Engine(community.guessed(["AS001"])), decode_state(SAMPLE.read_bytes())
    engine.restore(state, community.stations)
    folder = StateFolder(tmp_path)
    folder.write(state, engine.self_survey.result())
    listed = read_stations(tmp_path / "surveyed.csv")
    for name, station in community.stations.items():
        assert listed[name].marker == pytest.approx(station.marker, abs=0.03)
    (tmp_path / "unfinished").mkdir()
    folder.write(state, None)
    assert report(folder)["alarms"] == ["cannot save the state: Is a directory"]
    assert decode_state(folder.read(SAVED_AT)).lasting.stations == state.lasting.stations


async def serve(server, community, moments):
    """The virtual station's bytes by second of the week."""
    async with Peers() as peers:
        await server.logged("The network is running")
        bases = {name: await peers.base(server.port, name) for name in community.stations}
        rover = await peers.rover(
            server.port, "VRS7", format_gga(displaced(community.rovers["AR001"], (2, 2, 0)))
        )
        for moment in moments:
            for name, data in moment.stations:
                bases[name].send(data)
            if moment is moments[0] or moment.time % (60 * SECOND) == 0:
                await server.until_second(moment.time // SECOND % 604_800)
        await until(lambda: moments[-1].time // SECOND % 604_800 in epochs_of(virtual_part(rover.body)))
        return epochs_of(virtual_part(rover.body))


async def test_after_a_kill_a_rover_has_its_satellites_back_within_half_a_minute(tmp_path):
    slips = Fault("slip", 630, "S001", size=(1, 1)), Fault("slip", 630, "S002", size=(77, 60))
    community = Community(
        {"A": Scenario(4, 40_000, 200, duration=712, interval=2, systems="GREC", faults=slips)}
    )
    moments, path = list(community), tmp_path / "state" / STATE
    config = {"station": pushed(*community.stations), "network": {"state": "state", "deadline": 2}, **PATIENT}
    async with served(tmp_path / "c.toml", **config) as server:
        before = await serve(server, community, moments[:301])
        await server.until(
            lambda _: path.exists() and decode_state(path.read_bytes()).lasting.time == moments[300].time
        )
        server.process.kill()
    async with served(tmp_path / "c.toml", **config) as server:  # the save was 20 s old, and it took 60 s
        after = await serve(server, community, moments[340:])
        assert (await server.until(lambda s: s["saved_state"]["note"]))["saved_state"]["note"].startswith(
            "carried on"
        )
    had = Decoder(community.start).feed(before[max(before)])[-1].rows["satellite"]
    # The sky for the rover's own model comes from an engine that never stopped.
    rover, steady = Rover(community.rovers["AR001"], community.start), community.play(sends=lambda *_: False)
    for moment in moments:
        steady.take(moment)
        rover.hear(moment.rovers["AR001"])
        if data := after.get(moment.time // SECOND % 604_800):
            rover.use(data, steady.states[0], (moment.time - community.start) // SECOND)
    assert len(set(had)) > 20 and len(rover.satellites[710] & set(had)) >= 0.9 * len(set(had))
    assert rover.score == Counter(good=len(after)) and len(after) >= 12
