"""Areas and grids that follow from where the stations are."""

import math

import numpy as np
from scipy.spatial import KDTree

from protocols.gnss.geodesy import to_geodetic
from protocols.gnss.grids import Area
from protocols.gnss.jit import Floats, Ints
from protocols.spartn.gad import STEPS, WIDEST_SPACING

MOST_AREAS = 128  # bounds the stream, however large the network is
_STEP = 111_195.0 / STEPS  # of latitude, m
# Along each side of an area. It has one quality for each satellite, which a larger one would blur.
_MOST_CELLS = 4
_MARGIN = 50e3  # served beyond the outermost stations, m
_REACH = 75e3  # an area further than this from any station is left out, m
# A cell is half the distance between stations, for they know nothing finer, within these bounds; m.
_FINEST = 20e3
_COARSEST = 50e3
_GROWTH = 1.15


def lay_out(positions: Floats) -> list[Area]:
    """Tiles that share their edges, for at least one station."""
    places = np.degrees([to_geodetic(position)[:2] for position in positions])
    middle = np.angle(np.exp(1j * np.radians(places[:, 1])).sum(), deg=True)
    places[:, 1] = middle + (places[:, 1] - middle + 180) % 360 - 180  # so none lies across the date line
    neighbours = np.asarray(KDTree(positions).query(positions, [2])[0])
    cell = float(np.clip(np.median(neighbours) / 2, _FINEST, _COARSEST))
    while len(tiles := _tiles(places * STEPS, cell)) > MOST_AREAS and cell < WIDEST_SPACING * _STEP:
        cell *= _GROWTH
    # Numbers start at 1, because a decoder may take 0 for none.
    return [tile._replace(number=number) for number, tile in enumerate(tiles[:MOST_AREAS], 1)]


def _divide(low: float, high: float, cell: float) -> tuple[Ints, int, int]:
    """The low edges of tiles that cover a span, their cells and the spacing, all in steps."""
    widest = min(max(round(cell), 1), WIDEST_SPACING)
    tiles = math.ceil((high - low + 1) / (widest * _MOST_CELLS))
    cells = math.ceil((high - low + 1) / (widest * tiles))
    spacing = math.ceil((high - low + 1) / (cells * tiles))
    start = round((low + high - tiles * cells * spacing) / 2)
    return start + cells * spacing * np.arange(tiles), cells, spacing


def _tiles(places: Floats, cell: float) -> list[Area]:
    """Those within reach of a station. `places` are latitudes and longitudes in steps."""
    latitudes, longitudes = places.T
    margin = _MARGIN / _STEP
    pole = 90 * STEPS
    tiles = []
    souths, rows, down = _divide(latitudes.min() - margin, latitudes.max() + margin, cell / _STEP)
    for south in np.clip(souths[::-1], -pole, pole - rows * down).tolist():
        north = south + rows * down
        beyond = _STEP * (abs(latitudes - (north + south) / 2) - (north - south) / 2).clip(0)
        if not (near := beyond < _REACH).any():
            continue
        step = _STEP * max(math.cos(math.radians((north + south) / 2 / STEPS)), 0.01)
        wests, columns, across = _divide(
            longitudes[near].min() - _MARGIN / step, longitudes[near].max() + _MARGIN / step, cell / step
        )
        half = columns * across / 2
        aside = step * (abs(longitudes[near] - (wests[:, None] + half)) - half).clip(0)
        for west in wests[(np.hypot(aside, beyond[near]) < _REACH).any(axis=1)].tolist():
            corner = north / STEPS, ((west + 2 * pole) % (4 * pole) - 2 * pole) / STEPS
            tiles.append(Area(0, *corner, rows + 1, columns + 1, down / STEPS, across / STEPS))
    return tiles
