"""What the page shows of a network state: the sky and the predicted error."""

import math
from typing import Any

import numpy as np

from filters.network.state import NetworkState
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import from_geodetic, to_geodetic
from protocols.gnss.jit import Floats
from protocols.gnss.signals import satellite_name
from protocols.gnss.time import to_text
from rtserver.monitoring.time_series import plain
from rtserver.products.vrs.coverage import LARGEST_SIGMA, coverage

_CELLS = 64  # along each side of the error map
_MARGIN = 130e3 / 6371e3  # rad, beyond the outermost stations


def degrees_of(position: Vector | Floats) -> list[float]:
    """Latitude and longitude."""
    return [round(math.degrees(angle), 6) for angle in to_geodetic(position)[:2]]


def central_station(state: NetworkState) -> str:
    """The station nearest to the middle of those that serve, or else of all."""
    rows = np.flatnonzero(state.stations["serving"])
    rows = rows if len(rows) else np.flatnonzero([bool(name) for name in state.names])
    if not len(rows):
        return ""
    places = state.stations["position"][rows]
    return state.names[rows[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]]


def describe_state(state: NetworkState, station: str) -> dict[str, Any]:
    """The sky over a station, or over the central one."""
    station = station if station and station in state.names else central_station(state)
    links = state.links[state.names.index(station)] if station else np.zeros(0, state.links.dtype)
    sky = [
        {
            "satellite": satellite_name(number),
            "azimuth": round(math.degrees(links["azimuth"][number]) % 360, 1),
            "elevation": round(math.degrees(links["elevation"][number]), 1),
            "fixed": bool(links["levelled"][number]),
        }
        for number in np.flatnonzero(links["elevation"] > 0).tolist()
    ]
    return {"time": to_text(state.time), "station": station, "sky": sky}


def error_map(state: NetworkState) -> dict[str, Any]:
    """A grid of the predicted σ in metres, by rows from the south-west; None where no rover is served."""
    serving = state.stations[state.stations["serving"]]
    if not len(serving):
        return {"sigma": []}
    latitudes, longitudes, heights = np.array([to_geodetic(place) for place in serving["position"]]).T
    longitudes = longitudes[0] + (longitudes - longitudes[0] + np.pi) % (2 * np.pi) - np.pi
    south = max(latitudes.min() - _MARGIN, -np.pi / 2)
    north = min(latitudes.max() + _MARGIN, np.pi / 2)
    wider = _MARGIN / max(np.cos(latitudes).min(), 0.05)
    west = longitudes.min() - wider
    east = longitudes.max() + wider
    centres = (np.arange(_CELLS) + 0.5) / _CELLS
    height = float(np.median(heights))

    def sigma_at(latitude: float, longitude: float) -> float:
        sigma = coverage(state, from_geodetic(latitude, longitude, height)).sigma
        return sigma if sigma <= LARGEST_SIGMA else math.nan

    rows = [
        plain((sigma_at(latitude, longitude) for longitude in west + centres * (east - west)), 4)
        for latitude in south + centres * (north - south)
    ]
    bounds = dict(
        zip(("south", "north", "west", "east"), plain(np.degrees([south, north, west, east]), 6), strict=True)
    )
    return {**bounds, "limit": LARGEST_SIGMA, "sigma": rows}
