"""What the page shows of the history, as plain values and as CSV."""

import csv
import io
import re
from collections.abc import Container, Iterable, Iterator
from functools import lru_cache
from sqlite3 import Connection
from typing import Any

from protocols.files.text import printable
from rtserver.monitoring.finding import finder
from rtserver.monitoring.history.database import DAY, Row
from rtserver.monitoring.history.periods import Period

_MOST_ROWS = 500  # in one answer
_ROWS_A_PIECE = 2000
# A spreadsheet runs a cell that begins with one of these. It may split a line at semicolons, too.
_FORMULA = re.compile(r"""(^|;)(?=[\s"']*[-+=@＝＋－＠])""")
# Version 1 counted sentences and not time, so its sessions have only the share of those.
_REPORTED = "coalesce(reported, seconds * (reports > 0))"
_FIXED = "coalesce(fixed, 1.0 * seconds * fixes / reports)"
_WITHIN = "start + seconds >= :start AND start < :end"
_UNTIL = "min(start + seconds, :last)"
# The seconds of a session that count, and their share of it.
_COUNTED = f"({_UNTIL} - max(start, :first))"
_PART = f"coalesce(1.0 * {_COUNTED} / seconds, 1)"
_BYTES = f"CAST(round(bytes * {_PART}) AS INTEGER)"
_ID = "start || '-' || number"
_USAGE = f"""
    SELECT user, count(*) AS sessions, sum({_COUNTED}) AS seconds, sum({_BYTES}) AS bytes,
        round(avg(first_fix), 1) AS first_fix,
        round(sum({_FIXED} * {_PART}) / sum({_REPORTED} * {_PART}), 4) AS fixed,
        strftime('%Y-%m-%d %H:%M:%S', max({_UNTIL}), 'unixepoch') AS last_seen
    FROM sessions WHERE {_WITHIN} GROUP BY user ORDER BY 3 DESC, user"""
_SESSIONS = f"""
    SELECT strftime('%Y-%m-%d %H:%M:%S', start, 'unixepoch') AS start, user, mountpoint,
        {_COUNTED} AS seconds, {_BYTES} AS bytes,
        round(first_fix, 1) AS first_fix, round({_FIXED} / {_REPORTED}, 4) AS fixed,
        round(latitude, 5) AS latitude, round(longitude, 5) AS longitude, ended, {_ID} AS id
    FROM sessions"""
TABLES = {"usage": _USAGE, "sessions": f"{_SESSIONS} WHERE {_WITHIN} ORDER BY sessions.start"}
_FOR_EVER = 1 << 62


def _bounds(period: Period) -> dict[str, int]:
    first, last = (period.start, period.end) if period.dated else (0, _FOR_EVER)
    return {"start": period.start, "end": period.end, "first": first, "last": last}


def _records(connection: Connection, query: str, values: Any) -> list[dict[str, Any]]:
    cursor = connection.execute(query, values)
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor]


def _found(connection: Connection, query: str, period: Period, find: str, skip: int) -> tuple[list[Any], int]:
    """One page of the rows that `matches` lets through, and how many there are in all."""
    connection.create_function("matches", -1, finder(find))
    values = _bounds(period) | {"all": not find.strip()}
    rows = _records(connection, f"{query} LIMIT {_MOST_ROWS} OFFSET {skip:d}", values)
    if not skip and len(rows) < _MOST_ROWS:
        return rows, len(rows)
    return rows, connection.execute(f"SELECT count(*) FROM ({query})", values).fetchone()[0]


def events(connection: Connection, period: Period, find: str = "", skip: int = 0) -> dict[str, Any]:
    """The newest first, as with sessions and refusals."""
    query = """
        SELECT time, kind, station, text FROM events WHERE time >= :start AND time < :end
        AND (:all OR matches(datetime(time, 'unixepoch'), kind, station, text))
        ORDER BY time DESC, run DESC, number DESC"""
    rows, total = _found(connection, query, period, find, skip)
    return {"events": rows, "total": total}


def sessions(connection: Connection, period: Period, find: str = "", skip: int = 0) -> dict[str, Any]:
    query = f"""{_SESSIONS} WHERE {_WITHIN}
        AND (:all OR matches(datetime(start, 'unixepoch'), user, mountpoint, ended, {_ID}))
        ORDER BY sessions.start DESC, number DESC"""
    rows, total = _found(connection, query, period, find, skip)
    return {"sessions": rows, "total": total}


def refusals(connection: Connection, period: Period, find: str = "", skip: int = 0) -> dict[str, Any]:
    query = """
        SELECT last AS time, kind, user, mountpoint, cause, tries FROM refusals
        WHERE hour >= :start AND hour < :end
        AND (:all OR matches(datetime(last, 'unixepoch'), kind, user, mountpoint, cause))
        ORDER BY last DESC"""
    rows, total = _found(connection, query, period, find, skip)
    return {"refusals": rows, "total": total}


def session_key(session: str) -> tuple[int, int]:
    """The start and the number in a session's id. They match no session if it is none."""
    found = re.fullmatch(r"(\d{1,12})-(\d{1,12})", session.strip())
    return (int(found[1]), int(found[2])) if found else (-1, -1)


def session(connection: Connection, name: str) -> dict[str, Any]:
    """One session with its course, and the events of its time. `session` is None if there is none."""
    key = session_key(name)
    values = _bounds(Period(0, 0)) | {"began": key[0], "number": key[1]}
    if not (found := _records(connection, f"{_SESSIONS} WHERE start = :began AND number = :number", values)):
        return {"session": None}
    own = "WHERE start = ? AND session = ?"
    changes = f"SELECT time, service, station, reason FROM session_changes {own} ORDER BY number"
    samples = (
        f"SELECT time, fixed, satellites, age, error, ionosphere FROM session_samples {own} ORDER BY time"
    )
    steps = f"SELECT 1 FROM session_steps {own} AND kind IN ('VirtualLeg', 'StationLeg')"
    return {
        "session": found[0],
        "changes": _records(connection, changes, key),
        "samples": _records(connection, samples, key),
        "replayable": connection.execute(steps, key).fetchone() is not None,
        **events(connection, Period(key[0], key[0] + found[0]["seconds"] + 1)),
    }


def usage(connection: Connection, period: Period) -> dict[str, Any]:
    return {"users": _records(connection, _USAGE, _bounds(period))}


def availability(connection: Connection, period: Period) -> dict[str, Any]:
    """A station's shares are of the time that the server ran. The service's are of the whole day."""
    days = period.days
    query = """
        SELECT day, station, sum(serving), sum(watched), max(run), east, north, up FROM availability
        WHERE day BETWEEN ? AND ? GROUP BY day, station"""
    stations: dict[str, dict[str, Any]] = {}
    for day, name, serving, watched, _, *shift in connection.execute(query, [days[0], days[-1]]):
        if name not in stations:
            stations[name] = {"serving": 0.0, "watched": 0.0, "shares": [None] * len(days), "shift": None}
        station = stations[name]
        station["serving"] += serving
        station["watched"] += watched
        station["shares"][(day - days[0]) // DAY] = round(serving / watched, 4) if watched else None
        station["shift"] = station["shift"] if None in shift else shift
    service = _service(connection, days, period.end - 1)
    stations.pop("", None)
    step = period.step
    query = f"SELECT hour / {step} * {step}, max(highest) FROM ionosphere WHERE hour >= ? GROUP BY 1"
    ionosphere = dict(connection.execute(query, [days[0]]))
    times = period.times
    return {
        "days": list(days),
        "service": service,
        "stations": dict(sorted(stations.items())),
        "ionosphere": {"times": list(times), "i95": [ionosphere.get(time) for time in times]},
    }


def _service(connection: Connection, days: range, now: int) -> dict[str, Any] | None:
    """Counted from the first start that the history knows."""
    (first,) = connection.execute("SELECT min(run) / 1000.0 FROM availability WHERE station = ''").fetchone()
    if first is None or first > now:
        return None
    query = "SELECT day, sum(serving) FROM availability WHERE station = '' AND day >= ? GROUP BY day"
    served = dict(connection.execute(query, [days[0]]))
    spans = [max(min(day + DAY, now) - max(day, first), 0) for day in days]
    serving = [min(served.get(day, 0.0), span) for day, span in zip(days, spans, strict=True)]
    shares = [round(part / span, 4) if span else None for part, span in zip(serving, spans, strict=True)]
    return {"serving": sum(serving), "watched": sum(spans), "shares": shares, "shift": None}


def shifts(connection: Connection, period: Period, station: str) -> dict[str, Any]:
    """A station's last shift of each day."""
    query = """
        SELECT day, east, north, up, max(run) AS run FROM availability
        WHERE day >= ? AND day < ? AND station = ? AND up IS NOT NULL GROUP BY day"""
    return {"shifts": _records(connection, query, [period.days.start, period.end, station])}


def csv_pieces(connection: Connection, table: str, period: Period) -> Iterator[bytes]:
    """In UTF-8, with the byte-order mark by which spreadsheets tell that."""
    cursor = connection.execute(TABLES[table], _bounds(period))
    names = tuple(column[0] for column in cursor.description)
    typed = [k for k, name in enumerate(names) if name in ("user", "mountpoint")]  # the others are ours
    yield "\ufeff".encode() + _csv([names])
    while rows := cursor.fetchmany(_ROWS_A_PIECE):
        yield _csv(rows, typed)


@lru_cache(maxsize=4096)
def _inert(text: str) -> str:
    return _FORMULA.sub(r"\1'", printable(text))


def _csv(rows: Iterable[Row], typed: Container[int] = ()) -> bytes:
    text = io.StringIO()
    columns = (map(_inert, cells) if k in typed else cells for k, cells in enumerate(zip(*rows, strict=True)))
    csv.writer(text).writerows(zip(*columns, strict=True))
    return text.getvalue().encode()
