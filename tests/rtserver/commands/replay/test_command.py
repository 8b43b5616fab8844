"""What `rtserver replay` writes, and what it says of input that will not do."""

import json
import math
import sys
from dataclasses import replace

import pytest
from pyrtcm import RTCMReader

from harness.made_up_community import Community
from harness.made_up_rinex import antex
from harness.support import ROOT, rtserver
from protocols.files.stations import read_stations
from protocols.gnss.geodesy import to_geodetic
from protocols.gnss.station import Equipment
from protocols.rtcm.framing import split_frames
from protocols.rtcm.relay import frame_type
from protocols.rtcm.stations import encode_equipment
from rtserver.cli import main
from rtserver.simulator.scenario import Scenario

NAMES = ("S002", "S003", "S005")
ANTENNA = "MADE_UP.1       NONE"
EPHEMERIDES = (1019, 1020, 1042, 1046)
PLACE = "R001=4299780.53,777856.40,4631753.83"
FILES = {
    "vrs-R001.rtcm3",
    "ssr.rtcm3",
    "ssr.spartn",
    "clocks.clk",
    "biases.bia",
    "zenith.csv",
    "summary.json",
    "report.html",
}


@pytest.fixture(scope="module")
def frames():
    """About ten minutes of three simulated stations, which name an antenna and tell no date."""
    logs = {name: (ROOT / f"replay_logs/rtcm/{name}.rtcm3").read_bytes() for name in NAMES}
    named = split_frames(encode_equipment(Equipment(ANTENNA)))[0]
    return {
        name: named
        + [f for f in split_frames(log[: len(log) // 3])[0] if frame_type(f) not in (1008, 1013, 1033)]
        for name, log in logs.items()
    }


@pytest.fixture
def calibrations(tmp_path):
    (tmp_path / "made-up.atx").write_text(antex(ANTENNA))
    return tmp_path / "made-up.atx"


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


def test_without_spartn_no_earlier_runs_file_is_left(logs, replay, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "ssr.spartn").write_bytes(b"old")
    replay(logs(), "--date", "2026-03-03", "--vrs", PLACE, "--no-spartn", "--out", out)
    assert {path.name for path in out.iterdir()} == FILES - {"ssr.spartn"}


def test_it_writes_every_file_and_the_same_bytes_each_time(logs, replay, calibrations, tmp_path):
    arguments = (
        logs(),
        "--antex",
        calibrations,
        "--date",
        "2026-03-03",
        "--vrs",
        PLACE,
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
        *("stations", "groups", "baselines", "ionosphere"),
        *(
            "satellites",
            "unusable",
            "refused_ephemerides",
            "restart",
            "self_check",
            "alarms",
            "gaps",
            "troubles",
            "virtual_stations",
            "network_streams",
            "notes",
            "ssr_dropped",
        ),
    ]
    assert (summary["version"], summary["start"]) == (1, "2026-03-03 10:00:00")
    assert list(summary["virtual_stations"]["R001"]) == [
        "position",
        "epochs",
        "reason",
        "nearest",
        "distance",
    ]
    whole = summary["self_check"]["total"]
    assert done.stdout.startswith(
        f"Self-check, {whole['checks']} checks: error {1000 * whole['error']:.1f} mm"
    )
    assert f"vrs-R001.rtcm3: {summary['virtual_stations']['R001']['epochs']} epochs." in done.stdout


def test_a_span_and_a_place_in_degrees_give_that_part_of_the_stream(logs, replay, tmp_path):
    span = "--from", "10:05", "--to", "2026-03-03 10:06"
    error, _ = replay(logs(), "--date", "2026-03-03", "--vrs", "A=46.85,10.25", *span, "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert not error and (summary["start"][11:], summary["first_served"][11:]) == ("10:05:00",) * 2
    assert summary["virtual_stations"]["A"]["epochs"] == summary["epochs"] <= 61
    latitude, longitude, height = to_geodetic(summary["virtual_stations"]["A"]["position"])
    heights = [to_geodetic(station["position"])[2] for station in summary["stations"].values()]
    assert [math.degrees(latitude), math.degrees(longitude)] == pytest.approx([46.85, 10.25])
    assert min(abs(height - own) for own in heights) < 0.01
    assert (summary["self_check"]["total"] or {"checks": 0})["checks"] <= len(NAMES)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        (("--from", "yesterday"), "write GPS time as"),
        (("--to", "2020-01-01"), "No epoch lies between"),
        (("--from", "2026-03-04", "--to", "2026-03-03"), "--to is before --from"),
        (("--session", "1-1"), "needs the server's recordings"),
    ],
)
def test_a_span_or_a_session_that_is_not_there_is_an_error(logs, replay, tmp_path, options, advice):
    dated = () if "--session" in options else ("--date", "2026-03-03")
    assert advice in replay(logs(), *dated, *options, "--out", tmp_path / "out")[0]


def test_options_choose_the_messages(logs, replay, tmp_path):
    options = "--msm", 4, "--ssr", "rtcm", "--no-atmosphere", "--systems", "G"
    assert (
        replay(logs(), "--date", "2026-03-03", "--vrs", PLACE, "--out", tmp_path / "out", *options)[0] == ""
    )
    virtual, ssr = (
        set(map(frame_type, split_frames((tmp_path / "out" / name).read_bytes())[0]))
        for name in ("vrs-R001.rtcm3", "ssr.rtcm3")
    )
    assert {number for number in virtual if 1071 <= number <= 1137} == {1074}
    assert 1060 in ssr and not ssr & {90, 4076}


@pytest.mark.parametrize(
    ("options", "least", "most"), [((), 3_000, 26_000), (("--net-distance", 1_500), 1_499, 1_501)]
)
def test_net_announces_its_base_far_off_at_the_rovers_height(logs, replay, tmp_path, options, least, most):
    error, said = replay(logs(), "--date", "2026-03-03", "--net", PLACE, "--out", tmp_path / "out", *options)
    assert not error and "net-R001.rtcm3: " in said
    with (tmp_path / "out/net-R001.rtcm3").open("rb") as stream:
        (base,) = {(m.DF025, m.DF026, m.DF027) for _, m in RTCMReader(stream) if m.identity == "1006"}
    rover = tuple(map(float, PLACE[5:].split(",")))
    assert least <= math.dist(base, rover) <= most
    assert to_geodetic(base)[2] == pytest.approx(to_geodetic(rover)[2], abs=0.01)


@pytest.mark.parametrize(
    ("without", "date", "advice"),
    [
        (EPHEMERIDES, (), "Give the day it was logged with --date"),
        (EPHEMERIDES, ("--date", "2026-03-03"), "no ephemerides: add a source or a navigation file"),
        ((1006,), ("--date", "2026-03-03"), "no position: its stream has no 1005 or 1006, so list it"),
        ((1074, 1084, 1094, 1124), ("--date", "2026-03-03"), "The input holds no observations"),
    ],
    ids=["date", "ephemerides", "positions", "observations"],
)
def test_what_all_logs_lack_is_an_error_with_a_remedy(logs, replay, without, date, advice):
    assert advice in replay(logs(without), *date)[0]


@pytest.mark.parametrize(
    ("without", "advice"),
    [((1006,), "S005: no position"), ((1008, 1033), "S005: the data name no antenna: list it")],
    ids=["position", "antenna"],
)
def test_what_one_log_lacks_is_a_warning_until_the_list_has_it(
    logs, replay, calibrations, tmp_path, caplog, without, advice
):
    arguments = logs(without, at=["S005"]), "--date", "2026-03-03", "--antex", calibrations
    error, said = replay(*arguments)
    assert not error and advice in said
    caplog.clear()
    listed = (ROOT / "replay_logs/stations.csv").read_text().replace("ADVNULLANTENNA", ANTENNA)
    (tmp_path / "list.csv").write_text(listed)
    error, said = replay(*arguments, "--stations", tmp_path / "list.csv")
    assert not error and "S005" not in said.replace("  S005: error ", "")  # its line of the self-check


def test_an_antenna_that_the_calibrations_lack_is_named(logs, replay, calibrations):
    calibrations.write_text(antex("OTHER"))
    error, said = replay(logs(), "--date", "2026-03-03", "--antex", calibrations)
    assert not error and "S002: antenna 'MADE_UP.1       NONE' is not in the ANTEX file" in said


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
    (folder / "S006.rtcm3").write_bytes(content)
    error, _ = replay(*folder.iterdir(), "--date", "2026-03-03")
    assert "S006.rtcm3" in error and advice in error
    error, said = replay(folder, "--date", "2026-03-03")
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
        ("A=1", "write NAME=X,Y,Z"),
        ("A=152.1,4.8,40", "not on the Earth"),
        ("A=nan,0,0", "not on the Earth"),
        ("../" + PLACE, "give it a name of its own"),
        ("FAR=4639940,-136224,4359552", "vrs-FAR.rtcm3 is empty: outside the network"),
    ],
)
def test_a_place_that_cannot_be_served_is_an_error(logs, replay, tmp_path, place, advice):
    assert advice in replay(logs(), "--date", "2026-03-03", "--vrs", place, "--out", tmp_path / "out")[0]


def test_a_virtual_station_needs_a_folder(logs, replay):
    assert "say where with --out" in replay(logs(), "--vrs", PLACE)[0]


@pytest.mark.parametrize("out", ["S002.rtcm3", "S002.rtcm3/out"])
def test_a_folder_that_cannot_be_written_is_refused(logs, replay, out):
    folder = logs()
    error, _ = replay(folder, "--date", "2026-03-03", "--out", folder / out)
    assert f"--out {folder / out} cannot be written" in error and "Choose another folder" in error


def test_an_earlier_output_is_neither_taken_for_a_station_nor_destroyed(logs, replay):
    folder = logs()
    arguments = folder, "--date", "2026-03-03", "--vrs", PLACE, "--out", folder / "out"
    assert replay(*arguments)[0] == ""
    before = {path: path.read_bytes() for path in (folder / "out").iterdir()}
    assert "is the output of a replay" in replay(*arguments)[0]
    assert {path: path.read_bytes() for path in (folder / "out").iterdir()} == before


def test_hold_names_a_station_and_gives_a_list(logs, replay, tmp_path):
    options = logs(), "--date", "2026-03-03", "--out", tmp_path / "out", "--hold"
    assert "no such station. There are: S002, S003, S005" in replay(*options, "S009")[0]
    error, said = replay(*options, "s003")
    assert not error and "Stations: 1 held, 0 surveyed, 2 not yet." in said
    assert list(read_stations(tmp_path / "out/surveyed.csv")) == ["S003"]


def test_each_group_has_its_own_files_and_serves_its_own_places(replay, tmp_path):
    near = Scenario(3, 30_000, 100, duration=300, interval=30, systems="GE", bands=2)
    community = Community({"A": near, "B": replace(near, stations=1, centre=(47, 21))})
    (tmp_path / "logs").mkdir()
    for name in community.stations:
        (tmp_path / f"logs/{name}.rtcm3").write_bytes(b"".join(dict(m.stations)[name] for m in community))
    places = [f"--vrs={name}={x},{y},{z}" for name, (x, y, z) in community.rovers.items()]
    error, said = replay(tmp_path / "logs", "--date", "2026-03-03", "--out", tmp_path / "out", *places)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert not error and "2 groups" in said and summary["epochs"] == 10
    assert [own["nearest"][0] for own in summary["virtual_stations"].values()] == ["A", "B"]
    assert all((tmp_path / "out" / folder / "ssr.rtcm3").stat().st_size for folder in ("", "group-BS001"))
