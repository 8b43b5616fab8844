"""OCB payloads from a table with a row for each satellite. `ocb.py` gives the units and the signs."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from protocols.gnss.jit import Bytes, Ints, Record, Records, lean_kernel
from protocols.gnss.signals import PER_SYSTEM
from protocols.rtcm.words import Cursor, put
from protocols.spartn.fields import CODE_BIAS, CORRECTION, LAYOUTS, RANGE_ERRORS
from protocols.spartn.framing import LONGEST_PAYLOAD
from protocols.spartn.packing import put_continuity, put_mask, put_quality, put_scaled, put_unsigned

YAW_STEPS = 60  # in a turn; a greater number stands for none
_NO_YAW = 63
_MOST_SLOTS = 15
_LONGEST_BLOCK = 80  # bytes, with every slot filled
_RANGE_ERRORS = np.array(RANGE_ERRORS)
_MASK_SIZES = {
    system: (np.array(layout.mask_sizes), np.array(layout.bias_mask_sizes))
    for system, layout in LAYOUTS.items()
}

OCB_ROW = np.dtype(
    [
        ("satellite", "i8"),
        ("usable", "?"),  # only then is the rest written
        ("continuity", "f8"),
        ("has_orbit", "?"),
        ("iod", "i8"),
        ("offset", "f8", 3),
        ("yaw", "f8"),  # written only if the header says so; NaN for an unknown one
        ("has_clock", "?"),
        ("iod_continuity", "f8"),
        ("clock", "f8"),
        ("accuracy", "f8"),
        ("has_biases", "?"),
        ("phase_slots", "i8"),  # a bit for each slot that has a phase bias, the first lowest
        ("integer", "u1", _MOST_SLOTS),
        ("phase_continuity", "f8", _MOST_SLOTS),
        ("phase_bias", "f8", _MOST_SLOTS),
        ("code_slots", "i8"),
        ("code_bias", "f8", _MOST_SLOTS),
    ],
    align=True,
)
OcbRowRecord: TypeAlias = Record
OcbRowArray: TypeAlias = Records


class OcbHeader(NamedTuple):
    system: int
    issue: int
    ephemeris_type: int
    last: bool
    regional: bool
    yaws: bool = False


def write_ocb_rows(header: OcbHeader, rows: OcbRowArray, chosen: Ints) -> list[bytes]:
    """As many payloads as the `chosen` rows need. Their satellites must ascend."""
    layout = LAYOUTS[header.system]
    mask_sizes, bias_mask_sizes = _MASK_SIZES[header.system]
    out = np.empty((len(chosen) + 1) * _LONGEST_BLOCK, np.uint8)
    size = _write(
        header, layout.ephemeris_bits, layout.iod_bits, mask_sizes, bias_mask_sizes, rows, chosen, out
    )
    if size <= LONGEST_PAYLOAD:
        return [out[:size].tobytes()]
    half = len(chosen) // 2
    first = write_ocb_rows(header._replace(last=False), rows, chosen[:half])
    return first + write_ocb_rows(header, rows, chosen[half:])


@lean_kernel
def _write(
    header: OcbHeader,
    ephemeris_bits: int,
    iod_bits: int,
    mask_sizes: Ints,
    bias_mask_sizes: Ints,
    rows: OcbRowArray,
    chosen: Ints,
    out: Bytes,
) -> int:
    """Returns the payload's length."""
    places = 0
    previous = -1
    for index in chosen:
        place = rows[index].satellite % PER_SYSTEM
        if place <= previous:
            raise ValueError("what a mask announces must be in order")
        places |= 1 << place
        previous = place
    at = put_unsigned(out, (0, 0), 9, header.issue)
    at = put(out, at, 4, header.last << 3 | header.yaws << 1 | header.regional)
    at = put_unsigned(out, at, ephemeris_bits, header.ephemeris_type)
    at = put_mask(out, at, mask_sizes, places)
    for index in chosen:
        row = rows[index]
        at = put(out, at, 1, int(not row.usable))
        if not row.usable:
            continue
        at = put(out, at, 3, row.has_orbit << 2 | row.has_clock << 1 | row.has_biases)
        at = put_continuity(out, at, row.continuity)
        if row.has_orbit:
            at = _put_orbit(out, at, row, iod_bits, header.yaws)
        if row.has_clock:
            at = put_continuity(out, at, row.iod_continuity)
            at = put_scaled(out, at, CORRECTION, row.clock)
            at = put_quality(out, at, _RANGE_ERRORS, row.accuracy)
        if row.has_biases:
            at = _put_biases(out, at, row, bias_mask_sizes)
    return (at[0] + 7) // 8


@lean_kernel
def _put_orbit(out: Bytes, at: Cursor, row: OcbRowRecord, iod_bits: int, yaws: bool) -> Cursor:
    at = put_unsigned(out, at, iod_bits, row.iod)
    for axis in range(3):
        at = put_scaled(out, at, CORRECTION, row.offset[axis])
    if yaws:
        steps = np.rint(row.yaw / math.tau * YAW_STEPS)
        at = put(out, at, 6, _NO_YAW if math.isnan(steps) else int(steps) % YAW_STEPS)
    return at


@lean_kernel
def _put_biases(out: Bytes, at: Cursor, row: OcbRowRecord, mask_sizes: Ints) -> Cursor:
    at = put_mask(out, at, mask_sizes, row.phase_slots)
    for slot in range(_MOST_SLOTS):
        if row.phase_slots >> slot & 1:
            at = put(out, at, 1, int(row.integer[slot]))
            at = put_continuity(out, at, row.phase_continuity[slot])
            at = put_scaled(out, at, CORRECTION, row.phase_bias[slot])
    at = put_mask(out, at, mask_sizes, row.code_slots)
    for slot in range(_MOST_SLOTS):
        if row.code_slots >> slot & 1:
            at = put_scaled(out, at, CODE_BIAS, row.code_bias[slot])
    return at
