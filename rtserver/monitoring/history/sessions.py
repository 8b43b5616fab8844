"""Sessions in the history: the rows of the rovers that connect, and of those that are refused."""

import json
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass

import numpy as np

from protocols.nmea import Gga
from rtserver.caster.client import Client
from rtserver.caster.journal import Framed, Journal
from rtserver.caster.refused import Attempt
from rtserver.engine.status.records import StationStatus
from rtserver.monitoring.history.database import HOUR, Row

# A session is sampled every tenth of its age, but within these bounds, s. Its start matters most.
_SHORTEST_STEP = 15.0
_LONGEST_STEP = 300.0
_MOST_STRANGERS = 100  # names in an hour; the others are counted together, so that they cannot fill the disk
_OTHERS = "(others)"


class Surroundings:
    """How the network fares at a place, which is taken to be as at the nearest station."""

    def __init__(self) -> None:
        self.slopes: Callable[[], Mapping[str, float]] = dict  # of the ionosphere by station, mm/km
        self._stations: Mapping[str, StationStatus] = {}
        self._points = np.empty((0, 3))
        self._figures: list[tuple[float | None, float | None]] | None = None

    def take(self, stations: Mapping[str, StationStatus]) -> None:
        self._stations = stations
        self._figures = None

    def at(self, gga: Gga | None) -> tuple[float | None, float | None]:
        """The measured error and the slope of the ionosphere. None is not known."""
        if self._figures is None:
            slopes = self.slopes()
            serving = {name: s for name, s in self._stations.items() if s.serving and s.position}
            self._points = np.reshape([station.position or () for station in serving.values()], (-1, 3))
            scores = {name: station.self_check.recent for name, station in serving.items()}
            self._figures = [(own.error if own else None, slopes.get(name)) for name, own in scores.items()]
        if not (gga and self._figures):
            return None, None
        return self._figures[int(np.square(self._points - gga.position(0.0)).sum(axis=1).argmin())]


@dataclass(slots=True)
class _Sampled:
    due: float = 0.0  # s after its start
    reported: float = 0.0  # s, up to its last sample
    fixed: float = 0.0


class SessionRows:
    def __init__(self, run: int, positions: bool) -> None:
        self.surroundings = Surroundings()
        self._run = run
        self._positions = positions
        self._sampled: dict[int, _Sampled] = {}  # by client

    def begin(self, client: Client) -> None:
        client.journal = Journal(self._positions)
        if client.helmert:
            client.journal.add(Framed(client.helmert))

    def of(self, client: Client, ended: str) -> Iterator[tuple[str, Row, Row]]:
        """Each row's table, key and other values."""
        seconds = time.monotonic() - client.since
        gga = client.gga if self._positions else None
        place = (math.degrees(gga.latitude), math.degrees(gga.longitude)) if gga else (None, None)
        reports = client.reports
        counts = round(seconds), client.sent, reports.first_fix, reports.count, reports.fixes
        checksum = client.journal.checksum if client.journal and self._positions else None
        values = client.user, client.asked, *counts, *place, ended, *reports.seconds(), checksum
        yield "sessions", (client.started, self._run, client.id), values
        key = client.started, client.id
        changes, steps = client.journal.take() if client.journal else ([], {})
        for number, change in changes:
            yield "session_changes", (*key, number), tuple(change)
        for number, step in steps.items():
            yield "session_steps", (*key, number), (type(step).__name__, json.dumps(asdict(step)))
        sampled = self._sampled.setdefault(client.id, _Sampled())
        if ended or seconds >= sampled.due:
            yield "session_samples", (*key, client.started + round(seconds)), self._sample(client, sampled)
            sampled.due = seconds + min(max(seconds / 10, _SHORTEST_STEP), _LONGEST_STEP)
        if ended:
            del self._sampled[client.id]

    def _sample(self, client: Client, sampled: _Sampled) -> Row:
        """The share fixed is that of the time since the last sample."""
        reported, fixed = client.reports.seconds()
        share = (
            (fixed - sampled.fixed) / (reported - sampled.reported) if reported > sampled.reported else None
        )
        sampled.reported = reported
        sampled.fixed = fixed
        gga = None if client.reports.remark else client.gga
        own = (gga.satellites, gga.age) if gga else (None, None)
        return None if share is None else round(share, 3), *own, *self.surroundings.at(client.gga)


class RefusalRows:
    """Counts refusals by the hour, without their addresses."""

    def __init__(self, run: int) -> None:
        self._run = run
        self._hour = 0
        self._tries: Counter[Row] = Counter()

    def of(self, attempt: Attempt, known: bool, now: int) -> tuple[Row, Row]:
        if now // HOUR * HOUR != self._hour:
            self._hour = now // HOUR * HOUR
            self._tries.clear()
        key = attempt.kind, attempt.user, attempt.mountpoint, attempt.cause
        if key not in self._tries and len(self._tries) >= _MOST_STRANGERS:
            # Even under a known name, anyone can ask for any number of mountpoints.
            key = attempt.kind, attempt.user if known else _OTHERS, _OTHERS, attempt.cause
            if known and attempt.kind == "base":
                key = attempt.kind, "", attempt.mountpoint, attempt.cause
        self._tries[key] += 1
        return (self._hour, self._run, *key), (now, self._tries[key])
