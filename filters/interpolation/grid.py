"""The atmosphere at the nodes of a grid, interpolated as for a virtual station at each."""

from typing import NamedTuple, TypeAlias

import numpy as np

from filters.interpolation.calibration import Calibration, CalibrationArray
from filters.interpolation.collocation import RISE, ZENITH
from filters.interpolation.links import (
    CANDIDATES,
    LINK_ESTIMATE,
    SYSTEM_VIEW,
    CandidatesArray,
    estimate_link,
    list_candidates,
    view_system,
)
from filters.interpolation.neighbourhood import (
    DISPERSIVE,
    GEOMETRIC,
    NEIGHBOURHOOD,
    NEIGHBOURS,
    fill_covariances,
    find_neighbours,
)
from filters.interpolation.shares import prepare_calibrated_weights, satellite_scale, share_out
from filters.network.state import LINK_STATE, STATION_STATE, LinkStateArray, NetworkState, StationStateArray
from protocols.gnss.jit import Floats, Ints, Record, Records, lean_kernel
from protocols.gnss.signals import MODELLED_SATELLITES, MODELLED_SYSTEMS

_LEAST_ZENITH_SIGMA = 0.003  # m: even at a station, its own zenith delay is known no better
_HEIGHT_SIGMA = ZENITH.height / RISE

NODE = np.dtype(
    [
        # These follow from where the serving stations are, and are kept while those stay.
        ("place", STATION_STATE),  # only its position counts
        ("height", "f8"),
        ("relief", "f8"),
        ("shares", "f8", NEIGHBOURS),
        ("hood", NEIGHBOURHOOD),
        # These are of the latest state.
        ("noise_scale", "f8"),
        ("zenith", "f8"),
        ("zenith_variance", "f8"),
    ],
    align=True,
)
NodeRecord: TypeAlias = Record
NodeArray: TypeAlias = Records
_GRID_SCRATCH = np.dtype(
    [
        ("columns", "i8", MODELLED_SATELLITES),  # of each satellite in the result; −1 if it is not wanted
        ("seen", SYSTEM_VIEW),
        ("sight", LINK_STATE),
        ("estimate", LINK_ESTIMATE),
    ],
    align=True,
)
_GridScratchRecord: TypeAlias = Record
_GridScratchArray: TypeAlias = Records


class GridValues(NamedTuple):
    """A row for each node. The next interpolation overwrites them."""

    height: Floats  # of the ground, as far as the stations round it tell
    relief: Floats  # the variance of their heights about it
    zenith: Floats  # beyond the a-priori delay at that height
    zenith_variance: Floats  # for a rover at any height among the stations'
    ionosphere: Floats  # a column for each satellite, NaN for none; with an unknown offset per system
    variance: Floats


class Grid:
    """Nodes at fixed ECEF positions."""

    def __init__(self, positions: Floats) -> None:
        self._nodes: NodeArray = np.zeros(len(positions), NODE)
        self._nodes["place"]["position"] = positions
        self._candidates = np.zeros(MODELLED_SYSTEMS, CANDIDATES)
        self._scratch = np.zeros(1, _GRID_SCRATCH)
        self._geometry = b""  # of the stations among which the nodes were last placed

    def interpolate(self, state: NetworkState, calibration: Calibration, satellites: Ints) -> GridValues:
        """The state must have a serving station. `calibration` is brought up to date with it."""
        nodes = self._nodes
        stations = state.stations
        list_candidates(state.satellites, state.sky, self._candidates)
        calibration.update(state, self._candidates, False)
        geometry = b"".join(stations[name].tobytes() for name in ("serving", "position", "height"))
        if geometry != self._geometry:
            _place(nodes, stations)
            self._geometry = geometry
        columns = self._scratch["columns"][0]
        columns[:] = -1
        columns[satellites] = np.arange(len(satellites))
        slants = np.full((len(nodes), 2, len(satellites)), np.nan)
        known = calibration.table, calibration.noise
        _fill(stations, state.links, self._candidates, *known, self._scratch, nodes, slants)
        zeniths = nodes["zenith"], nodes["zenith_variance"]
        return GridValues(nodes["height"], nodes["relief"], *zeniths, slants[:, 0], slants[:, 1])


@lean_kernel
def _place(nodes: NodeArray, stations: StationStateArray) -> None:
    """Find each node's neighbours, and put it at their mean height."""
    for node in nodes:
        hood = node.hood
        find_neighbours(hood, node.place, stations, -1)
        share_out(hood, node.shares)
        node.height = 0.0
        for i in range(hood.count):
            node.height += node.shares[i] * stations[hood.rows[i]].height
        node.relief = 0.0
        for i in range(hood.count):
            hood.offsets[i, 2] = stations[hood.rows[i]].height - node.height
            node.relief += node.shares[i] * hood.offsets[i, 2] ** 2
        fill_covariances(hood)


@lean_kernel
def _fill(
    stations: StationStateArray,
    links: LinkStateArray,
    candidates: CandidatesArray,
    calibration: CalibrationArray,
    noise: Floats,
    scratch: _GridScratchArray,
    nodes: NodeArray,
    slants: Floats,
) -> None:
    work = scratch[0]
    for number in range(len(nodes)):
        node = nodes[number]
        if node.hood.count == 0:
            continue
        _weigh(node, stations, calibration, noise)
        for listed in candidates:
            if listed.count:
                view_system(node.hood, stations, links, listed, work.seen)
                _slants(node, links, calibration, work, slants[number])


@lean_kernel
def _weigh(
    node: NodeRecord, stations: StationStateArray, calibration: CalibrationArray, noise: Floats
) -> None:
    """Prepare the weights, and fill in the zenith delay."""
    hood = node.hood
    _, geometric, noise_scale = prepare_calibrated_weights(hood, node.shares, calibration, noise)
    node.noise_scale = noise_scale
    node.zenith = 0.0
    for i in range(hood.count):
        node.zenith += hood.zenith_weights[i] * stations[hood.rows[i]].zenith
    between = hood.ideal[GEOMETRIC] + hood.height_variance
    node.zenith_variance = geometric * between + _HEIGHT_SIGMA**2 * node.relief + _LEAST_ZENITH_SIGMA**2


@lean_kernel
def _slants(
    node: NodeRecord,
    links: LinkStateArray,
    calibration: CalibrationArray,
    work: _GridScratchRecord,
    out: Floats,
) -> None:
    """Write the ionosphere of `work.seen` to the first row of `out`, and its variance to the second."""
    hood = node.hood
    view = work.seen
    sight = work.sight
    estimate = work.estimate
    sight.mapping = 1.0  # It enters only the geometric part, which is not used here.
    for k in range(view.count):
        satellite = view.satellites[k]
        column = work.columns[satellite]
        if column < 0 or not view.masks[k]:
            continue
        # The elevation scales only the σ, so that of the nearest station with the satellite will do.
        nearest = 0
        while not view.masks[k] >> nearest & 1:
            nearest += 1
        sight.elevation = links[hood.rows[nearest], satellite].elevation
        estimate_link(hood, links, view, k, sight, estimate)
        scale = satellite_scale(hood, node.shares, calibration, satellite)
        out[0, column] = estimate.value[DISPERSIVE]
        out[1, column] = scale * estimate.field[DISPERSIVE] + node.noise_scale * estimate.noise[DISPERSIVE]
