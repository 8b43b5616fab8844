"""A network state as GAD and HPAC messages."""

from itertools import compress, groupby
from typing import NamedTuple

import numpy as np

from filters.interpolation.calibration import Calibration
from filters.interpolation.grid import Grid, GridValues
from filters.models.troposphere import zenith_delays
from filters.network.state import NetworkState
from protocols.gnss.geodesy import from_geodetic
from protocols.gnss.grids import TECU, Area
from protocols.gnss.jit import Floats, Ints, kernel
from protocols.gnss.signals import GPS, MODELLED_SATELLITES, PER_SYSTEM
from protocols.spartn.codec import GAD, HPAC, Payloads
from protocols.spartn.gad import Gad, write_gad
from protocols.spartn.hpac import fit_planes, node_terms
from protocols.spartn.hpac_packing import (
    HYDROSTATIC,
    SLANT,
    USUAL_HYDROSTATIC,
    WET,
    AreaStack,
    Layer,
    PackedBlock,
    SurfaceLayout,
    pack_blocks,
    write_packed,
)
from rtserver.products.spartn.areas import lay_out


class _Ground(NamedTuple):
    """What follows from the nodes' heights alone, by area and node."""

    prior: Floats  # the a-priori zenith delay
    scaled: Floats  # what a rover there makes of the area's hydrostatic delay
    variance: Floats  # of the wet delay, for a rover off that ground


class _Stack:
    """Areas of one shape, which are worked out together. Its arrays go by area and node."""

    def __init__(self, areas: list[Area], nodes: Ints) -> None:
        """`nodes` has their rows in the grid."""
        self._numbers = np.array([area.number for area in areas])
        self._nodes = nodes
        self._columns = areas[0].columns
        self._terms = np.array([node_terms(area) for area in areas])
        self._latitudes = np.radians([area.nodes()[:, 0] for area in areas])
        self._at_zero = standard_delays(self._latitudes, np.zeros(nodes.shape))[0]
        # A rover scales the hydrostatic delay from the ellipsoid to its height, and takes the wet as it is.
        self._hydrostatic = USUAL_HYDROSTATIC + HYDROSTATIC.rounded(
            self._at_zero.mean(axis=1) - USUAL_HYDROSTATIC
        )
        self._heights = b""  # for which `_ground` holds

    def fit(self, values: GridValues, satellites: Ints, offsets: Floats) -> AreaStack:
        """A satellite that any of an area's nodes lacks has NaN for its coefficients there."""
        nodes = self._nodes
        self._follow_heights(values)
        ground = self._ground
        wet = ground.prior + values.zenith[nodes] - ground.scaled
        wet_variances = values.zenith_variance[nodes] + ground.variance
        troposphere = self._layer(wet[:, None], wet_variances[:, None], WET)
        slants = (values.ionosphere[nodes] + offsets) / TECU
        variances = values.variance[nodes] / TECU**2
        ionosphere = self._layer(slants.swapaxes(1, 2), variances.swapaxes(1, 2), SLANT)
        return AreaStack(
            self._numbers, nodes.shape[1], self._hydrostatic, troposphere, satellites, ionosphere
        )

    def _follow_heights(self, values: GridValues) -> None:
        key = values.height.tobytes() + values.relief.tobytes()
        if key == self._heights:
            return
        heights = values.height[self._nodes]
        ground = standard_delays(self._latitudes, heights)
        above = standard_delays(self._latitudes, heights + np.sqrt(values.relief[self._nodes]))
        scaled = self._hydrostatic[:, None] * ground[0] / self._at_zero
        self._ground = _Ground(ground.sum(axis=0), scaled, (above - ground)[1] ** 2)
        self._heights = key

    def _layer(self, values: Floats, variances: Floats, layout: SurfaceLayout) -> Layer:
        """From arrays by area, surface and node."""
        values = np.ascontiguousarray(values)
        sigmas = np.empty(values.shape[:2])
        _fill_sigmas(values, np.ascontiguousarray(variances), self._columns, layout.steps[0], sigmas)
        return Layer(sigmas, *fit_planes(self._terms, values, layout))


class AtmosphereMessages:
    def __init__(self, calibration: Calibration) -> None:
        self.sent = np.zeros(MODELLED_SATELLITES, bool)  # has a slant in the latest messages
        self._calibration = calibration
        self._served: set[str] = set()
        self._area_issue: int | None = None
        self._use([])

    def make(self, state: NetworkState, issue: int, satellites: Ints, offsets: Floats) -> list[Payloads]:
        """For ascending `satellites`. `offsets` has what is added to each one's ionosphere, by number."""
        area_issue = self._follow_stations(state)
        values = self._grid.interpolate(state, self._calibration, satellites)
        self.sent[:] = False
        systems = satellites // PER_SYSTEM
        blocks: dict[int, list[PackedBlock]] = {system: [] for system in systems.tolist()}
        for stack in self._stacks:
            fitted = stack.fit(values, satellites, offsets[satellites])
            complete = np.isfinite(fitted.slants.coefficients[..., 0])
            self.sent[satellites[complete.any(axis=0)]] = True
            for system, own in blocks.items():
                present = complete & (systems == system)
                own += compress(pack_blocks(fitted, system, present), present.any(axis=1).tolist())
        messages = [Payloads(GAD, GPS, write_gad(Gad(issue, area_issue, self._areas)))]
        for system, own in blocks.items():
            messages.append(Payloads(HPAC, system, list(write_packed(issue, area_issue, own))))
        return messages

    def _use(self, areas: list[Area]) -> None:
        """Areas share their edges, and a node that two of them have is interpolated once."""
        rows: dict[tuple[float, float], int] = {}
        self._stacks = []
        for _, group in groupby(areas, lambda area: (area.rows, area.columns)):
            alike = list(group)
            places = [area.nodes().round(6).tolist() for area in alike]
            nodes = [[rows.setdefault((north, east), len(rows)) for north, east in own] for own in places]
            self._stacks.append(_Stack(alike, np.array(nodes)))
        positions = [from_geodetic(north, east, 0.0) for north, east in np.radians(list(rows))]
        self._grid = Grid(np.reshape(positions, (-1, 3)))
        self._areas = areas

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
                self._use(areas)
        return self._area_issue


@kernel
def standard_delays(latitudes: Floats, heights: Floats) -> Floats:
    """The hydrostatic and the wet zenith delay, each by area and node."""
    delays = np.empty((2, len(heights), heights.shape[1]))
    for i in range(len(heights)):
        for j in range(heights.shape[1]):
            delays[0, i, j], delays[1, i, j] = zenith_delays(latitudes[i, j], heights[i, j])
    return delays


@kernel
def _fill_sigmas(values: Floats, variances: Floats, columns: int, step: float, sigmas: Floats) -> None:
    """Each surface's RMS over its nodes, with what rounding to `step` and a bilinear interpolation add."""
    nodes = values.shape[2]
    for area in range(len(values)):
        for surface in range(values.shape[1]):
            total = 0.0
            for node in range(nodes):
                total += variances[area, surface, node]
            between = _between_nodes(values[area, surface], columns)
            sigmas[area, surface] = np.sqrt(total / nodes + step**2 / 12 + between)


@kernel
def _between_nodes(values: Floats, columns: int) -> float:
    """The variance of interpolating along both axes. A parabola leaves 1/120 of its second difference²."""
    rows = len(values) // columns
    down = 0.0
    across = 0.0
    for row in range(rows):
        for column in range(columns):
            node = row * columns + column
            if 0 < row < rows - 1:
                down += (values[node - columns] - 2 * values[node] + values[node + columns]) ** 2
            if 0 < column < columns - 1:
                across += (values[node - 1] - 2 * values[node] + values[node + 1]) ** 2
    return (down / max((rows - 2) * columns, 1) + across / max(rows * (columns - 2), 1)) / 120
