"""What a replay's last status does not tell: shares of the time, gaps and troubles."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from filters.network.state import NetworkState
from protocols.gnss.time import MINUTE, SECOND, to_text
from rtserver.conditions.codes import Severity
from rtserver.conditions.condition import Condition
from rtserver.conditions.wording import COMMAND_LINE, sentence
from rtserver.engine.status.records import EngineStatus
from rtserver.monitoring.time_series import Pace

# A status costs several epochs' time. It is taken this often, and sooner when the serving stations change.
_LOOK_EVERY = 5 * MINUTE
_SOONEST = MINUTE
_SETTLING = 2 * MINUTE  # after a change, within which the engine has named its cause


@dataclass(slots=True)
class _Trouble:
    condition: Condition  # as it was last seen
    start: int
    end: int | None = None


class Course:
    def __init__(self) -> None:
        self._pace = Pace()
        self._gaps: list[tuple[int, int]] = []
        self._serving_now: dict[str, list[str]] = {}  # by group
        self._paces: dict[str, Pace] = {}  # by group
        self._time_served: Counter[str] = Counter()
        self._first: int | None = None
        self._changed = 0  # when the serving stations last did
        self._looked = 0
        self._troubles: list[_Trouble] = []
        self._standing: dict[object, _Trouble] = {}

    def add(self, state: NetworkState) -> None:
        self._first = self._first or state.time
        if gap := self._pace.advance(state.time):
            self._gaps.append(gap)
        pace = self._paces.setdefault(state.group, Pace())
        before = pace.last
        serving = (
            [] if state.distrust else [state.names[row] for row in np.flatnonzero(state.stations["serving"])]
        )
        served = self._serving_now.get(state.group, [])
        if not pace.advance(state.time) and before and state.time > before:
            for name in served:
                self._time_served[name] += state.time - before
        if serving != served:
            self._changed = state.time
        self._serving_now[state.group] = serving

    def is_due(self, time: int) -> bool:
        unsettled = self._looked < self._changed + _SETTLING
        return abs(time - self._looked) >= (_SOONEST if unsettled else _LOOK_EVERY)

    def look(self, status: EngineStatus, time: int) -> None:
        self._looked = time
        reasons = [
            s.reason for s in status.stations.values() if s.reason and s.reason.severity != Severity.INFO
        ]
        found: dict[object, Condition] = {
            condition.key: condition for condition in (*status.alarms, *reasons)
        }
        for key in self._standing.keys() - found.keys():
            self._standing.pop(key).end = time
        for key, condition in found.items():
            if key not in self._standing:
                self._standing[key] = _Trouble(condition, time)
                self._troubles.append(self._standing[key])
            self._standing[key].condition = condition

    def share_of(self, station: str) -> float | None:
        """Of the time from the first epoch to the last, gaps included."""
        span = (self._pace.last or 0) - (self._first or 0)
        return round(min(self._time_served[station] / span, 1.0), 4) if span > 0 else None

    def to_json(self) -> dict[str, Any]:
        return {
            "gaps": [
                {"from": to_text(a), "to": to_text(b), "seconds": (b - a) // SECOND} for a, b in self._gaps
            ],
            "troubles": [
                {
                    "station": trouble.condition.station,
                    "code": trouble.condition.code.name.lower(),
                    "severity": trouble.condition.severity.value,
                    "text": sentence(trouble.condition, COMMAND_LINE),
                    "from": to_text(trouble.start),
                    "to": trouble.end and to_text(trouble.end),
                }
                for trouble in self._troubles
            ],
        }
