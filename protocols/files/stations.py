"""The surveyed stations: read from any form of list in `station_lists/`, and written as stations.csv."""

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
from protocols.files.limits import SINEX_BYTES, STATION_LIST_BYTES
from protocols.files.source import Source
from protocols.files.station_lists import sinex
from protocols.files.station_lists.cells import Row, degrees, height, number
from protocols.files.station_lists.coordinate_files import bernese_rows, is_bernese, is_rtklib, rtklib_rows
from protocols.files.station_lists.geojson import geojson_rows, is_geojson
from protocols.files.station_lists.tables import SPACE, find_header, table_rows, why_no_header
from protocols.files.station_lists.titles import GEODETIC, REDUCED, SIGMA, is_cartesian, meaning
from protocols.files.text import Note, decode_text, is_unicode, log_note, printable
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import from_geodetic, on_earth
from protocols.gnss.station import Station, is_null_antenna

_COLUMNS = ("name", "x", "y", "z", "antenna", "up", "east", "north")
_LONG_NAME = re.compile(r"([A-Z0-9]{4})\d\d[A-Z]{3}")
_LARGEST_ECCENTRICITY = 100.0  # m; more is a coordinate, or millimetres
_NOTHING = ("", "-", "--", "---", "----", "N/A", "NA", "UNKN", "UNKNOWN")  # as a radome


def station_name(text: str) -> str:
    """In capitals, and a nine-character IGS name such as `DELF00NLD` cut to its first four."""
    name = normalize("NFC", text.strip()).upper()
    return name[:4] if _LONG_NAME.fullmatch(name) else name


def is_station_list(text: str) -> bool:
    """By its start."""
    return _rows(text, log_note) is not None


def is_csv_list(text: str) -> bool:
    """Whether it is a table with a delimiter, as opposed to one of the forms that agencies publish."""
    header = find_header(text.split("\n"))
    return header is not None and header.delimiter != SPACE


def _rows(text: str, note: Note) -> Iterator[Row] | None:
    """None if it is no station list. Nothing is parsed before the first row is asked for."""
    if text.lstrip().startswith(sinex.START):
        return sinex.sinex_rows(text, note)
    if is_geojson(text):
        return geojson_rows(text, note)
    lines = text.split("\n")
    if is_bernese(lines):
        return bernese_rows(lines, note)
    header = find_header(lines)
    # RTKLIB's files name their columns in a comment. Any other header says how the rows are to be read.
    known = [column for column in map(meaning, header.titles) if column] if header else []
    if is_rtklib(lines) and known in ([], [*GEODETIC, "name", "name"]):
        return rtklib_rows(lines, note)
    return table_rows(lines, header, note) if header else None


def read_stations(path: Path | Source) -> dict[str, Station]:
    """By name. Raises InputError, with the line, for anything that could be read in two ways."""
    source = sole_file(path, log_note)
    is_sinex = decode_text(source.head()).lstrip().startswith(sinex.START)
    data = source.whole(SINEX_BYTES if is_sinex else STATION_LIST_BYTES, "a station list", as_stored=True)
    text = decode_text(data)
    if (rows := _rows(text, source.note)) is None:
        raise source.error(why_no_header(text.split("\n")))
    try:
        stations, unvouched = _stations(rows, is_unicode(data))
    except ValueError as error:
        raise source.error(f"{printable(str(error))}.") from error
    if not stations:
        raise source.error("has a header but no stations. Add a row for each.")
    if names := ", ".join(unvouched):
        source.note(
            f"an earlier survey took the null antenna of {names} from the stream, so"
            " heights may be 10 cm off. List the real antenna and survey again. If the data really are"
            f" reduced to a null antenna, add a column `{REDUCED}` that says yes."
        )
    return stations


def _stations(rows: Iterable[Row], in_unicode: bool) -> tuple[dict[str, Station], list[str]]:
    """And the names of those whose null antenna is not believed."""
    stations: dict[str, Station] = {}
    unvouched: list[str] = []
    for where, cells in rows:
        try:
            station = _station(cells)
            # Early surveys copied the null antenna from streams, which bases send on raw data too. Their
            # lists have σ, but not the column in which a later one says that the operator listed it.
            vouched = not cells.get(SIGMA) or cells.get(REDUCED, "").lower() == "yes"
            if is_null_antenna(station.antenna) and not vouched:
                unvouched.append(station.name)
                station = replace(station, antenna="")
            if not station.name.isascii() and not in_unicode:
                raise ValueError("the name's letters depend on an unknown code page. Save the file as UTF-8")
            if stations.setdefault(station.name, station) != station:
                raise ValueError(f"{station.name} is listed twice with different values. Keep one")
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from error
    return stations, unvouched


def write_stations(
    path: Path, stations: Iterable[Station], extra: Mapping[str, Mapping[str, float]] | None = None
) -> None:
    """`extra` gives further columns, such as σ: for each station's name, its values by column."""
    stations = list(stations)
    cells: dict[str, dict[str, str | float]] = {name: {**values} for name, values in (extra or {}).items()}
    for station in stations:
        if is_null_antenna(station.antenna) and station.name in cells:
            cells[station.name][REDUCED] = "yes"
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


def _station(cells: dict[str, str]) -> Station:
    name = station_name(cells["name"].removeprefix("'"))
    if not name:
        raise ValueError("the name is empty. Fill it in")
    if not name.isprintable():
        raise ValueError(f"the name {name!r} holds an invisible character. Remove it")
    east, north, up = (number(cells, column, 0.0) for column in ("east", "north", "up"))
    if max(abs(east), abs(north), abs(up)) > _LARGEST_ECCENTRICITY:
        raise ValueError(f"up, east and north of {name} must be the metres from its marker to its antenna")
    marker = _marker(cells)
    if not on_earth(marker):
        raise ValueError(f"{name} is not on the Earth's surface. Give ECEF metres, or degrees and metres")
    return Station(name, marker, printable(_antenna(cells)), (east, north, up))


def _antenna(cells: dict[str, str]) -> str:
    """With the radome, which may have a column of its own."""
    antenna = igs_name(cells.get("antenna", "").removeprefix("'"))
    radome = cells.get("radome", "").upper()
    if not antenna or radome in _NOTHING or antenna.endswith(f" {radome}") or antenna[16:] == radome:
        return antenna
    if len(radome) != 4:
        raise ValueError(f"the radome is {radome!r}. Give its IGS code of four characters, or NONE")
    if len(antenna) > 16:
        raise ValueError(f"the antenna {antenna!r} has another radome than {radome}. Keep one")
    return igs_name(f"{antenna} {radome}")


def _marker(cells: dict[str, str]) -> Vector:
    if is_cartesian(cells):
        return number(cells, "x"), number(cells, "y"), number(cells, "z")
    latitude = degrees(cells, "latitude")
    longitude = degrees(cells, "longitude")
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise ValueError("latitude or longitude is out of range. Give degrees, and check their order")
    return from_geodetic(math.radians(latitude), math.radians(longitude), height(cells))
