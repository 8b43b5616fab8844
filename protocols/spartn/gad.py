"""Geographic area definitions (GAD)."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from protocols.gnss.grids import Area
from protocols.rtcm.bits import BitReader, BitWriter, MalformedMessageError

MOST_AREAS = 32  # in one GAD or HPAC
STEPS = 10  # in a degree, of corners and spacings
WIDEST_SPACING = 32  # steps
_AREA_BITS = (8, 11, 12, 3, 3, 5, 5)
_AREA_LENGTH = sum(_AREA_BITS)


class Gad(NamedTuple):
    issue: int  # SIOU
    area_issue: int  # AIOU: an HPAC goes with the areas of the same
    areas: Sequence[Area]


def write_area_header(writer: BitWriter, issue: int, area_issue: int, count: int) -> None:
    """HPAC begins alike."""
    for bits, value in ((9, issue), (4, area_issue), (1, 0), (5, count - 1)):
        writer.unsigned(bits, value)


def read_area_header(reader: BitReader) -> tuple[int, int, int]:
    issue, area_issue, _, more = map(reader.unsigned, (9, 4, 1, 5))
    return issue, area_issue, more + 1


def write_gad(message: Gad) -> list[bytes]:
    """As many payloads as its areas need."""
    payloads = []
    for first in range(0, len(message.areas), MOST_AREAS):
        areas = message.areas[first : first + MOST_AREAS]
        writer = BitWriter()
        write_area_header(writer, message.issue, message.area_issue, len(areas))
        for area in areas:
            writer.unsigned(_AREA_LENGTH, _packed(area))
        payloads.append(writer.payload())
    return payloads


@lru_cache(maxsize=512)  # The same areas are sent again and again.
def _packed(area: Area) -> int:
    corner = round((area.north + 90) * STEPS), round((area.west + 180) * STEPS) % (360 * STEPS)
    spacings = round(area.row_spacing * STEPS) - 1, round(area.column_spacing * STEPS) - 1
    values = area.number, *corner, area.rows - 1, area.columns - 1, *spacings
    writer = BitWriter()
    for bits, value in zip(_AREA_BITS, values, strict=True):
        writer.unsigned(bits, value)
    return int.from_bytes(writer.payload()) >> -_AREA_LENGTH % 8


def read_gad(reader: BitReader) -> Gad:
    issue, area_issue, count = read_area_header(reader)
    return Gad(issue, area_issue, [_read_area(reader) for _ in range(count)])


def _read_area(reader: BitReader) -> Area:
    number, north, west, rows, columns, down, across = map(reader.unsigned, _AREA_BITS)
    if north > 180 * STEPS or west > 360 * STEPS:
        raise MalformedMessageError("an area is not on Earth")
    corner = (north - 90 * STEPS) / STEPS, (west - 180 * STEPS) / STEPS
    return Area(number, *corner, rows + 1, columns + 1, (down + 1) / STEPS, (across + 1) / STEPS)
