"""How a rover at a known place fares against one base, epoch by epoch."""

import math
from array import array
from typing import Any, TypeAlias

import numpy as np

from filters.network.state import NetworkState
from filters.positioning.rtk.continuous import ContinuousRover
from filters.positioning.rtk.differences import phase_errors
from filters.positioning.rtk.instant import instant_fix
from filters.positioning.rtk.receiver import RtkReceiver
from protocols.gnss.geodesy import local_axes
from protocols.gnss.jit import Bools, Floats, Records
from protocols.gnss.observations import Epoch
from protocols.gnss.time import MINUTE
from rtserver.commands.validate.geometry import Place
from rtserver.engine.self_check.scores import HORIZONTAL_LIMIT, VERTICAL_LIMIT

RESTART = 30 * MINUTE  # of the rover that estimates, so that its time to fix counts
ERROR_PARTS = ("first_band", "ionosphere", "non_dispersive")
# NaN where there is none: the offsets without a fix, the mean squares without a solution.
SCORE_SAMPLE = np.dtype([(name, "f8") for name in ("time", "east", "north", "up", *ERROR_PARTS)])
ScoreSampleArray: TypeAlias = Records
# Rounding folds these into ±33 cm and ±5.4 cm. Above these RMS, too many are folded for the result to hold.
_FOLDED = {"ionosphere": 0.13, "non_dispersive": 0.025}


class Score:
    """Of two rovers: one that fixes every epoch on its own, and one that estimates the ionosphere."""

    def __init__(self, place: Place) -> None:
        self._point, self._axes = np.array(place.point), local_axes(place.point)
        self._rover = place.receiver()
        self._continuous = ContinuousRover()
        self._started = 0
        self._values = array("d")
        self._estimated = array("d")

    def add(self, state: NetworkState, epoch: Epoch, base: RtkReceiver | None, theirs: Epoch | None) -> None:
        """`theirs` is the base's epoch, or None if it sent nothing for this one."""
        instant = None
        estimated = None
        squares = [np.nan] * len(ERROR_PARTS)
        model = (state.sky, state.forcing)
        if state.time - self._started >= RESTART:
            self._continuous = ContinuousRover()
            self._started = state.time
        reduced = base.reduce(theirs, state.time, *model) if base and theirs else None
        fix = None if reduced is None else instant_fix(self._rover, epoch, reduced, state.time, *model)
        if base and fix:
            modelled = self._rover.position
            squares = [
                float(np.mean(part**2)) for part in phase_errors(fix.differences, self._point - modelled)
            ]
            shift = self._continuous.update(state.time, fix.singles, math.dist(base.position, modelled))
            instant = fix.position if fix.fixed else None
            estimated = None if shift is None else modelled + shift
        for values, position in ((self._values, instant), (self._estimated, estimated)):
            offset = [np.nan] * 3 if position is None else (self._axes @ (position - self._point)).tolist()
            values.extend([state.time, *offset, *squares])

    @property
    def samples(self) -> ScoreSampleArray:
        """Of the rover that fixes every epoch on its own."""
        return np.array(self._values).view(SCORE_SAMPLE)

    @property
    def estimating_samples(self) -> ScoreSampleArray:
        return np.array(self._estimated).view(SCORE_SAMPLE)

    def summary(self) -> dict[str, Any]:
        """Shares of all epochs in percent, and RMS in metres. None for what was not measured."""
        samples = self.samples
        solved = samples[np.isfinite(samples["first_band"])]
        errors = {part: _root_mean(solved[part]) for part in ERROR_PARTS}
        if any((errors[part] or 0) > limit for part, limit in _FOLDED.items()):
            errors = dict.fromkeys(ERROR_PARTS)
        return {
            "solved": 100 * len(solved) / max(len(samples), 1),
            **_fixes(samples),
            **errors,
            "estimating": _fixes(self.estimating_samples),
        }


def _fixes(samples: ScoreSampleArray) -> dict[str, float | None]:
    good = is_good(samples)
    percent = 100 / max(len(samples), 1)
    return {
        "good": int(good.sum()) * percent,
        "wrong": int((np.isfinite(samples["up"]) & ~good).sum()) * percent,
        "horizontal": _root_mean(samples["east"][good] ** 2 + samples["north"][good] ** 2),
        "vertical": _root_mean(samples["up"][good] ** 2),
    }


def is_good(samples: ScoreSampleArray) -> Bools:
    across = np.hypot(samples["east"], samples["north"])
    return (across <= HORIZONTAL_LIMIT) & (abs(samples["up"]) <= VERTICAL_LIMIT)


def _root_mean(squares: Floats) -> float | None:
    return float(np.sqrt(squares.mean())) if len(squares) else None
