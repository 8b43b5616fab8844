"""Messages made of a header, groups, and members of groups, read and written from a table of their fields.

A header is a vector of values. The rest is a matrix with a row per member, or per group where groups have no
members. Column 0 tells groups apart. On the wire a field holds round((value − zero) / step).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocols.gnss.jit import Bytes, Floats, Ints, kernel
from protocols.rtcm.framing import CHECKSUM, HEADER, LONGEST_PAYLOAD, seal
from protocols.rtcm.words import Cursor, put, unsigned

UNSIGNED, SIGNED, WRAPPING = range(3)
# In place of a column: how many groups or members follow; whether another message does; minus `zero`.
COUNT = -1
MORE = -2
CONSTANT = -3
_HEADER, _GROUP, _MEMBER = range(3)
_COLUMN, _WIDTH, _STEP, _MODE, _ZERO = range(5)
_MAX_FIELDS = 14


class SsrField(NamedTuple):
    column: int
    width: int
    step: float = 1.0
    mode: int = UNSIGNED
    zero: float = 0.0


def constant(width: int, value: int) -> SsrField:
    return SsrField(CONSTANT, width, zero=-value)


def layout(header: Sequence[SsrField], group: Sequence[SsrField], member: Sequence[SsrField] = ()) -> Floats:
    """The table that the kernels take: (level, field, attribute). Unused fields have no width."""
    table = np.zeros((3, _MAX_FIELDS, len(SsrField._fields)))
    for level, fields in enumerate((header, group, member)):
        for place, field in enumerate(fields):
            table[level, place] = field
    return table


def write_messages(layouts: Floats, keys_per_layout: int, header: Floats, rows: Floats, more: bool) -> bytes:
    """Frames for all `rows`, split as needed; a group's layout is its key over `keys_per_layout`.

    A row with a value that is NaN or out of its field's range is left out: it must not wrap.
    """
    out = np.empty(len(rows) * 64, np.uint8)  # more than a frame for each row would take
    return out[: _write(layouts, keys_per_layout, header, rows, more, out)].tobytes()


@kernel
def _write(
    layouts: Floats, keys_per_layout: int, header: Floats, rows: Floats, more: bool, out: Bytes
) -> int:
    kept = np.empty(len(rows), np.int64)
    count = 0
    for row in range(len(rows)):
        which = int(rows[row, 0]) // keys_per_layout
        if 0 <= which < len(layouts) and _fits(layouts[which], rows[row]):
            kept[count] = row
            count += 1
    size = first = 0
    while first < count:
        which = int(rows[kept[first], 0]) // keys_per_layout
        last = first
        while last < count and int(rows[kept[last], 0]) // keys_per_layout == which:
            last += 1
        table = layouts[which]
        stop, groups = _what_fits(table, rows, kept, first, last)
        at = _put(table[_HEADER], header, groups, more or stop < last, out, (8 * (size + HEADER), 0))
        while first < stop:
            end = _group_end(table, rows, kept, first, stop)
            at = _put(table[_GROUP], rows[kept[first]], end - first, more, out, at)
            for member in range(first, end):
                at = _put(table[_MEMBER], rows[kept[member]], groups, more, out, at)
            first = end
        size = seal(out, size, (at[0] + 7) // 8 - size - HEADER)
    return size


@kernel
def _fits(table: Floats, values: Floats) -> bool:
    for level in range(_GROUP, _MEMBER + 1):
        for k in range(_MAX_FIELDS):
            width = int(table[level, k, _WIDTH])
            column = table[level, k, _COLUMN]
            mode = table[level, k, _MODE]
            if width == 0:
                break
            if column >= 0:
                raw = (values[int(column)] - table[level, k, _ZERO]) / table[level, k, _STEP]
                # The most negative value is left unused: some decoders read it as "absent".
                high = 2.0**52 if mode == WRAPPING else (1 << width - (mode == SIGNED)) - 0.5
                if not (-0.5 if mode == UNSIGNED else -high) < raw < high:
                    return False
    return table[_HEADER, 0, _WIDTH] > 0


@kernel
def _measure(fields: Floats) -> tuple[int, int]:
    """The bits that these fields take, and the largest count that they can state."""
    bits = 0
    most = 1
    for k in range(_MAX_FIELDS):
        bits += int(fields[k, _WIDTH])
        if fields[k, _COLUMN] == COUNT:
            most = (1 << int(fields[k, _WIDTH])) - 1
    return bits, most


@kernel
def _group_end(table: Floats, rows: Floats, kept: Ints, first: int, last: int) -> int:
    end = first + 1
    last = min(last, first + _measure(table[_GROUP])[1])
    while end < last and rows[kept[end], 0] == rows[kept[first], 0]:
        end += 1
    return end


@kernel
def _what_fits(table: Floats, rows: Floats, kept: Ints, first: int, last: int) -> tuple[int, int]:
    """Where the rows of one message stop, and its number of groups. A group is never cut."""
    bits, most = _measure(table[_HEADER])
    per_group = _measure(table[_GROUP])[0]
    per_member = _measure(table[_MEMBER])[0]
    groups = 0
    while first < last and groups < most:
        end = _group_end(table, rows, kept, first, last)
        bits += per_group + per_member * (end - first)
        if bits > 8 * LONGEST_PAYLOAD:
            break
        first = end
        groups = groups + 1
    return first, groups


@kernel
def _put(fields: Floats, values: Floats, count: int, more: bool, out: Bytes, at: Cursor) -> Cursor:
    for k in range(_MAX_FIELDS):
        width = int(fields[k, _WIDTH])
        column = int(fields[k, _COLUMN])
        if width == 0:
            break
        value = (
            values[column] if column >= 0 else float(count * (column == COUNT) + (more and column == MORE))
        )
        at = put(out, at, width, int(np.rint((value - fields[k, _ZERO]) / fields[k, _STEP])))
    return at


def read_message(table: Floats, payload: bytes, header: Floats, rows: Floats) -> int:
    """Fill `header`, whose last value takes MORE, and `rows`. Returns their number.

    That is −1 if the length is wrong, which is also how an older draft of a message shows.
    """
    return _read(table, np.frombuffer(bytearray(payload + bytes(CHECKSUM)), np.uint8), header, rows)


@kernel
def _read(table: Floats, payload: Bytes, header: Floats, rows: Floats) -> int:
    at, groups = _get(table[_HEADER], payload, np.int64(0), header)  # type: ignore[arg-type]
    count = 0
    group = np.zeros(rows.shape[1])
    for _ in range(groups):
        at, members = _get(table[_GROUP], payload, at, group)
        for _ in range(members):
            if at < 0 or count == len(rows):
                return -1
            for column in range(len(group)):
                rows[count, column] = group[column]
            at = _get(table[_MEMBER], payload, at, rows[count])[0]
            count += 1
    return count if at >= 0 and len(payload) - CHECKSUM <= at // 8 + 1 else -1


@kernel
def _get(fields: Floats, payload: Bytes, at: int, values: Floats) -> tuple[int, int]:
    count = 1
    for k in range(_MAX_FIELDS):
        width = int(fields[k, _WIDTH])
        column = int(fields[k, _COLUMN])
        if width == 0:
            break
        if at < 0 or at + width > 8 * (len(payload) - CHECKSUM):
            return -1, 0
        low = min(width, 16)
        raw = unsigned(payload, at, width - low) << low | unsigned(payload, at + width - low, low)
        at += width
        if fields[k, _MODE] == SIGNED and raw >> width - 1:
            raw -= 1 << width
        if column == COUNT:
            count = raw
        elif column != CONSTANT:
            values[column if column >= 0 else -1] = raw * fields[k, _STEP] + fields[k, _ZERO]
    return at, count
