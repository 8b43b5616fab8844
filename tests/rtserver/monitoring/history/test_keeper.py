import asyncio
import csv
import io
import resource
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import aiohttp
import pytest

from harness.made_up_base import east
from harness.made_up_status import engine_status, station_status
from harness.served import pushed, served
from harness.serving import Peers
from protocols.gnss.errors import InputError
from protocols.nmea import Gga, format_gga
from rtserver.caster.client import Client
from rtserver.caster.journal import Placed
from rtserver.config.operations import HistoryOptions
from rtserver.engine.self_check.scores import Tally
from rtserver.engine.status.records import IonosphereStatus, SelfCheckStatus
from rtserver.monitoring.alarm_log import Notice
from rtserver.monitoring.history import queries
from rtserver.monitoring.history.checks import self_check
from rtserver.monitoring.history.database import DAY, reading
from rtserver.monitoring.history.keeper import WRITE_EVERY, HistoryKeeper
from rtserver.monitoring.history.kept_session import read_session
from rtserver.monitoring.history.periods import Period
from rtserver.monitoring.snapshot import Snapshot, SourceStatus
from rtserver.products.deliveries import Placement

MIDNIGHT = 20_000 * DAY
ALWAYS = Period(0, 10**10)
MOVED = Notice("alarm", "A", "moved")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.sqlite"


def keeper_at(path, now=MIDNIGHT, clients=(), **options):
    time = SimpleNamespace(now=now)
    keeper = HistoryKeeper(path, HistoryOptions(**options), lambda: clients, Counter(), lambda: time.now)
    keeper.time = time
    for client in clients:
        client.started = now
    return keeper


def facts(serving, shift=None, index=None):
    stations = {"A": station_status(serving=serving, shift=shift)}
    engine = engine_status(stations=stations, ionosphere=IonosphereStatus(index, "", ""))
    sources = {name: SourceStatus(healthy=True) for name in ("A", "orbits.ssr")}
    return Snapshot(healthy=True, engine=engine, sources=sources)


def rover(user, *qualities):
    client = Client(SimpleNamespace(is_closing=bool), "NET", 0, Counter(), user=user, sent=1000)
    for quality in qualities:
        client.gga = Gga(0.9, 0.1, 0.0, quality)
        client.count(quality)
    return client


def ask(path, query, *arguments):
    with reading(path) as connection:
        return query(connection, *arguments)


def table(path, name):
    with reading(path) as connection:
        text = b"".join(queries.csv_pieces(connection, name, ALWAYS)).decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text)))


def texts(path):
    return [event["text"] for event in ask(path, queries.events, ALWAYS)["events"]]


async def test_availability_adds_up_over_restarts_and_days(path):
    for start, steps in (
        (-400, [(True, [0.01, 0, 0], 3.0)] * 2),
        (-100, [(False, None, 1.0), (True, [0.02, 0, 0], 2.0)]),
    ):
        keeper = keeper_at(path, MIDNIGHT + start)
        for step in steps:
            keeper.time.now += 99
            keeper.note_status(facts(*step), 100)
            await keeper.write()
    found = ask(path, queries.availability, Period(MIDNIGHT - DAY, MIDNIGHT + 101))
    station = {"serving": 300, "watched": 400, "shares": [0.6667, 1.0], "shift": [0.02, 0, 0]}
    assert found["stations"] == {"A": station}
    assert found["service"]["shares"] == [0.75, 1.0]  # it was down for 100 s of 400
    assert found["ionosphere"]["i95"][-3:] == [None, 3.0, 2.0]
    assert [row["east"] for row in ask(path, queries.shifts, ALWAYS, "A")["shifts"]] == [0.01, 0.02]


async def test_checks_are_booked_to_their_own_day_also_when_a_station_starts_afresh(path):
    keeper = keeper_at(path)
    course = [(-100, Tally(10, 10, 0, 5, 0, 10, 1e-3)), (100, Tally(13, 11, 1, 5, 2, 13, 2.2e-3))]
    for second, counts in [*course, (101, course[1][1]), (4000, Tally(1, 1, 0, 1, 0, 1, 4e-4))]:
        keeper.time.now = MIDNIGHT + second
        stations = {"A": station_status(self_check=SelfCheckStatus(counts=counts)), "B": station_status()}
        keeper.note_status(Snapshot(engine=engine_status(stations=stations)), 1)
    await keeper.write()
    found = ask(path, self_check, Period(MIDNIGHT, MIDNIGHT + 3 * 3600))
    today = {"checks": 4, "right": 0.5, "wrong": 0.25, "base_right": 0.25, "base_wrong": 0.5, "error": 0.02}
    assert (found["network"], found["groups"], found["stations"]) == (today, {"": today}, {"A": today})
    assert [hour and hour["checks"] for hour in found["course"]] == [3, 1, None]
    assert ask(path, self_check, Period(MIDNIGHT - DAY, MIDNIGHT))["network"]["error"] == 0.01


@pytest.mark.parametrize("positions", [False, True])
async def test_a_session_is_one_row_however_often_it_is_written(path, positions, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("rtserver.caster.reports.time", SimpleNamespace(monotonic=lambda: now[0]))
    clients = [rover("anna", 1, 5, 5), rover("anna")]
    for now[0] in (30, 90, 150):  # It was float for 30 s, and fixed for 120.
        clients[0].count(4)
    keeper = keeper_at(path, clients=clients, positions=positions)
    await keeper.write()
    keeper.time.now += 3600  # the clock is set
    clients[0].sent = 5000
    keeper.note_session(clients.pop(0), "closed")
    await keeper.write()
    (usage,) = ask(path, queries.usage, ALWAYS)["users"]
    assert (usage["sessions"], usage["bytes"], usage["fixed"]) == (2, 6000, 0.8)
    first, second = table(path, "sessions")
    assert (first["ended"], second["ended"], second["first_fix"]) == ("closed", "", "")
    assert first["latitude"] == ("51.5662" if positions else "")
    assert path.stat().st_mode & 0o077 == 0


async def test_no_cell_of_the_csv_is_a_formula(path):
    names = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "a;=1", 'a;"=1', "anna-b"]
    await keeper_at(path, clients=[rover(name) for name in names]).write()
    expected = {"'=1+1", "'+1", "'-1", "'@SUM(A1)", "' =1", "a;'=1", "a;'\"=1", "anna-b"}
    assert {row["user"] for row in table(path, "usage")} == expected
    assert {row["user"] for row in table(path, "sessions")} == expected


async def test_what_is_older_than_the_retention_goes(path):
    for day in (0, 5, 11):
        keeper = keeper_at(path, MIDNIGHT + day * DAY, [rover(f"user of day {day}")], keep=10)
        keeper.note(Notice("event", "", f"day {day}"))
        await keeper.write()
    assert texts(path) == ["day 11", "day 5"] and b"day 0" not in path.read_bytes()


async def test_a_lock_delays_rows_and_loses_none(path, monkeypatch):
    monkeypatch.setattr("rtserver.monitoring.history.database._PATIENCE", 0.01)
    await (keeper := keeper_at(path)).write()
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        keeper.note(MOVED)
        await keeper.write()
        assert "locked" in keeper.problem
    await keeper.write()
    assert (keeper.problem, texts(path)) == ("", ["moved"])


async def test_a_disk_that_takes_no_more_delays_rows_and_loses_none(path):
    await (keeper := keeper_at(path)).write()
    keeper.note(MOVED)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        await keeper.write()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "disk" in keeper.problem
    await keeper.write()
    assert (keeper.problem, texts(path)) == ("", ["moved"])


@pytest.mark.parametrize("start", [0, 4096])
async def test_a_damaged_file_is_set_aside_and_a_new_one_begun(path, start):
    await (keeper := keeper_at(path)).write()
    damaged = path.read_bytes()[:start] + b"\xaa" * (path.stat().st_size - start)
    path.write_bytes(damaged)
    keeper.note(MOVED)
    await keeper.write()
    await keeper.write()
    (kept,) = path.parent.glob("*.damaged-*[0-9]")
    assert kept.read_bytes() == damaged
    assert texts(path) == [f"the history was damaged; the old file is {kept.name}", "moved"]


@pytest.mark.parametrize(
    ("script", "problem"),
    [("CREATE TABLE theirs (x)", "another program's"), ("PRAGMA user_version = 99", "version 99")],
)
async def test_a_file_that_is_not_for_this_version_is_left_alone(path, script, problem):
    with closing(sqlite3.connect(path)) as other:
        other.executescript(script)
    before = path.read_bytes()
    await (keeper := keeper_at(path)).write()
    assert problem in keeper.problem and path.read_bytes() == before


async def test_a_file_of_version_1_opens_and_goes_on(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(Path(__file__).with_name("version-1.sql").read_text())
    keeper = keeper_at(path, MIDNIGHT + 500, [rover("anna")])
    keeper.note_status(facts(False), 100)
    await keeper.write()
    assert texts(path) == ["its antenna has moved"] and table(path, "usage")[0]["bytes"] == "541000"
    assert ask(path, queries.availability, Period(MIDNIGHT, MIDNIGHT + 501))["stations"]["A"]["shares"] == [
        0.75
    ]


async def test_a_file_of_version_2_opens_with_its_session_and_its_alarm(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(Path(__file__).with_name("version-2.sql").read_text())
    handed_on = await keeper_at(path, 1_798_200_000).resume()
    assert handed_on["alarms"] == [["SOURCE_PROBLEM", "F001", "F001", "no observations"]]
    session = read_session(path, "1798178510-1")
    assert (session.size, session.checksum) == (28209, 1955994890)
    assert {type(step).__name__ for step in session.steps} == {"Said", "StationLeg", "Placed", "VirtualLeg"}
    assert ask(path, queries.session, session.name)["changes"][1]["station"] == "S003"
    assert ask(path, queries.refusals, ALWAYS)["refusals"][0]["cause"] == "account has expired"
    assert ask(path, self_check, Period(1_798_156_800, 1_798_200_000))["stations"]["S001"]["checks"] > 0


async def test_without_positions_nothing_of_a_session_says_where_it_was(path):
    client = rover("anna", 4)
    keeper = keeper_at(path, clients=[client])
    keeper.sessions.begin(client)
    client.journal.add(Placed("", 0, Placement(east(0), 2048)))
    client.reason = "outside the network: the nearest serving station is 85 km away"
    client.note_change()
    await keeper.write()
    found = ask(path, queries.session, client.session)
    assert found["changes"][0]["reason"] == "outside the network" and found["session"]["latitude"] is None
    assert b"Placed" not in path.read_bytes()
    with pytest.raises(InputError, match=r"without history\.positions"):
        read_session(path, client.session)


async def test_a_running_session_outlives_a_kill_and_a_closed_one_a_stop(tmp_path):
    assert WRITE_EVERY <= 30
    config, path = tmp_path / "c.toml", tmp_path / "c.history.sqlite"
    async with served(config, station=pushed("A")) as server, Peers() as peers:
        await peers.rover(server.port, "NEAR", format_gga(east(0), quality=4))
        await server.until(lambda status: status["rovers"] and status["rovers"][0]["quality"] == "fixed")
        await server.stop()
    async with served(config, station=pushed("A")) as server, Peers() as peers:
        await peers.rover(server.port, "A")
        async with asyncio.timeout(120), aiohttp.ClientSession() as session:
            while ",A," not in await (await session.get(f"{server.page}/sessions.csv")).text():  # noqa: ASYNC110
                await asyncio.sleep(0.5)
        server.process.kill()
    sessions = [(row["mountpoint"], row["fixed"], row["ended"]) for row in table(path, "sessions")]
    assert sessions == [("NEAR", "1.0", "closed"), ("A", "", "")]
    assert [text.split()[-1] for text in texts(path) if text.endswith(("started", "stopped"))] == [
        "started", "stopped", "started",
    ]  # fmt: skip
