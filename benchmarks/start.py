"""A first start with nothing compiled: `python -m benchmarks.start [OTHER_CHECKOUT]`.

Four simulated bases upload from the moment that the port opens, and a rover asks for VRS. Their epochs of
30 s come twice a second, so that the wait is the compiler's and not the ambiguities'. Times are the wall
clock's, from the launch. Another version's checkout is measured after this one, in the same way.
"""

import asyncio
import compileall
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from harness.served import pushed, toml, virtual_part
from harness.serving import HOST, Peers, epochs_of, free_port, running
from harness.support import ROOT
from protocols.nmea import format_gga
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation

PACE = 0.5  # s
LONGEST = 1500  # s


def install(source, folder):
    """As pip leaves it: with Python's bytecode, and without kernels."""
    for package in ("rtserver", "filters", "protocols"):
        shutil.copytree(source / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)


async def first_start(folder, simulation, moments):
    """Seconds until a base is relayed, and until a virtual station is sent."""
    port, cache = free_port(), str(folder / "cache")
    config = {"caster": {"listen": f"{HOST}:{port}"}, "web": {"listen": f"{HOST}:0"}}
    (folder / "c.toml").write_text(toml(config | {"station": pushed(*simulation.stations)}))
    settings = os.environ | {"NUMBA_CACHE_DIR": cache, "XDG_CACHE_HOME": cache, "PYTHONPATH": str(folder)}
    command = sys.executable, "-m", "rtserver", "serve", "c.toml"
    began, relayed, bases = time.perf_counter(), None, None
    async with (
        asyncio.timeout(LONGEST),
        running(*command, cwd=folder, env=settings, stderr=subprocess.DEVNULL) as process,
        Peers() as peers,
    ):
        while not bases:
            assert process.returncode is None, "the server has ended"
            await asyncio.sleep(0.05)
            with suppress(ConnectionRefusedError):
                bases = {name: await peers.base(port, name) for name in simulation.stations}
        listener = await peers.rover(port, next(iter(bases)))
        rover = await peers.rover(port, "VRS", format_gga(simulation.position("R001")))
        for moment in moments:
            for name, data in moment.stations:
                bases[name].send(data)
            await asyncio.sleep(PACE)
            relayed = relayed or (epochs_of(listener.body) and time.perf_counter() - began)
            if virtual_part(rover.body):
                served = time.perf_counter() - began
                process.terminate()
                await process.wait()
                return relayed, served
            rover.received[:] = b"\r\n\r\n"
    raise SystemExit("no virtual station came")


def main(*others):
    print("| Version | Base relayed, s | Virtual station, s | CPU, s |\n|---|---|---|---|")
    for source in (ROOT, *map(Path, others)):
        simulation = Simulation(Scenario(stations=4, interval=30, duration=30 * LONGEST / PACE, systems="GE"))
        moments = list(simulation)
        with tempfile.TemporaryDirectory() as name:
            install(source, Path(name))
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            relayed, served = asyncio.run(first_start(Path(name), simulation, moments))
            used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        print(f"| {source.name} | {relayed:.1f} | {served:.0f} | {used:.0f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
