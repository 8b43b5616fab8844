"""Writes RINEX 3.04 observations as they come.

A header must list every signal before the first epoch, which a stream cannot foresee. So a new signal takes
the next free column, which earlier lines may leave out, and the header is written again. The file is valid
after every epoch.
"""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from protocols.files.equipment import completed
from protocols.files.rinex.formatting import NO_COLUMN, RinexWriter, first_lines, header_line, write_records
from protocols.files.rinex.header import KINDS, MOST_SIGNALS
from protocols.files.rinex.observations import Event
from protocols.files.rinex.records import FIELD_WIDTH
from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import SLIP, Epoch, ObservationArray
from protocols.gnss.signals import (
    CHANNEL_SPACING,
    GLONASS,
    NO_CHANNEL,
    PER_SYSTEM,
    SATELLITE_COUNT,
    SIGNAL_BAND,
    SIGNAL_COUNT,
    SIGNAL_INDEX,
    SIGNAL_SYSTEM,
    SIGNALS,
    SYSTEMS,
    satellite_name,
)
from protocols.gnss.station import Equipment, GlonassBiases, Position, Station
from protocols.gnss.time import SECOND, to_datetime

_BIAS_SIGNALS = ("1C", "1P", "2C", "2P")
_LONGEST_LINE = 4 + MOST_SIGNALS * len(KINDS) * FIELD_WIDTH
_NEEDS_CHANNEL = CHANNEL_SPACING[SIGNAL_SYSTEM, SIGNAL_BAND] != 0
_TICK = 100  # ns, the last digit of an epoch


class ObservationWriter(RinexWriter):
    """One station's file, created at its first epoch. A `surveyed` station overrides what the events say."""

    def __init__(self, path: Path, name: str, surveyed: Station | None = None) -> None:
        super().__init__(path)
        self.epochs = 0
        self.without_channel: set[int] = set()  # GLONASS satellites whose phases could not be put in cycles
        self._name = name
        self._surveyed = surveyed
        self._position: Position | None = None
        self._equipment = Equipment()
        self._biases = GlonassBiases(True)
        self._added = np.zeros(SIGNAL_COUNT)  # to the phases, m
        self._types: dict[str, list[str]] = {}
        self._columns = np.full((SIGNAL_COUNT, len(KINDS)), NO_COLUMN, np.int64)
        self._channels = np.full(SATELLITE_COUNT, NO_CHANNEL, np.int8)
        self._first = self._latest = self._header_size = 0
        self._stale = True
        self._opening_site = self._site = self._site_lines()
        self._changed = False  # then the header no longer follows the events

    def write(self, event: Event) -> None:
        """An epoch that is empty, or not later than the last, is left out."""
        if not isinstance(event, Epoch):
            self._describe(event)
        elif len(event.rows) and event.time > self._latest:
            self._write_epoch(event)

    @property
    def channel_note(self) -> str:
        """Empty unless phases were left out."""
        names = " ".join(map(satellite_name, sorted(self.without_channel)))
        return names and (
            f"{self._name}: GLONASS phases of {names} are left out while their channel is not known. "
            "MSM4 and MSM6 do not tell it, and message 1020 is missing: turn that on, or send MSM7."
        )

    def _describe(self, event: Position | Equipment | GlonassBiases) -> None:
        """What is told late goes into the header. What changes goes into an event record."""
        if isinstance(event, Position):
            changed = self._position not in (None, event)
            self._position = event
        elif isinstance(event, Equipment):
            changed = self._equipment.antenna not in ("", event.antenna or self._equipment.antenna)
            self._equipment = completed(event, self._equipment)
        else:
            changed = False
            self._biases = GlonassBiases(True) if event.placeholder else event
        site = self._site
        self._site = self._site_lines()
        if site != self._site and self._file and (changed or self._changed):
            self._changed = True
            self._file.write(f">{'':30}4{self._site.count(chr(10)):3d}\n{self._site}".encode())
        elif site != self._site:
            self._opening_site = self._site
            self._stale = True

    def _write_epoch(self, epoch: Epoch) -> None:
        rows = self._aligned(epoch.rows)
        out = np.empty(len(epoch.rows) * _LONGEST_LINE, np.uint8)
        while (written := write_records(rows, self._columns, out))[0] == NO_COLUMN:
            self._add_column(*divmod(written[1], len(KINDS)))
        known = rows["channel"] != NO_CHANNEL
        lost = ~known & _NEEDS_CHANNEL[rows["signal"]] & np.isfinite(rows["phase"])
        self.without_channel.update(rows["satellite"][lost].tolist())
        news = known & (self._channels[rows["satellite"]] == NO_CHANNEL)
        if news.any():
            self._channels[rows["satellite"][news]] = rows["channel"][news]
            self._stale = True
        self._first = self._first or epoch.time
        self._latest = epoch.time
        file = self._write_header() if self._stale or not self._file else self._file
        time = (epoch.time + _TICK // 2) // _TICK * _TICK
        start = f"> {to_datetime(time):%Y %m %d %H %M %S}.{time % SECOND // _TICK:07d}  0{written[1]:3d}\n"
        file.write(start.encode() + out[: written[0]].tobytes())
        self.epochs += 1

    def _aligned(self, rows: ObservationArray) -> ObservationArray:
        """RINEX demands GLONASS phases that have the receiver's code-phase biases applied."""
        if self._biases.aligned and not self._added.any():
            return np.ascontiguousarray(rows)
        before = self._added
        self._added = np.zeros(SIGNAL_COUNT)
        rows = rows.copy()
        for code, bias in () if self._biases.aligned else self._biases.biases.items():
            self._added[SIGNAL_INDEX[GLONASS, code]] = bias
        rows["phase"] += self._added[rows["signal"]]
        rows["flags"][(before != self._added)[rows["signal"]]] |= SLIP
        return rows

    def _add_column(self, signal: int, kind: int) -> None:
        types = self._types.setdefault(SYSTEMS[SIGNALS[signal].system], [])
        self._columns[signal, kind] = len(types)
        self._stale = True
        types.append(KINDS[kind] + SIGNALS[signal].code)

    def _write_header(self) -> BinaryIO:
        header = self._header().encode()
        if self._file and len(header) == self._header_size:
            self._file.seek(0)
            self._file.write(header)
            self._file.seek(0, 2)
        else:
            draft = self.path.with_name(f".{self.path.name}.part")
            with draft.open("wb") as file:
                file.write(header)
                if self._file:
                    self._file.seek(self._header_size)
                    shutil.copyfileobj(self._file, file)
            self.close()
            self._file = draft.replace(self.path).open("r+b")
            self._file.seek(0, 2)
        self._header_size = len(header)
        self._stale = False
        return self._file

    def _header(self) -> str:
        first = to_datetime(self._first)
        calendar = "".join(f"{part:6d}" for part in first.timetuple()[:5])
        slots = np.flatnonzero(self._channels[GLONASS * PER_SYSTEM :][:PER_SYSTEM] != NO_CHANNEL)
        channels = [
            f"{satellite_name(s)} {self._channels[s]:2d}" for s in (slots + GLONASS * PER_SYSTEM).tolist()
        ]
        lines = [first_lines("OBSERVATION DATA", self._first), header_line("", "OBSERVER / AGENCY")]
        lines.append(self._opening_site)
        for system in sorted(self._types, key=SYSTEMS.index):
            types = self._types[system]
            lines += _wrapped(f"{system}  {len(types):3d}", types, 13, "SYS / # / OBS TYPES")
        lines.append(header_line("DBHZ", "SIGNAL STRENGTH UNIT"))
        lines.append(
            header_line(
                f"{calendar}{self._first % (60 * SECOND) / SECOND:13.7f}     GPS", "TIME OF FIRST OBS"
            )
        )
        # Left blank: a stream does not say which shifts its receiver applied.
        lines += [
            header_line(system, "SYS / PHASE SHIFT") for system in sorted(self._types, key=SYSTEMS.index)
        ]
        lines += _wrapped(f"{len(channels):3d}", channels, 8, "GLONASS SLOT / FRQ #")
        return "".join([*lines, header_line("", "END OF HEADER")])

    def _site_lines(self) -> str:
        position = self._position
        site = self._surveyed
        equipment = self._equipment
        if site is None and position:
            marker = displaced(position.reference_point, (0, 0, -position.height))
            site = Station(self._name, marker, "", (0, 0, position.height))
        site = site or Station(self._name, (0, 0, 0))
        equipment = replace(equipment, antenna=site.antenna or equipment.antenna)
        east, north, up = site.eccentricity
        biases = self._biases.biases
        lines = {
            "MARKER NAME": self._name,
            "MARKER TYPE": "NON_PHYSICAL" if position and position.virtual else "GEODETIC",
            "REC # / TYPE / VERS": _columns(
                equipment.receiver_serial, equipment.receiver, equipment.firmware
            ),
            "ANT # / TYPE": _columns(equipment.antenna_serial, equipment.antenna),
            "APPROX POSITION XYZ": "".join(f"{value:14.4f}" for value in site.marker),
            "ANTENNA: DELTA H/E/N": "".join(f"{value:14.4f}" for value in (up, east, north)),
            "GLONASS COD/PHS/BIS": "".join(
                f" C{code} {biases[code]:8.3f}" if code in biases else f" C{code}{'':9}"
                for code in _BIAS_SIGNALS
            ),
        }
        return "".join(header_line(text, label) for label, text in lines.items())


def _columns(*texts: str) -> str:
    return "".join(f"{text:20.20}" for text in texts)


def _wrapped(start: str, items: list[str], per_line: int, label: str) -> list[str]:
    return [
        header_line(" ".join([" " * len(start) if first else start, *items[first : first + per_line]]), label)
        for first in range(0, len(items) or 1, per_line)
    ]
