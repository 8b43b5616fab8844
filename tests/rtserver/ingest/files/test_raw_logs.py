"""Receivers' own formats, which RTKLIB converts."""

import gzip
import json
import math
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from harness import made_up_raw
from harness.made_up_archives import zipped
from harness.made_up_base import east
from harness.made_up_raw import L1, ublox, ublox_ephemeris
from harness.made_up_rinex import by_signal
from harness.support import ROOT, program, rtserver
from protocols.files.stations import read_stations
from protocols.gnss.ephemeris import KeplerEphemeris
from protocols.gnss.errors import InputError
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import BEIDOU, GPS, SIGNAL_INDEX
from protocols.gnss.station import Position
from protocols.rtcm.encoder import Encoder
from rtserver.ingest.files import open_inputs, raw_logs

LOGS = ROOT / "replay_logs/rtcm"
NMEA = b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n"


@cache
def simulated(name):
    events = [event for _, event in open_inputs([LOGS / f"{name}.rtcm3"], systems="G").events()]
    return [e for e in events if isinstance(e, Epoch)], {e for e in events if isinstance(e, KeplerEphemeris)}


def epochs_in(path, **options):
    return [event for _, event in open_inputs([path], **options).events() if isinstance(event, Epoch)]


def without(monkeypatch, *converters):
    if "pyrtklib5" in converters:
        monkeypatch.setattr(raw_logs, "find_spec", lambda _: None)
    found = None if "convbin" in converters else program("convbin")
    monkeypatch.setattr(raw_logs.shutil, "which", lambda _: found)


@pytest.mark.parametrize("absent", ["convbin", "pyrtklib5"])
@pytest.mark.parametrize("maker", ["ublox", "septentrio", "novatel", "unicore", "javad", "binex"])
def test_each_format_is_known_by_its_content(folder, monkeypatch, maker, absent):
    sent = simulated("S001")[0][:5]
    log = NMEA + b"".join(map(getattr(made_up_raw, maker), sent))
    path = folder({"base %Y*.txt": log})
    without(monkeypatch, absent)
    if (maker, absent) == ("unicore", "pyrtklib5"):  # Debian's convbin is too old for it
        with pytest.raises(InputError, match="pip install pyrtklib5"):
            open_inputs([path])
        return
    (rows, keys), (truth, their_keys) = by_signal(epochs_in(path)), by_signal(sent)
    assert np.count_nonzero(rows["signal"] == L1) >= 4 * 7
    assert rows["code"] == pytest.approx(truth["code"][np.isin(their_keys, keys)], abs=2e-3)


@pytest.mark.parametrize(("cell", "signal"), [((3, 47, 0), (BEIDOU, "2I")), ((0, 32, 7), (GPS, "5Q"))])
def test_the_converter_that_keeps_more_is_taken(folder, cell, signal):
    """pyrtklib5 ends at C46, and Debian's convbin does not know an F9's L5."""
    program("convbin")
    log = b"".join(ublox(epoch, more=[cell]) for epoch in simulated("S001")[0][:3])
    assert all(SIGNAL_INDEX[signal] in e.rows["signal"] for e in epochs_in(folder({"base.ubx": log})))


def test_a_log_without_ephemerides_says_why_it_has_no_position(folder):
    inputs = open_inputs([folder({"base.ubx": b"".join(map(ublox, simulated("S001")[0][:3]))})])
    assert "BASE state no position, and there are too few ephemerides" in inputs.notes[0]


def test_without_rtklib_it_says_what_to_install(folder, monkeypatch):
    path = folder({"base.ubx": ublox(simulated("S001")[0][0])})
    without(monkeypatch, "convbin", "pyrtklib5")
    with pytest.raises(InputError, match=r"u-blox.*pip install pyrtklib5.*apt install rtklib"):
        open_inputs([path])


@pytest.mark.parametrize("script", ["import os; os.abort()", "import time; time.sleep(600)"])
def test_a_converter_that_crashes_or_hangs_is_named(folder, monkeypatch, script):
    monkeypatch.setattr(raw_logs, "_commands", lambda *_: {"convbin": [sys.executable, "-c", script]})
    monkeypatch.setattr(raw_logs, "_START", 0.3)
    with pytest.raises(InputError, match="on which convbin failed"):
        open_inputs([folder({"base.ubx": ublox(simulated("S001")[0][0])})])


def test_a_log_without_observations_is_no_web_page(folder):
    with pytest.raises(InputError, match=r"NovAtel\) without observations"):
        open_inputs([folder({"a": b"<OK\r\n[COM1]\xaa\x44\x12\x1c" + bytes(60)})])


def test_of_a_mixed_log_the_rtcm_is_preferred_if_it_has_observations(folder):
    sent, encoder = simulated("S001")[0][:4], Encoder()
    raw = encoder.encode(Position(east(0))) + b"".join(map(ublox, sent))
    _, position = next(open_inputs([path := folder({"a": raw})]).events())
    assert (position.reference_point, len(epochs_in(path))) == (pytest.approx(east(0), abs=1e-3), 4)
    assert len(epochs_in(folder({"a_2026-03-03": raw + encoder.encode(sent[0])}))) == 1


def test_the_zipped_logs_of_three_rtkbase_stations_are_surveyed_and_replayed(folder, tmp_path):
    files, truth = {}, read_stations(LOGS / "stations.csv")
    for number in (1, 2, 3):
        epochs, ephemerides = simulated(f"S00{number}")
        orbits = b"".join(
            ublox_ephemeris(e, epochs[0].time) for e in sorted(ephemerides, key=lambda e: e.toe)
        )
        logs = {}
        for minute, part in (("00", epochs[:180]), ("15", epochs[180:])):
            name = f"2026-03-03_10-{minute}-00_GNSS-1.ubx"
            logs[name] = orbits + b"".join(ublox(epoch, SIGNAL_INDEX[GPS, "2W"]) for epoch in part)
        files[f"farm{number}/2026-03-04_04.zip"] = zipped(logs | {f"{name}.tag": "TIMETAG RTKLIB"})
    path, listed = folder(files), tmp_path / "stations.csv"
    done = rtserver("survey", path, "--out", listed)
    assert done.returncode == 0 and "taken from their codes" in done.stderr, done.stderr
    found = [station.marker for station in read_stations(listed).values()]
    errors = np.subtract(found, [truth[f"S00{number}"].marker for number in (1, 2, 3)])
    assert math.hypot(*errors[0]) < 10 and abs(errors - errors[0]).max() < 0.1
    done = rtserver("replay", path, "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (done.returncode, summary["epochs"], list(summary["stations"])) == (
        0,
        360,
        ["FARM1", "FARM2", "FARM3"],
    )


def test_ephemerides_from_another_file_give_a_position_too(folder):
    epochs, ephemerides = simulated("S001")
    files = {
        "base.ubx": b"".join(map(ublox, epochs[:60])),
        "orbits": b"".join(map(Encoder().encode, ephemerides)),
    }
    position = next(
        event for _, event in open_inputs([folder(files)]).events() if isinstance(event, Position)
    )
    assert math.dist(position.reference_point, read_stations(LOGS / "stations.csv")["S001"].marker) < 10


def test_a_real_log_gives_the_epochs_of_convbin(data, tmp_path):
    log, rinex = tmp_path / "log.ubx", tmp_path / "log.obs"
    log.write_bytes(gzip.decompress((data / "other/f9t_rawx.ubx.gz").read_bytes()))
    subprocess.run([program("convbin"), "-o", rinex, log], capture_output=True, check=True)
    ours, theirs = (epochs_in(path, systems="GREJCS") for path in (data / "other/f9t_rawx.ubx.gz", rinex))
    assert len(ours) == 299 and by_signal(ours)[1].tolist() == by_signal(theirs)[1].tolist()
    assert by_signal(ours)[0]["code"] == pytest.approx(by_signal(theirs)[0]["code"], abs=1e-3, nan_ok=True)
