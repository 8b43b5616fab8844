"""SPARTN's kinds of field, written inside kernels. A value that does not fit raises OverflowError."""

import math

import numpy as np

from protocols.gnss.jit import Bytes, Floats, Ints, lean_kernel
from protocols.rtcm.words import Cursor, put
from protocols.spartn.fields import CONTINUITIES, Scale

_CONTINUITIES = np.array(CONTINUITIES)


@lean_kernel
def put_unsigned(out: Bytes, at: Cursor, bits: int, value: int) -> Cursor:
    if not 0 <= value < 1 << bits:
        raise OverflowError("a number does not fit in its field")
    return put(out, at, bits, value)


@lean_kernel
def put_steps(out: Bytes, at: Cursor, bits: int, steps: float) -> Cursor:
    """A whole number that lies evenly about zero, counted from its least. All ones stand for NaN."""
    half = (1 << bits - 1) - 1
    if abs(steps) > half:
        raise OverflowError("a value is beyond its field")
    return put(out, at, bits, 2 * half + 1 if math.isnan(steps) else int(steps) + half)


@lean_kernel
def put_scaled(out: Bytes, at: Cursor, scale: Scale, value: float) -> Cursor:
    return put_steps(out, at, scale.bits, np.rint(value / scale.step))


@lean_kernel
def put_continuity(out: Bytes, at: Cursor, seconds: float) -> Cursor:
    """Rounded down."""
    code = len(_CONTINUITIES) - 1
    while code > 0 and seconds < _CONTINUITIES[code]:
        code -= 1
    return put(out, at, 3, code)


@lean_kernel
def put_quality(out: Bytes, at: Cursor, bounds: Floats, sigma: float) -> Cursor:
    """The best class that `sigma` keeps to, of 8 or of 16. The first is for NaN."""
    code = 0 if math.isnan(sigma) else 1
    while bounds[code] < sigma:
        code += 1
    return put(out, at, 3 if len(bounds) == 8 else 4, code)


@lean_kernel
def put_mask(out: Bytes, at: Cursor, sizes: Ints, places: int) -> Cursor:
    """Which of `sizes` is the first that holds the bits of `places`, and then these, the lowest first."""
    for choice in range(len(sizes)):
        size = sizes[choice]
        if size == 64 or places >> size == 0:
            at = put(out, at, len(sizes) // 2, choice)
            for place in range(size):
                at = put(out, at, 1, places >> place)
            return at
    raise OverflowError("a mask has no place for a satellite or a signal")
