"""Simulated rovers on NET over loopback, one at rest and one driving, positioned by RTKLIB-EX."""

import subprocess
import sys
import time
from collections import defaultdict
from datetime import datetime
from itertools import groupby

import numpy as np

from harness.made_up_epochs import convbin
from harness.served import first_position, virtual_part
from harness.serving import bench, frames_of, until
from protocols.gnss.geodesy import local_axes
from protocols.gnss.time import SECOND, from_datetime
from protocols.nmea import format_gga
from protocols.rtcm.relay import frame_type
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.products.pipeline import Pipeline
from rtserver.simulator.simulation import Simulation

ROVERS = AT_REST, DRIVING = "R001", "M001"
_GGA_EVERY = 10 * SECOND
# It estimates no ionosphere, so corrections that lag behind it go straight into its position.
_OPTIONS = """pos1-posmode=kinematic
pos1-frequency=3
pos1-navsys=9
pos1-elmask=15
pos1-dynamics=off
pos1-ionoopt=brdc
pos1-tropopt=saas
pos2-armode=continuous
pos2-arthres1=10
pos2-arfilter=on
out-solformat=xyz
out-timeform=hms
out-outhead=off
ant2-postype=rinexhead
"""
_POSTPOS = """
import sys, pyrtklib5 as r
r.resetsysopts(); r.loadopts("options", r.sysopts[0])
options = r.prcopt_t(), r.solopt_t(), r.filopt_t()
r.getsysopts(*options)
r.postpos(r.gtime_t(), r.gtime_t(), 0.0, 0.0, *options, sys.argv[1:], 3, "solution", "", "")
"""


async def drive(scenario, joins):
    """By rover: its own log, the stream that it got from second `joins` on, and its true places by time."""
    simulation = Simulation(scenario)
    engine, logs, truth, peers = Engine(Setup(simulation.stations)), defaultdict(bytes), defaultdict(dict), {}
    limits = {"stale": 600, "gga_interval": 0, "backlog": 10**7}
    async with bench(limits=limits) as made:
        pipeline = Pipeline(made.router.requests)

        async def report(name):
            known, gga = [client.gga for client in made.router.clients.values()], format_gga(truth[name][now])
            if name in peers:
                peers[name].send(gga)
            else:
                peers[name] = await made.rover(made.port, "NET", gga)
            await until(lambda: [client.gga for client in made.router.clients.values()] != known)

        for moment in simulation:
            now = moment.time
            for name, data in moment.rovers:
                logs[name] += data
                truth[name][now] = simulation.position(name)
                due = now - simulation.start >= joins * SECOND and now % _GGA_EVERY == 0
                if due and (name == DRIVING or name not in peers):
                    await report(name)
            for name, data in moment.stations:
                for state in engine.feed(name, data, now):
                    for delivery in pipeline.run(state, "MAIN", time.monotonic()):
                        made.router.deliver(delivery)
        sent = sum(client.sent for client in made.router.clients.values())
        await until(lambda: sum(len(peer.body) for peer in peers.values()) == sent)
    return {name: (logs[name], virtual_part(peers[name].body), truth[name]) for name in ROVERS}


def by_base(stream):
    """A stream's parts, one for each base."""
    base, frames = None, []
    for frame in frames_of(stream):
        base = first_position(frame) if frame_type(frame) == 1006 else base
        frames.append((base, frame))
    return [b"".join(frame for _, frame in part) for _, part in groupby(frames, key=lambda pair: pair[0])]


def fixed_errors(log, stream, truth, folder):
    """East, north and up of each fixed epoch. A RINEX file has one base, so each base is a run of its own."""
    errors, near = [], min(truth)
    for name, text in zip(("rover.obs", "rover.nav"), convbin(log, near, folder), strict=True):
        (folder / name).write_text(text)
    (folder / "options").write_text(_OPTIONS)
    for part in by_base(stream):
        (folder / "base.obs").write_text(convbin(part, near, folder)[0])
        command = [sys.executable, "-c", _POSTPOS, "rover.obs", "base.obs", "rover.nav"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        for line in (folder / "solution").read_text().splitlines():
            fields = line.split()
            if fields[5] == "1" and abs(float(fields[13])) < 0.5:  # fixed, with no age
                place = truth[from_datetime(datetime.strptime(line[:19], "%Y/%m/%d %H:%M:%S"))]
                errors.append(local_axes(place) @ (np.array(fields[2:5], float) - place))
    return np.array(errors)
