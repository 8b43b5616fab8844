"""Gathers the history on the event loop, and writes it from a thread. No fault of its file reaches rovers."""

import asyncio
import itertools
import json
import logging
import math
import sqlite3
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from protocols.gnss.errors import InputError
from rtserver.caster.client import Client
from rtserver.caster.refused import Attempt
from rtserver.config.operations import HistoryOptions
from rtserver.monitoring.alarm_log import Notice
from rtserver.monitoring.history import database
from rtserver.monitoring.history.checks import CheckLedger
from rtserver.monitoring.history.database import DAY, HOUR, Oldest, Row
from rtserver.monitoring.history.sessions import RefusalRows, SessionRows
from rtserver.monitoring.snapshot import Snapshot

WRITE_EVERY = 20.0  # s; what a crash can lose
_MOST_WAITING = 100_000  # rows, while the file cannot be written
_AT_A_TIME = 500  # sessions noted before the event loop has its turn again
FAULTS = (sqlite3.Error, OSError, InputError)

log = logging.getLogger(__name__)


def cause_of(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


class HistoryKeeper:
    """`clients` gives the rovers that are connected. `clock` is Unix time."""

    def __init__(
        self,
        path: Path,
        options: HistoryOptions,
        clients: Callable[[], Iterable[Client]],
        dropped: Counter[str],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.path = path
        self.problem = ""  # why the last write failed
        self.damaged = False  # a reader sets it too
        self.damaged_copy = ""  # the name of a file that was set aside, until the operator removes it
        self._options = options
        self._clients = clients
        self._dropped = dropped
        self._clock = clock
        self._run = round(1000 * clock())
        self._numbers = itertools.count()
        self._waiting: dict[tuple[str, Row], Row] = {}  # by table and key: the other columns
        self._day = 0
        self._totals = dict[str, Row]()
        self._checks = CheckLedger()
        self._hour = 0
        self._highest = 0.0
        self.sessions = SessionRows(self._run, options.positions)
        self._refusals = RefusalRows(self._run)
        self._handed_on: dict[str, list[Any]] = {}
        self._urgent = asyncio.Event()
        self._turn = asyncio.Lock()
        self._pruned = -math.inf
        self._writing = threading.Lock()

    def note(self, notice: Notice) -> None:
        self._put("events", (int(self._clock()), self._run, next(self._numbers)), tuple(notice))

    def note_session(self, client: Client, ended: str = "") -> None:
        for row in self.sessions.of(client, ended):
            self._put(*row)

    def note_refusal(self, attempt: Attempt, known: bool) -> None:
        self._put("refusals", *self._refusals.of(attempt, known, int(self._clock())))

    def hand_on(self, name: str, items: list[Any]) -> None:
        """Keep these for the next run, in place of the last of that name. They are written at once."""
        if items != self._handed_on.get(name):
            self._handed_on[name] = items
            self._put("unfinished", (name,), (json.dumps(items),))
            self._urgent.set()

    async def resume(self) -> dict[str, list[Any]]:
        """Notes how the last run ended, and returns what it has handed on. Call it first."""
        await self.flush()
        try:
            last, self._handed_on = await asyncio.to_thread(self._read_last_run)
        except FAULTS:  # The next write reports it.
            return {}
        if last and not last[1]:
            alive = f"{datetime.fromtimestamp(last[0], UTC):%Y-%m-%d %H:%M:%S}"
            down = timedelta(seconds=max(round(self._clock() - last[0]), 0))
            text = (
                f"the last run ended without a stop: it was last alive at {alive}, {down} before this start"
            )
            self.note(Notice("event", "", text))
        return dict(self._handed_on)

    def _read_last_run(self) -> tuple[Row | None, dict[str, list[Any]]]:
        with database.reading(self.path) as connection:
            query = "SELECT alive, stopped FROM runs WHERE run != ? ORDER BY run DESC LIMIT 1"
            last = connection.execute(query, [self._run]).fetchone()
            kept = connection.execute("SELECT name, items FROM unfinished")
            return last, {name: json.loads(items) for name, items in kept}

    def note_status(self, snapshot: Snapshot, seconds: float) -> None:
        """The snapshot stands for the last `seconds`."""
        now = int(self._clock())
        if now // DAY * DAY != self._day:
            self._day = now // DAY * DAY
            self._totals = {}
        for name, serving in _serving(snapshot).items():
            watched, served, *shift = self._totals.get(name, (0.0, 0.0, None, None, None))
            if station := snapshot.stations.get(name):
                shift = station.shift or shift
            self._totals[name] = watched + seconds, served + seconds * serving, *shift
            self._put("availability", (self._day, name, self._run), self._totals[name])
        self.sessions.surroundings.take(snapshot.stations)
        for key, counts in self._checks.take(snapshot.stations, now):
            self._put("checks", (*key, self._run), counts)
        if snapshot.engine and (index := snapshot.engine.ionosphere.i95) is not None:
            self._highest = max(index, self._highest if now // HOUR * HOUR == self._hour else 0.0)
            self._hour = now // HOUR * HOUR
            self._put("ionosphere", (self._hour, self._run), (self._highest,))

    async def run(self) -> None:
        while True:
            await self.write()
            with suppress(TimeoutError):
                async with asyncio.timeout(WRITE_EVERY):
                    while await self._urgent.wait():
                        self._urgent.clear()
                        await self.flush()

    async def write(self, stopped: bool = False) -> None:
        """All that is known, with the sessions that are running."""
        for count, client in enumerate(list(self._clients()), 1):
            if not client.transport.is_closing():
                self.note_session(client)
            if not count % _AT_A_TIME:
                await asyncio.sleep(0.005)
        await self.flush(stopped)

    async def write_session(self, session: str) -> bool:
        """Bring one session up to date. Returns whether it is running."""
        running = [c for c in self._clients() if c.session == session and not c.transport.is_closing()]
        for client in running:
            self.note_session(client)
        await self.flush()
        return bool(running)

    async def flush(self, stopped: bool = False) -> None:
        """Write what has been noted. What cannot be written waits for the next time."""
        async with self._turn:
            self._put("runs", (self._run,), (int(self._clock()), stopped))
            await self._flush()

    async def _flush(self) -> None:
        batch = dict(self._waiting)
        try:
            kept = await asyncio.to_thread(self._write, batch)
        except FAULTS as error:
            self.problem = cause_of(error)
            return
        self.problem = ""
        self._waiting = {key: row for key, row in self._waiting.items() if batch.get(key) is not row}
        if kept:
            log.error("The history was damaged, and begins anew. The old file is %s", kept)
            self.note(Notice("event", "", f"the history was damaged; the old file is {kept.name}"))

    def _write(self, batch: dict[tuple[str, Row], Row]) -> Path | None:
        """Returns where a damaged file has been put."""
        tables = defaultdict(list)
        for (table, key), values in batch.items():
            tables[table].append(key + values)
        with self._writing:  # a write whose task was cancelled may still be running
            prune = time.monotonic() - self._pruned > HOUR
            days = self._options.keep, self._options.details
            oldest = Oldest(*(self._clock() - count * DAY for count in days)) if prune else None
            kept = None
            try:
                if not self.damaged:
                    database.write(self.path, tables, oldest)
            except sqlite3.DatabaseError as error:
                if not database.is_damage(error):
                    raise
                self.damaged = True
            if self.damaged:
                kept = database.set_aside(self.path) if self.path.exists() else None
                self.damaged = False
                database.write(self.path, tables)
            self.damaged_copy = database.damaged_copy(self.path)
            self._pruned = time.monotonic() if prune else self._pruned
        return kept

    def _put(self, table: str, key: Row, values: Row) -> None:
        if len(self._waiting) < _MOST_WAITING or (table, key) in self._waiting:
            self._waiting[table, key] = values
        else:
            self._dropped["row of the history that could not be written"] += 1


def _serving(snapshot: Snapshot) -> dict[str, bool]:
    """A station serves while its data comes and the engine, if there is one here, uses it."""
    found = {"": snapshot.healthy}
    for name, source in snapshot.sources.items():
        if name == name.upper():  # the others carry ephemerides or orbits
            station = snapshot.stations.get(name)
            used = station.serving if station else snapshot.engine is None
            found[name] = source.healthy and used
    return found
