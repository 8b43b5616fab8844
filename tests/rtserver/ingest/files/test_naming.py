"""Which station a file belongs to."""

import datetime
import tempfile
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from harness.made_up_archives import zipped
from harness.made_up_base import east, stream
from harness.made_up_rinex import MARKER, epoch, header, line
from harness.support import ROOT
from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Position
from protocols.gnss.time import WEEK
from protocols.rtcm.bits import message_type
from protocols.rtcm.framing import payload_of, split_frames
from protocols.rtcm.stations import encode_position
from rtserver.commands.convert import to_rinex, to_rtcm
from rtserver.config.operations import ArchiveOptions
from rtserver.config.values import NAME
from rtserver.ingest.files import open_inputs
from rtserver.products.rinex_archive import Archive

DATE = datetime.date(2022, 3, 6)
RTKBASE = "2022-03-06_00-00-00_GNSS-1.rtcm3"


def rinex(kilometres=0, marker="", indices=(0, 1)):
    place = "".join(f"{value:14.4f}" for value in displaced(MARKER, (1000 * kilometres, 0, 0)))
    more = line(place, "APPROX POSITION XYZ") + line(marker, "MARKER NAME")
    return header(3.04, more) + "".join(epoch(3.04, index) for index in indices)


def listing(**kilometres):
    rows = (
        "{},{},{},{}\n".format(name, *displaced(MARKER, (1000 * km, 0, 0))) for name, km in kilometres.items()
    )
    return "name,x,y,z\n" + "".join(rows)


def epochs(inputs):
    return Counter(name for name, event in inputs.events() if isinstance(event, Epoch))


@pytest.mark.parametrize(
    ("path", "marker", "name"),
    [
        ("delf0010.21o", "DELFT-16", "DELF"),
        ("delf001a15.21d.Z", "delf001a15", "DELF"),
        ("delf001.21o", "", "DELF"),
        ("20200010.21o", "", "2020"),
        ("DELF00NLD_R_20210010000_01D_30S_MO.crx.gz", "DELF00NLD", "DELF"),
        ("DELF00NLD0.rtcm3", "", "DELF"),
        ("DELF.2021.001.rtcm3", "", "DELF"),
        ("delf_msm7_2021.rtcm3.1", "", "DELF"),
        ("delf_morning.obs", "DELF", "DELF"),
        ("e\u0301glise.obs", "", "\u00c9GLISE"),
        ("3040.obs", "", "3040"),
        ("base1.obs", "TEST", "BASE1"),
        ("base12.obs", "BASE1", "BASE12"),
        ("st.john.ubx.obs", "", "ST.JOHN"),
        ("farm_north_2024-05-07_10h.obs", "", "FARM_NORTH"),
        ("base220240507.obs", "", "BASE2"),
        ("BASE1_S_20241281000_01H_00U_MO.rnx", "", "BASE1"),
        ("farm1/2026-03-03_10-00-00_GNSS-1.obs", "", "FARM1"),
        ("farm1/data/2026/03/20260303.obs", "", "FARM1"),
        ("farm1/rtkbase/data/2026-03-03_10-00-00_GNSS-1.obs", "", "FARM1"),
        ("x/2026-03-03_10-00-00_GNSS-1.obs", "Hill", "HILL"),
        ("x/2026-03-03_10-00-00_dale.obs", "", "DALE"),
        ("x/2026-03-03-DALE_ign.obs", "DALE", "DALE"),
    ],
)
def test_the_name_of_one_file(folder, path, marker, name):
    assert open_inputs([folder({path: rinex(marker=marker)})]).names == [name]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"base1": rinex(), "base2": rinex()}, {"BASE1": 2, "BASE2": 2}),
        ({"base1": rinex(), "base2": rinex(0.01, "", [2, 3])}, {"BASE1": 2, "BASE2": 2}),
        ({"base1": rinex(0, "", [0, 2]), "base2": rinex(0, "", [1, 3])}, {"BASE1": 2, "BASE2": 2}),
        ({"base1": rinex(0, "BASE1"), "base2": rinex(0, "BASE2", [2, 3])}, {"BASE1": 2, "BASE2": 2}),
        ({"barn_am": rinex(), "barn_pm": rinex(0, "", [2, 3])}, {"BARN": 4}),
        ({"a/base.obs": rinex(), "b/base.obs": rinex(0.05, "", [2, 3])}, {"BASE": 4}),
        ({"a/base.obs": rinex(), "b/base.obs": rinex(3, "", [2, 3])}, {"A": 2, "B": 2}),
        ({"base0700.24o": rinex(0, "HILL"), "base0710.24o": rinex(3, "DALE", [2])}, {"HILL": 2, "DALE": 1}),
        ({"farm0010.obs": rinex(), "farm0020.obs": rinex(3)}, {"FARM0010": 2, "FARM0020": 2}),
        ({"x_20240310.obs": rinex(), "x_20240311.obs": rinex(3, "", [2])}, {"X": 2, "X-2": 1}),
        ({"x_20240310": rinex(), "x_20240311": rinex(3, "", [2]), "l": listing(X=3)}, {"X": 1, "X-2": 2}),
        ({"farm1/20240310": rinex(), "farm2/20240311": rinex(0, "", [2])}, {"FARM1": 2, "FARM2": 1}),
        ({"1/20240310": rinex(), "2/20240310": rinex(3)}, {"1": 2, "2": 2}),
        ({"delft.obs": rinex(), "l": listing(DELF=0)}, {"DELF": 2}),
        ({"delft.obs": rinex(), "l": listing(DELF=3)}, {"DELFT": 2}),
        ({"base1": rinex(), "base2": rinex(), "l": listing(BASE=0)}, {"BASE1": 2, "BASE2": 2}),
        (
            {"hill/mine.obs": rinex(), "x": rinex(3, "Dale"), "l": listing(HILL=0, DALE=3)},
            {"HILL": 2, "DALE": 2},
        ),
        (
            {"hill/hill.obs": rinex(), "hill/rover.obs": rinex(), "l": listing(HILL=0)},
            {"HILL": 2, "ROVER": 2},
        ),
        ({"farm0010.obs": rinex(), "l": listing(FARM0010=0)}, {"FARM0010": 2}),
    ],
    ids=range(19),
)
def test_files_are_joined_only_where_they_are_of_one_station(folder, files, expected):
    assert epochs(open_inputs([folder(files)])) == expected


def test_files_of_different_names_are_never_joined_without_a_note(folder):
    inputs = open_inputs([folder({"base1": rinex(), "base2": rinex(0, "", [2, 3])})])
    assert inputs.names == ["BASE"] and "BASE1, BASE2 state one position" in inputs.notes[0]


def test_rtkbase_logs_take_the_name_of_their_folder_and_the_date_of_their_own(folder):
    logs = {f"farm{n}/2022-03-07_04.zip": zipped({RTKBASE: stream(east(n / 100), [0, 1])}) for n in (1, 2)}
    inputs = open_inputs([folder({**logs, f"farm3/{RTKBASE}": stream(east(9), [0])})], exclude=["farm2"])
    assert epochs(inputs) == {"FARM1": 2, "FARM3": 1} and inputs.tracks[0].start == 2200 * WEEK


def test_a_log_that_goes_on_with_another_station_is_not_joined(folder):
    log = stream(east(0), [0, 1]) + stream(east(32), [2, 3, 4]) + stream(east(0.001), [5])
    inputs = open_inputs([folder({"a": log})], date=DATE)
    assert epochs(inputs) == {"A": 3} and "jumps by 32.0 km" in inputs.notes[0]


def _simulated(name):
    """The frames of a few minutes without the position, and that."""
    frames = split_frames((ROOT / f"replay_logs/rtcm/{name}.rtcm3").read_bytes()[:60_000])[0]
    position = next(frame for frame in frames if message_type(payload_of(frame)) == 1006)
    return [frame for frame in frames if frame != position], position


@pytest.mark.parametrize("default", [[], [Position(east(0))]])
def test_the_codes_tell_places_apart_where_no_true_position_is_stated(folder, default):
    stated = list(map(encode_position, default))
    files = {f"{name}/log.rtcm3": b"".join(stated + _simulated(name)[0]) for name in ("S001", "S002")}
    assert open_inputs([folder(files)]).names == ["S001", "S002"]


def test_a_default_position_that_is_mended_parts_nothing(folder):
    frames, position = _simulated("S001")
    first = encode_position(Position(east(0))) + b"".join(frames[: len(frames) // 2])
    second, whole = position + b"".join(frames[len(frames) // 2 :]), b"".join(frames)
    for files in ({"a": first + second}, {"a_part1": first, "a_part2": second}):
        inputs = open_inputs([folder(files)])
        assert epochs(inputs) == epochs(open_inputs([folder({"a": whole})])) and not inputs.notes


@settings(max_examples=25)
@given(st.from_regex(NAME, fullmatch=True).map(str.upper))
@example("BASE1")
@example("DELF")
@example("DELF0010")
@example("DELF00NLD")
@example("2026-03-03_GNSS-1")
@example("A.RTCM3.GZ")
@example("X_MSM7")
@example("DATA")
@example("BROADCAST")
def test_what_is_archived_or_converted_reads_back_under_its_name(name):
    expected = {name: 2, f"{name[:30]}-2": 1}
    with tempfile.TemporaryDirectory() as scratch:
        archive = Archive(Path(scratch, "archive"), ArchiveOptions(), 2200 * WEEK)
        for station, seconds in zip(expected, ([3599, 3600], [3601]), strict=True):
            archive.feed(station, stream(east(0), seconds), 0, None)
        archive.close()
        inputs = open_inputs([Path(scratch, "archive")])
        assert epochs(inputs) == expected
        for convert in (to_rtcm, to_rinex):
            inputs = open_inputs(convert(inputs, Path(scratch, convert.__name__)))
            assert epochs(inputs) == expected
