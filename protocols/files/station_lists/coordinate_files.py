"""Bernese's CRD and RTKLIB's station positions. Both give a name and a position, and no antenna."""

import re
from collections.abc import Iterator, Sequence

from protocols.files.station_lists.cells import Row
from protocols.files.station_lists.titles import CARTESIAN, GEODETIC
from protocols.files.text import Note, printable

_NO_ANTENNAS = (
    "has no antenna heights, so each position is taken as that of the antenna's reference point."
    " If an antenna stands above its marker, list the station in a CSV with the column up."
)
_BERNESE_HEADER = re.compile(r"NUM\s+STATION\s+NAME\s+X\s\(M\)\s+Y\s\(M\)\s+Z\s\(M\)", re.IGNORECASE)
_BERNESE_HEADER_DEPTH = 12
_METRES = r" (-?\d+\.\d+)"
_BERNESE_ROW = re.compile(rf"\d+ (.+?){_METRES}{_METRES}{_METRES}(?: (.*))?")
_DOMES = re.compile(r"\d{5}[A-Z]\d{3}", re.IGNORECASE)
# With this many decimals the numbers are surveyed degrees, and not some other table's.
_RTKLIB_START = re.compile(r"[-+]?\d\d?\.\d{5,} [-+]?\d{1,3}\.\d{5,} [-+]?\d+(\.\d*)?( \S.*)?")


def _bernese_header(lines: Sequence[str]) -> int | None:
    start = enumerate(lines[:_BERNESE_HEADER_DEPTH])
    return next((number for number, line in start if _BERNESE_HEADER.search(line)), None)


def is_bernese(lines: Sequence[str]) -> bool:
    return _bernese_header(lines) is not None


def bernese_rows(lines: Sequence[str], note: Note) -> Iterator[Row]:
    """Where some stations have a flag, the others were not estimated, and are left out."""
    first = (_bernese_header(lines) or 0) + 1
    rows = []
    for number, line in enumerate(lines[first:], first + 1):
        if not line.strip() or line.startswith("#"):
            continue
        if (found := _BERNESE_ROW.fullmatch(" ".join(line.split()))) is None:
            raise ValueError(f"line {number}: a row of Bernese CRD needs a number, a name, and X, Y and Z")
        name, x, y, z, flag = found.groups()
        code, *rest = name.split()
        if all(word == code or _DOMES.fullmatch(word) for word in rest):
            name = code
        rows.append(
            (Row(f"line {number}", dict(zip(("name", *CARTESIAN), (name, x, y, z), strict=True))), flag)
        )
    flagged = [row for row, flag in rows if flag]
    yield from flagged or (row for row, _ in rows)
    if flagged and (names := ", ".join(row.cells["name"] for row, flag in rows if not flag)):
        note(f"these have no flag, so they were not estimated, and are left out: {printable(names)}.")
    note(_NO_ANTENNAS)


def _rtklib_lines(lines: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, 1):
        if (words := line.split()) and not words[0].startswith(("%", "#")):
            yield number, words


def is_rtklib(lines: Sequence[str]) -> bool:
    """By its first rows, of which one must have an id."""
    rows = [words for _, words in _rtklib_lines(lines[:200])][:3]
    return any(len(words) > 3 for words in rows) and all(_RTKLIB_START.fullmatch(" ".join(w)) for w in rows)


def rtklib_rows(lines: Sequence[str], note: Note) -> Iterator[Row]:
    """Latitude, longitude, height and id. What follows is a description, by which RTKLIB finds nothing."""
    for number, words in _rtklib_lines(lines):
        if len(words) > len(GEODETIC):
            yield Row(f"line {number}", dict(zip((*GEODETIC, "name"), words, strict=False)))
        else:
            note(f"line {number} has no id, and is passed over.")
    note(f"is read as RTKLIB's latitude, longitude, height and id. It {_NO_ANTENNAS}")
