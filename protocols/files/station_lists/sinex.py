"""Stations from a SINEX solution: the estimated markers, with their antennas and eccentricities."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple, TypeAlias

import numpy as np

from protocols.files.station_lists.cells import Row
from protocols.files.station_lists.titles import CARTESIAN
from protocols.files.text import Note
from protocols.gnss.geodesy import local_axes

START = "%=SNX"
_AXES = dict(zip(("STAX", "STAY", "STAZ"), CARTESIAN, strict=True))
_TIME = re.compile(r"(\d\d|\d{4}):(\d{3}):(\d{5})")
# A line of a block by site: its code, its point, its solution, a technique, two times, and the rest.
_BY_SITE = re.compile(r" *(\S+) +(\S+) +(\S+) +\S +(\d+:\d+:\d+) +(\d+:\d+:\d+) (.*)")
_DECIMAL = re.compile(r"[-+]?\d*\.\d+")

_Site: TypeAlias = tuple[str, str]  # its code and its point


class _Entry(NamedTuple):
    start: datetime
    solution: str
    line: int
    rest: str


def sinex_rows(text: str, note: Note) -> Iterator[Row]:
    """Of a station with several solutions, antennas or eccentricities, the latest."""
    solutions, epochs, moving = _estimates(text)
    spans, antennas, eccentricities = (
        _by_site(text, block) for block in ("SOLUTION/EPOCHS", "SITE/ANTENNA", "SITE/ECCENTRICITY")
    )
    bare = []
    for code, found in solutions.items():
        began = {(point, entry.solution): entry.start for point, _ in found for entry in spans[code, point]}
        point, solution = max(found, key=lambda key: (began.get(key, datetime.min), key[1].zfill(4)))
        if not began and len({its_point for its_point, _ in found}) > 1:
            raise ValueError(f"{code} has several points, and nothing says which is the latest. Keep one")
        where, cells = found[point, solution]
        if len(cells) < len(CARTESIAN):
            raise ValueError(f"{where}: {code} lacks one of STAX, STAY and STAZ. Fetch the file again")
        cells["name"] = code
        if entries := antennas[code, point]:
            cells["antenna"] = max(entries).rest[:20].replace("----", "").strip("- ")
        if entries := eccentricities[code, point]:
            cells |= _eccentricity(max(entries), cells)
        else:
            bare.append(code)
        yield Row(where, cells)
    if epochs:
        days = " to ".join(dict.fromkeys(f"{time:%Y-%m-%d}" for time in (min(epochs), max(epochs))))
        note(f"its coordinates are of {days}" + (", and its velocities are not applied." if moving else "."))
    if bare:
        names = ", ".join(bare) if len(bare) < len(solutions) else "any station"
        note(f"it has no eccentricity for {names}, so the antenna is taken to be on the marker.")


def _block(text: str, name: str) -> Iterator[tuple[int, str]]:
    """Its lines, with their numbers."""
    if (start := text.find(f"\n+{name}")) < 0:
        return
    if (end := text.find(f"\n-{name}", start)) < 0:
        raise ValueError(f"is cut off within {name}. Fetch the file again")
    first = text.count("\n", 0, start) + 3
    for number, line in enumerate(text[start:end].split("\n")[2:], first):
        if line.strip() and not line.startswith("*"):
            yield number, line


def _time(text: str, line: int) -> datetime:
    found = _TIME.fullmatch(text)
    if found is None or int(found[1]) > 3000:
        raise ValueError(f"line {line}: {text!r} is not a time of SINEX")
    year, day, second = map(int, found.groups())
    if day == 0:  # it stands for the start or the end of the data
        return datetime.min
    if year < 100:
        year += 2000 if year <= 50 else 1900
    return datetime(year, 1, 1) + timedelta(day - 1, second)


def _estimates(text: str) -> tuple[dict[str, dict[tuple[str, str], Row]], set[datetime], bool]:
    """By code, each point and solution's coordinates; their epochs; and whether there are velocities."""
    solutions = defaultdict[str, dict[tuple[str, str], Row]](dict)
    epochs = set()
    moving = False
    for number, line in _block(text, "SOLUTION/ESTIMATE"):
        words = line.split()
        kind = words[1] if len(words) > 1 else ""
        moving = moving or kind == "VELX"
        if kind not in _AXES:
            continue
        if len(words) < 9 or words[6] != "m":
            raise ValueError(f"line {number}: this is no coordinate in metres. Fetch the file again")
        _, _, code, point, solution, epoch, _, _, value, *_ = words
        row = solutions[code].setdefault((point, solution), Row(f"line {number}", {}))
        row.cells[_AXES[kind]] = value.upper().replace("D", "E")
        epochs.add(_time(epoch, number))
    if not solutions:
        raise ValueError("is SINEX, but has no coordinates in SOLUTION/ESTIMATE. Give a solution's file")
    return solutions, epochs - {datetime.min}, moving


def _by_site(text: str, block: str) -> defaultdict[_Site, list[_Entry]]:
    entries = defaultdict[_Site, list[_Entry]](list)
    for number, line in _block(text, block):
        if (found := _BY_SITE.fullmatch(line + " ")) is None:
            raise ValueError(f"line {number}: this is no line of {block}. Fetch the file again")
        code, point, solution, start, _, rest = found.groups()
        entries[code, point].append(_Entry(_time(start, number), solution, number, rest))
    return entries


def _eccentricity(entry: _Entry, cells: dict[str, str]) -> dict[str, str]:
    axes = entry.rest.strip()[:3].upper()
    values = _DECIMAL.findall(entry.rest)
    if axes not in ("UNE", "XYZ") or len(values) != 3:
        raise ValueError(f"line {entry.line}: an eccentricity needs UNE or XYZ, and three numbers")
    if axes == "UNE":
        return dict(zip(("up", "north", "east"), values, strict=True))
    marker = np.array([cells[axis] for axis in CARTESIAN], float)
    local = local_axes(marker) @ np.array(values, float)
    return {axis: f"{value:.5f}" for axis, value in zip(("east", "north", "up"), local, strict=True)}
