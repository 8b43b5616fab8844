"""A network state as GAD and HPAC messages."""

import math

import numpy as np

from filters.interpolation.grid import GridInterpolator, NodeArray
from filters.models.troposphere import zenith_delays
from filters.network.state import NetworkState
from protocols.gnss.geodesy import from_geodetic
from protocols.gnss.grids import TECU, Area
from protocols.gnss.jit import Bools, Floats
from protocols.gnss.signals import MODELLED_SATELLITES, MODELLED_SYSTEMS, PER_SYSTEM
from protocols.spartn.gad import Gad
from protocols.spartn.hpac import (
    HYDROSTATIC,
    SLANT,
    USUAL_HYDROSTATIC,
    WET,
    AreaBlock,
    Hpac,
    Ionosphere,
    Surfaces,
    Troposphere,
    fit_planes,
)
from rtserver.products.spartn.areas import lay_out


class AtmosphereMessages:
    def __init__(self) -> None:
        self.sent = np.zeros(MODELLED_SATELLITES, bool)  # has a slant in the latest messages
        self._interpolator = GridInterpolator()
        self._served: set[str] = set()
        self._areas: dict[Area, Floats] = {}  # with the positions of their nodes
        self._area_issue: int | None = None

    def make(self, state: NetworkState, issue: int, usable: Bools, offsets: Floats) -> list[Gad | Hpac]:
        """For the `usable` satellites, each with its offset added to the network's ionosphere."""
        self._interpolator.follow(state)
        area_issue = self._follow_stations(state)
        self.sent[:] = False
        blocks: list[list[AreaBlock]] = [[] for _ in range(MODELLED_SYSTEMS)]
        for area, positions in self._areas.items():
            nodes = self._interpolator.at(positions)
            troposphere = _troposphere(area, nodes)
            satellites, qualities, slants = _ionosphere(area, nodes, usable, offsets)
            self.sent[satellites] = True
            for system in np.unique(satellites // PER_SYSTEM).tolist():
                own = satellites // PER_SYSTEM == system
                part = Surfaces(slants.coefficients[own], slants.residuals[own])
                ionosphere = Ionosphere(satellites[own], qualities[own], part)
                blocks[system].append(AreaBlock(area.number, len(nodes), troposphere, ionosphere))
        messages = [Hpac(system, issue, area_issue, some) for system, some in enumerate(blocks) if some]
        return [Gad(issue, area_issue, list(self._areas)), *messages]

    def _follow_stations(self, state: NetworkState) -> int:
        """Returns the AIOU. A station that has served counts while it is listed: a dropout moves nothing."""
        serving = {state.names[row] for row in np.flatnonzero(state.stations["serving"]).tolist()}
        served = serving | self._served.intersection(state.names)
        if self._area_issue is None:  # so that it seldom comes back to the value of an earlier process
            self._area_issue = hash((state.run,)) % 16
        if served != self._served:
            self._served = served
            areas = lay_out(state.stations["position"][[name in served for name in state.names]])
            if areas != list(self._areas):
                self._area_issue = (self._area_issue + 1) % 16
                self._areas = {area: _positions(area) for area in areas}
        return self._area_issue


def _positions(area: Area) -> Floats:
    return np.array([from_geodetic(north, east, 0.0) for north, east in np.radians(area.nodes()).tolist()])


def _troposphere(area: Area, nodes: NodeArray) -> Troposphere:
    """A rover scales the hydrostatic delay from the ellipsoid to its height, and takes the wet as it is."""
    latitudes = np.radians(area.nodes()[:, 0]).tolist()
    at_zero, at_ground, above = (
        np.array([zenith_delays(*place) for place in zip(latitudes, heights, strict=True)])
        for heights in (np.zeros(len(nodes)), nodes["height"], nodes["height"] + np.sqrt(nodes["relief"]))
    )
    hydrostatic = USUAL_HYDROSTATIC + float(HYDROSTATIC.rounded(at_zero[:, 0].mean() - USUAL_HYDROSTATIC))
    wet = (at_ground.sum(axis=1) + nodes["zenith"] - hydrostatic * at_ground[:, 0] / at_zero[:, 0])[None]
    variances = nodes["zenith_variance"] + (above - at_ground)[:, 1] ** 2  # for a rover off that ground
    variance = variances.mean() + _grid_variance(area, wet, WET.steps[0])[0]
    return Troposphere(math.sqrt(variance), hydrostatic, fit_planes(area, wet, WET))


def _ionosphere(area: Area, nodes: NodeArray, usable: Bools, offsets: Floats) -> Ionosphere:
    satellites = np.flatnonzero(usable & np.isfinite(nodes["ionosphere"]).all(axis=0))
    slants = (nodes["ionosphere"][:, satellites] + offsets[satellites]).T / TECU
    variances = nodes["variance"][:, satellites].mean(axis=0) / TECU**2
    variances += _grid_variance(area, slants, SLANT.steps[0])
    return Ionosphere(satellites, np.sqrt(variances), fit_planes(area, slants, SLANT))


def _grid_variance(area: Area, values: Floats, step: float) -> Floats:
    """What rounding and a bilinear interpolation add. A parabola leaves 1/120 of its second difference²."""
    grids, variance = values.reshape(-1, area.rows, area.columns), np.full(len(values), step**2 / 12)
    for axis in (1, 2):
        if grids.shape[axis] > 2:
            variance += (np.diff(grids, 2, axis) ** 2).mean(axis=(1, 2)) / 120
    return variance
