import asyncio
import io
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.serving import running, until
from harness.support import ROOT
from protocols.files.antex import read_antex
from protocols.files.packing import pack, unpack
from protocols.files.recording import FILE_HEADER, MAGIC, Entry, Kind, encode_entry, read_entries
from protocols.files.sp3 import read_sp3
from protocols.files.stations import read_stations
from protocols.gnss.errors import InputError
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Station
from protocols.gnss.time import DAY, SECOND, WEEK
from protocols.rtcm.decoder import Decoder
from protocols.rtcm.framing import split_frames
from rtserver.engine.setup import Setup
from rtserver.products.ssr.stream import SsrStream
from rtserver.recording.player import Player
from rtserver.recording.recorder import RecordedEngine
from rtserver.recording.writer import RecordingWriter

NOW = 2400 * WEEK
NEW_YEAR = 2138 * WEEK + 5 * DAY
# Two simulated stations for three seconds, and an entry of every other kind.
SAMPLE = Path(__file__).with_name("version-1.rtrec")
entries = st.builds(
    Entry, st.sampled_from(Kind), st.integers(0, 2**62), st.text(max_size=9), st.binary(max_size=300)
)


def read(data, dropped=None):
    return list(read_entries(io.BytesIO(data), "x.rtrec", dropped))


def recorded(folder):
    return [entry for path in sorted(folder.glob("*.rtrec")) for entry in read(path.read_bytes())]


@given(st.lists(entries, max_size=6), st.data())
def test_a_file_cut_anywhere_gives_every_whole_entry(written, data):
    parts = [FILE_HEADER, *map(encode_entry, written)]
    size = data.draw(st.integers(0, sum(map(len, parts))))
    assert read(b"".join(parts)[:size]) == written[: np.sum(np.cumsum([len(p) for p in parts])[1:] <= size)]


@given(entries, entries, entries, st.data())
def test_a_damaged_entry_costs_only_itself(first, second, third, data):
    damaged, dropped = bytearray(encode_entry(second)), Counter()
    damaged[data.draw(st.integers(0, len(damaged) - 1))] ^= data.draw(st.integers(1, 255))
    assert read(FILE_HEADER + encode_entry(first) + damaged + encode_entry(third), dropped) == [first, third]
    assert dropped.total() == len(damaged)


@pytest.mark.parametrize(
    ("data", "words"), [(MAGIC + b"\x02\x00", "version 2"), (b"\xd3" * 20, "not a recording")]
)
def test_another_file_is_refused_by_name(data, words):
    with pytest.raises(InputError, match=rf"x\.rtrec.*{words}"):
        read(data)


@given(st.binary(max_size=200) | st.builds(pack, st.recursive(st.none() | st.text() | st.floats(), st.lists)))
def test_unpacking_anything_else_is_a_value_error(data):
    with pytest.raises(ValueError):
        unpack(data, dict[str, Station])


def test_unpacking_is_bounded_and_makes_no_object_arrays():
    with pytest.raises(ValueError, match="too large"):
        unpack(pack(["x" * 10_000]), list[str], limit=1000)
    with pytest.raises(ValueError, match="unknown type"):
        unpack(pack({"array": ["O", [1], 0]}), np.ndarray)


def epochs_of(path, count):
    """A log's bytes, cut after each epoch."""
    decoder, pieces = Decoder(NEW_YEAR), [b""]
    for frame in split_frames(path.read_bytes()[:200_000])[0]:
        pieces[-1] += frame
        pieces += [b""] * any(isinstance(event, Epoch) for event in decoder.feed(frame))
    return pieces[:count]


@pytest.fixture(scope="module")
def live(data, tmp_path_factory):
    """A run with late, missing and torn data and every kind of call, and the SSR stream that it gave."""
    folder, dutch = tmp_path_factory.mktemp("recording"), data / "netherlands-2021"
    stations, random = read_stations(dutch / "stations.csv"), np.random.default_rng(3)
    wanted = {station.antenna for station in stations.values()}
    antennas = [
        a for a in read_antex(data / "models/igs14.atx.gz") if a.name in wanted or a.satellite in range(32)
    ]
    engine = RecordedEngine(Setup(stations, antennas, systems="G"), 77, folder, rotate=30)
    engine.date(NEW_YEAR)
    logs = {name: epochs_of(dutch / f"rtcm/{name}.rtcm3", 100) for name in stations}
    moved = {**stations, "DELF": replace(stations["DELF"], eccentricity=(0.0, 0.0, 0.055))}
    calls = {
        50: lambda: engine.use_precise(read_sp3([dutch / "orbits/igs21385.sp3"])),
        60: lambda: engine.survey(moved),
        70: lambda: engine.remove("WSRA"),
    }
    states = []
    for second in range(100):
        now = NOW + second * SECOND
        for name, pieces in logs.items():
            now += int(random.choice([1e6, 2e7, 1.9e8]))
            if not (name == "WSRA" and second >= 70):
                cut = random.integers(len(pieces[second]))
                states += engine.feed(name, pieces[second][:cut], now) + engine.feed(
                    name, pieces[second][cut:], now
                )
        states += engine.tick(NOW + (second + 1) * SECOND - 1)
        calls.get(second, lambda: None)()
    engine.close()
    assert states[-1].sky["precise"].any() and states[-1].satellites["stations"].any()
    return sorted(folder.iterdir()), list(map(SsrStream().encode, states))


def test_a_replay_gives_the_bytes_of_the_live_run(live):
    paths, stream = live
    player = Player(paths[::-1])
    assert list(map(SsrStream().encode, player.states())) == stream
    assert len(paths) == 4 and len(b"".join(stream)) > 50_000
    assert (player.warnings, player.dropped, player.progress()) == ([], {}, 1.0)


def test_a_later_file_plays_alone_with_the_setup_of_its_time_and_says_so(live):
    player = Player(live[0][2:])
    states = list(player.states())
    assert "entries are missing" in player.warnings[0] and len(player.warnings) == 1
    assert states[0].run == 77 and abs(states[0].time - NEW_YEAR) < DAY


def test_each_run_gets_an_engine_of_its_own_and_stumps_are_passed_over(live, tmp_path):
    (stump := tmp_path / "stump.rtrec").write_bytes(SAMPLE.read_bytes()[:40])
    player = Player([SAMPLE, stump, live[0][0]], exclude=["DELF"])
    states = list(player.states())
    assert [run for run, _ in Counter(state.run for state in states).items()] == [77, 5]
    assert not any("DELF" in state.names for state in states)
    assert len(player.warnings) == 1 and "stump.rtrec" in player.warnings[0]


def test_damage_inside_a_file_is_reported(tmp_path):
    (path := tmp_path / "hurt.rtrec").write_bytes(SAMPLE.read_bytes()[:-3])
    player = Player([path])
    assert list(player.states()) and "hurt.rtrec are damaged" in player.warnings[0]


def test_the_stored_sample_still_plays():
    player = Player([SAMPLE])
    assert [set(state.names) >= {"S001", "S002"} for state in player.states()][-1]
    assert {entry.kind for entry in read(SAMPLE.read_bytes())} == set(Kind) - {Kind.ROLES, Kind.COORDINATES}
    assert not player.warnings and not player.dropped


_RECORD_FOREVER = """
import sys, time
from pathlib import Path
from protocols.files.recording import *
from rtserver.recording.writer import RecordingWriter
writer = RecordingWriter(Path(sys.argv[1]))
writer.begin("killed", FILE_HEADER)
for number in range(10**6):
    writer.append(encode_entry(Entry(Kind.DATA, number, "AAAA", bytes(500))))
    print(number, flush=True)
    time.sleep(0.01)
"""


async def test_a_kill_loses_less_than_the_last_second(tmp_path):
    async with running(
        sys.executable, "-c", _RECORD_FOREVER, tmp_path, stdout=subprocess.PIPE, cwd=ROOT
    ) as child:
        while int(await child.stdout.readline()) < 150:
            pass
        child.kill()
        fed = int((b"150 " + await child.stdout.read()).split()[-1])
    kept = [entry.time for entry in recorded(tmp_path)]
    assert kept == list(range(len(kept))) and len(kept) > fed - 100


async def test_a_full_disk_stops_only_the_recording_which_resumes_and_owns_up_to_the_gap(
    tmp_path, monkeypatch
):
    class Disk(io.FileIO):
        free = 3000

        def write(self, data):
            if not Disk.free:
                raise OSError(28, "No space left on device")
            count = super().write(data[: Disk.free])
            Disk.free -= count
            return count

    monkeypatch.setattr("rtserver.recording.writer.FileIO", Disk)
    engine = RecordedEngine(Setup(), 1, tmp_path)
    for number in range(20):
        engine.feed("AAAA", bytes(500), NOW + number)
    for retry in (0, 11):
        engine.tick(NOW + retry * SECOND + 20)
        await until(lambda: not engine.status()["recording"])
    assert engine.status()["problem"] == "No space left on device" and engine.status()["dropped"]
    Disk.free = 10**6
    engine.feed("AAAA", b"again", NOW + 22 * SECOND)
    await asyncio.to_thread(engine.close)
    assert engine.status()["recording"] and recorded(tmp_path)[-1].payload == b"again"
    player = Player(paths := sorted(tmp_path.iterdir()))
    list(player.states())
    assert len(paths) == 2 and "entries are missing" in player.warnings[-1]


async def test_a_folder_that_vanishes_is_made_again(tmp_path):
    engine = RecordedEngine(Setup(), 1, folder := tmp_path / "new", rotate=10)
    engine.tick(NOW)
    await until(lambda: engine.status()["bytes"])
    shutil.rmtree(folder)
    engine.feed("AAAA", b"later", NOW + 10 * SECOND)
    await asyncio.to_thread(engine.close)
    assert recorded(folder)[-1].payload == b"later"


def test_only_the_oldest_recordings_are_deleted(tmp_path):
    (tmp_path / "0-notes.txt").write_bytes(bytes(5000))
    writer = RecordingWriter(tmp_path, keep_bytes=2500)
    for number in range(5):
        writer.begin(str(number), bytes(1000))
    writer.close()
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["0-notes", "2", "3", "4"]
    with pytest.raises(InputError, match="Cannot record in"):
        RecordingWriter(tmp_path / "0-notes.txt" / "below")
