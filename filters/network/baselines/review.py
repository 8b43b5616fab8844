"""Held integers have left the filter, so their odds are not known. Wrong ones show in the other states."""

import math

from filters.network.baselines.priors import code_bias_variance, ionosphere_variance
from filters.network.baselines.states import (
    AMBIGUITY,
    CODE_BIAS,
    IONOSPHERE,
    BaselineWork,
    Ends,
    geometry_variance,
)
from filters.network.tables import MISFIT, BaselineArray, is_fixed, is_held, release
from protocols.gnss.jit import Bools, lean_kernel
from protocols.gnss.signals import BAND_COUNT, PER_SYSTEM

_WORST_CHI_SQUARE = 30.0  # of three states: as unlikely as the one in a million at which the fix was held
_GRAZING_TIME = 900.0  # s for which a new arc may still show the diffraction of its start
_HIGH = math.radians(15)  # rovers' usual mask: the share of fixed links is reported for those above it


@lean_kernel
def count_release(ends: Ends, number: int, now: float) -> None:
    release(ends.pairs[number], now)
    ends.edge.counts_a[MISFIT] += 1
    ends.edge.counts_b[MISFIT] += 1


@lean_kernel
def give_up(ends: Ends, number: int, now: float) -> None:
    """Release a satellite, and start its states afresh."""
    count_release(ends, number, now)
    ends.pairs[number].spoiled = True


@lean_kernel
def _bands(ends: Ends, number: int) -> tuple[int, int]:
    """On how many a satellite is fixed, and on how many of those held."""
    pair = ends.pairs[number]
    a = ends.a[number]
    b = ends.b[number]
    fixed = 0
    held = 0
    for band in range(BAND_COUNT):
        if is_fixed(pair, a, b, band):
            fixed += 1
        if is_held(pair, a, b, band):
            held += 1
    return fixed, held


@lean_kernel
def _chi_square(work: BaselineWork, ends: Ends, number: int, now: float) -> float:
    """How unlikely a satellite's own states are.

    An estimate's variance about zero is its prior's less its own. That is near zero for a state which the
    data have hardly reached, so it is kept above the `least` share of the prior.
    """
    total = 0.0
    pair = ends.pairs[number]
    for kind in range(AMBIGUITY):
        state = work.where[number, kind]
        least = 0.5
        if kind == IONOSPHERE:
            prior = 3 * ionosphere_variance(ends.edge)  # large values are commoner than in a normal law
        elif kind == CODE_BIAS:
            prior = code_bias_variance(number // PER_SYSTEM, pair.code_key)
            least = 0.1
        else:
            prior = geometry_variance(ends, number, now - pair.since < _GRAZING_TIME)
        total += work.x[state] ** 2 / max(prior - work.p[state, state], least * prior)
    return total


@lean_kernel
def review(work: BaselineWork, ends: Ends, observed: Bools, now: float) -> None:
    """Release the held satellite that fits worst, if it is too bad."""
    worst = -1
    largest = _WORST_CHI_SQUARE
    ends.baseline.fixed = 0
    for number in ends.satellites:
        if not observed[number]:
            continue
        fixed, held = _bands(ends, number)
        if fixed >= 2:
            ends.baseline.fixed += 1
        if held < 2:
            continue
        misfit = _chi_square(work, ends, number, now)
        if misfit > largest:
            worst = number
            largest = misfit
    if worst >= 0:
        give_up(ends, worst, now)


@lean_kernel
def tally(ends: Ends, baselines: BaselineArray) -> None:
    """Count the links above 15°, and the fixed ones, each under its own system."""
    for number in ends.satellites:
        elevation = min(ends.sight_a[number].elevation, ends.sight_b[number].elevation)
        if ends.a[number].present and ends.b[number].present and elevation > _HIGH:
            baseline = baselines[number // PER_SYSTEM]
            baseline.high += 1
            fixed_bands, _ = _bands(ends, number)
            if fixed_bands >= 2 and ends.baseline.fixed > 1:  # an anchor alone is no fix
                baseline.high_fixed += 1
