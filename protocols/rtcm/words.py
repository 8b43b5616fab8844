"""Bit fields inside kernels, moved a machine word at a time."""

from typing import TypeAlias

import numpy as np

from protocols.gnss.jit import Bytes, kernel
from protocols.rtcm.framing import INDEX

# Where the next bit goes, and the latest bits written.
Cursor: TypeAlias = tuple[int, int]
SPILL = 8  # bytes that `put` may overwrite after a field


@kernel
def unsigned(data: Bytes, bit: int, width: int) -> int:
    """A field of up to 25 bits. Four bytes are read, which the checksum keeps inside the frame."""
    at = bit >> 3 & INDEX
    word = 0
    for k in range(4):
        word = word << 8 | data[at + k]
    return word >> 32 - (bit & 7) - width & (1 << width) - 1


@kernel
def measured(data: Bytes, bit: int, width: int) -> float:
    """A two's complement field in which the most negative value means absent: NaN."""
    half = 1 << width - 1
    value = (unsigned(data, bit, width) ^ half) - half
    return np.nan if value == -half else value


@kernel
def mask(data: Bytes, bit: int, width: int) -> int:
    """Up to 64 flags, the first in the sign bit."""
    flags = 0
    for done in range(0, width, 16):
        step = min(16, width - done)
        flags |= unsigned(data, bit + done, step) << 64 - done - step
    return flags


@kernel
def ones(flags: int) -> int:
    count = 0
    while flags:
        flags &= flags - 1
        count += 1
    return count


@kernel
def put(out: Bytes, cursor: Cursor, width: int, value: int) -> Cursor:
    """Append the low `width` bits of `value`, from 1 to 56. Zeros follow them."""
    bit, latest = cursor
    latest = latest << width | value & (1 << width) - 1
    at = bit >> 3 & INDEX
    word = latest << 64 - (bit & 7) - width
    for k in range(8):
        out[at + k] = word >> 56 - 8 * k & 0xFF
    return bit + width, latest
