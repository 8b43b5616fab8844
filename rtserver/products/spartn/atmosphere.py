"""A network state as GAD and HPAC messages."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from filters.interpolation.calibration import Calibration
from filters.interpolation.grid import GridInterpolator, NodeArray
from filters.models.troposphere import zenith_delays
from filters.network.state import NetworkState
from protocols.gnss.geodesy import from_geodetic
from protocols.gnss.grids import TECU, Area
from protocols.gnss.jit import Bools, Floats, Ints, kernel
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
    node_terms,
)
from rtserver.products.spartn.areas import lay_out


class _Stack:
    """Areas of one shape, which are worked out together. Its arrays go by area and node."""

    def __init__(self, areas: list[Area]) -> None:
        self.areas = areas
        self.shape = (areas[0].rows, areas[0].columns)
        self.terms = np.array([node_terms(area) for area in areas])
        places = np.radians([area.nodes() for area in areas])
        self.latitudes = places[..., 0].copy()
        self.positions = np.array([from_geodetic(north, east, 0.0) for north, east in places.reshape(-1, 2)])
        self.at_zero = standard_delays(self.latitudes, np.zeros(self.latitudes.shape))[0]


class AtmosphereMessages:
    def __init__(self, calibration: Calibration) -> None:
        self.sent = np.zeros(MODELLED_SATELLITES, bool)  # has a slant in the latest messages
        self._interpolator = GridInterpolator(calibration)
        self._served: set[str] = set()
        self._areas: list[Area] = []
        self._stacks: list[_Stack] = []
        self._area_issue: int | None = None

    def make(self, state: NetworkState, issue: int, usable: Bools, offsets: Floats) -> list[Gad | Hpac]:
        """For the `usable` satellites, each with its offset added to the network's ionosphere."""
        self._interpolator.follow(state)
        area_issue = self._follow_stations(state)
        self.sent[:] = False
        blocks: list[list[AreaBlock]] = [[] for _ in range(MODELLED_SYSTEMS)]
        satellites = np.flatnonzero(usable)
        systems = satellites // PER_SYSTEM
        by_system = {system: satellites[systems == system] for system in np.unique(systems).tolist()}
        for stack in self._stacks:
            nodes = self._interpolator.at(stack.positions).reshape(stack.latitudes.shape)
            tropospheres = list(_tropospheres(stack, nodes))
            for system, own in by_system.items():
                parts = zip(stack.areas, tropospheres, _ionospheres(stack, nodes, own, offsets), strict=True)
                for area, troposphere, ionosphere in parts:
                    if len(ionosphere.satellites):
                        self.sent[ionosphere.satellites] = True
                        blocks[system].append(AreaBlock(area.number, nodes.shape[1], troposphere, ionosphere))
        messages = [Hpac(system, issue, area_issue, some) for system, some in enumerate(blocks) if some]
        return [Gad(issue, area_issue, self._areas), *messages]

    def _follow_stations(self, state: NetworkState) -> int:
        """Returns the AIOU. A station that has served counts while it is listed: a dropout moves nothing."""
        serving = {state.names[row] for row in np.flatnonzero(state.stations["serving"]).tolist()}
        served = serving | self._served.intersection(state.names)
        if self._area_issue is None:  # so that it seldom comes back to the value of an earlier process
            self._area_issue = hash((state.run,)) % 16
        if served != self._served:
            self._served = served
            areas = lay_out(state.stations["position"][[name in served for name in state.names]])
            if areas != self._areas:
                self._area_issue = (self._area_issue + 1) % 16
                alike = groupby(areas, lambda area: (area.rows, area.columns))
                self._areas = areas
                self._stacks = [_Stack(list(some)) for _, some in alike]
        return self._area_issue


@kernel
def standard_delays(latitudes: Floats, heights: Floats) -> Floats:
    """The hydrostatic and the wet zenith delay, each by area and node."""
    delays = np.empty((2, len(heights), heights.shape[1]))
    for i in range(len(heights)):
        for j in range(heights.shape[1]):
            delays[0, i, j], delays[1, i, j] = zenith_delays(latitudes[i, j], heights[i, j])
    return delays


def _tropospheres(stack: _Stack, nodes: NodeArray) -> Iterator[Troposphere]:
    """A rover scales the hydrostatic delay from the ellipsoid to its height, and takes the wet as it is."""
    ground = standard_delays(stack.latitudes, nodes["height"].copy())
    above = standard_delays(stack.latitudes, nodes["height"] + np.sqrt(nodes["relief"]))
    hydrostatic = USUAL_HYDROSTATIC + HYDROSTATIC.rounded(stack.at_zero.mean(axis=1) - USUAL_HYDROSTATIC)
    wet = (ground.sum(axis=0) + nodes["zenith"] - hydrostatic[:, None] * ground[0] / stack.at_zero)[:, None]
    variances = nodes["zenith_variance"] + (above - ground)[1] ** 2  # for a rover off that ground
    sigmas = np.sqrt(variances.mean(axis=1) + _grid_variance(stack, wet, WET.steps[0])[:, 0])
    planes = fit_planes(stack.terms, wet, WET)
    for sigma, delay, *surface in zip(sigmas.tolist(), hydrostatic.tolist(), *planes, strict=True):
        yield Troposphere(sigma, delay, Surfaces(*surface))


def _ionospheres(stack: _Stack, nodes: NodeArray, satellites: Ints, offsets: Floats) -> Iterator[Ionosphere]:
    """Each has those of the satellites that all its nodes have."""
    slants = (nodes["ionosphere"][..., satellites] + offsets[satellites]).swapaxes(1, 2) / TECU
    variances = nodes["variance"][..., satellites].mean(axis=1) / TECU**2
    sigmas = np.sqrt(variances + _grid_variance(stack, slants, SLANT.steps[0]))
    planes = fit_planes(stack.terms, slants, SLANT)
    for has, own, coefficients, residuals in zip(
        np.isfinite(slants).all(axis=2), sigmas, *planes, strict=True
    ):
        yield Ionosphere(satellites[has], own[has], Surfaces(coefficients[has], residuals[has]))


def _grid_variance(stack: _Stack, values: Floats, step: float) -> Floats:
    """What rounding and a bilinear interpolation add. A parabola leaves 1/120 of its second difference²."""
    grids = values.reshape(*values.shape[:2], *stack.shape)
    variance = np.full(values.shape[:2], step**2 / 12)
    for axis in (2, 3):
        if grids.shape[axis] > 2:
            variance += (np.diff(grids, 2, axis) ** 2).mean(axis=(2, 3)) / 120
    return variance
