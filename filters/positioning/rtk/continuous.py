"""A rover that carries its ambiguities from epoch to epoch, and estimates the ionosphere.

Like most, it expects as much ionosphere as its distance to the base suggests. Each satellite has three
states, all of rover minus base: the ionosphere on the first band (m), and two ambiguities (cycles).
"""

import numpy as np

from filters.estimation.ambiguity.search import integer_least_squares
from filters.positioning.rtk.differences import SingleDifferences
from filters.positioning.rtk.single_epoch import CODE_FACTOR, LEAST_RATIO, SUBSETS
from protocols.gnss.jit import Bools, Floats, Ints
from protocols.gnss.time import SECOND

# The ionosphere's σ at first, and its random walk in √s, per metre of baseline. These are RTKLIB's defaults.
_IONOSPHERE = 3e-6
_WALK = 1e-7
_UNKNOWN = 30.0  # m: σ of the position in every epoch, and of a new ambiguity
# Multipath makes a code's errors last this long, so faster data get no more weight per minute.
_CODE_TIME = 30 * SECOND
_SLIP_SIGMAS = 6.0  # of a phase's residual
_FEWEST = 5  # double differences in a part of the satellites
_STATES = 3


class ContinuousRover:
    def __init__(self) -> None:
        self._time = 0
        self._arcs: Ints = np.zeros(0, np.int64)
        self._x = np.zeros(0)
        self._p = np.zeros((0, 0))

    def update(self, time: int, singles: SingleDifferences, baseline: float) -> Floats | None:
        """The fixed position, from where the rover was modelled; None while it is float."""
        code_variance = CODE_FACTOR**2 * max(1.0, _CODE_TIME / max(abs(time - self._time), 1))
        self._predict(time, singles, baseline)
        for _ in range(len(singles.arcs)):
            x, p, misfits = self._filter(singles, code_variance)
            if misfits.max() < _SLIP_SIGMAS:
                break
            self._restart(singles, np.arange(len(misfits)) == misfits.argmax(), baseline)
        self._x = x[3:]
        self._p = p[3:, 3:]
        return _fix(x, p, singles.differencing)

    def _predict(self, time: int, singles: SingleDifferences, baseline: float) -> None:
        same = (singles.arcs[:, None] == self._arcs) & ~singles.slipped[:, None]
        keep = np.kron(same, np.eye(_STATES))
        self._x = keep @ self._x
        self._p = keep @ self._p @ keep.T
        ionosphere = _STATES * np.arange(len(same))
        walk = (_WALK * baseline) ** 2 * abs(time - self._time) / SECOND
        self._p[ionosphere, ionosphere] += walk
        self._time = time
        self._arcs = singles.arcs
        self._restart(singles, ~same.any(axis=1), baseline)

    def _restart(self, singles: SingleDifferences, which: Bools, baseline: float) -> None:
        states = np.flatnonzero(which.repeat(_STATES))
        wavelength = singles.wavelength[which]
        ambiguities = (singles.phase - singles.code)[which] / wavelength
        sigmas = np.insert(_UNKNOWN / wavelength, 0, _IONOSPHERE * baseline, axis=1)
        self._p[states] = 0.0
        self._p[:, states] = 0.0
        self._x[states] = np.insert(ambiguities, 0, 0.0, axis=1).ravel()
        self._p[states, states] = sigmas.ravel() ** 2

    def _filter(self, singles: SingleDifferences, code_variance: float) -> tuple[Floats, Floats, Floats]:
        """Mean and covariance with the position in front, and each satellite's worst phase residual in σ.

        `code_variance` is in units of a phase's.
        """
        count = len(singles.arcs)
        rows = np.arange(len(singles.arcs))
        mu = (singles.wavelength / singles.wavelength[:, :1]) ** 2
        design = np.zeros((4, count, 3 + _STATES * count))  # two codes, then two phases
        design[..., :3] = -singles.direction
        for band in range(2):
            design[band, rows, 3 + _STATES * rows] = mu[:, band]
            design[2 + band, rows, 3 + _STATES * rows] = -mu[:, band]
            design[2 + band, rows, 4 + band + _STATES * rows] = singles.wavelength[:, band]
        observed = np.vstack([singles.code.T, singles.phase.T])
        differencing = singles.differencing
        x = np.pad(self._x, (3, 0))
        p = np.pad(self._p, (3, 0))
        p[:3, :3] = _UNKNOWN**2 * np.eye(3)
        h = (differencing @ design).reshape(-1, len(x))
        factors = np.diag([code_variance, code_variance, 1.0, 1.0])
        noise = np.kron(factors, differencing * singles.variances @ differencing.T)
        gain = np.linalg.solve(h @ p @ h.T + noise, h @ p).T
        x = x + gain @ ((observed - design @ x) @ differencing.T).ravel()
        kept = np.eye(len(x)) - gain @ h
        # Without what each system's satellites share, which is the receivers' clocks.
        residuals = (observed - design @ x)[2:] @ np.linalg.pinv(differencing) @ differencing
        misfits = abs(residuals).max(axis=0) / np.sqrt(singles.variances)
        return x, kept @ p @ kept.T + gain @ noise @ gain.T, misfits


def _fix(x: Floats, p: Floats, differencing: Floats) -> Floats | None:
    """By the ratio test, on all satellites or else on those whose ambiguities are known best."""
    select = np.pad(np.kron(differencing, np.eye(_STATES)[1:]), ((0, 0), (3, 0)))
    count = len(differencing)
    best_first = np.argsort(np.diag(select @ p @ select.T)[::2])
    fewer = (count - 1, count - 2, *SUBSETS)
    for size in (count, *sorted({size for size in fewer if _FEWEST <= size < count}, reverse=True)):
        known = select.reshape(count, 2, -1)[best_first[:size]].reshape(2 * size, -1)
        floats = known @ x
        covariance = known @ p @ known.T
        integers, first, second, _ = integer_least_squares(floats, covariance)
        if LEAST_RATIO * first <= second < np.inf:
            return x[:3] + p[:3] @ known.T @ np.linalg.solve(covariance, integers - floats)
    return None
