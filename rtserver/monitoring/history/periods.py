"""The span of whole UTC days that a question to the history is about."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from protocols.gnss.errors import InputError
from rtserver.monitoring.history.database import DAY, HOUR

_USUAL_DAYS = 30
_MOST_DAYS = 3660
_MOST_HOURLY = 31 * DAY  # over a longer span curves go by days


class Period(NamedTuple):
    """In Unix seconds."""

    start: int
    end: int  # the first second after it
    # Chosen by its dates, as for a bill. Only the part of a session that lies within it then counts.
    dated: bool = False

    @property
    def days(self) -> range:
        return range(self.start // DAY * DAY, self.end, DAY)

    @property
    def step(self) -> int:
        return HOUR if self.end - self.start <= _MOST_HOURLY else DAY

    @property
    def times(self) -> range:
        return range(self.days.start, self.end, self.step)


def period_of(query: Mapping[str, str], now: int) -> Period:
    """From the dates `from` and `to`, which are both included, or else from `days`, which counts today."""
    if "from" not in query and "to" not in query:
        text = query.get("days", str(_USUAL_DAYS))
        if not (text.isdecimal() and len(text) < 9 and 1 <= int(text) <= _MOST_DAYS):
            raise InputError(f"days: give a whole number from 1 to {_MOST_DAYS}.")
        return Period((now // DAY + 1 - int(text)) * DAY, now + 1)
    start = _midnight(query, "from")
    end = min(_midnight(query, "to") + DAY, now + 1) if "to" in query else now + 1
    if not 0 < end - start <= _MOST_DAYS * DAY:
        raise InputError(
            f"from: give a day that is not after `to` or today, and within {_MOST_DAYS} days of it."
        )
    return Period(start, end, dated=True)


def _midnight(query: Mapping[str, str], key: str) -> int:
    try:
        return (date.fromisoformat(query.get(key, "").strip()) - date(1970, 1, 1)).days * DAY
    except ValueError:
        raise InputError(f"{key}: give a day as YYYY-MM-DD.") from None
