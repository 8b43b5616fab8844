"""Dates as the IGS formats write them."""

from datetime import datetime

from protocols.gnss.time import BEIDOU_BEHIND_GPS, SECOND, from_datetime, from_utc


def parse_time(text: str | bytes) -> int:
    """Nanoseconds since 1980-01-06 of `year month day hour minute second`. Raises ValueError."""
    *whole, second = text.split()
    year, month, day, hour, minute = map(int, whole)
    if year < 100:
        year += 2000 if year < 80 else 1900
    if not (0 <= float(second) <= 61 and 1900 <= year < 2200):
        raise ValueError("not a time")
    return from_datetime(datetime(year, month, day, hour, minute)) + round(float(second) * SECOND)


def to_gps(time: int, scale: str) -> int:
    """GPS time from a time on the scale of this name. Galileo, QZSS and NavIC keep to GPS time."""
    if scale in ("GLO", "UTC"):
        return from_utc(time)
    return time + {"BDT": BEIDOU_BEHIND_GPS, "BDS": BEIDOU_BEHIND_GPS, "TAI": -19 * SECOND}.get(scale, 0)
