"""What the checks of a station come to."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from filters.positioning.rtk.single_epoch import Solution
from protocols.gnss.jit import Floats

# A fix further off is a wrong one, m.
HORIZONTAL_LIMIT = 0.10
VERTICAL_LIMIT = 0.20
# s over which a check loses all but 1/e of its weight. The ionosphere changes its temper within hours.
MEMORY = 3600.0


class Result(IntEnum):
    """The values are what each scores. A wrong fix costs a rover's user far more than none."""

    RIGHT = 1
    NO_FIX = 0
    WRONG = -3


def result_of(solution: Solution, axes: Floats) -> Result:
    """For a rover that was modelled at its true place, whose east, north and up are `axes`."""
    if math.isnan(solution.by_phase[0]):
        return Result.NO_FIX
    east, north, up = (axes @ np.array(solution.by_phase)).tolist()
    good = math.hypot(east, north) <= HORIZONTAL_LIMIT and abs(up) <= VERTICAL_LIMIT
    return Result.RIGHT if good else Result.WRONG


class Tally(NamedTuple):
    """Counts of checks, which need not be whole once they have faded."""

    checks: float = 0.0
    right: float = 0.0
    wrong: float = 0.0
    base_right: float = 0.0
    base_wrong: float = 0.0
    measured: float = 0.0  # checks that gave an error
    squares: float = 0.0  # the sum of their mean squares, m²

    def plus(self, other: "Tally", weight: float = 1.0) -> "Tally":
        return Tally(*[own + weight * added for own, added in zip(self, other, strict=True)])


NO_CHECKS = Tally()


def one_check(network: Result, base: Result, square: float) -> Tally:
    measured = math.isfinite(square)
    return Tally(
        checks=1.0,
        right=float(network is Result.RIGHT),
        wrong=float(network is Result.WRONG),
        base_right=float(base is Result.RIGHT),
        base_wrong=float(base is Result.WRONG),
        measured=float(measured),
        squares=square if measured else 0.0,
    )


@dataclass(slots=True)
class StationScores:
    total: Tally = NO_CHECKS  # since the start
    _recent: Tally = NO_CHECKS
    _checked: float = 0.0  # when it last was

    def add(self, check: Tally, now: float) -> None:
        self.total = self.total.plus(check)
        self._recent = check.plus(self._recent, fading(now - self._checked))
        self._checked = now

    def recent(self, now: float) -> Tally:
        return NO_CHECKS.plus(self._recent, fading(now - self._checked))


def fading(elapsed: float) -> float:
    return math.exp(-max(elapsed, 0.0) / MEMORY)
