"""From a satellite's sources (ephemeris, tabulated orbit, SSR correction) to its row of the table."""

from typing import TypeAlias

import numpy as np

from filters.models.attitude import nominal_yaw, set_body_axes
from filters.models.broadcast import (
    NO_ORBIT,
    BroadcastArray,
    BroadcastRecord,
    broadcast_at,
    free_fall,
    relativity,
)
from filters.models.forcing import ForcingArray, ForcingRecord, set_forcing
from filters.models.precise import OrbitArcArray, OrbitArcRecord, arc_at
from filters.models.satellite import SatelliteArray, SatelliteRecord
from filters.models.vectors import plus, store, track_axes, vector
from protocols.gnss.jit import Floats, Record, Records, kernel
from protocols.gnss.time import SECOND

# How long an SSR correction is applied. It outlasts one lost message even of a stream that updates once a
# minute.
CORRECTION_LIFETIME = 120 * SECOND

# How to put a satellite together.
ORBIT_SOURCE = np.dtype(
    [
        ("tabulated_orbit", "?"),
        ("tabulated_clock", "?"),
        ("blind", "?"),  # these two are its habits of attitude
        ("idle_below", "f8"),
        ("orbit_epoch", "i8"),  # of the SSR correction
        ("orbit", "f8", 3),
        ("orbit_rate", "f8", 3),
        ("clock_epoch", "i8"),
        ("clock", "f8", 3),
        ("yaw_epoch", "i8"),  # of a yaw that was given
        ("yaw", "f8"),
        ("yaw_rate", "f8"),
    ],
    align=True,
)
OrbitSourceRecord: TypeAlias = Record
OrbitSourceArray: TypeAlias = Records


@kernel
def _apply_correction(satellite: SatelliteRecord, recipe: OrbitSourceRecord, time: int) -> None:
    position = vector(satellite.position)
    velocity = vector(satellite.velocity)
    axes = track_axes(position, velocity)
    t = (time - recipe.orbit_epoch) / SECOND
    for k in range(3):
        position = plus(position, axes[k], -(recipe.orbit[k] + recipe.orbit_rate[k] * t))
        velocity = plus(velocity, axes[k], -recipe.orbit_rate[k])
    store(satellite.position, position)
    store(satellite.velocity, velocity)
    t = (time - recipe.clock_epoch) / SECOND
    satellite.clock += recipe.clock[0] + t * (recipe.clock[1] + t * recipe.clock[2])
    satellite.clock_rate += recipe.clock[1] + 2 * t * recipe.clock[2]
    satellite.correction_age = t


@kernel
def _locate(
    satellite: SatelliteRecord,
    recipe: OrbitSourceRecord,
    orbit: BroadcastRecord,
    arc: OrbitArcRecord,
    time: int,
) -> None:
    position = velocity = np.nan, np.nan, np.nan
    clock = rate = np.nan
    if orbit.kind != NO_ORBIT:
        position, velocity, clock, rate = broadcast_at(orbit, time)
    store(satellite.broadcast_position, position)
    store(satellite.broadcast_velocity, velocity)
    satellite.broadcast_clock = clock
    if recipe.tabulated_orbit:
        position, velocity = arc_at(arc, time)
    if recipe.tabulated_clock:
        clock, rate = relativity(position, velocity)
        clock += arc.clock + arc.clock_rate * ((time - arc.start) / SECOND)
        rate += arc.clock_rate
    store(satellite.position, position)
    store(satellite.velocity, velocity)
    store(satellite.acceleration, free_fall(position, velocity))
    satellite.clock = clock
    satellite.clock_rate = rate
    satellite.correction_age = np.nan
    if satellite.corrected:
        _apply_correction(satellite, recipe, time)


@kernel
def _orient(satellite: SatelliteRecord, recipe: OrbitSourceRecord, forcing: ForcingRecord, time: int) -> None:
    if abs(time - recipe.yaw_epoch) <= CORRECTION_LIFETIME:
        yaw = recipe.yaw + recipe.yaw_rate * ((time - recipe.yaw_epoch) / SECOND)
        attitude = yaw, recipe.yaw_rate, False
    else:
        attitude = nominal_yaw(satellite, vector(forcing.sun), recipe.blind, recipe.idle_below)
    satellite.yaw, satellite.yaw_rate, satellite.turning = attitude
    set_body_axes(satellite)


@kernel
def fill_table(
    table: SatelliteArray,
    forcing: ForcingArray,
    recipes: OrbitSourceArray,
    orbits: BroadcastArray,
    arcs: OrbitArcArray,
    time: int,
    leap: int,
    bodies: Floats,
    pole: tuple[float, float],
) -> None:
    """Bring the forcing and every usable satellite to `time`."""
    set_forcing(forcing[0], time, leap, bodies, pole[0], pole[1])
    for s in range(len(table)):
        if table[s].usable:
            _locate(table[s], recipes[s], orbits[s], arcs[s], time)
            _orient(table[s], recipes[s], forcing[0], time)
