"""Writes RINEX 3.04 navigation files as ephemerides come."""

from collections import defaultdict, deque
from pathlib import Path

from protocols.files.rinex.formatting import RinexWriter, first_lines, header_line
from protocols.files.rinex.navigation import KEPLER_FIELDS, UNKNOWN, WIDTH
from protocols.gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from protocols.gnss.signals import BEIDOU, GALILEO, GPS, PER_SYSTEM, satellite_name
from protocols.gnss.time import BEIDOU_BEHIND_GPS, SECOND, WEEK, to_datetime, to_utc

_BEIDOU_FIRST_WEEK = 1356
_DATA_SOURCES = {"INAV": 0b10_0000_0101, "FNAV": 0b01_0000_0010}
# How many of a satellite's ephemerides are remembered, so that a stream's repeats are written once.
_REMEMBERED = 32


class NavigationWriter(RinexWriter):
    """Streams repeat theirs; each is written once."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.ephemerides = 0
        self._written: defaultdict[int, deque[object]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))

    def write(self, ephemeris: Ephemeris, received: int | None = None) -> None:
        """`received` stands for the time of transmission where the ephemeris has none."""
        key = (
            ephemeris.toe,
            ephemeris.health,
            getattr(ephemeris, "iode", 0),
            getattr(ephemeris, "message", ""),
        )
        if key in self._written[ephemeris.satellite]:
            return
        self._written[ephemeris.satellite].append(key)
        if self._file is None:
            self._file = self.path.open("wb")
            header = first_lines("N: GNSS NAV DATA", ephemeris.toe) + header_line("", "END OF HEADER")
            self._file.write(header.encode())
        sent = ephemeris.sent or received
        if isinstance(ephemeris, KeplerEphemeris):
            time, numbers = _kepler(ephemeris, sent)
        else:
            time, numbers = _glonass(ephemeris, sent)
        fields = [f"{to_datetime(time):%Y %m %d %H %M %S}", *(f"{number:{WIDTH}.12E}" for number in numbers)]
        lines = ("".join(fields[first : first + 4]) for first in range(0, len(fields), 4))
        self._file.write((f"{satellite_name(ephemeris.satellite)} " + "\n    ".join(lines) + "\n").encode())
        self.ephemerides += 1


def _kepler(e: KeplerEphemeris, sent: int | None) -> tuple[int, list[float]]:
    """The record's date and its numbers, on the system's own time scale."""
    system = e.satellite // PER_SYSTEM
    behind = BEIDOU_BEHIND_GPS if system == BEIDOU else 0
    week, toe = divmod(e.toe - behind, WEEK)
    special = {"(iode)": e.iode, "(toe)": toe / SECOND}
    numbers = [special[name] if name in special else getattr(e, name) for name in KEPLER_FIELDS]
    second: float
    if system == GALILEO:
        sources = _DATA_SOURCES[e.message]
        second = e.group_delays[1]
        last = 0
    elif system == BEIDOU:
        sources = 0
        second = e.group_delays[1]
        last = e.iodc
    else:
        sources = 0
        second = e.iodc
        last = (6 if e.long_fit else 4) if system == GPS else int(e.long_fit)
    accuracy = e.accuracy if e.accuracy < 8192 else -1 if system == GALILEO else 8192
    seconds = UNKNOWN if sent is None else (sent - behind - week * WEEK) // SECOND
    own_week = week - _BEIDOU_FIRST_WEEK if system == BEIDOU else week
    numbers += [sources, own_week, 0]
    return e.toc - behind, [*numbers, accuracy, e.health, e.group_delays[0], second, seconds, last]


def _glonass(e: GlonassEphemeris, sent: int | None) -> tuple[int, list[float]]:
    numbers = [e.clock, e.clock_rate, to_utc(e.toe - 900 * SECOND if sent is None else sent) % WEEK // SECOND]
    for axis, last in enumerate((e.health, e.channel, e.age)):
        numbers += [e.position[axis] / 1e3, e.velocity[axis] / 1e3, e.acceleration[axis] / 1e3, last]
    return to_utc(e.toe), numbers
