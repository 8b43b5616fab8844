"""The manual's walk, from three unsurveyed bases to a rover that fixes, in ITRF and in ETRF2000."""

import re
import subprocess
import sys
import tomllib

import numpy as np
from pyproj import Transformer

from harness.served import PATIENT, Served, serving, virtual_part
from harness.serving import HOST, Peers, epochs_of, frames_of, until
from harness.support import ROOT, program
from protocols.gnss.geodesy import displaced, local_axes
from protocols.gnss.station import Position
from protocols.gnss.time import SECOND, WEEK, to_datetime
from protocols.nmea import format_gga
from protocols.rtcm.relay import frame_type
from protocols.rtcm.stations import encode_position
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation

# East, north and up by which each base's own idea of its position is off, m.
ERRORS = {"BARN": (0.0, 0.0, 0.0), "HILL": (1.2, -0.7, 1.5), "MILL": (-0.9, 1.1, -0.6)}


def example(page):
    return tomllib.loads(re.search(r"```toml\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1])


def unsurveyed_bases(simulation):
    """Each moment, with the stream of each base."""
    names = dict(zip(simulation.stations, ERRORS, strict=True))
    stated = {
        name: encode_position(Position(displaced(displaced(s.marker, s.eccentricity), ERRORS[names[name]])))
        for name, s in simulation.stations.items()
    }
    for moment in simulation:
        kept = {
            n: [f for f in frames_of(data) if frame_type(f) not in (1005, 1006)]
            for n, data in moment.stations
        }
        yield moment, {names[name]: stated[name] + b"".join(frames) for name, frames in kept.items()}


def rtklib_fixes(folder, rover, base, day):
    """The fixed positions, by time."""
    for name, stream in (("rover", rover), ("base", base)):
        (folder / f"{name}.rtcm3").write_bytes(stream)
        outputs = "-o", f"{name}.obs", "-n", f"{name}.nav"
        command = program("convbin"), "-r", "rtcm3", "-tr", day, "12:00:00", *outputs, f"{name}.rtcm3"
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    (folder / "rtk.conf").write_text("ant2-postype=rinexhead\npos1-tropopt=saas\npos1-ionoopt=brdc\n")
    options = "-k", "rtk.conf", "-p", "2", "-f", "3", "-sys", "G,E", "-e"
    command = program("rnx2rtkp"), *options, "rover.obs", "base.obs", "rover.nav"
    lines = subprocess.run(
        command, cwd=folder, check=True, capture_output=True, text=True
    ).stdout.splitlines()
    rows = [line.split() for line in lines if line[0] != "%"]
    return {row[1]: np.array(row[2:5], float) for row in rows if row[5] == "1" and abs(float(row[13])) < 0.1}


async def test_three_unsurveyed_bases_give_a_rover_its_fix_in_either_frame(tmp_path):
    simulation = Simulation(
        Scenario(stations=3, spacing=40e3, interval=30, duration=3 * 3600, systems="GE", bands=2)
    )
    config, server = example("docs/guides/first-network.md") | PATIENT, Served(tmp_path / "rtserver.toml")
    config["network"]["deadline"] = 30
    national = {"frame": {"epoch": 2026.2}, "mountpoint": example("docs/guides/frames.md")["mountpoint"]}
    server.write(config | national | {"caster": {"listen": f"{HOST}:0"}})
    command = [sys.executable, "-m", "rtserver", "user", "add", server.path, "anna"]
    subprocess.run(command, input=b"word\n", check=True, cwd=ROOT)  # noqa: ASYNC221
    truth, own = simulation.position("R001"), b""
    async with serving(server, "serve", server.path) as server, Peers() as peers:
        bases = {
            s["name"]: await peers.base(server.port, s["name"], s["password"]) for s in config["station"]
        }
        rovers = []
        for count, (moment, streams) in enumerate(unsurveyed_bases(simulation)):
            own, second = own + moment.rovers[0][1], moment.time % WEEK // SECOND
            for name, data in streams.items():
                bases[name].send(data)
            if count % 10 == 9:
                await server.until_second(second)
            if count == 259:
                await server.until(
                    lambda s: sum(one["serving"] for one in s["engine"]["stations"].values()) == 3
                )
                login = format_gga(truth), "anna", "word"
                rovers = [await peers.rover(server.port, name, *login) for name in ("NET", "NET_ETRF")]
        await until(lambda: all(second in epochs_of(virtual_part(rover.body)) for rover in rovers))
        await server.stop()
    assert (tmp_path / "state/surveyed.csv").read_text().count("\n") == 4
    day = f"{to_datetime(moment.time):%Y/%m/%d}"
    streams = [epochs_of(virtual_part(rover.body)) for rover in rovers]
    itrf, etrf = (rtklib_fixes(tmp_path, own, b"".join(stream.values()), day) for stream in streams)
    errors = (np.array(list(itrf.values())) - truth) @ local_axes(truth).T
    to_etrf = Transformer.from_crs("EPSG:9988", "EPSG:7930").transform
    apart = [
        np.linalg.norm(etrf[time] - to_etrf(*itrf[time], 2026.2)[:3]) for time in itrf.keys() & etrf.keys()
    ]
    assert len(apart) > 70 and (np.sqrt((errors**2).mean(axis=0)) < (0.03, 0.03, 0.06)).all()
    assert max(apart) < 0.005
