"""How a rover at a known place fares against one base, epoch by epoch."""

from array import array
from typing import Any, TypeAlias

import numpy as np

from filters.network.state import NetworkState
from filters.positioning.rtk.differences import phase_errors
from filters.positioning.rtk.instant import instant_fix
from filters.positioning.rtk.receiver import ReducedObservationArray
from protocols.gnss.geodesy import local_axes
from protocols.gnss.jit import Floats, Records
from protocols.gnss.observations import Epoch
from rtserver.commands.validate.geometry import Place

# A fix further off is a wrong one, m.
HORIZONTAL_LIMIT, VERTICAL_LIMIT = 0.10, 0.20
ERROR_PARTS = ("first_band", "ionosphere", "non_dispersive")
# NaN where there is none: the offsets without a fix, the mean squares without a solution.
SCORE_SAMPLE = np.dtype([(name, "f8") for name in ("time", "east", "north", "up", *ERROR_PARTS)])
ScoreSampleArray: TypeAlias = Records
# Rounding folds these into ±33 cm and ±5.4 cm. Above these RMS, too many are folded for the result to hold.
_FOLDED = {"ionosphere": 0.13, "non_dispersive": 0.025}


class Score:
    def __init__(self, place: Place) -> None:
        self._point, self._axes, self._rover = (
            np.array(place.point),
            local_axes(place.point),
            place.receiver(),
        )
        self._values = array("d")

    def add(self, state: NetworkState, epoch: Epoch, base: ReducedObservationArray | None) -> None:
        """`base` is the base's REDUCED table, or None if it sent nothing for this epoch."""
        offset, squares = [np.nan] * 3, [np.nan] * len(ERROR_PARTS)
        if base is not None and (
            fix := instant_fix(self._rover, epoch, base, state.time, state.sky, state.forcing)
        ):
            errors = phase_errors(fix.differences, self._point - self._rover.position)
            squares = [float(np.mean(part**2)) for part in errors]
            offset = (self._axes @ (fix.position - self._point)).tolist() if fix.fixed else offset
        self._values.extend([state.time, *offset, *squares])

    @property
    def samples(self) -> ScoreSampleArray:
        return np.array(self._values).view(SCORE_SAMPLE)

    def summary(self) -> dict[str, Any]:
        """Shares of all epochs in percent, and RMS in metres. None for what was not measured."""
        samples = self.samples
        good, solved = is_good(samples), samples[np.isfinite(samples["first_band"])]
        errors = {part: _root_mean(solved[part]) for part in ERROR_PARTS}
        if any((errors[part] or 0) > limit for part, limit in _FOLDED.items()):
            errors = dict.fromkeys(ERROR_PARTS)
        percent = 100 / max(len(samples), 1)
        return {
            "solved": len(solved) * percent,
            "good": int(good.sum()) * percent,
            "wrong": int((np.isfinite(samples["up"]) & ~good).sum()) * percent,
            "horizontal": _root_mean(samples["east"][good] ** 2 + samples["north"][good] ** 2),
            "vertical": _root_mean(samples["up"][good] ** 2),
            **errors,
        }


def is_good(samples: ScoreSampleArray) -> Records:
    across = np.hypot(samples["east"], samples["north"])
    return (across <= HORIZONTAL_LIMIT) & (abs(samples["up"]) <= VERTICAL_LIMIT)


def _root_mean(squares: Floats) -> float | None:
    return float(np.sqrt(squares.mean())) if len(squares) else None
