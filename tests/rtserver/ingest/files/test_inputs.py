import datetime
import gzip
from itertools import islice, pairwise

import numpy as np
import pytest

from harness.made_up_epochs import NOON, message
from harness.made_up_rinex import (
    MARKER,
    T0,
    by_signal,
    glonass,
    header,
    kepler,
    navigation,
    observations,
    plain,
)
from protocols.gnss.errors import InputError
from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.signals import LIGHT_SPEED, PER_SYSTEM, SIGNAL_BAND, frequency, satellite_name
from protocols.gnss.station import Equipment, Position
from protocols.gnss.time import HOUR, MINUTE, SECOND, WEEK
from protocols.ntrip.chunks import chunk
from protocols.rtcm.encoder import Encoder
from rtserver.commands.inspect.files import Inspection
from rtserver.engine.setup import Setup
from rtserver.ingest.files import open_inputs
from rtserver.recording.recorder import RecordedEngine

SUNDAY = 2305 * WEEK
DATE = datetime.date(2024, 3, 10)
LIST = "name,x,y,z\n" + "".join(f"{name},{','.join(map(str, MARKER))}\n" for name in ("AAAA", "BBBB"))


def events_of(*paths, **options):
    return [event for _, event in open_inputs(paths, **options).events()]


def epochs_of(inputs, station):
    return (event for name, event in inputs.events() if name == station and isinstance(event, Epoch))


@pytest.fixture
def log(folder):
    """The frames of each of 8 epochs. The position follows the second."""
    encoder = Encoder()
    epochs = epochs_of(open_inputs([folder({"a": observations(3.04, range(8))})]), "A")
    parts = [encoder.encode(epoch) for epoch in epochs]
    parts[1] += encoder.encode(Position(MARKER))
    return parts


def test_files_are_known_by_content_and_merged_in_time_order(folder):
    files = {
        "aaaa.txt": observations(2.11, [0, 2, 3]),
        "deep/BBBB00NLD_R_x.dat": gzip.compress(observations(3.04, [1, 2]).encode()),
        "x.obs": navigation(kepler(sent=3540 + 45), kepler(hour=1, sent=0)),
        "list": LIST,
        "notes.md": "# Notes",
        ".hidden": "",
    }
    inputs = open_inputs([folder(files)])
    assert inputs.names == list(inputs.stations) == ["AAAA", "BBBB"]
    order = " ".join(f"{name[:1]}{type(event).__name__[:3]}" for name, event in inputs.events())
    assert order == "Kep APos AEqu AEpo BPos BEqu BEpo Kep AEpo BEpo AEpo"
    assert inputs.progress() == 1
    (note,) = inputs.notes
    assert "notes.md" in note
    assert len(list(inputs.events())) == 11


def test_hourly_files_give_what_the_whole_file_gives(folder):
    parts = {"aaaa_z": [0, 1], "aaaa_y": [2, 3, 4], "aaaa_x": [4, 5]}
    hourly = events_of(folder({name: observations(3.04, indices) for name, indices in parts.items()}))
    assert plain(hourly) == plain(events_of(folder({"aaaa": observations(3.04, range(6))})))
    assert (hourly[-1].rows["lock"] == 150).all()


def test_a_long_absence_restarts_the_lock(folder):
    *_, short, long = events_of(folder({"aaaa": observations(3.04, [0, 3, 30])}))
    assert set(short.rows[["flags", "lock"]].tolist()) == {(0, 90)}
    assert set(long.rows[["flags", "lock"]].tolist()) == {(SLIP, 0)}


def test_overlapping_files_of_one_station_are_not_interleaved(folder):
    inputs = open_inputs(
        [folder({"base.a": observations(3.04, [0, 2]), "base.b": observations(3.04, [1, 3])})]
    )
    assert [(epoch.time - T0) // SECOND for epoch in epochs_of(inputs, "BASE")] == [0, 60, 90]
    assert "base.b: overlaps" in inputs.notes[0]


def test_exclusion_and_systems(folder):
    path = folder(
        {
            "aaaa": observations(3.04),
            "bbbb": observations(3.04),
            "n": navigation(kepler(), glonass()),
            "s": LIST,
        }
    )
    inputs = open_inputs([path], exclude=["bbbb00nld"], systems="r")
    assert inputs.names == list(inputs.stations) == ["AAAA"]
    assert {name for name, _ in inputs.events()} == {"", "AAAA"}
    assert set(by_signal(list(epochs_of(inputs, "AAAA")))[0]["satellite"].tolist()) == {66, 67}
    assert [event.satellite for name, event in inputs.events() if not name] == [66]
    with pytest.raises(InputError, match=r"no such station. There are: AAAA, BBBB"):
        open_inputs([path], exclude=["BBBC"])
    with pytest.raises(InputError, match="G GPS"):
        open_inputs([path], systems="GX")


def test_the_flag_overrides_a_list_in_the_folder(folder):
    path = folder({"aaaa": observations(3.04), "cccc": observations(3.04), "one": LIST, "two": LIST})
    with pytest.raises(InputError, match="Choose one with --stations"):
        open_inputs([path])
    inputs = open_inputs([path], stations=folder({"s": LIST.replace("AAAA", "Aaaaberg")}) / "s")
    assert inputs.stations["AAAA"].name == "AAAA"
    assert "lacks CCCC" in inputs.notes[0]


def test_glonass_channels_come_from_navigation_files_of_those_days(folder):
    old = observations(2.11).replace("GLONASS SLOT / FRQ #", "COMMENT")
    records = glonass("R03", 5), glonass("R04", 1).replace("2024", "2020")
    rows = next(epochs_of(open_inputs([folder({"aaaa": old, "n": navigation(*records)})]), "AAAA")).rows
    with_phase = {satellite_name(s) for s in rows["satellite"][np.isfinite(rows["phase"])]}
    assert "R03" in with_phase and "R04" not in with_phase


def test_ephemerides_come_when_they_were_on_the_air(folder):
    records = [kepler(hour=4, sent=3 * 3600), kepler(hour=6, sent=5 * 3600), kepler(hour=8, sent=0.9999e9)]
    records += [kepler(hour=6, sent=5.5 * 3600), kepler("E01", 9, sent=0, sources=517)]
    sent = [event.sent - SUNDAY for event in events_of(folder({"n": navigation(*records)}))]
    assert sent == [2 * HOUR, 5 * HOUR, 6 * HOUR, 9 * HOUR + 10 * MINUTE]


def test_a_log_tells_its_position_first_and_needs_a_date(folder, log):
    path = folder({"aaaa.bin": b"".join(log)})
    position, *epochs = events_of(path, date=DATE)
    assert isinstance(position, Position)
    assert [epoch.time for epoch in epochs] == [T0 + 30 * SECOND * index for index in range(8)]
    with pytest.raises(InputError, match="--date"):
        open_inputs([path])
    assert plain(events_of(path, folder({"n": navigation(kepler())}))[1:]) == plain([position, *epochs])


def test_a_log_may_be_chunked_zipped_or_split_anywhere(folder, log):
    data = b"".join(log)
    chunked = b"".join(chunk(data[at : at + 100]) for at in range(0, len(data), 100))
    forms = [
        {"aaaa": b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + chunked},
        {"aaaa": gzip.compress(b"$GPGGA,,*00\r\n" + data)},
        {"aaaa_part1": data[: len(data) // 2 + 50], "aaaa_part2": data[len(data) // 2 + 50 :]},
    ]
    clean = plain(events_of(folder({"aaaa": data}), date=DATE))
    for files in forms:
        assert plain(events_of(folder(files), date=DATE)) == clean


def test_epochs_from_the_future_or_out_of_order_cost_only_themselves(folder, log):
    (future,) = epochs_of(open_inputs([folder({"a": observations(3.04, [3000])})]), "A")
    damaged = [*log[:3], Encoder().encode(future), log[3], log[5], log[4], log[5], *log[6:]]
    files = {"aaaa": b"".join(damaged), "bbbb": observations(3.04, [0, 1, 2, 3000, 3001, 3, 5, 4, 6, 7])}
    inputs = open_inputs([folder(files)])
    order = [(name, (e.time - T0) // (30 * SECOND)) for name, e in inputs.events() if isinstance(e, Epoch)]
    assert order == [(name, index) for index in (0, 1, 2, 3, 5, 6, 7) for name in ("BBBB", "AAAA")]
    for cause in (
        "jumps ahead",
        "repeats epochs",
        "1 epochs dated from 2024-03-11",
        "2 epochs of AAAA repeat",
    ):
        assert cause in " ".join(inputs.notes)
    (report,) = Inspection([inputs.paths[0]], DATE).reports()
    assert (report["epochs"], report["out_of_order"], report["last"]) == (9, 3, "2024-03-10 01:02:30")


def test_a_recording_gives_its_streams_in_time_order(folder, log, tmp_path):
    recorded = RecordedEngine(Setup(), 1, tmp_path / "recording")
    recorded.engine.feed = lambda *_: []  # only what is written matters here
    for index, part in enumerate(log):
        recorded.feed("AAAA", part, T0 + 30 * SECOND * index)
        recorded.feed("../B", part, T0 + 30 * SECOND * index + SECOND)
    recorded.close()
    inputs = open_inputs([tmp_path / "recording"])
    assert inputs.names == ["../B", "AAAA"] and inputs.recordings
    logged = events_of(folder({"aaaa": b"".join(log)}), date=DATE)[1:]
    assert plain(epochs_of(inputs, "AAAA")) == plain(epochs_of(inputs, "../B")) == plain(logged)
    assert all(a <= b for a, b in pairwise(e.time for _, e in inputs.events() if isinstance(e, Epoch)))
    assert {name for name, _ in open_inputs(inputs.recordings, exclude=["aaaa"]).events()} == {"../B"}


def test_a_recording_of_old_streams_is_dated_by_their_ephemerides(folder, log, tmp_path):
    (ephemeris,) = events_of(folder({"n": navigation(kepler())}))
    recorded = RecordedEngine(Setup(), 1, tmp_path / "recording")
    recorded.engine.feed = lambda *_: []
    for index, part in enumerate(log):
        arrival = T0 + 100 * WEEK + 5 * HOUR + index * SECOND
        recorded.feed("AAAA", Encoder().encode(ephemeris) * (index == 1) + part, arrival)
        recorded.feed("BBBB", part, arrival)
    recorded.close()
    inputs = open_inputs([tmp_path / "recording"])
    for name in ("AAAA", "BBBB"):
        assert [epoch.time for epoch in epochs_of(inputs, name)] == [T0 + 30 * SECOND * n for n in range(8)]
    (report,) = Inspection([tmp_path / "recording"]).reports()
    assert [station["first"] for station in report["stations"]] == ["2024-03-10 00:59:00"] * 2


def test_a_stale_leap_second_costs_nothing_and_is_noted(folder):
    times = [NOON + n * SECOND for n in range(5)]
    log = b"".join(message(s, time + SECOND * (s == "R"), s != "E") for time in times for s in "GRE")
    inputs = open_inputs([folder({"a": log})], date=datetime.date(2024, 3, 13))
    assert [(epoch.time, len(epoch.rows)) for epoch in epochs_of(inputs, "A")] == [
        (time, 3) for time in times
    ]
    assert "count 17 leap seconds, not 18" in inputs.notes[0]


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("a", b"", "is empty"),
        ("a", np.random.default_rng(0).bytes(100_000), "not a kind of file"),
        ("a", b"<!DOCTYPE html>", "download probably failed"),
        ("a", b"PK\x03\x04", "zip archive that is cut off"),
        ("a", b"\xb5\x62\x02\x15", "u-blox"),
        ("a", header(3.04), "no complete epoch"),
        ("a", header(3.04)[:300], "cut off inside its header"),
        ("a.csv", "name,x,y\nA,1,2", "no column z"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_file_that_is_of_no_use_says_what_to_do(folder, name, content, advice):
    path = folder({name: content})
    for given in (path / name, path):
        with pytest.raises(InputError, match=advice):
            open_inputs([given])


def test_one_bad_file_costs_only_itself_but_a_bad_station_list_stops_all(folder):
    inputs = open_inputs([folder({"aaaa": observations(3.04), "bbbb": header(3.04)})])
    assert inputs.names == ["AAAA"] and "bbbb" in inputs.notes[0]
    with pytest.raises(InputError, match="no column z"):
        open_inputs([folder({"aaaa": observations(3.04), "Stations.csv": "name,x,y\nA,1,2"})])
    with pytest.raises(InputError, match="no such file"):
        open_inputs([folder({"a": ""}) / "b"])


@pytest.mark.parametrize("station", ["DELF", "ZEGV"])
def test_real_rinex_gives_what_rtklib_encoded_from_it(data, station):
    def first_hours(*patterns):
        inputs = open_inputs(
            path for pattern in patterns for path in data.glob(f"netherlands-2021/{pattern}")
        )
        return by_signal(list(islice(epochs_of(inputs, station), 400)))

    ours, our_keys = first_hours(f"obs/{station.lower()}*", "nav")
    theirs, their_keys = first_hours(f"rtcm/{station}*")
    assert np.isin(their_keys, our_keys).all()
    assert np.isin(our_keys[np.isfinite(ours["phase"])], their_keys).all()
    ours = ours[np.isin(our_keys, their_keys)]
    assert ours["code"] == pytest.approx(theirs["code"], abs=1e-3, nan_ok=True)
    hertz = [
        frequency(r["satellite"] // PER_SYSTEM, SIGNAL_BAND[r["signal"]], int(r["channel"])) for r in ours
    ]
    cycles = (ours["phase"] - theirs["phase"]) * hertz / LIGHT_SPEED  # RTKLIB takes whole ones off
    assert np.isfinite(cycles).mean() > 0.95 and np.nanmax(abs(cycles - np.rint(cycles))) < 0.002


def test_equipment_told_in_parts_comes_once_and_whole(data):
    events = events_of(data / "streams/obs/septentrio_msm7.rtcm3")
    (equipment,) = (event for event in events if isinstance(event, Equipment))
    assert (equipment.antenna, equipment.receiver) == ("LEIAR25.R3      LEIT", "SEPT POLARX5")
