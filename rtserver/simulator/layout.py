"""Where the receivers are: stations on an uneven triangular lattice over hills, and rovers between them."""

import math
from typing import NamedTuple

import numpy as np

from protocols.gnss.geodesy import EQUATORIAL_RADIUS, displaced, from_geodetic, to_geodetic
from protocols.gnss.jit import Floats
from rtserver.simulator.scenario import Scenario

_LOWEST = 100.0  # m above the ellipsoid
_JITTER = 0.06  # of the spacing
_SPEED = 15.0  # m/s
_STATION_LETTERS = "STUVWXYZABCDEFGHIJKLN"  # R and M are the rovers'


class Route(NamedTuple):
    """A circle, driven at constant speed. East and north of the network's centre, m."""

    middle: Floats
    radius: float


class Layout:
    """Names and positions: first the stations, then the rovers at rest, then those that move."""

    def __init__(self, scenario: Scenario, random: np.random.Generator) -> None:
        self.centre = from_geodetic(math.radians(scenario.centre[0]), math.radians(scenario.centre[1]), 0.0)
        self._relief = scenario.relief
        stations, cells = _lattice(scenario.stations)
        stations = (
            stations + random.normal(0, _JITTER, stations.shape) * (len(cells) > 0)
        ) * scenario.spacing
        directions = random.uniform(0, 2 * math.pi, 6)
        wavenumbers = 2 * math.pi / (scenario.spacing * np.geomspace(1.3, 6.0, 6))
        self._ridges = wavenumbers * np.array([np.cos(directions), np.sin(directions)])
        self._phases = random.uniform(0, 2 * math.pi, 6)
        self._span = self._hills(stations).min(), np.ptp(self._hills(stations)) or 1.0

        count = scenario.rovers + scenario.moving
        rovers = _between(stations, cells, count, scenario.spacing, random)
        self.routes = [Route(middle, scenario.spacing / 8) for middle in rovers[scenario.rovers :]]
        self.names = [f"{_STATION_LETTERS[n // 1000]}{n % 1000:03d}" for n in range(1, len(stations) + 1)]
        self.names += [f"R{n + 1:03d}" for n in range(scenario.rovers)]
        self.names += [f"M{n + 1:03d}" for n in range(scenario.moving)]
        places = [self._on_ground(place) for place in (*stations, *rovers[: scenario.rovers])]
        places += [self.along(route, 0.0) for route in self.routes]
        self.positions: Floats = np.round(places, 4)  # as 1006 and stations.csv carry them

    def along(self, route: Route, seconds: float) -> Floats:
        angle = _SPEED * seconds / route.radius
        return self._on_ground(route.middle + route.radius * np.array([math.cos(angle), math.sin(angle)]))

    def _hills(self, places: Floats) -> Floats:
        return np.sin(places @ self._ridges + self._phases).sum(axis=-1)

    def _on_ground(self, place: Floats) -> Floats:
        # The tangent makes distances from the centre true along the ground.
        angle = max(math.hypot(*place) / EQUATORIAL_RADIUS, 1e-9)
        east, north = place * math.tan(angle) / angle
        latitude, longitude, _ = to_geodetic(displaced(self.centre, (east, north, 0.0)))
        share = np.clip((self._hills(place) - self._span[0]) / self._span[1], 0.0, 1.0)
        return np.array(from_geodetic(latitude, longitude, _LOWEST + self._relief * share))


def _lattice(count: int) -> tuple[Floats, list[list[int]]]:
    """Points one apart about the origin, and the triangles that point north, the most central first."""
    columns = math.ceil(math.sqrt(count))
    row, column = np.divmod(np.arange(count), columns)
    points = np.stack([column + row % 2 / 2, row * math.sqrt(3) / 2], axis=1)
    points -= points.mean(axis=0)
    cells = [[n, n + 1, n + columns + row[n] % 2] for n in range(count) if column[n] + 1 < columns]
    cells = [cell for cell in cells if cell[2] < count]
    return points, sorted(cells, key=lambda cell: math.hypot(*points[cell].mean(axis=0)))


def _between(
    stations: Floats, cells: list[list[int]], count: int, spacing: float, random: np.random.Generator
) -> Floats:
    """The middle of one cell after another, and once those are taken, anywhere in them."""
    places = np.zeros((count, 2))
    for n in range(count):
        if cells:
            shares = np.full(3, 1 / 3) if n < len(cells) else random.dirichlet(np.ones(3))
            places[n] = shares @ stations[cells[n % len(cells)]]
        else:  # one or two stations: half a spacing from the first
            places[n] = stations[0] + spacing / 2 * np.array([math.cos(n), math.sin(n)])
    return places
