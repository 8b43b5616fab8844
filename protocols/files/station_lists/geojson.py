"""Stations as the points of a GeoJSON file. Their properties are read like the columns of a table."""

import json
import re
from collections.abc import Iterator
from typing import Any

from protocols.files.station_lists.cells import Row, number
from protocols.files.station_lists.titles import CARTESIAN, note_passed_over, read_titles, why_no_height
from protocols.files.text import Note

_FEATURE = re.compile(r'"type"\s*:\s*"Feature(Collection)?"')
_SAME_HEIGHT = 0.002  # m; two roundings of one height differ by less


def is_geojson(text: str) -> bool:
    return text.lstrip().startswith("{") and bool(_FEATURE.search(text))


def geojson_rows(text: str, note: Note) -> Iterator[Row]:
    try:
        # Numbers stay text, so that a name such as 1.10 keeps its spelling.
        whole = json.loads(text, parse_float=str, parse_int=str)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"is not valid GeoJSON: {error}") from error
    features = whole.get("features", [whole])
    passed_over: dict[str, None] = {}
    for place, feature in enumerate(features if isinstance(features, list) else [features], 1):
        try:
            cells, unused = _cells(feature)
        except ValueError as error:
            raise ValueError(f"feature {place}: {error}") from error
        passed_over |= dict.fromkeys(unused)
        yield Row(f"feature {place}", cells)
    note_passed_over(list(passed_over), note)


def _member(value: Any, name: str, kind: type) -> Any:
    """An empty one of that kind where it is missing, or of another."""
    member = value.get(name) if isinstance(value, dict) else None
    return member if isinstance(member, kind) else kind()


def _cells(feature: Any) -> tuple[dict[str, str], list[str]]:
    """And the properties that are passed over. Properties x, y and z come before the geometry."""
    properties = _member(feature, "properties", dict)
    columns = read_titles(list(properties))
    cells = columns.cells(["" if value is None else str(value).strip() for value in properties.values()])
    cells.setdefault("name", _member(feature, "id", str))
    if all(cells.get(axis) for axis in CARTESIAN):
        return cells, columns.passed_over(cells)
    point = _member(_member(feature, "geometry", dict), "coordinates", list)
    if len(point) < 2 or not all(isinstance(value, str) for value in point):
        raise ValueError("it is not a point. Keep only the stations")
    cells = {key: cell for key, cell in cells.items() if not key.startswith(("lat", "lon", *CARTESIAN))}
    cells["longitude"], cells["latitude"] = point[:2]
    # Programs fill in a third coordinate of zero where they have none.
    if len(point) > 2 and (third := number({"height": point[2]}, "height")):
        if cells.get("height") and abs(number(cells, "height") - third) > _SAME_HEIGHT:
            raise ValueError("its third coordinate and its property give two heights. Keep one")
        cells["height"] = point[2]
    if not cells.get("height"):
        advice = why_no_height(list(properties)).removesuffix(".")
        raise ValueError(
            f"it has no height above the ellipsoid. Give the property height.{advice}".rstrip(".")
        )
    angles = [title for title, column in zip(*columns, strict=True) if column.startswith(("lat", "lon"))]
    return cells, columns.passed_over(cells) + angles
