import json

import numpy as np
import pytest

from harness.made_up_rinex import observations
from harness.support import ROOT, rtserver
from protocols.gnss.errors import InputError
from rtserver.commands.validate.cross_validation import Validation, lines
from rtserver.commands.validate.geometry import distance_outside
from rtserver.commands.validate.report import write_report
from rtserver.ingest.files import open_inputs


@pytest.fixture(scope="module")
def morning(data, tmp_path_factory):
    """The first third of the Dutch day."""
    folder = tmp_path_factory.mktemp("morning")
    for path in (data / "netherlands-2021/rtcm").iterdir():
        log = path.read_bytes()
        (folder / path.name.replace("EIJS", "<b>$")).write_bytes(log[: len(log) // 3])
    return folder


def test_the_network_beats_the_nearest_station_at_a_real_one(data, morning, tmp_path):
    antex = data / "models/igs14.atx.gz"
    result = rtserver("validate", morning, "--antex", antex, "--only", "rovn", "--out", tmp_path)
    assert "WSRA, 48 km" in result.stdout, result.stderr
    (station,) = json.loads((tmp_path / "validation.json").read_text())["stations"]
    network, nearest = station["network"], station["nearest"]
    assert station["outside"] == 0 and station["epochs"] > 700
    assert network["good"] > nearest["good"] + 10 and network["wrong"] <= 1
    estimating = {base: station[base]["estimating"] for base in ("net", "network", "nearest")}
    assert estimating["net"]["good"] > estimating["nearest"]["good"] and estimating["net"]["wrong"] <= 0.2
    assert estimating["net"]["horizontal"] < 0.7 * estimating["network"]["horizontal"]
    assert network["first_band"] < nearest["first_band"] and network["horizontal"] < 0.02
    assert (tmp_path / "report.html").read_text().count("<figure") == 2
    found = f"At ROVN, a rover that estimates the ionosphere had {estimating['net']['good']:.1f}% good"
    assert found in (tmp_path / "report.html").read_text()


def test_a_station_far_outside_is_marked_and_its_name_stays_text(morning, tmp_path):
    validation = Validation(open_inputs([morning]), ["<b>$"])
    summary = validation.run()
    text = "\n".join(lines(summary))
    assert "<B>$ *" in text and "<B>$ by 163" in text and "got no virtual station" in text
    assert summary["stations"][0]["network"]["good"] == 0 and validation.progress() == 1
    write_report(tmp_path / "report.html", summary, validation.layout, validation.trials)
    page = (tmp_path / "report.html").read_text()
    assert "&lt;B&gt;$" in page and "<B>" not in page and "Give --antex" in page


@pytest.mark.slow
def test_with_four_systems_the_rover_fixes_on_the_highest_satellites():
    (station,) = Validation(open_inputs([ROOT / "replay_logs/rtcm"]), ["S002"]).run()["stations"]
    assert station["network"]["good"] > max(50, station["nearest"]["good"])
    assert station["network"]["wrong"] <= 1


@pytest.mark.parametrize(
    ("points", "distance"),
    [
        ([(-10, -10), (10, -10), (0, 10)], 0),
        ([(-10, 30), (10, 30), (0, 90)], 30),
        ([(30, 40), (90, 40), (90, 90)], 50),
        ([(-10, 0), (20, 0)], 0),
        ([(30, 40)], 50),
    ],
)
def test_the_distance_outside_the_others(points, distance):
    assert distance_outside(np.array(points, float)) == pytest.approx(distance)


def test_what_is_missing_is_named(tmp_path):
    (tmp_path / "aaaa").write_text(observations(3.04))
    with pytest.raises(InputError, match="two stations or more"):
        Validation(open_inputs([tmp_path])).run()
    (tmp_path / "bbbb").write_text(observations(3.04).replace("300000.5678", "310000.5678"))
    with pytest.raises(InputError, match="needs ephemerides"):
        Validation(open_inputs([tmp_path])).run()
    with pytest.raises(InputError, match="no such station"):
        Validation(open_inputs([tmp_path]), ["cccc"])
