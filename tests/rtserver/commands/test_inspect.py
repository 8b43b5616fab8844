import json

import pytest

from harness.made_up_base import east, stream
from harness.made_up_network import Network
from harness.made_up_rinex import T0, epoch, observations
from harness.support import ROOT, rtserver
from protocols.rtcm.framing import frame
from protocols.rtcm.stations import encode_physical_station, encode_text
from rtserver.commands.inspect.files import Inspection
from rtserver.commands.inspect.text import as_text
from rtserver.products.spartn.stream import SpartnStream


def test_gaps_slips_and_signals(tmp_path):
    def slip(satellite, fields):
        return [fields[0], fields[1][:14] + "1 ", *fields[2:]] if satellite == "G03" else fields

    path = tmp_path / "barn.obs"
    path.write_text(observations(3.04, [0, 1, 2, 6, 7]) + epoch(3.04, 8, edit=slip) + epoch(3.04, 9)[:200])
    (report,) = Inspection([path]).reports()
    assert [report[key] for key in ("station", "epochs", "interval", "gaps", "missing_epochs")] == [
        "BARN",
        6,
        30,
        1,
        3,
    ]
    assert report["longest_gaps"] == [{"after": "2024-03-10 01:00:00", "seconds": 120}]
    assert report["signals"][0] == {
        "system": "GPS",
        "signal": "1C",
        "satellites": 12,
        "codes": 72,
        "phases": 72,
        "slips": 1,
    }
    assert (report["slips"], report["dropped"]) == (1, {"epoch: cut off": 1})
    assert "1, with 3 epochs missing: 120 s after 2024-03-10 01:00:00" in as_text(report)


def test_text_from_a_file_cannot_steer_the_terminal(tmp_path):
    path = tmp_path / "\x1b[2J.obs"
    path.write_text(observations(3.04).replace("MADE UP", "\x1b[red]x"))
    text = as_text(Inspection([path]).reports()[0])
    assert "?[red]x" in text and "\x1b" not in text


def test_the_command_reports_every_file_and_fails_for_a_bad_one(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "undated").write_bytes(stream(east(0), range(60, 65)))
    logs = tmp_path / "undated", ROOT / "replay_logs/rtcm/S001.rtcm3"
    result = rtserver("inspect", "--json", *logs, tmp_path / "empty")
    undated, dated, empty = json.loads(result.stdout)
    assert (undated["epochs"], undated["messages"]["1074"], undated["first"]) == (5, 5, "Sunday 00:01:00")
    assert (dated["epochs"], dated["dated"], undated["dated"]) == (360, True, False)
    assert result.returncode == 1 and empty["error"] in result.stderr and "is empty" in empty["error"]


def test_every_real_stream_and_kind_of_file_is_described(data):
    folders = [path for path in (data / "streams").iterdir() if path.is_dir() and path.name != "pair"]
    reports = Inspection([*folders, data / "basque-2026", data / "models"]).reports()
    assert len({report["kind"] for report in reports}) == 7
    assert all(
        report["kind"] in as_text(report) for report in json.loads(json.dumps(reports, allow_nan=False))
    )
    chunked = next(report for report in reports if "split_frames" in report["file"])
    assert (chunked["epochs"], chunked["messages"]["1127"], chunked["dated"]) == (11, 21, True)
    station = next(report for report in reports if report.get("station") == "SCOA")
    assert station["multipath"][0]["rms"] == pytest.approx(0.3, abs=0.25)
    assert {len(entry["bands"]) for entry in station["quality"]} == {2, 3}


def test_messages_that_we_do_not_decode_are_named_and_shown_by_pyrtcm(tmp_path):
    unknown, short = frame((3999 << 4).to_bytes(2) + b"x"), frame((1021 << 4).to_bytes(2))
    log = (
        stream(east(0))
        + encode_physical_station(7, 42, east(0))
        + encode_text("\x1b[2Jhi", T0)
        + unknown
        + short
    )
    (tmp_path / "log").write_bytes(log)
    (report,) = Inspection([tmp_path / "log"]).reports()
    others, text = report["other_messages"], as_text(report)
    assert list(others) == ["1021", "1029", "1032", "3999"] and "problem" in others["1021"]
    assert {field["field"]: field["value"] for field in others["1032"]["fields"]}["DF226"] == 42
    assert "1032: Physical Reference Station" in text and "?[2Jhi" in text and "3999: unknown" in text


def test_spartn_is_described_and_its_damage_counted(tmp_path):
    data = SpartnStream().encode(Network().state(0))
    (tmp_path / "log.bin").write_bytes(data + data[:30])
    (report,) = Inspection([tmp_path / "log.bin"]).reports()
    assert report["kind"] == "SPARTN" and list(report["messages"]) == ["GAD", "HPAC GPS", "OCB GPS"]
    assert report["dropped"] == {"bytes outside any SPARTN frame": 30} and json.dumps(report)
    assert "from 2026-03-04 12:00:00" in as_text(report) and "GPS 1C 2W 2L 5Q" in as_text(report)
