"""Time is an integer: nanoseconds of GPS time since 1980-01-06 00:00."""

from datetime import datetime, timedelta
from functools import lru_cache

import erfa

MILLISECOND = 1_000_000
SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HOUR = 3600 * SECOND
DAY = 86400 * SECOND
WEEK = 7 * DAY
BEIDOU_BEHIND_GPS = 14 * SECOND
MOSCOW_AHEAD_OF_UTC = 3 * HOUR
GPS_EPOCH_MJD = 44244

_GPS_EPOCH = datetime(1980, 1, 6)
_GPS_EPOCH_UNIX = 315_964_800 * SECOND
_TAI_AHEAD_OF_GPS = 19
# The UTC moment from which each count of leap seconds holds, latest first.
_LEAPS = [
    ((datetime(year, month, 1) - _GPS_EPOCH).days * DAY, int(tai) - _TAI_AHEAD_OF_GPS)
    for year, month, tai in erfa.leap_seconds.get()[::-1]
]


def from_datetime(moment: datetime) -> int:
    """A naive calendar date and time, read as GPS time."""
    return (moment - _GPS_EPOCH) // timedelta(microseconds=1) * 1000


def to_datetime(time: int) -> datetime:
    """The naive calendar date and time on the GPS scale, to the microsecond."""
    return _GPS_EPOCH + timedelta(microseconds=int(time) // 1000)


def to_text(time: int) -> str:
    """`2021-01-01 12:00:00`, on the GPS scale."""
    return f"{to_datetime(time):%Y-%m-%d %H:%M:%S}"


@lru_cache(maxsize=64)
def leap_seconds(time: int) -> int:
    """GPS time minus UTC, in whole seconds, at a GPS time."""
    return next((count for since, count in _LEAPS if time - count * SECOND >= since), 0)


def leap_times() -> list[int]:
    """The GPS time at which each leap second since 1980 had passed, in order."""
    return [since + count * SECOND for since, count in reversed(_LEAPS) if count > 0]


def from_utc(utc: int) -> int:
    """GPS time from UTC, counted like GPS time in nanoseconds of the calendar since 1980-01-06."""
    return utc + next((count for since, count in _LEAPS if utc >= since), 0) * SECOND


def to_utc(time: int) -> int:
    """The inverse of `from_utc`."""
    return time - leap_seconds(time) * SECOND


def from_unix(unix_ns: int) -> int:
    """GPS time from a reading of the system's clock."""
    return from_utc(unix_ns - _GPS_EPOCH_UNIX)


def nearest(remainder: int, period: int, near: int) -> int:
    """The time closest to `near` that leaves `remainder` in `period`: this resolves every rollover."""
    return near + (remainder - near + period // 2) % period - period // 2
