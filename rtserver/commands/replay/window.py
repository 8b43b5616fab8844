"""The span of `rtserver replay --from --to`."""

import datetime
import math
from collections.abc import Callable

from protocols.gnss.errors import InputError
from protocols.gnss.time import DAY, from_datetime, from_utc, to_datetime, to_text


def _parse(option: str, text: str | None) -> Callable[[int], int] | None:
    """Gives the time that is meant. A time of day alone means the first such from its argument on."""
    if text is None:
        return None
    text = text.strip()
    try:
        if ":" in text[:3]:
            clock = datetime.time.fromisoformat(text.zfill(len(text) + (text[1] == ":")))
            return lambda after: _next(clock, after)
        moment = _gps_time(datetime.datetime.fromisoformat(text))
    except ValueError:
        raise InputError(
            f"{option} {text!r}: write GPS time as '2026-05-04 09:30' or 09:30, with a Z after it for UTC."
        ) from None
    return lambda _: moment


def _gps_time(moment: datetime.datetime) -> int:
    if moment.tzinfo is None:
        return from_datetime(moment)
    return from_utc(from_datetime(moment.astimezone(datetime.UTC).replace(tzinfo=None)))


def _next(clock: datetime.time, after: int) -> int:
    return after + (_gps_time(datetime.datetime.combine(to_datetime(after).date(), clock)) - after) % DAY


class Window:
    def __init__(self, start: str | None = None, end: str | None = None) -> None:
        self.has_start = start is not None
        self._start = _parse("--from", start)
        self._end = _parse("--to", end)
        self._span: tuple[float, float] | None = None
        self._seen = (0, 0)  # the first and the last time of the data

    def is_before(self, time: int) -> bool:
        return time < self._resolve(time)[0]

    def is_after(self, time: int) -> bool:
        return time > self._resolve(time)[1]

    def complaint(self) -> str:
        """For when no epoch fell within it; empty if there was no epoch at all."""
        if self._span is None:
            return ""
        first, last = map(to_text, self._seen)
        return f"No epoch lies between --from and --to. Those read are from {first} to {last} (GPS time)."

    def _resolve(self, time: int) -> tuple[float, float]:
        self._seen = self._seen[0] or time, time
        if self._span is None:
            start = self._start(time) if self._start else None
            end = self._end(start or time) if self._end else math.inf
            if start and end < start:
                raise InputError("--to is before --from.")
            self._span = start or -math.inf, end
        return self._span
