"""A server with a long history that surveys its stations, is killed, and starts again, in Chromium."""

import asyncio
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

from aiohttp import web
from aiohttp.test_utils import RawTestServer
from selenium.webdriver import Keys

from harness.served import pushed
from harness.serving import HOST, Peers, until
from protocols.gnss.time import SECOND, WEEK
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation
from tests.rtserver.monitoring.web.visiting import HastyServer, Operator

DAY = 86_400
FIRST = datetime.now(UTC).replace(day=1, hour=0, minute=0, second=0, microsecond=0)  # of this month
LAST_MONTH = (FIRST - timedelta(1)).day  # days
TUESDAY = (int(time.time()) // DAY - 3) * DAY


def write_released_history(path):
    """In version 1, with a rover that never left, and a base that flaps after a moved antenna."""
    began = int(FIRST.timestamp()) - 45 * DAY
    with closing(sqlite3.connect(path)) as file, file:
        file.executescript((Path(__file__).parents[1] / "history/version-1.sql").read_text())
        session = "INSERT INTO sessions VALUES (?, 1, ?, ?, 'NET', ?, ?, 9, 10, 8, NULL, NULL, 'closed')"
        file.execute(session, [began, 1, "mast", 45 * DAY + 60, 1000 * (45 * DAY + 60)])
        file.execute(session, [began + 40 * DAY, 2, "anna", 59 * 3600, 10**6])
        events = [(TUESDAY + 60, 0, "HILL", "its antenna has moved")]
        events += [(TUESDAY + DAY + n, n, "FLAP", "the upload ended") for n in range(600)]
        file.executemany("INSERT INTO events VALUES (?, 1, ?, 'alarm', ?, ?)", events)
        days = [(TUESDAY, DAY / 2), (TUESDAY + DAY, DAY)]
        file.executemany(f"INSERT INTO availability VALUES (?, 'HILL', 1, {DAY}, ?, NULL, NULL, NULL)", days)


async def a_month_is_cut_at_its_ends(server, operator):
    operator.open(f"{server.page}/history.html")
    await operator.sees("#events tr", "started")
    operator.type("days", "last")
    await operator.sees("#usage tr", f"mast|1|{24 * LAST_MONTH} h|{LAST_MONTH * DAY / 1e6:.1f} GB|9|80")
    operator.browser.refresh()
    await operator.sees("#usage tr", "anna|1|59 h|")
    operator.type("days", "this")
    await operator.sees("#usage tr", "mast|1|60 s|")


async def a_day_is_found_behind_a_flapping_base(operator):
    tuesday = f"{datetime.fromtimestamp(TUESDAY, UTC):%Y-%m-%d}"
    operator.type("days", "7")
    await operator.sees("#events-pages", "1 to 500 of 6")
    operator.find("#events-pages button").click()
    await operator.sees("#events tr", "HILL|its antenna has moved")
    strip = operator.find('#availability [data-key="HILL"]')
    strip.click()  # in its middle
    await operator.sees("#day", f"HILL, {tuesday}: 50.00%")
    strip.send_keys(Keys.ARROW_RIGHT)
    await operator.sees("#day", "100.00%")
    for element, text in (("find-events", f" {tuesday} "), ("find-events", ""), ("to", tuesday)):
        operator.type(element, text)
        await operator.until(lambda: len(operator.texts("#events tbody tr")) == (1 if text else 500))  # noqa: B023


async def the_held_base_comes_last_and_another_never(server, operator, peers, simulation):
    moments = iter(simulation)

    async def play(bases):
        for _, moment in zip(range(6), moments, strict=False):
            for name, data in moment.stations:
                if name in bases:
                    bases[name].send(data)
            await server.until_second(moment.time % WEEK // SECOND)

    bases = {name: await peers.base(server.port, name) for name in ("S002", "S003")}
    await play(bases)
    operator.open(server.page)
    await operator.sees("#stations td.calm", "it waits for the held station S001")
    assert "network.hold" not in operator.texts("body")[0]
    await play(bases | {"S001": await peers.base(server.port, "S001")})
    await operator.sees("#stations td.calm", "it is being surveyed")
    await operator.sees("#map .station.calm", "S002")
    assert operator.texts("#stations tr:has(td.bad) td:first-child") == ["DEAD"]
    await operator.looks("surveying")


async def test_the_history_and_the_alarms_outlast_a_kill(browser, tmp_path):
    simulation = Simulation(Scenario(stations=3, interval=30, duration=360, systems="GE", bands=2))
    operator = Operator(browser, tmp_path)
    tried, taken, failing = [], [], [True]

    async def take(request):
        (tried if failing else taken).extend((await request.json())["changes"])
        return web.Response(status=503 if failing else 200)

    def told():
        return [(change["kind"], change["text"]) for change in taken if change["station"] == "DEAD"]

    write_released_history(tmp_path / "c.history.sqlite")
    async with RawTestServer(take, host=HOST) as hook, Peers() as peers:
        config = {"network": {"deadline": 0.2, "hold": ["S001"]}, "date": "2026-03-03"}
        config["alarms"] = {"webhook": f"http://{HOST}:{hook.port}/"}
        server = HastyServer(tmp_path, station=pushed(*simulation.stations, "DEAD"), **config)
        async with server.running():
            await server.logged("The network is running")
            await a_month_is_cut_at_its_ends(server, operator)
            await a_day_is_found_behind_a_flapping_base(operator)
            await the_held_base_comes_last_and_another_never(server, operator, peers, simulation)
            await until(lambda: tried)
            server.process.kill()
            await operator.sees("#verdict", "does not answer", "old")
        failing.clear()
        server.write(server.config | {"station": pushed(*simulation.stations)})
        server.put_forward(4 * 3600)
        (tmp_path / "c.history.sqlite.damaged-20260101-000000").touch()
        async with server.running():
            await until(told)
            assert taken[0] == tried[0]  # with the time at which it was raised
            await server.skip(31)
            await until(lambda: len(told()) == 2)
            assert told() == [("alarm", "not connected yet"), ("over", "not connected yet")]
            operator.open(f"{server.page}/history.html#days=dates&from={FIRST:%Y-%m-%d}&to=9999-01-01")
            await operator.sees("#events tr", "ended without a stop: it was last alive at", ", 4:0")
            await operator.sees("#events tr", "alarm", "the history was damaged")
            await operator.looks("history")
            operator.leave()
            await asyncio.wait_for(server.stop(), 300)
