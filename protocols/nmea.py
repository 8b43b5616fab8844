"""The GGA sentence, by which a rover tells a caster where it is.

pynmeagps writes it. The reader is ours: it runs for every rover, and takes what rovers really send, such as
sentences without a checksum, a line end or their last fields.
"""

import math
import re
from collections import Counter
from datetime import datetime, timedelta
from functools import reduce
from operator import xor
from typing import NamedTuple

from pynmeagps import GET, NMEAMessage

from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import EQUATORIAL_RADIUS, from_geodetic, to_geodetic

QUALITIES = ("none", "single", "DGNSS", "PPS", "fixed", "float", "estimated", "manual", "simulated", "SBAS")
# The standard allows 82 characters. Receivers in their high-precision modes send half as many again.
_LONGEST = 256
_LOWEST = -999.0  # m
_HIGHEST = 19_999.0  # m
# A sentence is whole at its checksum or at the end of its line: rovers leave out either.
_GGA = re.compile(rb"\$([A-Z]{2}GGA,[^$*\r\n]{0,%d})(?:\*([0-9A-Fa-f]{2})|[\r\n])" % _LONGEST)


class Gga(NamedTuple):
    latitude: float  # rad
    longitude: float
    height: float | None  # ellipsoidal, m; None where the rover does not say
    quality: int = 1  # an index of QUALITIES
    satellites: int | None = None
    age: float | None = None  # of its corrections, s

    def position(self, height_if_unknown: float) -> Vector:
        height = height_if_unknown if self.height is None else self.height
        return from_geodetic(self.latitude, self.longitude, height)

    def across(self, other: "Gga") -> float:
        """The horizontal distance, good to 1% for some hundred kilometres."""
        east = math.remainder(other.longitude - self.longitude, math.tau) * math.cos(self.latitude)
        return EQUATORIAL_RADIUS * math.hypot(east, other.latitude - self.latitude)


class GgaReader:
    """Finds usable positions among whatever else a rover sends, and counts the unusable ones."""

    def __init__(self, dropped: Counter[str] | None = None) -> None:
        self.dropped = Counter() if dropped is None else dropped
        self.lost = False  # The last sentence that `feed` found whole had no possible position.
        self._held = b""

    def feed(self, data: bytes) -> list[Gga]:
        data = self._held + data
        end = 0
        found = []
        self.lost = False
        for match in _GGA.finditer(data):
            end = match.end()
            if match[2] and int(match[2], 16) != _checksum(match[1]):
                self.dropped["GGA with a wrong checksum"] += 1
            elif gga := _parse(match[1].decode("latin-1").split(",")):
                found.append(gga)
                self.lost = False
            else:
                self.dropped["GGA without a possible position"] += 1
                self.lost = True
        start = data.rfind(b"$", max(end, len(data) - _LONGEST - 16))
        self._held = data[start:] if start >= 0 else b""
        return found


def _checksum(body: bytes) -> int:
    return reduce(xor, body, 0)


def _number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _angle(text: str, side: str, sides: tuple[str, str], limit: int) -> float | None:
    value = _number(text)
    if value is None or value < 0 or side.upper() not in sides:
        return None
    degrees, minutes = divmod(value, 100)
    if minutes > 60 or degrees + minutes / 60 > limit:  # 60 itself comes from rounding
        return None
    return math.radians(degrees + minutes / 60) * (1 if side.upper() == sides[0] else -1)


def _parse(fields: list[str]) -> Gga | None:
    fields = [field.strip() for field in fields] + [""] * 14
    latitude = _angle(fields[2], fields[3], ("N", "S"), 90)
    longitude = _angle(fields[4], fields[5], ("E", "W"), 180)
    quality, satellites, _, altitude, _, geoid, _, age = map(_number, fields[6:14])
    if latitude is None or longitude is None or latitude == longitude == 0 or quality == 0:
        return None
    # Programs that are given only a latitude and a longitude fill both heights with zeros.
    unknown = altitude is None or not (altitude or geoid)
    gga = Gga(
        latitude,
        longitude,
        None if unknown else (altitude or 0.0) + (geoid or 0.0),
        int(quality) if quality is not None and 0 < quality < len(QUALITIES) else 1,
        int(satellites) if satellites is not None and 0 <= satellites < 1000 else None,
        age,
    )
    return gga if _LOWEST < (gga.height or 0.0) < _HIGHEST else None


def format_gga(position: Vector, utc_of_day: float = 0.0, quality: int = 1, satellites: int = 12) -> bytes:
    """The sentence of a receiver at an ECEF position. The altitude is ellipsoidal, over a geoid of zero."""
    latitude, longitude, height = to_geodetic(position)
    moment = datetime.min + timedelta(milliseconds=10 * round(utc_of_day * 100 % 8_640_000))
    return NMEAMessage(
        "GP", "GGA", GET, hpnmeamode=True, time=moment.time(),
        lat=_degrees(latitude), lon=_degrees(longitude),
        quality=quality, numSV=f"{satellites:02d}", HDOP=1.0, alt=f"{height:.3f}", altUnit="M",
        sep=0.0, sepUnit="M", diffAge="", diffStation="",
    ).serialize()  # fmt: skip


def _degrees(angle: float) -> float:
    """Rounded to the sentence's last digit, since pynmeagps would round up to 60 minutes."""
    return round(math.degrees(angle) * 60e7) / 60e7
