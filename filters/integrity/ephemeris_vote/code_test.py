"""Asks the stations' codes which of two orbits is the true one."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from filters.models.broadcast import broadcast_state
from filters.models.vectors import EARTH_SPIN
from protocols.gnss.ephemeris import Ephemeris, Vector
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import LIGHT_SPEED
from protocols.gnss.time import SECOND

# m within which the codes of true orbits agree. The atmosphere is not modelled, and makes 40 m when low.
FITTING = 50.0
_FEWEST = 4  # satellites that must agree for the receiver's clock to be known


def code_misfits(
    candidates: Mapping[int, Sequence[Ephemeris]], stations: Iterable[tuple[Vector, Epoch]]
) -> dict[Ephemeris, float]:
    """The least by which each candidate misses a station's code, m. Those that none tracks are left out.

    `candidates` are by satellite, and include the undisputed ones. True orbits all give the same receiver
    clock and false ones scatter, so the clock is the value that most agree on.
    """
    misfits: dict[Ephemeris, float] = {}
    for point, epoch in stations:
        rows = epoch.rows[np.isfinite(epoch.rows["code"])]
        codes = dict(zip(rows["satellite"].tolist(), rows["code"].tolist(), strict=True))
        clocks = {
            ephemeris: code - _modelled(ephemeris, point, epoch.time, code)
            for satellite, code in codes.items()
            for ephemeris in candidates.get(satellite, ())
        }
        values = np.array(list(clocks.values()))
        agreeing = abs(values[:, None] - values) < FITTING / 2
        if len(values) and agreeing.sum(axis=1).max() >= _FEWEST:
            clock = float(np.median(values[agreeing[agreeing.sum(axis=1).argmax()]]))
            for ephemeris, value in clocks.items():
                misfits[ephemeris] = min(abs(value - clock), misfits.get(ephemeris, math.inf))
    return misfits


def _modelled(ephemeris: Ephemeris, point: Vector, tag: int, code: float) -> float:
    """The range less the satellite's clock. The tag less the code is when it was sent."""
    position, _, clock = broadcast_state(ephemeris, tag - round(code / LIGHT_SPEED * SECOND))
    rotation = EARTH_SPIN * (position[0] * point[1] - position[1] * point[0]) / LIGHT_SPEED
    return math.dist(position, point) + rotation - clock
