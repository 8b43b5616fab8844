"""The atmosphere at the nodes of a grid, interpolated as for a virtual station at each."""

import math
from typing import TypeAlias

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
    find_neighbours,
    subset,
)
from filters.interpolation.shares import prepare_calibrated_weights, satellite_scale, share_out
from filters.network.state import LINK_STATE, STATION_STATE, LinkStateArray, NetworkState, StationStateArray
from protocols.gnss.jit import Floats, Record, Records, kernel
from protocols.gnss.signals import MODELLED_SATELLITES, MODELLED_SYSTEMS

_LEAST_ZENITH_SIGMA = 0.003  # m: even at a station, its own zenith delay is known no better
_HEIGHT_SIGMA = ZENITH.height / RISE

NODE = np.dtype(
    [
        ("position", "f8", 3),  # given; the rest is filled in
        ("height", "f8"),  # of the ground, as far as the stations round it tell
        ("relief", "f8"),  # the variance of their heights about it
        ("zenith", "f8"),  # beyond the a-priori delay at that height
        ("zenith_variance", "f8"),  # for a rover at any height among the stations'
        ("ionosphere", "f8", MODELLED_SATELLITES),  # NaN for none; with an unknown offset per system
        ("variance", "f8", MODELLED_SATELLITES),
    ],
    align=True,
)
NodeRecord: TypeAlias = Record
NodeArray: TypeAlias = Records
_GRID_SCRATCH = np.dtype(
    [
        ("hood", NEIGHBOURHOOD),
        ("shares", "f8", NEIGHBOURS),
        ("noise_scale", "f8"),
        ("place", STATION_STATE),
        ("seen", SYSTEM_VIEW),
        ("sight", LINK_STATE),
        ("estimate", LINK_ESTIMATE),
    ],
    align=True,
)
_GridScratchRecord: TypeAlias = Record
_GridScratchArray: TypeAlias = Records


class GridInterpolator:
    """Follows one stream of states. Other products of that stream may share its `calibration`."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._candidates = np.zeros(MODELLED_SYSTEMS, CANDIDATES)
        self._scratch = np.zeros(1, _GRID_SCRATCH)

    def follow(self, state: NetworkState) -> None:
        list_candidates(state.satellites, state.sky, self._candidates)
        self._calibration.update(state, self._candidates, False)
        self._state = state

    def at(self, positions: Floats) -> NodeArray:
        """In the state last followed, which must have a serving station."""
        nodes = np.empty(len(positions), NODE)
        state = self._state
        known = self._calibration
        nodes["position"] = positions
        nodes["ionosphere"] = np.nan
        nodes["variance"] = np.nan
        _fill(state.stations, state.links, self._candidates, known.table, known.noise, self._scratch, nodes)
        return nodes


@kernel
def _fill(
    stations: StationStateArray,
    links: LinkStateArray,
    candidates: CandidatesArray,
    calibration: CalibrationArray,
    noise: Floats,
    scratch: _GridScratchArray,
    nodes: NodeArray,
) -> None:
    work = scratch[0]
    for node in nodes:
        _place(node, stations, work)
        if work.hood.count:
            _weigh(node, stations, calibration, noise, work)
            for listed in candidates:
                view_system(work.hood, stations, links, listed, work.seen)
                _slants(node, links, calibration, work)


@kernel
def _place(node: NodeRecord, stations: StationStateArray, work: _GridScratchRecord) -> None:
    hood = work.hood
    for axis in range(3):
        work.place.position[axis] = node.position[axis]
    find_neighbours(hood, work.place, stations, -1)
    share_out(hood, work.shares)
    node.height = 0.0
    for i in range(hood.count):
        node.height += work.shares[i] * stations[hood.rows[i]].height
    for i in range(hood.count):
        hood.offsets[i, 2] = stations[hood.rows[i]].height - node.height


@kernel
def _weigh(
    node: NodeRecord,
    stations: StationStateArray,
    calibration: CalibrationArray,
    noise: Floats,
    work: _GridScratchRecord,
) -> None:
    """Prepare the weights, and fill in the zenith delay."""
    hood = work.hood
    _, geometric, noise_scale = prepare_calibrated_weights(hood, work.shares, calibration, noise)
    work.noise_scale = noise_scale
    relief = 0.0
    node.zenith = 0.0
    for i in range(hood.count):
        relief += work.shares[i] * hood.offsets[i, 2] ** 2
        node.zenith += hood.zenith_weights[i] * stations[hood.rows[i]].zenith
    between = hood.field[subset(hood, (1 << hood.count) - 1), GEOMETRIC] + hood.height_variance
    node.relief = relief
    node.zenith_variance = geometric * between + _HEIGHT_SIGMA**2 * relief + _LEAST_ZENITH_SIGMA**2


@kernel
def _slants(
    node: NodeRecord, links: LinkStateArray, calibration: CalibrationArray, work: _GridScratchRecord
) -> None:
    hood = work.hood
    view = work.seen
    sight = work.sight
    estimate = work.estimate
    for k in range(view.count):
        satellite = view.satellites[k]
        if not view.masks[k]:
            continue
        # The elevation scales only the σ, so that of the nearest station with the satellite will do.
        for i in range(hood.count - 1, -1, -1):
            if view.masks[k] >> i & 1:
                sight.elevation = links[hood.rows[i], satellite].elevation
        sight.mapping = 1 / math.sin(sight.elevation)
        estimate_link(hood, links, view, k, sight, estimate)
        scale = satellite_scale(hood, work.shares, calibration, satellite)
        node.ionosphere[satellite] = estimate.value[DISPERSIVE]
        node.variance[satellite] = (
            scale * estimate.field[DISPERSIVE] + work.noise_scale * estimate.noise[DISPERSIVE]
        )
