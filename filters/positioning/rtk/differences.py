"""Double differences of one epoch: rover minus base, and each satellite minus the highest."""

import math
from typing import NamedTuple

import numpy as np

from filters.models.elevation import variance_factor
from filters.positioning.rtk.receiver import NO_SIGNAL, ReducedObservationArray
from protocols.gnss.jit import Bools, Floats, Ints
from protocols.gnss.signals import BAND_COUNT, BAND_FREQUENCY, LIGHT_SPEED, PER_SYSTEM, SIGNAL_COUNT

# The mask and the phase's σ are RTKLIB's defaults.
ELEVATION_MASK = math.radians(15)
_PHASE_SIGMA = 0.003  # m; one phase has this times √(2·variance_factor)
CODE_FACTOR = 100.0  # a code's σ over a phase's


class SingleDifferences(NamedTuple):
    """Rover minus base, for satellites with both bands, the highest first. A second axis is the band."""

    arcs: Ints  # (n,): the same from epoch to epoch for one satellite on the same signals
    slipped: Bools
    code: Floats  # (n, 2), m
    phase: Floats
    wavelength: Floats
    direction: Floats  # (n, 3)
    variances: Floats  # (n,), of a phase
    differencing: Floats  # (m, n): each satellite minus the highest on the same signals


class Differences(NamedTuple):
    """Of satellites with both bands, the highest first. The last axis of the first three is the band."""

    code: Floats  # (n, 2), m
    phase: Floats  # (n, 2), m
    wavelength: Floats  # (n, 2)
    design: Floats  # (n, 3): the change of each with the rover's position
    covariance: Floats  # (n, n), of the phases on one band

    def highest(self, count: int) -> "Differences":
        code, phase, wavelength, design, covariance = (values[:count] for values in self)
        return Differences(code, phase, wavelength, design, covariance[:, :count])


def single_differences(rover: ReducedObservationArray, base: ReducedObservationArray) -> SingleDifferences:
    """From two REDUCED tables, on the two bands of each system that most satellites have.

    Only satellites with the same signals are differenced, since two signals may be a quarter cycle apart.
    """
    shared = (rover["signal"] != NO_SIGNAL) & (base["signal"] != NO_SIGNAL)
    shared &= (rover["elevation"] >= ELEVATION_MASK)[:, None]
    satellites, bands = _on_two_bands(shared)
    satellites, bands = (a[np.argsort(-rover["elevation"][satellites])] for a in (satellites, bands))
    cells = (satellites[:, None], bands)
    elevation = rover["elevation"][satellites]
    signals = np.hstack([rover["signal"][cells], base["signal"][cells]]) @ SIGNAL_COUNT ** np.arange(4)
    _, first, group = np.unique(signals, return_index=True, return_inverse=True)
    highest = first[group]
    identity = np.eye(len(satellites))
    others = highest != np.arange(len(satellites))
    return SingleDifferences(
        signals * len(rover) + satellites,
        (rover["slipped"] | base["slipped"])[cells].any(axis=1),
        rover["code"][cells] - base["code"][cells],
        rover["phase"][cells] - base["phase"][cells],
        LIGHT_SPEED / BAND_FREQUENCY[satellites[:, None] // PER_SYSTEM, bands],
        rover["direction"][satellites],
        4 * _PHASE_SIGMA**2 * variance_factor(elevation),
        (identity - identity[highest])[others],
    )


def double_differences(singles: SingleDifferences) -> Differences:
    differencing = singles.differencing
    return Differences(
        differencing @ singles.code,
        differencing @ singles.phase,
        (differencing > 0) @ singles.wavelength,
        -differencing @ singles.direction,
        differencing * singles.variances @ differencing.T,
    )


def _on_two_bands(shared: Bools) -> tuple[Ints, Ints]:
    """The satellites that have their system's pair of bands, and that pair for each."""
    counts = shared.reshape(-1, PER_SYSTEM, BAND_COUNT).sum(axis=1)
    pairs = np.zeros((len(counts), 2), np.int64)
    # The first band is always taken. One within 100 MHz of it would not tell the ionosphere.
    apart = abs(BAND_FREQUENCY[: len(counts)] - BAND_FREQUENCY[: len(counts), :1]) > 100e6
    pairs[:, 1] = np.where(apart, counts, -1).argmax(axis=1)
    bands = pairs.repeat(PER_SYSTEM, axis=0)
    satellites = np.flatnonzero(np.take_along_axis(shared, bands, axis=1).all(axis=1))
    return satellites, bands[satellites]


class Errors(NamedTuple):
    """What is left in each double difference of the phases, m."""

    first_band: Floats
    ionosphere: Floats  # its part of the above, as a delay
    non_dispersive: Floats


def phase_errors(differences: Differences, shift: Floats) -> Errors:
    """For a rover known to be `shift` from where it was modelled.

    The integers are rounded: the wide lane's, then the narrow lane's from the ionosphere-free phase. So
    more than about 30 cm of ionosphere, or 5 cm of the rest, is folded back into that range.
    """
    first, second = differences.wavelength.T
    cycles = (differences.phase - (differences.design @ shift)[:, None]) / differences.wavelength
    wide = np.rint(cycles[:, 0] - cycles[:, 1])
    ratio = second / first
    narrow = np.rint((ratio * cycles[:, 0] - (cycles[:, 1] + wide)) / (ratio - 1))
    on_first = (cycles[:, 0] - narrow) * first
    on_second = (cycles[:, 1] + wide - narrow) * second
    ionosphere = (on_first - on_second) / (ratio**2 - 1)
    return Errors(on_first, ionosphere, on_first + ionosphere)
