"""Whole real data sets through the command line, scored by RTKLIB through the judge that comes with them."""

import io
import json
import subprocess
import sys
from dataclasses import replace
from statistics import mean

import pytest
from pyrtcm import RTCMReader

from harness.support import program, rtserver
from protocols.files.stations import read_stations, write_stations
from protocols.gnss.geodesy import displaced
from rtserver.commands.replay.states import engine_for, states_of
from rtserver.ingest.files import open_inputs
from rtserver.products.places import PlacedStream, PlacedStreams
from rtserver.products.vrs.stations import BESIDE, net_distances
from rtserver.registry import ROVER_STREAMS


def replay(data, out, *arguments):
    done = rtserver("replay", *arguments, "--antex", data / "models/igs14.atx.gz", "--out", out)
    assert done.returncode == 0, done.stderr
    return json.loads((out / "summary.json").read_text())


def run_judge(data, name, rover, stream, *options):
    """The scores by "kind of rover/base", where the base is "stream" or "nearest"."""
    program("rnx2rtkp")
    script = data.parent / "judge/score_rtk.py"
    command = [sys.executable, script, data / name, rover, stream, "--json", *options]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    scores = json.loads(done.stdout)
    print(rover, options, scores)
    return scores


def judge(data, name, rover, stream, systems="G", rovers=("instant", "continuous")):
    """The score of each rover on the stream."""
    scores = run_judge(data, name, rover, stream, "--systems", systems, "--stream-only", "--rovers", *rovers)
    return [scores[f"{kind}/stream"] for kind in rovers]


def shares(summary, system):
    return [baseline["fixed"][system] for baseline in summary["baselines"]]


@pytest.fixture(scope="module")
def zegv(data, tmp_path_factory):
    out, place = tmp_path_factory.mktemp("zegv"), "ZEGV=3908912.88,330931.26,5012263.96"
    logs = data / "netherlands-2021/rtcm"
    options = "--date", "2021-01-01", "--exclude", "ZEGV", "--vrs", place, "--net", place
    summary = replay(data, out, logs, *options)
    return summary, out / "vrs-ZEGV.rtcm3"


@pytest.fixture(scope="module")
def on_gps(data, zegv):
    """The instant and the continuous rover at ZEGV, on the virtual station of the surveyed network."""
    return judge(data, "netherlands-2021", "ZEGV", zegv[1])


def test_a_rover_35_km_from_any_station_fixes_and_glonass_does_no_harm(data, zegv, on_gps):
    instant, continuous = on_gps
    assert instant["good"] >= 62 and continuous["good"] >= 85
    assert max(instant["wrong"], continuous["wrong"]) <= 1
    for alone, both in zip(on_gps, judge(data, "netherlands-2021", "ZEGV", zegv[1], "GR"), strict=True):
        assert both["good"] >= alone["good"]


def test_on_net_a_rover_that_estimates_no_ionosphere_fixes_most_of_the_day(data, zegv):
    instant, continuous = judge(data, "netherlands-2021", "ZEGV", zegv[1].with_name("net-ZEGV.rtcm3"))
    assert instant["good"] >= 64 and continuous["good"] >= 85


def test_on_net_a_rover_that_estimates_the_ionosphere_beats_the_nearest_base(data, zegv):
    """It beats it horizontally and after cold starts. Its height is about 2 mm worse."""
    stream = zegv[1].with_name("net-ZEGV.rtcm3")
    scores = run_judge(data, "netherlands-2021", "ZEGV", stream, "--rovers", "ionosphere", "cold")
    running = scores["ionosphere/stream"]
    assert running["h"] < scores["ionosphere/nearest"]["h"]
    assert running["good"] >= 99.5
    cold = scores["cold/stream"]
    assert cold["good"] > scores["cold/nearest"]["good"]
    assert cold["wrong"] < scores["cold/nearest"]["wrong"]
    assert cold["h"] < scores["cold/nearest"]["h"]
    assert cold["good"] >= 95 and cold["wrong"] <= 0.35  # one start, on five satellites


def test_rtklib_fixes_on_the_legacy_streams_and_pyrtcm_reads_them(data, tmp_path):
    folder = data / "bay-2016"
    listed, antex = folder / "stations.csv", data / "models/igs14.atx.gz"
    inputs = open_inputs([folder / "obs", folder / "nav"], stations=listed, antex=antex)
    place = displaced(read_stations(listed)["TIBB"].marker, (4.0, 3.0, 0.0))
    streams = {
        PlacedStream(place, ROVER_STREAMS[name].msm, distances): bytearray()
        for name, distances in (("VRS_LEGACY", BESIDE), ("NET_LEGACY", net_distances()))
    }
    placed = PlacedStreams(list(streams))
    for state in states_of(inputs, engine_for(inputs)):
        for stream, frames in placed.encode(state):
            streams[stream] += frames
    for sent in streams.values():
        (tmp_path / "old.rtcm3").write_bytes(sent)
        (score,) = judge(data, "bay-2016", "TIBB", tmp_path / "old.rtcm3", "G", ["continuous"])
        assert score["good"] >= 95 and score["wrong"] == 0
        read = {message.identity for _, message in RTCMReader(io.BytesIO(sent[-20_000:]))}
        assert {"1004", "1006"} <= read and not any(name.startswith("107") for name in read)


def test_gps_fixes_on_every_dutch_baseline_and_glonass_over_all(zegv):
    summary, _ = zegv
    assert summary["epochs"] == 2880 and summary["alarms"] == []
    assert min(shares(summary, "G")) >= 0.94
    assert mean(shares(summary, "R")) >= 0.80


def test_the_rover_does_as_well_when_all_but_one_station_start_metres_off(data, on_gps, tmp_path):
    folder, guessed = data / "netherlands-2021", tmp_path / "guessed.csv"
    off = {"DELF": (0, 0, 0), "EIJS": (1.2, -0.6, 0.9), "ROVN": (-0.8, 1.1, -1.0), "WSRA": (0.5, 1.4, 0.7)}
    truth = read_stations(folder / "stations.csv")
    write_stations(guessed, [replace(truth[n], marker=displaced(truth[n].marker, off[n])) for n in off])
    options = "--date", "2021-01-01", "--exclude", "ZEGV", "--stations", guessed, "--hold", "DELF"
    out = tmp_path / "out"
    summary = replay(data, out, folder / "rtcm", *options, "--vrs", "ZEGV=3908912.88,330931.26,5012263.96")
    (continuous,) = judge(data, "netherlands-2021", "ZEGV", out / "vrs-ZEGV.rtcm3", "G", ["continuous"])
    _, surveyed = on_gps
    # The margin of two points is half an hour of the day.
    assert continuous["good"] >= surveyed["good"] - 2
    assert continuous["wrong"] <= 1 and summary["alarms"] == []
    found = read_stations(out / "surveyed.csv")
    for name in off:
        assert found[name].marker == pytest.approx(truth[name].marker, abs=0.01)


def test_three_systems_fix_under_an_active_ionosphere(data, tmp_path):
    folder, place = data / "basque-2026", "SCOA=4639943.43,-136228.81,4359552.50"
    summary = replay(
        data, tmp_path, folder / "obs", folder / "nav", "--stations", folder / "stations.csv", "--vrs", place
    )
    # These shares take in the first minutes too, when nothing can be fixed yet.
    assert min(min(shares(summary, system)) for system in "GEC") >= 0.90
    assert judge(data, "basque-2026", "SCOA", tmp_path / "vrs-SCOA.rtcm3", "GEC")[0]["good"] >= 90


def test_two_uncalibrated_antennas_70_m_apart_fix_every_system(data, tmp_path):
    for name in ("17", "24"):
        (tmp_path / f"ST{name}.rtcm3").symlink_to(data / f"streams/pair/str{name}_week_rollover.rtcm3")
    done = rtserver("replay", *tmp_path.iterdir(), "--out", tmp_path / "out")
    assert done.returncode == 0 and "No antenna calibrations: give --antex" in done.stderr
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert min(min(shares(summary, system)) for system in "GREC") >= 0.80
