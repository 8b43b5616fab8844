"""The time tags of observation messages, each system on its own scale."""

from datetime import datetime

import numpy as np

from protocols.gnss.jit import kernel
from protocols.gnss.signals import BEIDOU, GLONASS
from protocols.gnss.time import (
    BEIDOU_BEHIND_GPS,
    DAY,
    MILLISECOND,
    MOSCOW_AHEAD_OF_UTC,
    SECOND,
    WEEK,
    from_datetime,
    from_utc,
    nearest,
)

NO_TIME = -1
UNKNOWN_WEEKDAY = 7 << 27  # the top bits of a GLONASS tag that gives the time of day alone
_TAG_RANGE = (1 << 30) * MILLISECOND
_HALF_YEARS = [from_datetime(datetime(year, month, 1)) for year in range(1981, 2036) for month in (1, 7)]
# The GPS time at which each leap second had passed.
_LEAPS = np.array([from_utc(utc) for utc in _HALF_YEARS if from_utc(utc) - from_utc(utc - SECOND) > SECOND])
_nearest = kernel(nearest)


@kernel
def _ahead_of_gps(system: int, time: int) -> int:
    if system != GLONASS:
        return -BEIDOU_BEHIND_GPS if system == BEIDOU else 0
    leaps = len(_LEAPS)
    while leaps and time < _LEAPS[leaps - 1]:
        leaps -= 1
    return MOSCOW_AHEAD_OF_UTC - leaps * SECOND


@kernel
def to_tag(system: int, time: int) -> int:
    """The 30 bits of an MSM's epoch time, to the nearest millisecond."""
    own = (time + _ahead_of_gps(system, time) + MILLISECOND // 2) % WEEK
    return own // DAY << 27 | own % DAY // MILLISECOND if system == GLONASS else own // MILLISECOND


@kernel
def from_tag(system: int, tag: int, near: int) -> int:
    """The time nearest to `near` that has this tag, or NO_TIME if none has."""
    period, own = WEEK, tag * MILLISECOND
    if system == GLONASS:
        own = (tag & (1 << 27) - 1) * MILLISECOND
        if own >= DAY:
            return NO_TIME
        if tag >= UNKNOWN_WEEKDAY:
            period = DAY
        else:
            own += (tag >> 27) * DAY
    elif system == BEIDOU and own >= _TAG_RANGE - BEIDOU_BEHIND_GPS:
        own -= _TAG_RANGE  # Some receivers count on from below zero when the GPS week turns.
    if own >= period:
        return NO_TIME
    rough = _nearest(own - _ahead_of_gps(system, near), period, near)
    return _nearest(own - _ahead_of_gps(system, rough), period, rough)
