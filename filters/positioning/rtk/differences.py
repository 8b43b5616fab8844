"""Double differences of one epoch: rover minus base, and each satellite minus the highest."""

from typing import NamedTuple

import numpy as np

from filters.models.elevation import variance_factor
from filters.positioning.rtk.pairing import pair_up
from filters.positioning.rtk.receiver import ReducedObservationArray
from filters.positioning.rtk.single_epoch import PHASE_SIGMA
from protocols.gnss.jit import Bools, Floats, Ints
from protocols.gnss.signals import BAND_FREQUENCY, LIGHT_SPEED, PER_SYSTEM, SIGNAL_COUNT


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


def single_differences(rover: ReducedObservationArray, base: ReducedObservationArray) -> SingleDifferences:
    """From two REDUCED tables, on the two bands of each system that most satellites have."""
    satellites, second, highest = pair_up(rover, base)
    bands = np.column_stack([np.zeros_like(second), second])
    cells = (satellites[:, None], bands)
    elevation = rover["elevation"][satellites]
    signals = np.hstack([rover["signal"][cells], base["signal"][cells]]) @ SIGNAL_COUNT ** np.arange(4)
    identity = np.eye(len(satellites))
    others = highest != np.arange(len(satellites))
    return SingleDifferences(
        signals * len(rover) + satellites,
        (rover["slipped"] | base["slipped"])[cells].any(axis=1),
        rover["code"][cells] - base["code"][cells],
        rover["phase"][cells] - base["phase"][cells],
        LIGHT_SPEED / BAND_FREQUENCY[satellites[:, None] // PER_SYSTEM, bands],
        rover["direction"][satellites],
        4 * PHASE_SIGMA**2 * variance_factor(elevation),
        (identity - identity[highest])[others],
    )


def double_differences(singles: SingleDifferences) -> Differences:
    differencing = singles.differencing
    return Differences(
        differencing @ singles.code,
        differencing @ singles.phase,
        (differencing > 0) @ singles.wavelength,
        -differencing @ singles.direction,
    )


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
