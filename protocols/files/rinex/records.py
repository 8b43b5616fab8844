"""The satellites' lines of one RINEX epoch, read into OBSERVATION rows."""

import numpy as np

from protocols.files.rinex.header import ColumnLayoutArray, ColumnLayoutRecord
from protocols.gnss.jit import Bytes, Floats, Ints, kernel
from protocols.gnss.observations import HALF_CYCLE, SLIP, ObservationArray
from protocols.gnss.signals import LIGHT_SPEED, PER_SYSTEM, SIGNAL_BAND, SYSTEMS, frequency

# In place of a count of rows.
INCOMPLETE = -1
DAMAGED = -2

FIELD_WIDTH = 16
NUMBER_WIDTH = 14
# The layout of RINEX 2.
_NAMES_PER_LINE = 12
_FIELDS_PER_LINE = 5
_NAMES_COLUMN = 32
_NEWLINE, _SPACE, _MINUS, _POINT, _ZERO, _STAR = b"\n -.0*"
_SYSTEM_OF_LETTER = np.array([0 if byte == _SPACE else SYSTEMS.find(chr(byte)) for byte in range(256)])
_POWERS = 10.0 ** np.arange(NUMBER_WIDTH + 1)
_OTHER_SATELLITE = -1


@kernel
def _line_end(text: Bytes, at: int) -> int:
    """Where the line's newline is, or the length of the text."""
    while at < len(text) and text[at] != _NEWLINE:
        at += 1
    return at


@kernel
def _number(text: Bytes, at: int, end: int) -> float:
    """A field's value. NaN if it is blank, zero or overflown; infinite if it is damaged or cut off."""
    digits = 0
    point = -1
    sign = 1.0
    started = False
    for index in range(at, min(at + NUMBER_WIDTH, end)):
        byte = text[index]
        if _ZERO <= byte <= _ZERO + 9:
            digits = digits * 10 + (byte - _ZERO)
        elif byte == _SPACE and not started:
            continue
        elif byte == _POINT and point < 0:
            point = index
        elif byte == _MINUS and not started:
            sign = -1.0
        else:
            return np.nan if byte == _STAR else np.inf
        started = True
    if started and (point < 0 or end < at + NUMBER_WIDTH):
        return np.inf
    return sign * digits / _POWERS[at + NUMBER_WIDTH - 1 - point] if digits else np.nan


@kernel
def _read_fields(text: Bytes, at: int, end: int, first: int, last: int, values: Floats, flags: Ints) -> bool:
    """Fields `first` up to `last` of a satellite, from one line. False if it is damaged."""
    for index in range(first, last):
        values[index] = _number(text, at, end)
        if np.isinf(values[index]):
            return False
        mark = text[at + NUMBER_WIDTH] - _ZERO if at + NUMBER_WIDTH < end else 0
        flags[index] = mark & (SLIP | HALF_CYCLE) if 0 <= mark <= 9 else 0
        at += FIELD_WIDTH
    return True


@kernel
def _satellite(text: Bytes, at: int, end: int) -> int:
    """The index of the three-character name at `at`; _OTHER_SATELLITE if we have none for it; or DAMAGED."""
    if at + 3 > end:
        return DAMAGED
    tens = 0 if text[at + 1] == _SPACE else text[at + 1] - _ZERO
    ones = text[at + 2] - _ZERO
    if not (0 <= tens <= 9 and 0 <= ones <= 9):
        return DAMAGED
    system = _SYSTEM_OF_LETTER[text[at]]
    number = tens * 10 + ones
    return system * PER_SYSTEM + number - 1 if system >= 0 and 1 <= number <= PER_SYSTEM else _OTHER_SATELLITE


@kernel
def _value(values: Floats, column: int, scale: float) -> float:
    return values[column] / scale if column >= 0 else np.nan


@kernel
def _has_phase(values: Floats, layout: ColumnLayoutRecord, slot: int) -> bool:
    """Whether the band's phase and Doppler belong with this signal's code."""
    if layout.rival[slot] < 0:
        return True
    own = not np.isnan(values[layout.column[slot, 0]])
    rival = not np.isnan(values[layout.rival[slot]])
    return own or not rival if layout.preferred[slot] else own and not rival


@kernel
def _add_rows(
    satellite: int,
    channel: int,
    values: Floats,
    flags: Ints,
    layout: ColumnLayoutRecord,
    rows: ObservationArray,
    count: int,
) -> int:
    """A row for each signal that has a code or a phase. Returns the new count."""
    for index in range(count):
        if rows[index].satellite == satellite:
            return count
    for slot in range(layout.signals):
        row = rows[count]
        signal = layout.signal[slot]
        columns = layout.column[slot]
        scales = layout.scale[slot]
        wavelength = LIGHT_SPEED / frequency(satellite // PER_SYSTEM, SIGNAL_BAND[signal], channel)
        row.code = _value(values, columns[0], scales[0])
        row.phase = _value(values, columns[1], scales[1]) * wavelength
        row.rate = -_value(values, columns[2], scales[2]) * wavelength
        row.strength = _value(values, columns[3], scales[3])
        if not _has_phase(values, layout, slot):
            row.phase = row.rate = np.nan
        row.lock = np.nan
        row.satellite = satellite
        row.signal = signal
        row.channel = channel
        row.flags = 0
        if not np.isnan(row.phase):
            row.flags = flags[columns[1]] ^ (HALF_CYCLE if layout.squared[slot] else 0)
        if not (np.isnan(row.code) and np.isnan(row.phase)):
            count += 1
    return count


@kernel
def read_records(
    text: Bytes,
    start: int,
    satellites: int,
    old: bool,
    layouts: ColumnLayoutArray,
    channels: Ints,
    rows: ObservationArray,
    filled: Ints,
) -> tuple[int, int, int]:
    """Read the epoch whose first line is at `start`; `old` is for RINEX 2.

    `filled` counts the values, by system and column. Returns the number of rows, INCOMPLETE or DAMAGED; where
    the next line starts; and where the name of a satellite stands that is not in our tables, or zero.
    """
    most = filled.shape[1]
    unknown = 0
    values = np.empty(most)
    flags = np.empty(most, np.int64)
    names = start
    names_end = _line_end(text, start)
    end = names_end
    count = 0
    for _ in range((satellites - 1) // _NAMES_PER_LINE if old else 0):
        end = _line_end(text, end + 1)
    for index in range(satellites):
        at = end + 1
        end = _line_end(text, end + 1)
        if end >= len(text):
            return INCOMPLETE, start, 0
        if old:
            if index and index % _NAMES_PER_LINE == 0:
                names = names_end + 1
                names_end = _line_end(text, names_end + 1)
            name = names + _NAMES_COLUMN + index % _NAMES_PER_LINE * 3
        else:
            name = at
            at = at + 3
        satellite = _satellite(text, name, names_end if old else end)
        if satellite == DAMAGED:
            return DAMAGED, start, 0
        layout = layouts[max(satellite, 0) // PER_SYSTEM]
        step = _FIELDS_PER_LINE if old else most
        for first in range(0, layout.fields, step):
            if first:
                at = end + 1
                end = _line_end(text, end + 1)
            if end >= len(text):
                return INCOMPLETE, start, 0
            if not _read_fields(text, at, end, first, min(first + step, layout.fields), values, flags):
                return DAMAGED, start, 0
        if satellite >= 0:
            count = _add_rows(satellite, channels[satellite], values, flags, layout, rows, count)
            for column in range(layout.fields):
                if not np.isnan(values[column]):
                    filled[satellite // PER_SYSTEM, column] += 1
        else:
            unknown = name
    return count, end + 1, unknown
