"""The history's file: its schema, and writing to it. Every call blocks, so none is for the event loop."""

import glob
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from protocols.gnss.errors import InputError

DAY = 86_400
HOUR = 3600
# Step n brings a file from version n to n + 1. Times are Unix seconds, and `run` tells a server's starts
# apart. A row holds its run's totals so far, so writing it twice does no harm. Station "" is the service.
_MIGRATIONS = (
    """
    CREATE TABLE events (time INTEGER, run INTEGER, number INTEGER, kind TEXT, station TEXT, text TEXT,
        PRIMARY KEY (time, run, number)) WITHOUT ROWID;
    CREATE TABLE availability (day INTEGER, station TEXT, run INTEGER, watched REAL, serving REAL,
        east REAL, north REAL, up REAL, PRIMARY KEY (day, station, run)) WITHOUT ROWID;
    CREATE TABLE ionosphere (hour INTEGER, run INTEGER, highest REAL, PRIMARY KEY (hour, run)) WITHOUT ROWID;
    CREATE TABLE sessions (start INTEGER, run INTEGER, number INTEGER, user TEXT, mountpoint TEXT,
        seconds INTEGER, bytes INTEGER, first_fix REAL, reports INTEGER, fixes INTEGER,
        latitude REAL, longitude REAL, ended TEXT, PRIMARY KEY (start, run, number)) WITHOUT ROWID;
    CREATE INDEX usage ON sessions (user, seconds, bytes, first_fix, reports, fixes);
    """,
    """
    CREATE TABLE checks (time INTEGER, station TEXT, station_group TEXT, run INTEGER, checks REAL,
        rights REAL, wrongs REAL, base_rights REAL, base_wrongs REAL, measured REAL, squares REAL,
        PRIMARY KEY (time, station, station_group, run)) WITHOUT ROWID;
    ALTER TABLE sessions ADD COLUMN reported REAL;
    ALTER TABLE sessions ADD COLUMN fixed REAL;
    ALTER TABLE sessions ADD COLUMN checksum INTEGER;
    DROP INDEX usage;
    CREATE INDEX usage ON sessions (user, seconds, bytes, first_fix, reports, fixes, reported, fixed);
    CREATE TABLE session_changes (start INTEGER, session INTEGER, number INTEGER, time INTEGER, service TEXT,
        station TEXT, reason TEXT, PRIMARY KEY (start, session, number)) WITHOUT ROWID;
    CREATE TABLE session_steps (start INTEGER, session INTEGER, number INTEGER, kind TEXT, step TEXT,
        PRIMARY KEY (start, session, number)) WITHOUT ROWID;
    CREATE TABLE session_samples (start INTEGER, session INTEGER, time INTEGER, fixed REAL,
        satellites INTEGER, age REAL, error REAL, ionosphere REAL,
        PRIMARY KEY (start, session, time)) WITHOUT ROWID;
    CREATE TABLE refusals (hour INTEGER, run INTEGER, kind TEXT, user TEXT, mountpoint TEXT, cause TEXT,
        last INTEGER, tries INTEGER, PRIMARY KEY (hour, run, kind, user, mountpoint, cause)) WITHOUT ROWID;
    CREATE TABLE runs (run INTEGER PRIMARY KEY, alive INTEGER, stopped INTEGER);
    INSERT INTO runs SELECT run, run / 1000 + CAST(sum(watched) AS INTEGER),
        run IN (SELECT run FROM events WHERE kind = 'event' AND text = 'stopped')
        FROM availability WHERE station = '' GROUP BY run;
    CREATE TABLE unfinished (name TEXT PRIMARY KEY, items TEXT);
    """,
)
VERSION = len(_MIGRATIONS)
_ENDS = {
    "events": "time",
    "availability": f"day + {DAY}",
    "ionosphere": "hour",
    "checks": f"time + {DAY}",
    "sessions": "start + seconds",
    "refusals": "last",
    "runs": "alive",
}
# What is deleted sooner. A session's changes and steps are of use only together, and go once it has ended.
_ENDED = """start < :old AND (start, session) NOT IN
    (SELECT start, number FROM sessions WHERE start < :old AND start + seconds >= :old)"""
_DETAILS = {"session_samples": "time < :old", "session_changes": _ENDED, "session_steps": _ENDED}
_APPLICATION = int.from_bytes(b"RTSH")
_PATIENCE = 2.0  # s for another program's lock
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)

Row = tuple[Any, ...]


class Oldest(NamedTuple):
    """The Unix times from which things are kept."""

    rows: float
    details: float  # of sessions


def is_damage(error: Exception) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE


def _version(connection: sqlite3.Connection) -> int:
    application, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != _APPLICATION:
        raise InputError("it is another program's database. Choose another history.file")
    if version > VERSION:
        raise InputError(f"it is of version {version}, and this rtserver knows {VERSION}. Upgrade it")
    return version


def write(path: Path, tables: Mapping[str, Sequence[Row]], oldest: Oldest | None = None) -> None:
    """All or nothing. What ended before `oldest` is deleted."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # It names users. An open file must not be closed here: that would end the locks of our own readers.
    with suppress(FileExistsError):
        os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o600))
    with closing(sqlite3.connect(path, _PATIENCE, isolation_level=None)) as connection:
        version = _version(connection)
        connection.executescript("PRAGMA journal_mode = WAL; PRAGMA secure_delete = ON")
        for number, script in enumerate(_MIGRATIONS[version:], version + 1):
            marks = f"PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {number};"
            connection.executescript(f"BEGIN IMMEDIATE; {script} {marks} COMMIT")
        connection.execute("BEGIN IMMEDIATE")
        if oldest:
            _prune(connection, oldest)
        for table, rows in tables.items():
            connection.executemany(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)
        connection.execute("COMMIT")


def _prune(connection: sqlite3.Connection, oldest: Oldest) -> None:
    for table, end in _ENDS.items():
        connection.execute(f"DELETE FROM {table} WHERE {end} < ?", [oldest.rows])
    for table, condition in _DETAILS.items():
        connection.execute(f"DELETE FROM {table} WHERE {condition}", {"old": max(oldest)})


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    address = f"{path.absolute().as_uri()}?mode=rw"
    with closing(sqlite3.connect(address, _PATIENCE, uri=True, check_same_thread=False)) as connection:
        _version(connection)
        yield connection


def damaged_copy(path: Path) -> str:
    """The name of the newest file that was set aside and is still there, or ""."""
    copies = path.parent.glob(f"{glob.escape(path.name)}.damaged-*[0-9]")
    return max((copy.name for copy in copies), default="")


def set_aside(path: Path) -> Path:
    """A damaged file is kept, since `sqlite3 FILE .recover` can often read most of it."""
    kept = path.with_name(f"{path.name}.damaged-{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}")
    path.rename(kept)
    for suffix in ("-wal", "-shm"):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{kept}{suffix}")
    return kept
