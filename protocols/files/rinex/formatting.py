"""What RINEX writers share, and the kernel that writes an epoch's observations."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from protocols.files.rinex.records import FIELD_WIDTH, NUMBER_WIDTH
from protocols.gnss.jit import Bytes, Ints, kernel
from protocols.gnss.observations import HALF_CYCLE, SLIP, ObservationArray
from protocols.gnss.signals import LIGHT_SPEED, PER_SYSTEM, SIGNAL_BAND, SYSTEMS, frequency
from protocols.gnss.time import to_datetime

NO_COLUMN = -1

_LETTERS = np.frombuffer(SYSTEMS.encode(), np.uint8)
_NEWLINE, _SPACE, _MINUS, _POINT, _ZERO = b"\n -.0"
_LARGEST = 999_999_999.0  # leaves room for a sign in F14.3


class RinexWriter:
    """Its file is created when there is something to put in it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file: BinaryIO | None = None

    def flush(self) -> None:
        if self._file:
            self._file.flush()

    def close(self) -> None:
        if self._file:
            self._file.close()


def header_line(text: str, label: str) -> str:
    """Text from outside is cut to its columns, and kept to printable ASCII."""
    plain = "".join(character if " " <= character <= "~" else "?" for character in text)
    return f"{plain:60.60}{label}\n"


def first_lines(kind: str, time: int) -> str:
    """`time` stands for the file's creation, so that the same data always gives the same file."""
    return header_line(f"{3.04:9.2f}{'':11}{kind:20}M: MIXED", "RINEX VERSION / TYPE") + header_line(
        f"{'rtserver':40}{to_datetime(time):%Y%m%d %H%M%S} GPS", "PGM / RUN BY / DATE"
    )


@kernel
def _write_number(out: Bytes, at: int, value: float) -> None:
    """F14.3, over blanks."""
    digits = round(abs(value) * 1000)
    place = at + NUMBER_WIDTH - 1
    while digits or place > at + NUMBER_WIDTH - 6:
        if place == at + NUMBER_WIDTH - 4:
            out[place] = _POINT
        else:
            out[place] = _ZERO + digits % 10
            digits = digits // 10
        place -= 1
    if value < 0:
        out[place] = _MINUS


@kernel
def write_records(rows: ObservationArray, columns: Ints, out: Bytes) -> tuple[int, int]:
    """A line for each satellite. `columns` is by signal and kind.

    Returns the number of bytes and of lines, or NO_COLUMN and where in `columns` one is wanted.
    """
    start = 0
    end = 0
    lines = 0
    for index in range(len(rows)):
        row = rows[index]
        system = row.satellite // PER_SYSTEM
        number = row.satellite % PER_SYSTEM + 1
        if index == 0 or row.satellite != rows[index - 1].satellite:
            start = end + 1 if index > 0 else 0  # past the previous line's end
            out[start] = _LETTERS[system]
            out[start + 1] = _ZERO + number // 10
            out[start + 2] = _ZERO + number % 10
            end = start + 3
            lines = lines + 1
        cycles = frequency(system, SIGNAL_BAND[row.signal], row.channel) / LIGHT_SPEED
        values = (row.code, row.phase * cycles, -row.rate * cycles, np.float64(row.strength))
        for kind in range(len(values)):
            if not abs(values[kind]) <= _LARGEST:
                continue
            if columns[row.signal, kind] == NO_COLUMN:
                return NO_COLUMN, row.signal * len(values) + kind
            at = start + 3 + columns[row.signal, kind] * FIELD_WIDTH
            while end < at + FIELD_WIDTH:
                out[end] = _SPACE
                end = end + 1
            _write_number(out, at, values[kind])
            if kind == 1 and row.flags & (SLIP | HALF_CYCLE):
                out[at + NUMBER_WIDTH] = _ZERO + (row.flags & (SLIP | HALF_CYCLE))
        out[end] = _NEWLINE
    return end + 1, lines
