"""A whole server whose history cannot be written."""

import resource
import sqlite3
from contextlib import closing

import psutil
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from harness.served import PATIENT, Served, pushed, serving, virtual_part
from harness.serving import HOST, Peers, epochs_of, until
from protocols.gnss.time import SECOND, WEEK
from protocols.nmea import format_gga
from rtserver.monitoring.history.database import write
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation

HASTY = """
from rtserver.cli import main
from rtserver.monitoring import alarm_log
from rtserver.monitoring.history import keeper
keeper.WRITE_EVERY, alarm_log._PASSING = 0.5, 0.0
main()
"""


async def test_corrections_go_on_through_a_lock_and_a_full_disk_and_the_webhook_is_told(tmp_path):
    simulation, posts = Simulation(Scenario(stations=4, interval=30, duration=3000, systems="GE")), []
    moments, path = list(simulation), tmp_path / "c.history.sqlite"

    async def take(request):
        posts.append((await request.json())["text"])
        return web.Response()

    async def play(part):
        """Each epoch must reach the rover as a virtual station."""
        seconds = [moment.time % WEEK // SECOND for moment in part]
        for second, moment in zip(seconds, part, strict=True):
            for name, data in moment.stations:
                bases[name].send(data)
            await server.until_second(second)
        await until(lambda: set(seconds[-20:]) <= set(epochs_of(virtual_part(rover.body))))

    write(path, {})
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        async with RawTestServer(take, host=HOST) as hook, Peers() as peers:
            config = {"station": pushed(*simulation.stations), "network": {"deadline": 2}}
            config["alarms"] = {"webhook": f"http://{HOST}:{hook.port}/"}
            (server := Served(tmp_path / "c.toml")).write(config | PATIENT)
            async with serving(server, "serve", server.path, launch=("-c", HASTY)):
                await server.logged("The network is running")
                bases = {name: await peers.base(server.port, name) for name in simulation.stations}
                rover = await peers.rover(server.port, "NET", format_gga(simulation.position("R001")))
                await server.until(lambda status: "locked" in str(status["alarms"]))
                await play(moments[:80])
                await until(lambda: "cannot keep the history" in str(posts))
                psutil.Process(server.process.pid).rlimit(resource.RLIMIT_FSIZE, (0, 0))
                other.rollback()
                await server.until(lambda status: "disk" in str(status["alarms"]))
                await play(moments[80:])
                await server.stop()
