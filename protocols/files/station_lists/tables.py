"""Station lists with a header, as spreadsheets and editors save them."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from protocols.files.station_lists.cells import Row
from protocols.files.station_lists.titles import (
    CARTESIAN,
    GEODETIC,
    UNITS,
    Columns,
    meaning,
    names_a_position,
    note_passed_over,
    read_titles,
    why_no_height,
)
from protocols.files.text import Note

SPACE = " "
_DELIMITERS = ",;\t|"
# The header is looked for in this many lines, since people put titles and notes above it.
_HEADER_DEPTH = 50
_LONGEST_HEADER = 2000
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_TITLE = re.compile(r'"([^"]*)"|([^\s#%]\S*(?: [(\[][^)\]]*[)\]])?)')  # with its unit
_RULE = re.compile(r"[-=_+ ]*")
_SUMMARIES = ("total", "totals", "average")


class Header(NamedTuple):
    line: int  # counted from 0
    delimiter: str
    titles: list[str]


def _candidates(lines: Sequence[str]) -> Iterator[Header]:
    start = [line[:_LONGEST_HEADER] for line in lines[:_HEADER_DEPTH]]
    for number, line in enumerate(start):
        for delimiter in _DELIMITERS:
            if delimiter in line:
                yield Header(number, delimiter, [title.strip(' "') for title in line.split(delimiter)])
    for number, line in enumerate(start):
        # Prose may have the same words, but no coordinates beneath them.
        if any(len(re.findall(r"\d[.,]\d", row)) >= 2 for row in lines[number + 1 : number + 5]):
            words = [quoted or bare for quoted, bare in _TITLE.findall(line)]
            wide = _WIDE_GAP.split(line.lstrip("#% ").strip())
            # Titles may have several words if wider gaps part them, unless that joins titles that we know.
            if all(meaning(title) or sum(map(bool, map(meaning, title.split()))) < 2 for title in wide):
                yield Header(number, SPACE, wide)
            yield Header(number, SPACE, words)


def find_header(lines: Sequence[str]) -> Header | None:
    return next((one for one in _candidates(lines) if names_a_position(set(map(meaning, one.titles)))), None)


def why_no_header(lines: Sequence[str]) -> str:
    needed = "the columns name, x, y, z or name, latitude, longitude, height"
    if lines[0].startswith("ÐÏ"):
        return "is a spreadsheet. Save the station list as CSV."
    if not any(map(str.strip, lines)):
        return f"is empty. A station list needs {needed}."
    candidates = (header.titles for header in _candidates(lines))
    titles = max(candidates, key=lambda titles: len(set(map(meaning, titles)) - {""}), default=[])
    found = set(map(meaning, titles)) - {""}
    if len(found) < 2:
        return f"is not a station list. It needs a header with {needed}, parted by commas or semicolons."
    missing = [
        name for name in ("name", *(GEODETIC if "latitude" in found else CARTESIAN)) if name not in found
    ]
    advice = why_no_height(titles) if "height" in missing else ""
    return f"has no column {', '.join(missing)}. A station list needs {needed}.{advice}"


def table_rows(lines: Sequence[str], header: Header, note: Note) -> Iterator[Row]:
    """It passes over blank rows, a row of units, comments and a repeated header."""
    spaced = header.delimiter == SPACE
    body = lines[header.line :]
    reader = csv.reader((line + "\n" for line in body), delimiter=header.delimiter, skipinitialspace=True)
    number = header.line + 1
    passed_over: dict[str, None] = {}
    try:
        columns = read_titles(header.titles if spaced else next(reader))
        for index, row in enumerate(_words(body[1:]) if spaced else reader, 2):
            number = header.line + (index if spaced else reader.line_num)
            row = [cell.strip() for cell in row]
            if _holds_no_station(row, columns) or (spaced and lines[number - 1] == body[0]):
                continue
            if spaced:
                row = _aligned(lines[number - 1], row, columns)
            cells = _cells(row, columns)
            if cells["name"].lower().rstrip(":") in _SUMMARIES:
                note(f"line {number} is taken for a spreadsheet's summary, and passed over.")
                continue
            passed_over |= dict.fromkeys(columns.passed_over(cells) + _untitled(row, columns))
            yield Row(f"line {number}", cells)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"line {max(number, header.line + reader.line_num)}: {error}") from error
    note_passed_over(list(passed_over), note)


def _words(lines: Sequence[str]) -> Iterator[list[str]]:
    for line in lines:
        is_comment = line.lstrip().startswith("%") or _RULE.fullmatch(line)
        yield [] if is_comment else [quoted or bare for quoted, bare in _WORD.findall(line)]


def _holds_no_station(row: list[str], columns: Columns) -> bool:
    if {cell.strip("([])").lower() for cell in row} <= UNITS or row[0].startswith("#"):
        return True
    return len(row) == len(columns.titles) and all(
        meaning(cell) == column for cell, column in zip(row, columns.meanings, strict=True) if column
    )


def _cells(row: list[str], columns: Columns) -> dict[str, str]:
    if any(row[len(columns.titles) :]):
        raise ValueError("the row has more cells than the header. With decimal commas, use semicolons")
    if any(columns.meanings[len(row) :]):
        raise ValueError("the row has fewer cells than the header. Complete it, if only with empty cells")
    return columns.cells(row)


def _untitled(row: list[str], columns: Columns) -> list[str]:
    pairs = enumerate(zip(columns.titles, row, strict=False), 1)
    return [f"number {place}" for place, (title, cell) in pairs if cell and not title.strip()]


def _aligned(line: str, words: list[str], columns: Columns) -> list[str]:
    """The cells of a row that spaces part. Spaces also stand within an angle, and before a radome."""
    surplus = len(words) - len(columns.titles)
    if surplus == 0:
        return words
    if surplus > 0 and len(wide := _WIDE_GAP.split(line.strip())) == len(columns.titles):
        return wide
    per_angle, radome = divmod(surplus, 2)
    more = {"latitude": per_angle, "longitude": per_angle, "antenna": radome}
    widths = [1 + more.get(column, 0) for column in columns.meanings]
    if surplus < 0 or sum(widths) != len(words):
        raise ValueError("the row's words do not fit the header's columns. Part the columns by commas")
    cells = []
    for width in widths:
        cells.append(" ".join(words[:width]))
        words = words[width:]
    return cells
