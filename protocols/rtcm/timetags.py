"""The time tags of observation messages, each system on its own scale.

Leap seconds come in as arguments, so that a stream can have a count of its own.
"""

import numpy as np

from protocols.gnss.jit import Ints, kernel
from protocols.gnss.signals import BEIDOU, GLONASS
from protocols.gnss.time import (
    BEIDOU_BEHIND_GPS,
    DAY,
    HOUR,
    MILLISECOND,
    MOSCOW_AHEAD_OF_UTC,
    SECOND,
    WEEK,
    leap_times,
    nearest,
)

NO_TIME = -1
UNKNOWN_WEEKDAY = 7 << 27  # the top bits of a GLONASS tag that gives the time of day alone
_TAG_RANGE = (1 << 30) * MILLISECOND
MOST_LEAPS = 32
_nearest = kernel(nearest)


def leap_table() -> Ints:
    """`leap_times`, filled up with times that never come."""
    times = leap_times()[:MOST_LEAPS]
    return np.array(times + [np.iinfo(np.int64).max] * (MOST_LEAPS - len(times)))


@kernel
def leaps_at(table: Ints, time: int) -> int:
    count = 0
    while count < len(table) and time >= table[count]:
        count += 1
    return count


@kernel
def _ahead_of_gps(system: int, leap_seconds: int) -> int:
    if system == GLONASS:
        return MOSCOW_AHEAD_OF_UTC - leap_seconds * SECOND
    return -BEIDOU_BEHIND_GPS if system == BEIDOU else 0


@kernel
def time_tag(system: int, time: int, leap_seconds: int) -> int:
    """The 30 bits of an MSM's epoch time, to the nearest millisecond."""
    own = (time + _ahead_of_gps(system, leap_seconds) + MILLISECOND // 2) % WEEK
    return own // DAY << 27 | own % DAY // MILLISECOND if system == GLONASS else own // MILLISECOND


_LEAPS = leap_table()  # part of the fingerprint of every kernel that uses it, so an upgrade recompiles them


@kernel
def to_tag(system: int, time: int) -> int:
    return time_tag(system, time, leaps_at(_LEAPS, time))


@kernel
def from_tag(system: int, tag: int, near: int, leaps: Ints) -> int:
    """The time nearest to `near` that has this tag, or NO_TIME if none has. `leaps` is a `leap_table`."""
    period = WEEK
    own = tag * MILLISECOND
    ahead = _ahead_of_gps(system, leaps_at(leaps, near))
    if system == GLONASS:
        period = DAY
        own = (tag & (1 << 27) - 1) * MILLISECOND
        if own >= DAY:
            return NO_TIME
        # Some senders leave the weekday at zero. It is asked only where the time of day settles nothing.
        if 0 < tag >> 27 < 7 and abs(_nearest(own - ahead, DAY, near) - near) > HOUR:
            period = WEEK
            own = own + (tag >> 27) * DAY
    elif system == BEIDOU and own >= _TAG_RANGE - BEIDOU_BEHIND_GPS:
        own -= _TAG_RANGE  # Some receivers count on from below zero when the GPS week turns.
    if own >= period:
        return NO_TIME
    rough = _nearest(own - ahead, period, near)
    return _nearest(own - _ahead_of_gps(system, leaps_at(leaps, rough)), period, rough)
