"""Quality figures of a stream of epochs, of any length, in bounded memory.

Epochs are gathered into blocks of five minutes. A block is cut into interleaved windows of ten epochs that
each span all of it, so the figures do not depend on the data rate.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from filters.integrity.quality.conditions import CODE_WEIGHTS, PHASE_WEIGHTS, Conditions, drifting
from protocols.gnss.jit import Bools, Floats, Ints
from protocols.gnss.observations import HALF_CYCLE, SLIP, Epoch, ObservationArray
from protocols.gnss.signals import (
    BAND_COUNT,
    BAND_FREQUENCY,
    BAND_NAMES,
    PER_SYSTEM,
    SIGNAL_BAND,
    SIGNAL_COUNT,
    SYSTEM_NAMES,
)
from protocols.gnss.time import MILLISECOND, SECOND

# Epochs in a window: as many as a block holds of 30 s data.
_WINDOW = 10
# Five minutes, less a margin so that a tag which is slightly early still begins the next block.
_BLOCK = 300 * SECOND - 100 * MILLISECOND
_LEAST_SPACING = 950 * MILLISECOND  # faster data are thinned, which bounds a block
# A window holds an outlier if a correction exceeds this many of the block's median σ. Noise at the horizon
# is several times the median, and no elevation is known here.
_OUTLIER = 12.0
_LEAST_SIGMA = {"code": 0.02, "phase": 0.0003}  # m; the resolution of the formats
_WEIGHTS = {"code": CODE_WEIGHTS, "phase": PHASE_WEIGHTS}
_DEGREE = {"code": 1, "phase": 3}  # of τ: the ionosphere bends by more than the phase's noise


class Agreement(NamedTuple):
    """How well one kind of observation agrees between bands."""

    system: str
    bands: tuple[str, ...]
    kind: str  # "code" or "phase"
    noise: float  # m0 over all elevations: σ of the first band, m
    systematic: float  # code: mean of second band minus first, m; phase: RMS of its drift, m/min
    windows: int
    outliers: int  # windows left out for an outlier or a slip that the receiver did not flag


class Multipath(NamedTuple):
    system: str
    band: str
    rms: float  # of code minus phase, free of the ionosphere, about its five-minute mean, m
    slips: int  # flagged by the receiver, rises excluded


class Quality(NamedTuple):
    agreements: list[Agreement]
    multipath: list[Multipath]


class _Windows(NamedTuple):
    """One system's windows. A phase is NaN throughout a window in which it was flagged."""

    code: Floats  # (windows, _WINDOW, BAND_COUNT)
    phase: Floats
    minutes: float  # from a window's first epoch to its last


@cache
def _conditions(kind: str, bands: int) -> Conditions:
    return Conditions(_WINDOW, _WEIGHTS[kind][:bands], drifting(_WINDOW, bands, _DEGREE[kind]))


def _gridded(rows: ObservationArray, slots: Ints, length: int) -> tuple[Ints, Floats, Floats, Bools]:
    """Satellites, then code, phase and slip by satellite, slot and band, on each band's best signal."""
    satellites, column = np.unique(rows["satellite"], return_inverse=True)
    band = SIGNAL_BAND[rows["signal"]]
    best = np.full((len(satellites), BAND_COUNT), SIGNAL_COUNT)
    np.minimum.at(best, (column, band), rows["signal"])
    keep = (rows["signal"] == best[column, band]) & (slots < length)
    rows = rows[keep]
    cells = (column[keep], slots[keep], band[keep])
    code, phase = np.full((2, len(satellites), length, BAND_COUNT), np.nan)
    slip = np.zeros(code.shape, bool)
    code[cells] = rows["code"]
    slip[cells] = rows["flags"] & SLIP != 0
    phase[cells] = np.where(rows["flags"] & HALF_CYCLE, np.nan, rows["phase"])
    return satellites, code, phase, slip


def _interleaved(values: Floats) -> Floats:
    return (
        values.reshape(len(values), _WINDOW, -1, BAND_COUNT).swapaxes(1, 2).reshape(-1, _WINDOW, BAND_COUNT)
    )


def _complete(values: Floats, bands: tuple[int, ...]) -> Bools:
    return np.isfinite(values[:, :, bands].sum(axis=(1, 2)))


class QualityMeter:
    """`add` one station's epochs in time order, then ask for the `result`."""

    def __init__(self) -> None:
        self._block: list[Epoch] = []
        # Sums of vᵀPv, redundancy, systematic term, windows and outliers.
        self._agreements: dict[tuple[int, tuple[int, ...], str], Floats] = defaultdict(lambda: np.zeros(5))
        self._multipath: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(2))
        self._slips: Counter[tuple[int, int]] = Counter()

    def add(self, epoch: Epoch) -> None:
        if self._block and not 0 <= epoch.time - self._block[0].time < _BLOCK:
            self._close_block()
        if not self._block or epoch.time - self._block[-1].time >= _LEAST_SPACING:
            self._block.append(epoch)

    def result(self) -> Quality:
        self._close_block()
        agreements = []
        for (system, bands, kind), sums in sorted(self._agreements.items()):
            squares, redundancy, term, windows, outliers = sums.tolist()
            term /= windows - outliers
            agreements.append(
                Agreement(
                    SYSTEM_NAMES[system],
                    tuple(BAND_NAMES[system][band] for band in bands),
                    kind,
                    (squares / redundancy) ** 0.5,
                    term if kind == "code" else term**0.5,
                    int(windows),
                    int(outliers),
                )
            )
        multipath = [
            Multipath(
                SYSTEM_NAMES[s], BAND_NAMES[s][band], float(squares / count) ** 0.5, self._slips[s, band]
            )
            for (s, band), (squares, count) in sorted(self._multipath.items())
        ]
        return Quality(agreements, multipath)

    def _close_block(self) -> None:
        block = self._block
        self._block = []
        for system, windows in self._windows(block) if len(block) >= _WINDOW else ():
            tracked = np.isfinite(windows.code + windows.phase).all(axis=1).any(axis=0)
            bands = tuple(np.flatnonzero(tracked).tolist())
            if len(bands) < 2:
                continue
            for chosen in {bands[:2], bands[:3]}:
                self._add_agreement(system, chosen, "code", windows.code, windows.minutes)
                self._add_agreement(system, chosen, "phase", windows.phase, windows.minutes)
            for band in bands:
                self._add_multipath(system, band, bands[1] if band == bands[0] else bands[0], windows)

    def _windows(self, block: list[Epoch]) -> Iterator[tuple[int, _Windows]]:
        times = np.array([epoch.time - block[0].time for epoch in block])
        interval = np.median(np.diff(times))
        slots = np.rint(times / interval).astype(np.int64)
        stride = (slots[-1] + 1) // _WINDOW
        rows = np.concatenate([epoch.rows for epoch in block])
        if not stride or not len(rows):
            return
        slots = np.repeat(slots, [len(epoch.rows) for epoch in block])
        satellites, code, phase, slip = _gridded(rows, slots, stride * _WINDOW)
        slip[:, 1:] &= np.isfinite(phase[:, :-1]).cumsum(axis=1) > 0
        slip[:, 0] = False
        phase[np.broadcast_to(slip.any(axis=1, keepdims=True), phase.shape)] = np.nan
        minutes = float(interval * stride * (_WINDOW - 1) / (60 * SECOND))
        for system in np.unique(satellites // PER_SYSTEM).tolist():
            own = satellites // PER_SYSTEM == system
            self._slips.update({(system, b): n for b, n in enumerate(slip[own].sum(axis=(0, 1)).tolist())})
            yield system, _Windows(_interleaved(code[own]), _interleaved(phase[own]), minutes)

    def _add_agreement(
        self, system: int, bands: tuple[int, ...], kind: str, values: Floats, minutes: float
    ) -> None:
        ranges = values[_complete(values, bands)][:, :, bands]
        if not len(ranges):
            return
        conditions = _conditions(kind, len(bands))
        fit = conditions.adjust((ranges - ranges[:, :, :1]).reshape(len(ranges), -1))
        sigma = max(np.sqrt(np.median(fit.square_sum) / conditions.redundancy), _LEAST_SIGMA[kind])
        good = fit.worst < _OUTLIER * sigma
        term = fit.systematic[:, 0] if kind == "code" else (fit.systematic[:, len(bands) - 1] / minutes) ** 2
        self._agreements[system, bands, kind] += (
            fit.square_sum[good].sum(),
            conditions.redundancy * good.sum(),
            term[good].sum(),
            len(good),
            (~good).sum(),
        )

    def _add_multipath(self, system: int, band: int, other: int, windows: _Windows) -> None:
        # GLONASS's first two bands keep their ratio on every channel, so no channel is needed.
        ratio = (BAND_FREQUENCY[system, band] / BAND_FREQUENCY[system, other]) ** 2
        if abs(ratio - 1) < 0.1:
            return
        phase = windows.phase[:, :, band]
        error = windows.code[:, :, band] - phase - 2 * (phase - windows.phase[:, :, other]) / (ratio - 1)
        variances = error[np.isfinite(error).all(axis=1)].var(axis=1, ddof=1)
        if len(variances):
            good = variances < _OUTLIER**2 * max(np.median(variances), _LEAST_SIGMA["code"] ** 2)
            self._multipath[system, band] += variances[good].sum(), good.sum()
