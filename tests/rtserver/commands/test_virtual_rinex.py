"""On a recording of the demo's network."""

import math
import subprocess
from datetime import datetime

import numpy as np
import pytest
from pyproj import Transformer
from typer.testing import CliRunner

from harness.support import program
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import displaced, to_geodetic
from protocols.gnss.time import SECOND, to_datetime
from rtserver.cli import app
from rtserver.commands.virtual_rinex import Order, within_span
from rtserver.engine.setup import Setup
from rtserver.recording.recorder import RecordedEngine
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """An hour in four files, and its rover as RINEX."""
    folder = tmp_path_factory.mktemp("virtual")
    simulation = Simulation(Scenario(stations=4, interval=15, duration=3600, systems="GE", bands=2))
    engine, times = RecordedEngine(Setup(), 1, folder / "recordings", 900), []
    with (folder / "rover.rtcm3").open("wb") as log:
        for moment in simulation:
            times.append(moment.time)
            log.write(moment.rovers[0][1])
            for name, data in moment.stations:
                engine.feed(name, data, moment.time + SECOND // 10)
    engine.close()
    day = f"{to_datetime(times[0]):%Y/%m/%d}"
    command = program("convbin"), "-r", "rtcm3", "-tr", day, "12:00:00", "-o", "rover.obs", "rover.rtcm3"
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder, [f"{to_datetime(time):%Y-%m-%dT%H:%M:%S}" for time in times], simulation.position("R001")


def run(folder, *options):
    arguments = ["virtual-rinex", folder / "recordings", *options]
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def post_processed(folder, base):
    """RTKLIB's fixed positions."""
    (folder / "rtk.conf").write_text("ant2-postype=rinexhead\npos1-tropopt=saas\npos1-ionoopt=brdc\n")
    options = "-k", "rtk.conf", "-p", "2", "-f", "3", "-sys", "G,E", "-e"
    command = program("rnx2rtkp"), *options, "rover.obs", base, base.with_suffix(".nav")
    lines = subprocess.run(
        command, cwd=folder, check=True, capture_output=True, text=True
    ).stdout.splitlines()
    rows = [line.split() for line in lines if line[0] != "%"]
    return np.array([row[2:5] for row in rows if row[5] == "1" and abs(float(row[13])) < 0.1], float)


def test_rtklib_fixes_on_the_span_in_itrf_and_in_a_national_frame(recorded, tmp_path):
    folder, times, truth = recorded
    place, span = displaced(truth, (30, 20, 0)), ("--from", times[160], "--to", times[220], "--interval", 30)
    latitude, longitude, height = to_geodetic(place)
    at = f"{math.degrees(latitude)},{math.degrees(longitude)},{height}"
    said = run(folder, "--at", at, *span, "--lead-in", 0.3, "--out", tmp_path / "itrf.obs")
    assert f"31 epochs from {times[160].replace('T', ' ')} to {times[220].replace('T', ' ')}" in said
    itrf = post_processed(folder, tmp_path / "itrf.obs")
    assert len(itrf) > 25 and np.linalg.norm(np.median(itrf, axis=0) - truth) < 0.04

    to_etrf = Transformer.from_crs("EPSG:9988", "EPSG:7930").transform
    national = ",".join(map(str, to_etrf(*place, 2026.2)[:3]))
    options = "--frame", "ETRF2000", "--epoch", 2026.2, "--lead-in", 0.3
    run(folder, "--at", national, *span, *options, "--out", tmp_path / "etrf.obs")
    expected = np.array([to_etrf(*position, 2026.2)[:3] for position in itrf])
    assert np.linalg.norm(post_processed(folder, tmp_path / "etrf.obs") - expected, axis=1).max() < 0.005


def test_only_the_recordings_of_the_span_and_its_lead_in_are_opened(recorded):
    folder, times, truth = recorded
    files = sorted((folder / "recordings").iterdir())
    order = Order.checked(truth, *map(datetime.fromisoformat, (times[150], times[170])), 1, None, None)
    assert len(files) == 4 and within_span([folder / "recordings"], order, 0.2) == files[1:3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--at", "52;5;40"), "three numbers"),
        (("--at", "nan,5,40"), "not on the Earth"),
        (("--at", "-33.9,151.2,40", "--interval", 60), "no virtual station .* km"),
        (("--from", "2040-01-01"), "the data ends at"),
        (("--to", "2001-01-01"), "the data begins at"),
        (("--from", "2026-01-02", "--to", "2026-01-01"), "not after"),
        (("--frame", "ETRF2000"), "go together"),
    ],
)
def test_what_cannot_be_made_says_why_and_leaves_the_old_file(recorded, tmp_path, options, message):
    (tmp_path / "base.obs").write_text("old")
    with pytest.raises(InputError, match=message):
        run(recorded[0], "--at", ",".join(map(str, recorded[2])), *options, "--out", tmp_path / "base.obs")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
