"""Writes an epoch as the legacy messages 1004 and 1012: two bands of GPS and GLONASS."""

import numpy as np

from protocols.gnss.jit import Bytes, Ints, kernel, lean_kernel
from protocols.gnss.observations import HALF_CYCLE, SLIP, Epoch, ObservationArray, ObservationRecord
from protocols.gnss.signals import (
    GLONASS,
    GPS,
    LIGHT_SPEED,
    PER_SYSTEM,
    SIGNAL_BAND,
    SIGNALS,
    Signal,
    frequency,
)
from protocols.rtcm.framing import HEADER, seal
from protocols.rtcm.msm_fields import CHANNEL_OFFSET, LAST_CHANNEL
from protocols.rtcm.timetags import to_tag
from protocols.rtcm.words import SPILL, Cursor, put

LEGACY = 0  # stands for these messages where the number of an MSM is asked for
LEGACY_TYPES = (1004, 1012)  # by system
_MOST_SATELLITES = 31
ROOM = 2 * (14 + _MOST_SATELLITES * 17) + SPILL  # bytes
_CODE_STEP = 0.02  # m
_PHASE_STEP = 0.0005  # m
_NO_CODE = -(1 << 13)
_NO_PHASE = -(1 << 19)
_ROLLOVER = 1500  # cycles, by which a phase is brought into its field; rovers undo it
# The code indicators. Old receivers track L2's P code and not its open one, so a higher number is preferred.
_INDICATORS = {
    GPS: {"1C": 0, "1P": 1, "1W": 1, "2C": 0, "2S": 0, "2L": 0, "2X": 0, "2P": 1, "2D": 2, "2W": 3},
    GLONASS: {"1C": 0, "1P": 1, "2C": 0, "2P": 1},
}


def _indicator(signal: Signal) -> int:
    return _INDICATORS.get(signal.system, {}).get(signal.code, -1)


_INDICATOR = np.array([_indicator(signal) for signal in SIGNALS])


@kernel
def _lock_indicator(seconds: float) -> int:
    """The greatest that claims no more than `seconds`. The step doubles after every 24."""
    if not 0 < seconds < 937:
        return 127 if seconds >= 937 else 0
    indicator = 0
    step = 1
    left = int(seconds * 1.0000001)
    while left >= 24 * step:
        indicator = indicator + 24
        left = left - 24 * step
        step = 2 * step
    return indicator + left // step


@lean_kernel
def _choose_rows(rows: ObservationArray, system: int, chosen: Ints) -> int:
    """Fill `chosen` with each satellite's row of L1, and of L2 or -1. Returns how many satellites have L1."""
    count = 0
    first = -1
    second = -1
    for index in range(len(rows)):
        row = rows[index]
        tunable = system == GPS or -CHANNEL_OFFSET <= row.channel <= LAST_CHANNEL
        rank = _INDICATOR[row.signal] if row.satellite // PER_SYSTEM == system and tunable else -1
        if rank >= 0 and SIGNAL_BAND[row.signal] == 0:
            if row.code > 0 and (first < 0 or rank < _INDICATOR[rows[first].signal]):
                first = index
        elif rank >= 0 and (second < 0 or rank > _INDICATOR[rows[second].signal]):
            second = index
        if index + 1 == len(rows) or rows[index + 1].satellite != row.satellite:
            if first >= 0 and count < _MOST_SATELLITES:
                chosen[0, count] = first
                chosen[1, count] = second
                count += 1
            first = second = -1
    return count


@lean_kernel
def _put_phase(out: Bytes, cursor: Cursor, row: ObservationRecord, code: float) -> Cursor:
    """The phase less L1's `code`, and the lock time. One that may be half a cycle off is sent as absent."""
    lead = row.phase - code
    if not abs(lead) < np.inf or row.flags & HALF_CYCLE:
        return put(out, cursor, 27, _NO_PHASE << 7)
    if abs(lead) >= (-_NO_PHASE - 1) * _PHASE_STEP:
        hertz = frequency(row.satellite // PER_SYSTEM, SIGNAL_BAND[row.signal], row.channel)
        rollover = _ROLLOVER * LIGHT_SPEED / hertz
        lead -= rollover * np.rint(lead / rollover)
    lock = 0 if row.flags & SLIP else _lock_indicator(np.float64(row.lock))
    return put(out, cursor, 27, int(np.rint(lead / _PHASE_STEP)) << 7 | lock)


@kernel
def _strength(row: ObservationRecord) -> int:
    return int(min(4 * row.strength + 0.5, 255.0)) if row.strength > 0 else 0


@lean_kernel
def _put_satellite(out: Bytes, cursor: Cursor, rows: ObservationArray, first: int, second: int) -> Cursor:
    one = rows[first]
    glonass = one.satellite // PER_SYSTEM
    modulus = (1 + glonass) * LIGHT_SPEED / 1000
    whole = int(one.code / modulus)
    steps = int(np.rint((one.code - whole * modulus) / _CODE_STEP))
    code = whole * modulus + steps * _CODE_STEP
    cursor = put(out, cursor, 7, one.satellite % PER_SYSTEM + 1 << 1 | _INDICATOR[one.signal])
    if glonass:
        cursor = put(out, cursor, 5, one.channel + CHANNEL_OFFSET)
    cursor = _put_phase(out, put(out, cursor, 24 + glonass, steps), one, code)
    cursor = put(out, cursor, 16 - glonass, whole << 8 | _strength(one))
    if second < 0:
        return put(out, cursor, 51, (-_NO_CODE << 20 | -_NO_PHASE) << 15)
    two = rows[second]
    apart = (two.code - code) / _CODE_STEP
    cursor = put(out, cursor, 2, _INDICATOR[two.signal])
    cursor = put(out, cursor, 14, int(np.rint(apart)) if abs(apart) < -_NO_CODE - 0.5 else _NO_CODE)
    return put(out, _put_phase(out, cursor, two, code), 8, _strength(two))


@lean_kernel
def write_legacy(out: Bytes, at: int, rows: ObservationArray, time: int, station_id: int, work: Ints) -> int:
    """Write one epoch's frames from `out[at]` on, and return their end. ROOM must be free.

    `work` has at least two rows of 31.
    """
    with_glonass = _choose_rows(rows, GLONASS, work) > 0
    for system in range(len(LEGACY_TYPES)):
        count = _choose_rows(rows, system, work)
        if count == 0:
            continue
        cursor = put(out, (8 * (at + HEADER), 0), 24, LEGACY_TYPES[system] << 12 | station_id & 0xFFF)
        cursor = put(out, cursor, 27 if system == GLONASS else 30, to_tag(system, time))
        more = system == GPS and with_glonass
        cursor = put(out, cursor, 10, (more << 5 | count) << 4)  # no smoothing
        for k in range(count):
            cursor = _put_satellite(out, cursor, rows, work[0, k], work[1, k])
        at = seal(out, at, (cursor[0] + 7 >> 3) - at - HEADER)
    return at


def encode_legacy(epoch: Epoch, station_id: int = 0) -> bytes:
    """One epoch's frames, with the lock times that its rows state."""
    out = np.empty(ROOM, np.uint8)
    work = np.empty((2, _MOST_SATELLITES), np.int64)
    return out[
        : write_legacy(out, 0, np.ascontiguousarray(epoch.rows), epoch.time, station_id, work)
    ].tobytes()
