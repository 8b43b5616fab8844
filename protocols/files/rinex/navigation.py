"""RINEX navigation files: the ephemerides that RTCM 3 can also carry."""

import math
import re
from collections.abc import Iterator
from typing import Any

from protocols.files.calendar import parse_time
from protocols.files.limits import ORBIT_BYTES
from protocols.files.source import Source
from protocols.gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, Vector
from protocols.gnss.signals import MODELLED_SYSTEMS, SYSTEMS, satellite_index
from protocols.gnss.time import BEIDOU_BEHIND_GPS, DAY, SECOND, WEEK, from_utc, nearest

# The first twenty numbers of a Keplerian record. Those in brackets are not stored as they stand.
KEPLER_FIELDS = (
    *("af0", "af1", "af2"),
    *("(iode)", "crs", "delta_n", "m0"),
    *("cuc", "e", "cus", "sqrt_a"),
    *("(toe)", "cic", "omega0", "cis"),
    *("i0", "crc", "omega", "omega_dot"),
    "i_dot",
)
UNKNOWN = 0.9999e9  # and above
WIDTH = 19

_VERSION = re.compile(r" *(\d\.?\d*) +(\S).*RINEX VERSION / TYPE")
_SYSTEM_OF_OLD_FILE = {"N": "G", "G": "R", "H": "S", "L": "E", "E": "E", "J": "J"}
_WANTED = re.compile(r"> EPH ... (LNAV|FDMA|INAV|FNAV|D1|D2)\b")
_FNAV_SOURCES = 0b1_0000_0010  # F/NAV E5a-I, or a clock for E5a and E1


def read_navigation(source: Source) -> Iterator[Ephemeris]:
    """In the order of the file. `sent` is what the file says, which is often wrong."""
    lines = source.lines(ORBIT_BYTES, "a navigation file")
    found = _VERSION.match(next(filter(str.strip, lines), ""))
    if not found or found[2].upper() not in _SYSTEM_OF_OLD_FILE:
        raise source.error("is not a RINEX navigation file.")
    if not any("END OF HEADER" in line for line in lines):
        raise source.error("is cut off inside its header. Fetch the file again.")
    system = _SYSTEM_OF_OLD_FILE[found[2].upper()]
    damaged = 0
    for record in _records(lines):
        if not record[0][0].isalpha():  # RINEX 2: no system letter, and so one column less
            record = [system + record[0], *(" " + line for line in record[1:])]
        try:
            if record[0][0] in SYSTEMS[:MODELLED_SYSTEMS]:
                yield _glonass(record) if record[0][0] == "R" else _kepler(record)
        except (ValueError, OverflowError):
            damaged += 1
    if damaged:
        source.note(
            f"ephemerides that are cut off or damaged: {damaged}. "
            "The others are used; fetch the file again for the rest."
        )


def _records(lines: Iterator[str]) -> Iterator[list[str]]:
    """The lines of each record. RINEX 4 announces records, and has many kinds that we pass over."""
    record: list[str] = []
    wanted = True
    for line in lines:
        if line[60:63].isalpha():
            continue  # a header's line, in files that were joined end to end
        if line[:3].strip():
            if record:
                yield record
            if line.startswith(">"):
                wanted = bool(_WANTED.match(line))
            record = [line] if wanted and not line.startswith(">") else []
        elif record and line.strip() and len(record) < 16:
            record.append(line)
    if record:
        yield record


def _numbers(record: list[str], lines: int) -> list[float]:
    """Three from the first line and four from each other one. Blank is zero."""
    if len(record) < lines:
        raise ValueError("cut off")
    fields = [line[at : at + WIDTH] for line in record for at in range(4, 80, WIDTH)][1:]
    if any(field.strip() and len(field) < WIDTH for field in fields):
        raise ValueError("cut off")
    numbers = [float(field.upper().replace("D", "E").strip() or 0) for field in fields]
    if not all(map(math.isfinite, numbers)):
        raise ValueError("not a number")
    return numbers


def _sent(seconds: float, period: int, near: int) -> int | None:
    return nearest(round(seconds * SECOND), period, near) if abs(seconds) < UNKNOWN else None


def _kepler(record: list[str]) -> KeplerEphemeris:
    system = record[0][0]
    numbers = _numbers(record, 8)
    elements: dict[str, Any] = {
        name: number for name, number in zip(KEPLER_FIELDS, numbers, strict=False) if name[0] != "("
    }
    if elements["sqrt_a"] <= 0:
        raise ValueError("no orbit")
    sources, _, _, accuracy, health, first_delay, second, sent, last = numbers[20:29]
    iode = int(numbers[3])
    toc = parse_time(record[0][3:23])
    if system == "E":
        message = "FNAV" if int(sources) & _FNAV_SOURCES and not int(sources) & 0b101 else "INAV"
        elements |= {"message": message, "iodc": iode, "group_delays": (first_delay, second)}
    elif system == "C":
        elements |= {"message": "D1D2", "iodc": int(last), "group_delays": (first_delay, second)}
    else:
        long_fit = last > 4 if system == "G" else last == 1 or last > 2
        elements |= {"message": "LNAV", "iodc": int(second), "group_delays": (first_delay, 0.0)}
        elements["long_fit"] = long_fit
    to_gps = BEIDOU_BEHIND_GPS if system == "C" else 0
    broadcast = _sent(sent, WEEK, toc)
    return KeplerEphemeris(
        satellite=satellite_index(record[0][:3]),
        iode=iode,
        # Writers disagree about the week's number, so the clock's date decides.
        toe=nearest(round(numbers[11] * SECOND), WEEK, toc) + to_gps,
        toc=toc + to_gps,
        health=int(health),
        accuracy=accuracy if 0 <= accuracy < 8192 else math.inf,
        sent=None if broadcast is None else broadcast + to_gps,
        **elements,
    )


def _glonass(record: list[str]) -> GlonassEphemeris:
    numbers = _numbers(record, 4)
    utc = parse_time(record[0][3:23])
    position, velocity, acceleration = (_metres(numbers[first:15:4]) for first in (3, 4, 5))
    channel = (int(numbers[10]) + 128) % 256 - 128  # some write it as an unsigned byte
    if not any(position) or not -7 <= channel <= 13 or len(record[3].rstrip()) < 61:
        raise ValueError("no orbit")
    delay = numbers[16] if len(numbers) > 16 and abs(numbers[16]) < UNKNOWN else 0.0
    sent = _sent(numbers[2], DAY, utc)
    return GlonassEphemeris(
        satellite=satellite_index(record[0][:3]),
        channel=channel,
        toe=from_utc(utc),
        position=position,
        velocity=velocity,
        acceleration=acceleration,
        clock=numbers[0],
        clock_rate=numbers[1],
        group_delay=delay,
        health=int(numbers[6]),
        age=int(numbers[14]),
        sent=None if sent is None else from_utc(sent),
    )


def _metres(kilometres: list[float]) -> Vector:
    x, y, z = kilometres
    return x * 1e3, y * 1e3, z * 1e3
