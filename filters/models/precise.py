"""Interpolation of tabulated orbits: a polynomial in a frame that does not turn with the Earth."""

import math
from typing import TypeAlias

import numpy as np

from filters.models.vectors import EARTH_SPIN, plus, row, scaled, spin, store, turned
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Bools, Floats, Ints, Record, Records, kernel
from protocols.gnss.signals import LIGHT_SPEED
from protocols.gnss.time import MINUTE, SECOND

# The polynomial goes through this many epochs of the table, as in RTKLIB.
_POINTS = 11
# Fewer epochs will do in a short run between gaps, but below this the satellite has no precise orbit.
_FEWEST_POINTS = 9
_LONGEST_INTERVAL = 16 * MINUTE  # more is a gap in the table

# One satellite during one interval of the table.
ORBIT_ARC = np.dtype(
    [
        ("start", "i8"),
        ("count", "i8"),
        ("nodes", "f8", _POINTS),  # s after `start`
        ("differences", "f8", (_POINTS, 3)),  # Newton's, in the frame that is Earth-fixed at `start`
        ("clock", "f8"),  # m at `start`; NaN where the table has none
        ("clock_rate", "f8"),
    ],
    align=True,
)
OrbitArcRecord: TypeAlias = Record
OrbitArcArray: TypeAlias = Records


@kernel
def _joined(times: Ints, positions: Floats, satellite: int, interval: int) -> bool:
    """Whether the table holds both ends of this interval."""
    return (
        0 <= interval < len(times) - 1
        and times[interval + 1] - times[interval] <= _LONGEST_INTERVAL
        and math.isfinite(positions[interval, satellite, 0] + positions[interval + 1, satellite, 0])
    )


@kernel
def _window(times: Ints, positions: Floats, satellite: int, interval: int) -> tuple[int, int]:
    """First epoch and count of the unbroken run that is centred on the interval as nearly as can be."""
    if not _joined(times, positions, satellite, interval):
        return 0, 0
    first = interval
    last = interval + 1
    for _ in range(_POINTS):
        if last - first + 1 < _POINTS and _joined(times, positions, satellite, first - 1):
            first -= 1
        if last - first + 1 < _POINTS and _joined(times, positions, satellite, last):
            last += 1
    return first, last - first + 1


@kernel
def fit_arcs(
    arcs: OrbitArcArray, fitted: Bools, times: Ints, positions: Floats, clocks: Floats, interval: int
) -> None:
    """Fit every satellite's ORBIT_ARC to an interval. One that cannot be fitted keeps its last arc."""
    for satellite in range(len(arcs)):
        first, count = _window(times, positions, satellite, interval)
        fitted[satellite] = count >= _FEWEST_POINTS
        if not fitted[satellite]:
            continue
        arc = arcs[satellite]
        arc.start = times[interval]
        arc.count = count
        nodes = arc.nodes
        table = arc.differences
        for k in range(count):
            nodes[k] = (times[first + k] - arc.start) / SECOND
            store(table[k], turned(row(positions[first + k], satellite), EARTH_SPIN * nodes[k]))
        for order in range(1, count):
            for k in range(count - 1, order - 1, -1):
                for axis in range(3):
                    table[k, axis] = (table[k, axis] - table[k - 1, axis]) / (nodes[k] - nodes[k - order])
        length = (times[interval + 1] - arc.start) / SECOND
        arc.clock = LIGHT_SPEED * clocks[interval, satellite]
        arc.clock_rate = (LIGHT_SPEED * clocks[interval + 1, satellite] - arc.clock) / length


@kernel
def arc_at(arc: OrbitArcRecord, time: int) -> tuple[Vector, Vector]:
    """Earth-fixed position and velocity."""
    t = (time - arc.start) / SECOND
    position = (0.0, 0.0, 0.0)
    velocity = (0.0, 0.0, 0.0)
    for k in range(arc.count - 1, -1, -1):
        velocity = plus(position, velocity, t - arc.nodes[k])
        position = plus(scaled(position, t - arc.nodes[k]), row(arc.differences, k), 1.0)
    velocity = plus(velocity, spin(position), -1.0)
    return turned(position, -EARTH_SPIN * t), turned(velocity, -EARTH_SPIN * t)
