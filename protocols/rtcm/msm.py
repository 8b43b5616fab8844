"""Writes an epoch as MSM4, 5, 6 or 7."""

import numpy as np

from protocols.gnss.jit import Bytes, Ints, kernel, lean_kernel
from protocols.gnss.observations import HALF_CYCLE, SLIP, Epoch, ObservationArray, ObservationRecord
from protocols.gnss.signals import GLONASS, PER_SYSTEM, SIGNAL_MSM, SYSTEMS
from protocols.rtcm.framing import HEADER, seal
from protocols.rtcm.msm_fields import (
    CHANNEL_OFFSET,
    CODE,
    FIRST_SATELLITE,
    FIRST_TYPE,
    HALF,
    LAST_CHANNEL,
    LOCK,
    MOST_CELLS,
    NO_RANGE,
    PHASE,
    RATE,
    RATE_STEP,
    ROUGH_STEP,
    STRENGTH,
    WIDTHS,
    lock_indicator,
    steps,
)
from protocols.rtcm.timetags import to_tag
from protocols.rtcm.words import SPILL, Cursor, ones, put

_SYSTEM_COUNT = len(SYSTEMS)
# The work table has a row for each field of a cell (CODE to RATE). These further rows hold one message:
_MILLISECONDS, _INFO, _FRACTION, _ROUGH_RATE, _FIRST_ROW = range(6, 11)  # by satellite of the message
_ROW = 11  # by place in the cell mask
_RANK = 12  # by MSM signal id: its place among the system's signals
# The remaining rows hold the whole epoch. The next two have a mask for each system, with the first satellite
# or signal in bit 0.
_SATELLITES = 13
_SIGNALS = 14
_STARTS = 15  # a row for each system, by satellite: its first observation
_WORK_ROWS = _STARTS + _SYSTEM_COUNT
_SATELLITE_WIDTHS = np.array(
    [[8, 0, 10, 0], [8, 4, 10, 14]]
)  # _MILLISECONDS to _ROUGH_RATE; without, with rates
_UNKNOWN_CHANNEL = 15


@kernel
def work_table() -> Ints:
    """Scratch space for `write_epoch`."""
    return np.empty((_WORK_ROWS, MOST_CELLS), np.int64)


@kernel
def room_for(rows: int) -> int:
    """Bytes that `write_epoch` needs at most, with a frame for each system and for each three satellites."""
    return 36 * _SYSTEM_COUNT + 27 * rows + SPILL


@kernel
def _fitted(value: float, width: int) -> int:
    """`value` rounded; or the mark for absent, if it is NaN or too large."""
    half = 1 << width - 1
    return int(np.rint(value)) if abs(value) < half - 0.5 else -half


@kernel
def _sendable(row: ObservationRecord) -> bool:
    return SIGNAL_MSM[row.signal] > 0 and not (np.isnan(row.code) and np.isnan(row.phase))


@lean_kernel
def rough_range(rows: ObservationArray, first: int) -> int:
    """In ROUGH_STEP, for the satellite that starts at row `first`: amid the codes near its first one."""
    low = high = 0.0
    for index in range(first, len(rows)):
        code = rows[index].code / ROUGH_STEP
        if rows[index].satellite != rows[first].satellite:
            break
        if 0 < code < NO_RANGE - 1 and (low == 0 or high - 2 < code < low + 2):
            low = min(low or code, code)
            high = max(high, code)
    return int((low + high + 1) / 2) if low else NO_RANGE


@lean_kernel
def _index_epoch(rows: ObservationArray, work: Ints) -> int:
    """Fill the epoch's part of the work table. Returns the last system that has something to send."""
    last = -1
    previous = -1
    for system in range(_SYSTEM_COUNT):
        work[_SATELLITES, system] = work[_SIGNALS, system] = 0
    for index in range(len(rows)):
        row = rows[index]
        system = row.satellite // PER_SYSTEM
        place = row.satellite % PER_SYSTEM - FIRST_SATELLITE[system]
        if place < 0:
            continue
        if row.satellite != previous:
            work[_STARTS + system, place] = index
            previous = row.satellite
        if _sendable(row):
            work[_SATELLITES, system] |= 1 << place
            work[_SIGNALS, system] |= 1 << SIGNAL_MSM[row.signal] - 1
            last = max(last, system)
    return last


@lean_kernel
def _fill_satellite(rows: ObservationArray, work: Ints, column: int, signals: int) -> None:
    """A satellite's rough values, and which row belongs at each of its places in the cell mask."""
    first = work[_FIRST_ROW, column]
    rate = np.nan
    for place in range(column * signals, (column + 1) * signals):
        work[_ROW, place] = -1
    for index in range(first, len(rows)):
        row = rows[index]
        if row.satellite != rows[first].satellite:
            break
        if _sendable(row):
            work[_ROW, column * signals + work[_RANK, SIGNAL_MSM[row.signal]]] = index
            rate = row.rate if np.isnan(rate) else rate
    rough = rough_range(rows, first)
    channel = rows[first].channel
    if rough == NO_RANGE and 0 < rows[first].phase < (NO_RANGE - 1) * ROUGH_STEP:
        rough = int(rows[first].phase / ROUGH_STEP + 0.5)
    work[_MILLISECONDS, column] = rough >> 10
    work[_FRACTION, column] = rough & 1023
    work[_ROUGH_RATE, column] = _fitted(rate, 14)
    work[_INFO, column] = 0
    if rows[first].satellite // PER_SYSTEM == GLONASS:
        known = -CHANNEL_OFFSET <= channel <= LAST_CHANNEL
        work[_INFO, column] = channel + CHANNEL_OFFSET if known else _UNKNOWN_CHANNEL


@lean_kernel
def _fill_cells(rows: ObservationArray, work: Ints, satellites: int, signals: int, msm: int) -> int:
    """The fields of every cell, in the order of the mask. Returns how many there are."""
    code_step, phase_step, strength_step = steps(msm)
    per_code = 1 / code_step
    per_phase = 1 / phase_step
    per_strength = 1 / strength_step
    strongest = (1 << WIDTHS[msm, STRENGTH]) - 1.0
    cells = 0
    for column in range(satellites):
        rough = (work[_MILLISECONDS, column] << 10 | work[_FRACTION, column]) * ROUGH_STEP
        for place in range(column * signals, (column + 1) * signals):
            if work[_ROW, place] < 0:
                continue
            row = rows[work[_ROW, place]]
            work[CODE, cells] = _fitted((row.code - rough) * per_code, WIDTHS[msm, CODE])
            work[PHASE, cells] = _fitted((row.phase - rough) * per_phase, WIDTHS[msm, PHASE])
            work[LOCK, cells] = 0 if row.flags & SLIP else lock_indicator(np.float64(row.lock), msm)
            work[HALF, cells] = row.flags & HALF_CYCLE != 0
            work[STRENGTH, cells] = (
                min(row.strength * per_strength + 0.5, strongest) if row.strength > 0 else 0
            )
            work[RATE, cells] = _fitted((row.rate - work[_ROUGH_RATE, column]) * (1 / RATE_STEP), 15)
            cells += 1
    return cells


@lean_kernel
def _put_mask(out: Bytes, cursor: Cursor, flags: int, width: int) -> Cursor:
    """Flags from bit 0 up, 32 at a time."""
    for done in range(0, width, 32):
        step = min(32, width - done)
        turned = 0
        for bit in range(32):
            turned |= (flags >> done + bit & 1) << 31 - bit
        cursor = put(out, cursor, step, turned >> 32 - step)
    return cursor


@lean_kernel
def _put_body(
    out: Bytes, cursor: Cursor, rows: ObservationArray, work: Ints, system: int, chosen: int, msm: int
) -> int:
    """The masks and the data for the satellites in the mask `chosen`. Returns the bit after them."""
    signals = ones(work[_SIGNALS, system])
    satellites = 0
    present = 0
    waiting = chosen
    while waiting:
        work[_FIRST_ROW, satellites] = work[_STARTS + system, ones(~waiting & waiting - 1)]
        _fill_satellite(rows, work, satellites, signals)
        satellites = satellites + 1
        waiting = waiting & waiting - 1
    for place in range(satellites * signals):
        present |= (work[_ROW, place] >= 0) << place
    cells = _fill_cells(rows, work, satellites, signals, msm)
    for flags, width in ((chosen, 64), (work[_SIGNALS, system], 32), (present, satellites * signals)):
        cursor = _put_mask(out, cursor, flags, width)
    for field in range(4):
        width = _SATELLITE_WIDTHS[msm & 1, field]
        for column in range(satellites if width else 0):
            cursor = put(out, cursor, width, work[_MILLISECONDS + field, column])
    for field in range(6):
        width = WIDTHS[msm, field]
        for cell in range(cells if width else 0):
            cursor = put(out, cursor, width, work[field, cell])
    return cursor[0]


@lean_kernel
def write_epoch(
    out: Bytes, at: int, rows: ObservationArray, time: int, station_id: int, msm: int, work: Ints
) -> int:
    """Write one epoch's frames from `out[at]` on, and return their end. `room_for(len(rows))` must be free.

    A value too far from its satellite's first code is sent as absent. A row with SLIP has no lock time.
    """
    last = _index_epoch(rows, work)
    for system in range(last + 1):
        waiting = work[_SATELLITES, system]
        signals = 0
        for signal in range(32 if waiting else 0):
            work[_RANK, signal + 1] = signals
            signals += work[_SIGNALS, system] >> signal & 1
        while waiting:
            chosen = waiting
            for _ in range(min(MOST_CELLS // signals, ones(chosen))):
                waiting &= waiting - 1
            more = waiting != 0 or system < last
            head = (FIRST_TYPE[system] + msm << 12 | station_id & 0xFFF) << 30 | to_tag(system, time)
            cursor = put(out, (8 * (at + HEADER), 0), 55, head << 1 | more)
            # No issue of data, unknown clock steering and oscillator, no smoothing.
            cursor = put(out, cursor, 18, 0b10_11_0000)
            end = _put_body(out, cursor, rows, work, system, chosen ^ waiting, msm)
            at = seal(out, at, (end + 7 >> 3) - at - HEADER)
    return at


def encode_epoch(epoch: Epoch, station_id: int = 0, msm: int = 7) -> bytes:
    """One epoch's frames, with the lock times that its rows state."""
    if msm not in (4, 5, 6, 7):
        raise ValueError(f"MSM{msm} cannot be written: choose 4, 5, 6 or 7")
    out = np.empty(room_for(len(epoch.rows)), np.uint8)
    end = write_epoch(out, 0, np.ascontiguousarray(epoch.rows), epoch.time, station_id, msm, work_table())
    return out[:end].tobytes()
