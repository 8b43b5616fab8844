"""Who was turned away or dropped, and why, so that the operator can find them by name."""

import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

_MOST = 500  # of known names, and as many of others
_LONGEST_NAME = 100  # characters


class Attempt(NamedTuple):
    kind: Literal["rover", "base"]
    user: str
    mountpoint: str
    address: str
    cause: str  # one of a few fixed phrases


class _Latest(NamedTuple):
    time: float  # by `time.monotonic`
    tries: int
    reason: str  # the cause in full
    agent: str
    session: str


class Refused:
    """Strangers have a table of their own, so that a flood of them pushes no customer out."""

    def __init__(self) -> None:
        self.on_note: Callable[[Attempt, bool], None] = lambda attempt, known: None
        self._tables: dict[bool, OrderedDict[Attempt, _Latest]] = {True: OrderedDict(), False: OrderedDict()}

    def note(self, attempt: Attempt, known: bool, agent: str, reason: str = "", session: str = "") -> None:
        """It is `known` if its name is an account's or a station's."""
        attempt = attempt._replace(
            user=attempt.user[:_LONGEST_NAME], mountpoint=attempt.mountpoint[:_LONGEST_NAME]
        )
        table = self._tables[known]
        before = table.pop(attempt, None)
        tries = before.tries + 1 if before else 1
        table[attempt] = _Latest(
            time.monotonic(), tries, reason or attempt.cause, agent[:_LONGEST_NAME], session
        )
        if len(table) > _MOST:
            table.popitem(last=False)
        self.on_note(attempt, known)

    def status(self) -> list[dict[str, Any]]:
        """The known names first, and the newest first among each."""
        now = time.monotonic()
        return [
            {
                **attempt._asdict(),
                "reason": latest.reason,
                "agent": latest.agent,
                "session": latest.session,
                "tries": latest.tries,
                "age": round(now - latest.time),
            }
            for table in self._tables.values()
            for attempt, latest in reversed(table.items())
        ]
