"""Finds the week of a stream that comes without a date. Observations hold only the time within it."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from statistics import median_low

from protocols.gnss.time import WEEK, from_datetime, nearest
from protocols.rtcm.bits import MalformedMessageError, message_type
from protocols.rtcm.ephemerides import WEEK_EDGE, WEEK_ROLLOVER, stated_time
from protocols.rtcm.stations import decode_date

# A ten-bit week is taken to lie in the 1024 weeks from here: until July 2029. Earlier dates are unset clocks.
_EARLIEST = from_datetime(datetime(2009, 11, 29))
_LATEST = from_datetime(datetime(2100, 1, 1))
# The search ends at this many clues: enough for a median that a few stale ephemerides do not move.
_ENOUGH = 50


def _clue(payload: bytes) -> tuple[int, int] | None:
    """The type of a message that tells a time, and that time."""
    number = message_type(payload)
    if number in (1013, 1029):
        time = decode_date(payload)
    elif number in (1019, 1044):
        time = _EARLIEST + (stated_time(payload) - _EARLIEST) % WEEK_ROLLOVER
    elif number in (1042, 1045, 1046):
        time = stated_time(payload)
        # Some senders give Galileo the GPS week, which is 1024 ahead of its own.
        if number != 1042 and time >= 3 * WEEK_ROLLOVER:
            time -= WEEK_ROLLOVER
    else:
        return None
    return (number, time) if _EARLIEST <= time < _LATEST else None


def find_date(payloads: Iterable[bytes]) -> int | None:
    """A time within hours of the stream's start. It is a median, since some ephemerides are stale."""
    clues: list[tuple[int, int]] = []
    for payload in payloads:
        with suppress(MalformedMessageError):
            clues += filter(None, [_clue(payload)])
        if len(clues) == _ENOUGH:
            break
    if not clues:
        return None
    era = next((time for number, time in clues if number not in (1019, 1044)), clues[0][1])
    times = [nearest(time, WEEK_ROLLOVER, era) for _, time in clues]
    dates = [time for number, time in clues if number in (1013, 1029)]
    mid_week = [time for time in times if (time + WEEK_EDGE) % WEEK >= 2 * WEEK_EDGE]
    return median_low(dates or mid_week or times)
