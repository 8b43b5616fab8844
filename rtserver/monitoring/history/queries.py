"""What the page shows of the history, as plain values and as CSV. `since` is a Unix time."""

import csv
import io
import re
from collections.abc import Container, Iterable, Iterator
from functools import lru_cache
from sqlite3 import Connection
from typing import Any

from protocols.files.text import printable
from rtserver.monitoring.history.database import DAY, HOUR, Row

_MOST_EVENTS = 500
_MOST_HOURS = 31 * DAY  # over a longer span the ionosphere goes by days
_ROWS_A_PIECE = 2000
# A spreadsheet runs a cell that begins with one of these. It may split a line at semicolons, too.
_FORMULA = re.compile(r"""(^|;)(?=[\s"']*[-+=@＝＋－＠])""")
_USAGE = """
    SELECT user, count(*) AS sessions, sum(seconds) AS seconds, sum(bytes) AS bytes,
        round(avg(first_fix), 1) AS first_fix, round(1.0 * sum(fixes) / sum(reports), 4) AS fixed,
        strftime('%Y-%m-%d %H:%M:%S', max(start + seconds), 'unixepoch') AS last_seen
    FROM sessions WHERE start + seconds >= ? GROUP BY user ORDER BY seconds DESC, user"""
_SESSIONS = """
    SELECT strftime('%Y-%m-%d %H:%M:%S', start, 'unixepoch') AS start, user, mountpoint, seconds, bytes,
        round(first_fix, 1) AS first_fix, round(1.0 * fixes / reports, 4) AS fixed,
        round(latitude, 5) AS latitude, round(longitude, 5) AS longitude, ended
    FROM sessions WHERE start + seconds >= ? ORDER BY sessions.start"""
TABLES = {"usage": _USAGE, "sessions": _SESSIONS}


def _records(connection: Connection, query: str, *values: object) -> list[dict[str, Any]]:
    cursor = connection.execute(query, values)
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor]


def events(connection: Connection, since: int, find: str = "") -> dict[str, Any]:
    """The newest first."""
    query = f"""
        SELECT time, kind, station, text FROM events
        WHERE time >= ? AND instr(lower(station || ' ' || text), lower(?))
        ORDER BY time DESC, run DESC, number DESC LIMIT {_MOST_EVENTS}"""
    return {"events": _records(connection, query, since, find)}


def usage(connection: Connection, since: int) -> dict[str, Any]:
    return {"users": _records(connection, _USAGE, since)}


def availability(connection: Connection, since: int, now: int) -> dict[str, Any]:
    """A station's shares are of the time that the server ran. The service's are of the whole day."""
    days = range(since // DAY * DAY, now + 1, DAY)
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
    service = _service(connection, days, now) if stations.pop("", None) else None
    step = HOUR if now - since <= _MOST_HOURS else DAY
    query = f"SELECT hour / {step} * {step}, max(highest) FROM ionosphere WHERE hour >= ? GROUP BY 1"
    ionosphere = dict(connection.execute(query, [days[0]]))
    times = range(days[0], now + 1, step)
    return {
        "days": list(days),
        "service": service,
        "stations": dict(sorted(stations.items())),
        "ionosphere": {"times": list(times), "i95": [ionosphere.get(time) for time in times]},
    }


def _service(connection: Connection, days: range, now: int) -> dict[str, Any]:
    """Counted from the first start that the history knows."""
    (first,) = connection.execute("SELECT min(run) / 1000.0 FROM availability WHERE station = ''").fetchone()
    query = "SELECT day, sum(serving) FROM availability WHERE station = '' AND day >= ? GROUP BY day"
    served = dict(connection.execute(query, [days[0]]))
    spans = [max(min(day + DAY, now) - max(day, first), 0) for day in days]
    serving = [min(served.get(day, 0.0), span) for day, span in zip(days, spans, strict=True)]
    shares = [round(part / span, 4) if span else None for part, span in zip(serving, spans, strict=True)]
    return {"serving": sum(serving), "watched": sum(spans), "shares": shares, "shift": None}


def shifts(connection: Connection, since: int, station: str) -> dict[str, Any]:
    """A station's last shift of each day."""
    query = """
        SELECT day, east, north, up, max(run) AS run FROM availability
        WHERE day >= ? AND station = ? AND up IS NOT NULL GROUP BY day"""
    return {"shifts": _records(connection, query, since // DAY * DAY, station)}


def csv_pieces(connection: Connection, table: str, since: int) -> Iterator[bytes]:
    """In UTF-8, with the byte-order mark by which spreadsheets tell that."""
    cursor = connection.execute(TABLES[table], [since])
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
