"""The stations' wet zenith delays, from the residuals of their levelled links.

Up to CORE stations, spread over the network, share one filter in which the clocks are eliminated. That gives
the delays their absolute level. Every other station has a scalar filter against the core's residuals, which
keeps the cost linear in the number of stations.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.estimation.kalman import EQUATION, add_term, begin_row, eliminating_update, predict, reset_state
from filters.models.satellite import SatelliteArray
from filters.network.baselines.priors import geometry_sigma
from filters.network.clocks.solution import recentre
from filters.network.tables import ZENITH_VARIANCE, Links, in_view, phase_variance
from protocols.gnss.jit import Bools, Floats, Ints, kernel, lean_kernel
from protocols.gnss.signals import MODELLED_SYSTEMS, PER_SYSTEM

CORE = 12  # stations: enough to span a network, in a filter whose cost grows with the cube of their number
_TIME = 3 * 86400.0  # s, the delay's correlation time: with ZENITH_VARIANCE, a wander of 20 mm in an hour
_CORRELATION = 6.0  # a satellite's error lasts for many updates, and so its variance counts this many times


class ZenithFilter(NamedTuple):
    stations: Ints  # (CORE,), -1 where vacant
    reach: Floats  # (CORE,): distance from the middle of the core, which sets the orbit error
    x: Floats  # the zenith delays, then room for the clocks of stations and satellites
    p: Floats


def new_core() -> ZenithFilter:
    room = 2 * CORE + PER_SYSTEM
    return ZenithFilter(np.full(CORE, -1), np.zeros(CORE), np.zeros(room), ZENITH_VARIANCE * np.eye(room))


def renew_core(core: ZenithFilter, links: Links) -> None:
    """Keep the members that remain, and fill each vacancy with the station farthest from them."""
    receivers = links.receivers
    positions = links.sites["position"]
    core.stations[~receivers["member"][core.stations]] = -1
    for slot in np.flatnonzero(core.stations < 0):
        chosen = core.stations[core.stations >= 0]
        free = np.setdiff1d(np.flatnonzero(receivers["member"]), chosen)
        if len(free):
            apart = np.linalg.norm(positions[free, None] - positions[chosen], axis=2)
            station = core.stations[slot] = free[apart.min(axis=1, initial=np.inf).argmax()]
            core.p[slot] = 0.0
            core.p[:, slot] = 0.0
            core.x[slot] = receivers["zenith"][station]
            core.p[slot, slot] = ZENITH_VARIANCE
    filled = core.stations >= 0
    receivers["core"] = np.isin(np.arange(len(receivers)), core.stations)
    if filled.any():
        own = positions[core.stations[filled]]
        core.reach[filled] = np.linalg.norm(own - own.mean(axis=0), axis=1)


@lean_kernel
def _variance(links: Links, sky: SatelliteArray, station: int, number: int, reach: float) -> float:
    system = number // PER_SYSTEM
    elevation = links.geometry[station, number].elevation
    # The ionosphere-free combination has three times the noise of one phase.
    noise = 9 * phase_variance(links.receivers[station], links.tracks[station, number], system)
    variance = noise + _CORRELATION * geometry_sigma(reach, sky[number], elevation) ** 2
    # A link counts for less if its residual is beyond 3σ, the delay's own uncertainty included.
    expected = (
        variance + links.geometry[station, number].mapping ** 2 * links.receivers[station].zenith_variance
    )
    return variance * max(1.0, links.tracks[station, number].residual ** 2 / (9 * expected))


@kernel
def _update_core(core: ZenithFilter, links: Links, sky: SatelliteArray, satellites: Ints) -> None:
    rows = np.empty(CORE * len(satellites), EQUATION)
    count = 0
    for slot, station in enumerate(core.stations):
        reset_state(core.x, core.p, 2 * CORE, CORE + slot, 0.0, 1.0)  # its clock
        for place, number in enumerate(satellites):
            if station >= 0 and links.tracks[station, number].valued:
                mapping = links.geometry[station, number].mapping
                value = links.tracks[station, number].residual + mapping * links.receivers[station].zenith
                begin_row(
                    rows[count], value, _variance(links, sky, station, number, core.reach[slot]), place, 0
                )
                add_term(rows[count], slot, mapping)
                add_term(rows[count], CORE + slot, 1.0)
                count += 1
    eliminating_update(core.x, core.p, 2 * CORE, rows[:count], len(satellites))


@lean_kernel
def _move(links: Links, station: int, zenith: float, variance: float) -> None:
    """Set a station's delay, and take the change out of its residuals."""
    receiver = links.receivers[station]
    for number in range(links.tracks.shape[1]):
        if links.tracks[station, number].valued:
            change = links.geometry[station, number].mapping * (zenith - receiver.zenith)
            links.tracks[station, number].residual -= change
    receiver.zenith = zenith
    receiver.zenith_variance = variance


@kernel
def _gather_others(
    core: ZenithFilter, links: Links, sky: SatelliteArray, satellites: Ints, normals: Floats
) -> None:
    """Add one system's normal equation for each station outside the core, with its clock eliminated."""
    reference = np.zeros((len(satellites), 2))
    reach = core.reach.max() / 2
    for station in core.stations:
        for place, number in enumerate(satellites):
            if station >= 0 and links.tracks[station, number].valued:
                reference[place, 0] += (
                    links.tracks[station, number].residual / links.tracks[station, number].variance_factor
                )
                reference[place, 1] += 1 / links.tracks[station, number].variance_factor
    for station, receiver in enumerate(links.receivers):
        w = wm = wmm = wy = wmy = 0.0
        for place, number in enumerate(satellites):
            if not receiver.core and links.tracks[station, number].valued and reference[place, 1] > 0:
                weight = 1 / _variance(links, sky, station, number, reach)
                m = links.geometry[station, number].mapping
                y = links.tracks[station, number].residual - reference[place, 0] / reference[place, 1]
                w += weight
                wm += weight * m
                wmm += weight * m * m
                wy += weight * y
                wmy += weight * m * y
        if w > 0:
            normals[station, 0] += wmm - wm * wm / w
            normals[station, 1] += wmy - wm * wy / w


@kernel
def update_zeniths(
    core: ZenithFilter, links: Links, sky: SatelliteArray, systems: Bools, now: float, elapsed: float
) -> None:
    decay = math.exp(-elapsed / _TIME)
    noise = ZENITH_VARIANCE * (1 - decay**2)
    normals = np.zeros((len(links.receivers), 2))
    predict(core.x, core.p, CORE, np.full(CORE, decay), np.full(CORE, noise))
    for system in range(MODELLED_SYSTEMS):
        if systems[system]:
            _update_core(core, links, sky, in_view(links.transmitters, system, now))
    for slot, station in enumerate(core.stations):
        if station >= 0:
            _move(links, station, core.x[slot], core.p[slot, slot])
    for system in range(MODELLED_SYSTEMS):
        if systems[system]:
            _gather_others(core, links, sky, in_view(links.transmitters, system, now), normals)
    for station, receiver in enumerate(links.receivers):
        if receiver.member and not receiver.core:
            variance = 1 / (1 / (receiver.zenith_variance * decay**2 + noise) + normals[station, 0])
            _move(links, station, receiver.zenith + variance * normals[station, 1], variance)
    for system in range(MODELLED_SYSTEMS):
        if systems[system]:
            recentre(links, in_view(links.transmitters, system, now))
