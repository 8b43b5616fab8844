"""What `rtserver replay` writes, and what it says of input that will not do."""

import json
import sys

import pytest

from protocols.rtcm.framing import split_frames
from protocols.rtcm.relay import frame_type
from rtserver.cli import main
from tests.support import rtserver

NAMES = ("DELF", "ROVN", "WSRA")
ZEGV = "ZEGV=3908912.88,330931.26,5012263.96"
FILES = {
    "vrs-ZEGV.rtcm3",
    "ssr.rtcm3",
    "ssr.spartn",
    "clocks.clk",
    "biases.bia",
    "zenith.csv",
    "summary.json",
    "report.html",
}


@pytest.fixture(scope="module")
def frames(data):
    """About the first hour of three Dutch stations."""
    logs = {name: (data / f"netherlands-2021/rtcm/{name}.rtcm3").read_bytes() for name in NAMES}
    return {name: split_frames(log[: len(log) // 20])[0] for name, log in logs.items()}


@pytest.fixture
def logs(frames, tmp_path):
    def write(without=(), at=NAMES):
        folder = tmp_path / "logs"
        folder.mkdir(exist_ok=True)
        for name, own in frames.items():
            kept = (frame for frame in own if name not in at or frame_type(frame) not in without)
            (folder / f"{name}.rtcm3").write_bytes(b"".join(kept))
        return folder

    return write


@pytest.fixture
def replay(monkeypatch, capsys, caplog):
    """In this process, which saves loading the kernels. Returns the error, and all else that was said."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["rtserver", "replay", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or "", capsys.readouterr().out + caplog.text

    return run


def test_it_writes_every_file_and_the_same_bytes_each_time(logs, replay, data, tmp_path):
    arguments = (
        logs(),
        "--antex",
        data / "models/igs14.atx.gz",
        "--date",
        "2021-01-01",
        "--vrs",
        ZEGV,
        "--out",
    )
    done = rtserver("replay", *arguments, tmp_path / "a/b")
    assert (done.returncode, done.stderr) == (0, "")
    assert replay(*arguments, tmp_path / "again") == ("", done.stdout)
    assert {path.name for path in (tmp_path / "a/b").iterdir()} == FILES
    for name in FILES - {"report.html"}:
        assert (tmp_path / "a/b" / name).read_bytes() == (tmp_path / "again" / name).read_bytes() != b""
    summary = json.loads((tmp_path / "again/summary.json").read_text())
    assert list(summary) == [
        *("version", "start", "first_served", "epochs", "served_epochs", "distrusted_epochs", "time"),
        *("stations", "groups", "baselines"),
        *(
            "satellites",
            "unusable",
            "refused_ephemerides",
            "restart",
            "alarms",
            "virtual_stations",
            "network_streams",
            "notes",
            "ssr_dropped",
        ),
    ]
    assert (summary["version"], summary["start"]) == (1, "2021-01-01 00:00:00")
    assert list(summary["virtual_stations"]["ZEGV"]) == [
        "position",
        "epochs",
        "reason",
        "nearest",
        "distance",
    ]
    assert f"vrs-ZEGV.rtcm3: {summary['virtual_stations']['ZEGV']['epochs']} epochs." in done.stdout


def test_options_choose_the_messages(logs, replay, tmp_path):
    options = "--msm", 4, "--ssr", "rtcm", "--no-atmosphere", "--systems", "G"
    assert replay(logs(), "--date", "2021-01-01", "--vrs", ZEGV, "--out", tmp_path / "out", *options)[0] == ""
    virtual, ssr = (
        set(map(frame_type, split_frames((tmp_path / "out" / name).read_bytes())[0]))
        for name in ("vrs-ZEGV.rtcm3", "ssr.rtcm3")
    )
    assert {number for number in virtual if 1071 <= number <= 1137} == {1074}
    assert 1060 in ssr and not ssr & {90, 4076}


@pytest.mark.parametrize(
    ("without", "date", "advice"),
    [
        ((1019, 1020), (), "Give the day it was logged with --date"),
        ((1019, 1020), ("--date", "2021-01-01"), "no ephemerides: add a source or a navigation file"),
        ((1006,), ("--date", "2021-01-01"), "no position: its stream has no 1005 or 1006, so list it"),
        ((1074, 1077, 1084, 1087), ("--date", "2021-01-01"), "The input holds no observations"),
    ],
    ids=["date", "ephemerides", "positions", "observations"],
)
def test_what_all_logs_lack_is_an_error_with_a_remedy(logs, replay, without, date, advice):
    assert advice in replay(logs(without), *date)[0]


@pytest.mark.parametrize(
    ("without", "advice"),
    [((1006,), "WSRA: no position"), ((1008, 1033), "WSRA: the data name no antenna: list it")],
    ids=["position", "antenna"],
)
def test_what_one_log_lacks_is_a_warning_until_the_list_has_it(logs, replay, data, caplog, without, advice):
    arguments = logs(without, at=["WSRA"]), "--date", "2021-01-01", "--antex", data / "models/igs14.atx.gz"
    error, said = replay(*arguments)
    assert not error and advice in said
    caplog.clear()
    error, said = replay(*arguments, "--stations", data / "netherlands-2021/stations.csv")
    assert not error and "WSRA" not in said


def test_an_antenna_that_the_calibrations_lack_is_named(logs, replay, data):
    error, said = replay(
        logs(), "--date", "2021-01-01", "--antex", data / "models/igs20_gps_pasa_scoa.atx.gz"
    )
    assert not error and "DELF: antenna 'TRM29659.00     UNAV' is not in the ANTEX file" in said


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"", "is empty. Record or fetch it again"),
        (b"<html>", "is a web page"),
        (b"%PDF-1.7\n" * 99, "Give any of"),
    ],
    ids=["empty", "web page", "other"],
)
def test_a_file_of_no_use_stops_the_run_if_named_and_is_noted_in_a_folder(logs, replay, content, advice):
    folder = logs()
    (folder / "EIJS.rtcm3").write_bytes(content)
    error, _ = replay(*folder.iterdir(), "--date", "2021-01-01")
    assert "EIJS.rtcm3" in error and advice in error
    error, said = replay(folder, "--date", "2021-01-01")
    assert not error and advice in said


def test_cut_off_files_give_what_is_whole_and_say_so(replay, data, tmp_path):
    folder = data / "bay-2016"
    for path in (folder / "obs").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes()[:200_000])
    error, said = replay(tmp_path, folder / "nav", "--stations", folder / "stations.csv")
    assert not error and "corrections in" in said
    assert all(path.name in said for path in tmp_path.iterdir()) and "cut off" in said


@pytest.mark.parametrize(
    ("place", "advice"),
    [
        ("A=1,2", "write NAME=X,Y,Z"),
        ("A=52.1,4.8,40", "not degrees"),
        ("A=nan,0,0", "not on the Earth"),
        ("../" + ZEGV, "give it a name of its own"),
        ("FAR=4639940,-136224,4359552", "vrs-FAR.rtcm3 is empty: outside the network"),
    ],
)
def test_a_place_that_cannot_be_served_is_an_error(logs, replay, tmp_path, place, advice):
    assert advice in replay(logs(), "--date", "2021-01-01", "--vrs", place, "--out", tmp_path / "out")[0]


def test_a_virtual_station_needs_a_folder(logs, replay):
    assert "say where with --out" in replay(logs(), "--vrs", ZEGV)[0]


@pytest.mark.parametrize("out", ["DELF.rtcm3", "DELF.rtcm3/out"])
def test_a_folder_that_cannot_be_written_is_refused(logs, replay, out):
    folder = logs()
    error, _ = replay(folder, "--date", "2021-01-01", "--out", folder / out)
    assert f"--out {folder / out} cannot be written" in error and "Choose another folder" in error


def test_an_earlier_output_is_neither_taken_for_a_station_nor_destroyed(logs, replay):
    folder = logs()
    arguments = folder, "--date", "2021-01-01", "--vrs", ZEGV, "--out", folder / "out"
    assert replay(*arguments)[0] == ""
    before = {path: path.read_bytes() for path in (folder / "out").iterdir()}
    assert "is the output of a replay" in replay(*arguments)[0]
    assert {path: path.read_bytes() for path in (folder / "out").iterdir()} == before
