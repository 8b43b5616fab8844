"""Alarms as changes: a notice, also in the log, when one is raised, changes its cause or ends."""

import logging
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition
from rtserver.conditions.wording import sentence

_OVER_AFTER = 30.0  # s without it, so that one that comes and goes does not fill the log
_PASSING = 15.0  # s within which a start or a new connection sets most things right
_MOST_CAUSES = 10  # that are told of one code and subject, for a peer may word its every refusal anew

log = logging.getLogger(__name__)


class Notice(NamedTuple):
    """A change as the log, the history and the webhook get it."""

    kind: Literal["alarm", "over", "event"]
    station: str  # empty where it is of the whole server
    text: str

    def __str__(self) -> str:
        if self.kind == "over":
            return f"The alarm at {self.station} is over" if self.station else f"This is over: {self.text}"
        return f"Alarm at {self.station}: {self.text}" if self.station else f"Alarm: {self.text}"


class Unended(NamedTuple):
    """An alarm that has been told, and whose end has not. It is kept across a restart."""

    code: str
    subject: str
    station: str
    text: str


@dataclass(slots=True)
class _Standing:
    seen: float
    latest: Condition
    unended: Unended | None = None  # as it was last told
    told: dict[Hashable, set[Hashable]] = field(default_factory=dict)  # causes, by code


class AlarmLog:
    def __init__(self) -> None:
        self._standing: dict[Hashable, _Standing] = {}  # by topic
        self._first_seen: dict[Hashable, float] = {}  # by topic, while it has an alarm without a break
        self._inherited: dict[Unended, float] = {}  # from the last run: when it may last have stood

    def inherit(self, alarms: Iterable[Unended], now: float) -> None:
        self._inherited = dict.fromkeys(alarms, now)

    def unended(self) -> list[Unended]:
        return [
            *self._inherited,
            *(standing.unended for standing in self._standing.values() if standing.unended),
        ]

    def update(self, alarms: Sequence[Condition], now: float, settled: bool = True) -> list[Notice]:
        """`alarms` are all that stand. `now` is in seconds, of a clock that is never set.

        Until the network has `settled` after a start, it cannot tell whether its earlier findings still hold.
        """
        self._first_seen = {topic: self._first_seen.get(topic, now) for topic in map(_topic, alarms)}
        notices = []
        for alarm in alarms:
            if self._is_due(alarm, now) and self._note(alarm, now):
                notices.append(Notice("alarm", alarm.station, sentence(alarm)))
        for topic, standing in list(self._standing.items()):
            if now - standing.seen >= _OVER_AFTER:
                notices.append(Notice("over", standing.latest.station, sentence(standing.latest)))
                del self._standing[topic]
        notices += self._end_inherited(now, settled)
        for notice in notices:
            log.log(logging.WARNING if notice.kind == "alarm" else logging.INFO, "%s", notice)
        return notices

    def _end_inherited(self, now: float, settled: bool) -> Iterator[Notice]:
        for alarm, seen in list(self._inherited.items()):
            code = Code.__members__.get(alarm.code)  # Another release may have had other codes.
            topic = alarm.station or (code, alarm.subject)
            if topic in self._standing:  # It has been told anew, and ends as any other.
                del self._inherited[alarm]
            elif topic in self._first_seen or not (settled or (code and code.value.patient)):
                self._inherited[alarm] = now
            elif now - seen >= _OVER_AFTER:
                del self._inherited[alarm]
                yield Notice("over", alarm.station, alarm.text)

    def _is_due(self, alarm: Condition, now: float) -> bool:
        topic = _topic(alarm)
        return not alarm.entry.patient or topic in self._standing or now - self._first_seen[topic] >= _PASSING

    def _note(self, alarm: Condition, now: float) -> bool:
        """Returns whether it is news."""
        standing = self._standing.setdefault(_topic(alarm), _Standing(now, alarm))
        standing.seen = now
        standing.latest = alarm
        told = standing.told.setdefault(alarm.code, set())
        if alarm.cause in told or len(told) >= _MOST_CAUSES:
            return False
        told.add(alarm.cause)
        standing.unended = Unended(alarm.code.name, alarm.subject, alarm.station, sentence(alarm))
        return True


def _topic(alarm: Condition) -> Hashable:
    """What is over as one: all the alarms of a station, or any other alarm by itself."""
    return alarm.station or alarm.key
