"""The area of an account, from a GeoJSON file (RFC 7946)."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from protocols.files.text import decode_text
from protocols.gnss.jit import Floats
from rtserver.config.values import folder_of

Ring = tuple[tuple[float, float], ...]  # longitude and latitude, degrees
Polygon = tuple[Ring, ...]  # its outline, then its holes
_PARTS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}


@dataclass(frozen=True)
class Area:
    path: Path
    polygons: tuple[Polygon, ...] = field(repr=False)

    def contains(self, latitude: float, longitude: float) -> bool:
        """In degrees. An outline may run on past 180° either way."""
        west, south, east, north = self._boxes
        for x in (longitude, longitude - 360, longitude + 360):
            near = np.flatnonzero((west <= x) & (x <= east) & (south <= latitude) & (latitude <= north))
            if any(_crossings(self._edges[number], x, latitude) % 2 for number in near):
                return True
        return False

    @cached_property
    def _boxes(self) -> Floats:
        """A country may have hundreds of islands, and this is asked for every GGA."""
        return np.array([[*edges[:2].min(axis=1), *edges[:2].max(axis=1)] for edges in self._edges]).T

    @cached_property
    def _edges(self) -> list[Floats]:
        """For each polygon, the rows x and y of where its edges begin, and x and y of where they end."""
        return [
            np.vstack([np.hstack([ring, np.roll(ring, 1, axis=0)]) for ring in polygon]).T
            for polygon in self.polygons
        ]


def _crossings(edges: Floats, x: float, y: float) -> int:
    """How many edges a line from the point to the east crosses."""
    x1, y1, x2, y2 = edges[:, (edges[1] > y) != (edges[3] > y)]
    return int(np.count_nonzero(x < x1 + (y - y1) * (x2 - x1) / (y2 - y1)))


def _read(value: object, info: ValidationInfo) -> Area:
    path = folder_of(info) / Path(str(value)).expanduser()
    try:
        return _parse(path, path.read_bytes())
    except OSError as error:
        cause = f"cannot be read ({error.strerror}); paths count from the configuration's folder"
    except json.JSONDecodeError as error:
        cause = f"is not GeoJSON: see its line {error.lineno}"
    except (KeyError, TypeError, IndexError, RecursionError):
        cause = "is JSON, but not GeoJSON"
    except ValueError as error:
        cause = str(error)
    raise ValueError(f"{str(path)!r} {cause}")


@lru_cache(maxsize=64)  # Many accounts share a few areas.
def _parse(path: Path, data: bytes) -> Area:
    # Numbers that were saved as text count as numbers, and integers of any length as floats.
    polygons = tuple(_polygons(json.loads(decode_text(data), parse_int=float)))
    if not polygons:
        raise ValueError("holds no Polygon or MultiPolygon")
    return Area(path, polygons)


def _polygons(item: Any) -> Iterator[Polygon]:
    """Points and lines have no inside, and are passed over."""
    kind = item["type"] if item is not None else ""
    if kind in _PARTS:
        for part in item[_PARTS[kind]]:
            yield from _polygons(part)
    elif kind == "Feature":
        yield from _polygons(item["geometry"])
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in item["coordinates"] if kind == "MultiPolygon" else [item["coordinates"]]:
            if rings:
                yield tuple(map(_ring, rings))


def _ring(points: Any) -> Ring:
    try:
        ring = tuple((float(point[0]), float(point[1])) for point in points)
    except ValueError:
        raise ValueError("has a coordinate that is not a number") from None
    if not all(abs(longitude) <= 360 and abs(latitude) <= 90 for longitude, latitude in ring):
        raise ValueError("should have longitudes and latitudes, in that order: save it as WGS 84 (EPSG:4326)")
    if len(set(ring)) < 3:
        raise ValueError("has an outline of fewer than three corners")
    return ring


AreaFile = Annotated[Area, PlainValidator(_read)]
