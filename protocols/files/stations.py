"""stations.csv: the surveyed stations, read as spreadsheets and editors save it."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from unicodedata import normalize

from protocols.files.antex import igs_name
from protocols.files.archives import sole_file
from protocols.files.limits import STATION_LIST_BYTES
from protocols.files.source import Source
from protocols.files.text import decode_text, is_unicode, log_note, printable
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import from_geodetic, on_earth
from protocols.gnss.station import Station, is_null_antenna

_COLUMNS = ("name", "x", "y", "z", "antenna", "up", "east", "north")
_ALIASES = {
    "name": "station stationname site sitename marker markername id stationid",
    "x": "ecefx xecef",
    "y": "ecefy yecef",
    "z": "ecefz zecef",
    "latitude": "lat",
    "longitude": "lon long lng",
    "height": "h ellipsoidalheight ellipsoidheight ellheight heightellipsoidal",
    "antenna": "antennatype antennaname",
    "up": "deltah deltaup du antennaheight",
    "east": "deltae deltaeast de",
    "north": "deltan deltanorth dn",
}
# Early surveys copied the null antenna from streams, which bases send on raw data too. Their lists are told
# by having σ but not the column in which a later survey passes on that the operator listed that antenna.
_SIGMA = "sigma_up"
_REDUCED = "reduced"
_MEANINGS = {alias: column for column, aliases in _ALIASES.items() for alias in [column, *aliases.split()]}
_CARTESIAN = ("x", "y", "z")
_GEODETIC = ("latitude", "longitude", "height")
_DELIMITERS = ",;\t|"
_UNIT = re.compile(r"[(\[](.*)[)\]]|[_ ](m|mm|cm|ft|deg|rad)$")
_UNITS = {"", "-", "m", "metres", "meters", "metre", "meter", "deg", "degrees", "°"}
_LONG_NAME = re.compile(r"([A-Z0-9]{4})\d\d[A-Z]{3}")
_SEXAGESIMAL = re.compile(r"(\d+)[°: ] *(\d+)['′: ] *([\d.,]+)(?:\"|″|'')?")
_LARGEST_ECCENTRICITY = 100.0  # m; more is a coordinate, or millimetres
# The header is looked for in this many lines, since people put titles and notes above it.
_HEADER_DEPTH = 50


def station_name(text: str) -> str:
    """In capitals, and a nine-character IGS name such as `DELF00NLD` cut to its first four."""
    name = normalize("NFC", text.strip()).upper()
    return name[:4] if _LONG_NAME.fullmatch(name) else name


def is_station_list(text: str) -> bool:
    return _find_header(text.split("\n")) is not None


def read_stations(path: Path | Source) -> dict[str, Station]:
    """By name. Raises InputError, with the line, for anything that could be read in two ways."""
    source = sole_file(path, log_note)
    data = source.whole(STATION_LIST_BYTES, "a station list", as_stored=True)
    lines = decode_text(data).split("\n")
    if (found := _find_header(lines)) is None:
        raise source.error(_why_no_header(lines))
    first, delimiter = found
    rows = csv.reader((line + "\n" for line in lines[first:]), delimiter=delimiter, skipinitialspace=True)
    stations: dict[str, Station] = {}
    unvouched: list[str] = []
    try:
        for cells in _labelled(rows):
            station = _station(cells)
            if (
                is_null_antenna(station.antenna)
                and cells.get(_SIGMA)
                and cells.get(_REDUCED, "").lower() != "yes"
            ):
                unvouched.append(station.name)
                station = replace(station, antenna="")
            if not station.name.isascii() and not is_unicode(data):
                raise ValueError("the name's letters depend on an unknown code page. Save the file as UTF-8")
            if stations.setdefault(station.name, station) != station:
                raise ValueError(f"{station.name} is listed twice with different values. Keep one")
    except (ValueError, csv.Error) as error:
        raise source.error(f"line {first + rows.line_num}: {printable(str(error))}.") from error
    if not stations:
        raise source.error("has a header but no stations. Add a row for each.")
    if names := ", ".join(unvouched):
        log_note(
            f"{source.path}: an earlier survey took the null antenna of {names} from the stream, so"
            " heights may be 10 cm off. List the real antenna and survey again. If the data really are"
            f" reduced to a null antenna, add a column `{_REDUCED}` that says yes."
        )
    return stations


def write_stations(
    path: Path, stations: Iterable[Station], extra: Mapping[str, Mapping[str, float]] | None = None
) -> None:
    """`extra` gives further columns, such as σ: for each station's name, its values by column."""
    stations = list(stations)
    cells: dict[str, dict[str, str | float]] = {name: {**values} for name, values in (extra or {}).items()}
    for station in stations:
        if is_null_antenna(station.antenna) and station.name in cells:
            cells[station.name][_REDUCED] = "yes"
    more = list(dict.fromkeys(column for values in cells.values() for column in values))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*_COLUMNS, *more])
    for station in stations:
        east, north, up = station.eccentricity
        values = (cells.get(station.name, {}).get(column, "") for column in more)
        writer.writerow(
            map(_cell, [station.name, *station.marker, station.antenna, up, east, north, *values])
        )
    path.write_text(text.getvalue(), encoding="utf-8")


def _cell(value: str | float) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula; reading removes it."""
    if not isinstance(value, str):
        return f"{value:.4f}"
    if value.startswith(("=", "+", "-", "@")):
        return "'" + printable(value)
    return printable(value)


def _meaning(title: str) -> str:
    """The column that a title stands for, or nothing."""
    return _MEANINGS.get(re.sub(r"[\W_]", "", _UNIT.sub("", title.strip().lower())), "")


def _candidates(lines: list[str]) -> Iterator[tuple[int, str, set[str]]]:
    for number, line in enumerate(lines[:_HEADER_DEPTH]):
        for delimiter in _DELIMITERS:
            yield number, delimiter, {_meaning(title.strip(' "')) for title in line[:2000].split(delimiter)}


def _find_header(lines: list[str]) -> tuple[int, str] | None:
    """The header's line, counted from 0, and the delimiter."""
    for number, delimiter, columns in _candidates(lines):
        if "name" in columns and (columns >= set(_CARTESIAN) or columns >= set(_GEODETIC)):
            return number, delimiter
    return None


def _why_no_header(lines: list[str]) -> str:
    needed = "the columns name, x, y, z or name, latitude, longitude, height"
    if lines[0].startswith("ÐÏ"):
        return "is a spreadsheet. Save the station list as CSV."
    if not any(map(str.strip, lines)):
        return f"is empty. A station list needs {needed}."
    best = max((columns - {""} for *_, columns in _candidates(lines)), key=len)
    if len(best) < 2:
        return f"is not a station list. It needs a header with {needed}, parted by commas or semicolons."
    missing = [
        column
        for column in ("name", *(_GEODETIC if "latitude" in best else _CARTESIAN))
        if column not in best
    ]
    return f"has no column {', '.join(missing)}. A station list needs {needed}."


def _labelled(rows: Iterator[list[str]]) -> Iterator[dict[str, str]]:
    """The cells of each station's row, by column, or by title where that stands for none."""
    titles = next(rows)
    columns = [_meaning(title) for title in titles]
    for title, column in zip(titles, columns, strict=True):
        if column and columns.count(column) > 1:
            raise ValueError(f"two columns give the {column}. Keep one")
        unit = _UNIT.search(title.strip().lower())
        if column not in ("", "name", "antenna") and unit and (unit[1] or unit[2] or "") not in _UNITS:
            raise ValueError(f"column {title!r} must be in metres, or degrees for latitude and longitude")
    keys = [column or title.strip().lower() for title, column in zip(titles, columns, strict=True)]
    needed = max(index for index, column in enumerate(columns) if column) + 1
    for row in rows:  # passes over blank rows, a row of units, comments and a repeated header
        row = [cell.strip() for cell in row]
        if (
            {cell.strip("([])").lower() for cell in row} <= _UNITS
            or row[0].startswith("#")
            or list(map(_meaning, row)) == columns
        ):
            continue
        if any(row[len(columns) :]):
            raise ValueError("the row has more cells than the header. With decimal commas, use semicolons")
        if len(row) < needed:
            raise ValueError("the row has fewer cells than the header. Complete it, if only with empty cells")
        yield dict(zip(keys, row, strict=False))


def _station(cells: dict[str, str]) -> Station:
    name = station_name(cells["name"].removeprefix("'"))
    if not name:
        raise ValueError("the name is empty. Fill it in")
    if not name.isprintable():
        raise ValueError(f"the name {name!r} holds an invisible character. Remove it")
    east, north, up = (_number(cells, column, 0.0) for column in ("east", "north", "up"))
    if max(abs(east), abs(north), abs(up)) > _LARGEST_ECCENTRICITY:
        raise ValueError(f"up, east and north of {name} must be the metres from its marker to its antenna")
    marker = _marker(cells)
    if not on_earth(marker):
        raise ValueError(f"{name} is not on the Earth's surface. Give ECEF metres, or degrees and metres")
    antenna = igs_name(cells.get("antenna", "").removeprefix("'"))
    return Station(name, marker, printable(antenna), (east, north, up))


def _marker(cells: dict[str, str]) -> Vector:
    if any(cells.get(column) for column in _CARTESIAN) or not cells.keys() >= set(_GEODETIC):
        return _number(cells, "x"), _number(cells, "y"), _number(cells, "z")
    latitude = _degrees(cells, "latitude", "N", "S")
    longitude = _degrees(cells, "longitude", "E", "W")
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise ValueError("latitude or longitude is out of range. Give degrees, and check their order")
    return from_geodetic(math.radians(latitude), math.radians(longitude), _number(cells, "height"))


def _degrees(cells: dict[str, str], column: str, positive: str, negative: str) -> float:
    """From `-4.3875`, `4.3875° W` or `4°23'15.0"W`."""
    cell = cells[column]
    side = f"[-+{positive}{negative}]?"
    found = re.fullmatch(rf"({side}) *([\d.,].*?)[ °]*({side})", cell.upper().replace("−", "-"))
    if found is None:  # for the error that names the cell as it was typed
        return _number(cells, column)
    before, text, after = found.groups()
    sign = -1 if {before, after} & {"-", negative} else 1
    if sign < 0 and {before, after} & {"+", positive}:
        raise ValueError(f"{column} is {cell!r}, which has two signs. Keep one")
    parts = found.groups() if (found := _SEXAGESIMAL.fullmatch(text)) else (text,)
    return sign * sum(_number({column: part}, column) / 60**place for place, part in enumerate(parts))


def _number(cells: dict[str, str], column: str, default: float | None = None) -> float:
    """With a decimal point or comma. Digits may be grouped by the other one, spaces or apostrophes."""
    cell = cells.get(column, "")
    text = re.sub(r"[\s'’]", "", cell).replace("−", "-").removesuffix("m")
    if not text:
        if default is None:
            raise ValueError(f"{column} is empty. Fill it in")
        return default
    if grouped := re.fullmatch(r"([-+]?\d{1,3}([.,])\d{3}(?:\2\d{3})*)(?!\2)[.,](\d+)", text):
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3]}"
    if re.fullmatch(r"[-+]?\d[.,]\d{1,8}[eE]\+?0?6", text):
        raise ValueError(f"{column} was rounded to {cell!r}. Save it with four decimals")
    if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?", text):
        raise ValueError(f"{column} is {cell!r}, which is not a number")
    return float(text.replace(",", "."))
