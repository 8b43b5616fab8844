"""The data set that `rtserver simulate` writes, with RTKLIB as an outside check of what is in it."""

import json
import subprocess

import numpy as np
import pytest

from harness.support import program, rtserver
from protocols.files.stations import read_stations
from protocols.gnss.errors import InputError
from rtserver.ingest.files import open_inputs
from rtserver.simulator.folder import write_folder
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation

SYSTEM_BITS = {"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}


def simulated(folder, **settings):
    """Over Asia, where QZSS and BeiDou's geostationary satellites are in view."""
    write_folder(Simulation(Scenario(stations=1, centre=(25, 120), **settings)), folder)
    return folder


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    return simulated(
        tmp_path_factory.mktemp("short"), spacing=1000, relief=0, duration=900, interval=10, moving=1
    )


def rtklib(folder, rover, systems, **options):
    """Positions and quality flags against S001, whose log RTKLIB decodes itself."""
    base, settings = folder / "base.obs", folder / "rtklib.conf"
    convert = ["-r", "rtcm3", "-tr", "2026/03/03", "10:00:00", "-o", base, folder / "rtcm/S001.rtcm3"]
    subprocess.run([program("convbin"), *convert], capture_output=True, check=True)
    usual = {"posmode": "kinematic", "frequency": 4, "elmask": 15, "ionoopt": "brdc", "tropopt": "saas"}
    options = usual | options | {"navsys": sum(SYSTEM_BITS[system] for system in systems)}
    lines = [f"pos1-{key}={value}" for key, value in options.items()]
    lines += [
        "pos2-armode=continuous",
        "pos2-bdsarmode=on",
        "pos2-gloarmode=on",
        "out-solformat=xyz",
        "ant2-postype=rinexhead",
    ]
    settings.write_text("\n".join(lines))
    files = folder / f"obs/{rover}.rnx", base, folder / "nav/broadcast.rnx"
    run = subprocess.run([program("rnx2rtkp"), "-k", settings, *files], capture_output=True, text=True)
    rows = np.array([line.split()[2:6] for line in run.stdout.splitlines() if line[:1].isdigit()], float)
    return rows[:, :3], rows[:, 3]


def rms(errors):
    return np.sqrt(np.mean(np.sum(errors**2, axis=1)))


@pytest.mark.parametrize("system", "GREC")
def test_rtklib_fixes_a_short_baseline_to_under_a_centimetre(short, system):
    positions, quality = rtklib(short, "R001", system)
    assert len(quality) == 90 and np.mean(quality == 1) > 0.9
    assert rms(positions[quality == 1] - read_stations(short / "stations.csv")["R001"].marker) < 0.01


def test_rtklib_follows_the_moving_rover(short):
    positions, quality = rtklib(short, "M001", "GEJC")
    truth = np.loadtxt(short / "truth/M001.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    assert np.mean(quality == 1) > 0.9 and rms((positions - truth)[quality == 1]) < 0.01


@pytest.mark.parametrize("systems", ["G", "R", "E", "GJ"])
def test_rtklibs_code_solution_agrees_to_metres(short, systems):
    """A short baseline would hide a wrong orbit, clock or group delay."""
    positions, _ = rtklib(short, "R001", systems, posmode="single", ionoopt="dual-freq")
    assert len(positions) > 80 and rms(positions - read_stations(short / "stations.csv")["R001"].marker) < 6


def test_no_rover_reaches_the_network_by_accident(short):
    inputs = open_inputs([short / "rtcm"])
    assert inputs.names == list(inputs.stations) == ["S001"]
    with pytest.raises(InputError, match="station lists"):
        open_inputs([short])


def test_a_second_run_replaces_its_own_files_and_no_others(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not a simulation's"):
        simulated(tmp_path, duration=2)
    folder = simulated(tmp_path / "new", duration=2, rovers=2)
    first = (folder / "rtcm/S001.rtcm3").read_bytes()
    (folder / "rovers/notes.txt").write_text("mine")
    simulated(simulated(folder, duration=2), duration=2, rovers=2)
    assert (folder / "rtcm/S001.rtcm3").read_bytes() == first
    simulated(folder, duration=2)
    assert sorted(path.name for path in (folder / "rovers").iterdir()) == ["R001.rtcm3", "notes.txt"]


def test_the_command_records_its_scenario_and_explains_a_mistake(tmp_path):
    run = rtserver("simulate", "--out", tmp_path, "--stations", 3, "--duration", 3, "--fault", "slip at=1")
    assert run.returncode == 0 and "--vrs R001=" in run.stdout
    truth = json.loads((tmp_path / "truth/scenario.json").read_text())
    assert (truth["version"], truth["stations"], truth["faults"][0]["satellite"][0]) == (1, 3, "G")
    header, first, *_ = (tmp_path / "truth/atmosphere.csv").read_text().splitlines()
    assert header == "time,receiver,troposphere,ionosphere" and first.startswith(
        "2026-03-03T10:00:00.000,S001,2."
    )
    run = rtserver("simulate", "--out", tmp_path, "--fault", "slip")
    assert run.returncode == 1 and "at=SECONDS" in run.stderr and "Traceback" not in run.stderr
