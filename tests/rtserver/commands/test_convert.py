import subprocess

import numpy as np
import pytest

from harness.made_up_epochs import make_epoch, message, with_bits
from harness.made_up_rinex import MARKER, T0, by_signal, glonass, kepler, navigation, observations
from harness.support import ROOT, program, rtserver
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Position
from protocols.rtcm.msm import encode_epoch
from rtserver.cli.convert import Format
from rtserver.cli.convert import convert as convert_command
from rtserver.commands.convert import to_rinex, to_rtcm
from rtserver.ingest.files import open_inputs


def rows_of(path):
    return by_signal([event for _, event in open_inputs([path]).events() if isinstance(event, Epoch)])


def positions(observations, ephemerides, systems):
    """RTKLIB's code solution at every tenth epoch."""
    command = [program("rnx2rtkp"), "-p", "0", "-e", "-ti", "300", "-sys", systems, observations, ephemerides]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.array([line.split()[2:5] for line in output.splitlines() if line[0] != "%"], float)


@pytest.fixture(scope="module")
def basque(data, tmp_path_factory):
    """PASA as RTCM, and that as RINEX again."""
    out = tmp_path_factory.mktemp("convert")
    result = rtserver("convert", data / "basque-2026", "--exclude", "SCOA", "--to", "rtcm", "--out", out)
    assert "PASA.rtcm3: 240 epochs" in result.stdout, result.stderr
    to_rinex(open_inputs([out / "PASA.rtcm3"]), out)
    return out


def test_there_and_back_keeps_every_observation(data, basque):
    (before, keys), (after, their_keys) = (
        rows_of(next(data.glob("basque-2026/obs/PASA*"))),
        rows_of(basque / "PASA.obs"),
    )
    assert keys.tolist() == their_keys.tolist()
    assert after["code"] == pytest.approx(before["code"], abs=1e-3, nan_ok=True)
    assert np.mean(abs(after["phase"] - before["phase"]) < 1e-3) == pytest.approx(
        np.isfinite(before["phase"]).mean(), abs=0.01
    )


def test_convbin_reads_from_our_log_what_we_wrote_as_rinex(basque, tmp_path):
    options = [
        "-r",
        "rtcm3",
        "-tr",
        "2026/04/30",
        "10:00:00",
        "-v",
        "3.04",
        "-f",
        "5",
        "-o",
        tmp_path / "pasa",
    ]
    subprocess.run([program("convbin"), *options, basque / "PASA.rtcm3"], capture_output=True, check=True)
    (theirs, their_keys), (ours, keys) = rows_of(tmp_path / "pasa"), rows_of(basque / "PASA.obs")
    assert np.isin(their_keys, keys).all() and len(theirs) > 0.7 * len(ours)
    for name in ("code", "phase"):
        assert theirs[name] == pytest.approx(ours[name][np.isin(keys, their_keys)], abs=1.1e-3, nan_ok=True)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    to_rinex(open_inputs([ROOT / "replay_logs/rtcm/S001.rtcm3"]), out := tmp_path_factory.mktemp("convert"))
    return out


@pytest.mark.parametrize("system", "GREC")
def test_rtklib_finds_a_simulated_station_from_our_rinex(simulated, system):
    solved = positions(simulated / "S001.obs", simulated / "broadcast.nav", system)
    marker = open_inputs([ROOT / "replay_logs/stations.csv"]).stations["S001"].marker
    assert len(solved) >= 5 and np.median(np.linalg.norm(solved - marker, axis=1)) < 25


def test_a_simulated_log_there_and_back_keeps_every_observation(simulated, tmp_path):
    to_rtcm(open_inputs([simulated]), tmp_path)
    (before, keys), (after, their_keys) = rows_of(ROOT / "replay_logs/rtcm/S001.rtcm3"), rows_of(tmp_path)
    assert keys.tolist() == their_keys.tolist()
    for name in ("code", "phase"):
        np.testing.assert_allclose(after[name], before[name], rtol=0, atol=1e-3)


@pytest.mark.parametrize("system", "GREC")
def test_rtklib_finds_the_station_from_our_rinex(data, basque, system):
    solved = positions(basque / "PASA.obs", basque / "broadcast.nav", system)
    marker = open_inputs([data / "basque-2026/stations.csv"]).stations["PASA"].marker
    # RTKLIB has no ionosphere model here, and the day is active.
    assert len(solved) >= 12 and np.median(np.linalg.norm(solved - marker, axis=1)) < 25


@pytest.mark.parametrize("convert", [to_rinex, to_rtcm])
def test_the_station_list_overrides_the_header(tmp_path, convert):
    marker = displaced(MARKER, (3, 0, 0))
    (tmp_path / "barn").write_text(observations(3.04))
    (tmp_path / "list").write_text(
        "name,x,y,z,antenna,up,east\nBARN,{},{},{},LEIAR20 LEIM,2,0.5".format(*marker)
    )
    written = convert(open_inputs([tmp_path]), tmp_path / "out")
    position, equipment, *epochs = (event for _, event in open_inputs(written).events())
    assert isinstance(position, Position) and len(epochs) == 4
    assert position.reference_point == pytest.approx(displaced(marker, (0.5, 0, 2)), abs=2e-4)
    assert (equipment.antenna, equipment.receiver) == ("LEIAR20         LEIM", "MADE UP")


def test_ephemerides_alone(tmp_path):
    (tmp_path / "n").write_text(navigation(kepler()))
    (log,) = to_rtcm(open_inputs([tmp_path / "n"]), tmp_path)
    assert [event.sqrt_a for _, event in open_inputs([log]).events()] == [pytest.approx(5153.6)]


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "BARN.obs").write_text(observations(2.11))
    with pytest.raises(InputError, match="would be overwritten"):
        to_rinex(open_inputs([tmp_path]), tmp_path)
    assert (tmp_path / "BARN.obs").read_text() == observations(2.11)


@pytest.mark.parametrize("with_navigation", [False, True])
def test_glonass_phases_of_msm4_need_a_channel(tmp_path, with_navigation):
    (tmp_path / "base_2024-03-10").write_bytes(encode_epoch(make_epoch(T0, ["R03 1C"]), msm=4))
    if with_navigation:
        (tmp_path / "n").write_text(navigation(glonass()))
    to_rinex(inputs := open_inputs([tmp_path]), tmp_path / "out")
    assert np.isfinite(rows_of(tmp_path / "out")[0]["phase"]).tolist() == [with_navigation]
    assert ["R03" in note and "1020 is missing" in note for note in inputs.notes] == [True] * (
        not with_navigation
    )


@pytest.mark.parametrize("to", ["rinex", "rtcm"])
def test_msm3_is_named_as_the_cause(tmp_path, to, caplog):
    (tmp_path / "base_2024-03-10").write_bytes(with_bits(message("G", T0, False), 0, 12, 1073))
    with pytest.raises(InputError, match="notes above"):
        convert_command([tmp_path], Format(to), tmp_path / "out")
    assert "1073 (GPS MSM3) is not read" in caplog.text and not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize("convert", [to_rinex, to_rtcm])
@pytest.mark.parametrize("year", ["1024", "1924", "2124"])
def test_a_mistyped_year_is_no_crash(tmp_path, convert, year):
    (tmp_path / "barn").write_text(
        observations(3.04).replace("> 2024 03 10 01 00 30", f"> {year} 03 10 01 00 30")
    )
    (content,) = convert(open_inputs([tmp_path]), tmp_path / "out").values()
    assert content.startswith("4 epochs" if year == "2124" else "3 epochs")
