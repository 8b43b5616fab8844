"""Alarms as changes: a notice, also in the log, when one is raised, changes its cause or ends."""

import logging
import re
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

_FIGURE = re.compile(r"[-+]?[\d.]+")
_OVER_AFTER = 30.0  # s without it, so that one that comes and goes does not fill the log
_PASSING = 15.0  # s within which a start or a new connection sets most things right

log = logging.getLogger(__name__)


class Notice(NamedTuple):
    kind: Literal["alarm", "over", "event"]
    station: str  # empty where it is of the whole server
    text: str

    def __str__(self) -> str:
        if self.kind == "over":
            return f"The alarm at {self.station} is over" if self.station else f"This is over: {self.text}"
        return f"Alarm at {self.station}: {self.text}" if self.station else f"Alarm: {self.text}"


class _Standing(NamedTuple):
    seen: float
    text: str
    causes: frozenset[str]  # that have been told


class AlarmLog:
    def __init__(self) -> None:
        self._standing: dict[tuple[str, str], _Standing] = {}  # by station, or else by cause
        self._since: dict[tuple[str, str], float] = {}  # of the passing ones

    def update(
        self, alarms: Iterable[Mapping[str, str]], now: float, passing: Iterable[Mapping[str, str]] = ()
    ) -> list[Notice]:
        """`alarms` are all that stand. Those in `passing` count only once they have lasted a while."""
        keyed = [(_subject(alarm), alarm) for alarm in passing]
        self._since = {subject: self._since.get(subject, now) for subject, _ in keyed}
        lasting = [a for key, a in keyed if now - self._since[key] >= _PASSING or key in self._standing]
        notices = []
        for alarm in [*alarms, *lasting]:
            subject = _subject(alarm)
            cause = _FIGURE.sub("", alarm["text"])
            told = self._standing[subject].causes if subject in self._standing else frozenset()
            if cause not in told:
                notices.append(Notice("alarm", alarm["station"], alarm["text"]))
            self._standing[subject] = _Standing(now, alarm["text"], told | {cause})
        for subject, standing in list(self._standing.items()):
            if now - standing.seen >= _OVER_AFTER:
                notices.append(Notice("over", subject[0], standing.text))
                del self._standing[subject]
        for notice in notices:
            log.log(logging.WARNING if notice.kind == "alarm" else logging.INFO, "%s", notice)
        return notices


def _subject(alarm: Mapping[str, str]) -> tuple[str, str]:
    """A station, or what an alarm of the whole server says before its colon."""
    return alarm["station"], "" if alarm["station"] else _FIGURE.sub("", alarm["text"].partition(": ")[0])
