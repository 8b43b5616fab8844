"""The self-check in the history: each station's checks by day, and each group's by hour."""

from collections.abc import Iterator, Mapping
from sqlite3 import Connection
from typing import Any

from rtserver.engine.self_check.scores import Tally
from rtserver.engine.status.records import StationStatus
from rtserver.engine.status.self_check import scores_of
from rtserver.monitoring.history.database import DAY, HOUR, Row
from rtserver.monitoring.history.periods import Period

_COUNTS = ("checks", "rights", "wrongs", "base_rights", "base_wrongs", "measured", "squares")  # as in a Tally
_SUMS = ", ".join(f"sum({column})" for column in _COUNTS)


class CheckLedger:
    """Books what is new in the engine's counts, which run from its start, to the present day and hour."""

    def __init__(self) -> None:
        self._booked: dict[tuple[str, str], Tally] = {}  # by station and group
        self._rows: dict[tuple[int, str, str], Tally] = {}  # by day or hour, station and group

    def take(self, stations: Mapping[str, StationStatus], now: int) -> Iterator[tuple[Row, Row]]:
        """The keys and values of the rows that have changed."""
        day = now // DAY * DAY
        hour = now // HOUR * HOUR
        if self._rows and next(iter(self._rows))[0] < day:
            self._rows = {}
        for name, station in stations.items():
            counts = station.self_check.counts
            if counts is None or station.group is None:
                continue
            before = self._booked.get((name, station.group)) or Tally()
            self._booked[name, station.group] = counts
            if counts.checks == before.checks:
                continue
            for key in ((day, name, station.group), (hour, "", station.group)):
                row = self._rows.get(key, Tally()).plus(counts)
                if counts.checks > before.checks:  # Otherwise the station has been started afresh.
                    row = row.plus(before, -1.0)
                self._rows[key] = row
                yield key, tuple(row)


def self_check(connection: Connection, period: Period) -> dict[str, Any]:
    """Scores over the period, and the whole network's through it. None is where nothing was checked."""

    def scores_by(key: str, which: str) -> dict[Any, dict[str, Any] | None]:
        query = f"SELECT {key}, {_SUMS} FROM checks WHERE time >= ? AND time < ? AND {which} GROUP BY 1"
        rows = connection.execute(query, [period.start, period.end])
        found = {name: scores_of(Tally(*sums)) for name, *sums in rows}
        return {name: scores.to_json() if scores else None for name, scores in found.items()}

    course = scores_by(f"time / {period.step} * {period.step}", "station = ''")
    return {
        "network": scores_by("station", "station = ''").get(""),
        "groups": scores_by("station_group", "station = ''"),
        "stations": scores_by("station", "station != ''"),
        "times": list(period.times),
        "course": [course.get(time) for time in period.times],
    }
