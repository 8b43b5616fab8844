"""Finds the wrong fixes that a baseline filter holds, and releases them."""

import math

from filters.network.baselines.states import (
    AMBIGUITY,
    CODE_BIAS,
    IONOSPHERE,
    BaselineWork,
    Ends,
    code_bias_variance,
    geometry_sigma,
    ionosphere_variance,
)
from filters.network.tables import MISFIT, PairRecord, TrackRecord, holds, release
from protocols.gnss.jit import Bools, lean_kernel
from protocols.gnss.signals import BAND_COUNT, PER_SYSTEM

_WORST_CHI_SQUARE = 30.0
# By then the zenith delays of the clock filter have taken a new station in.
_SETTLING = 90.0
_SMOOTHING = 60.0  # multipath makes as much as a wrong fix, but only for seconds
_HIGH = math.radians(15)


@lean_kernel
def give_up(ends: Ends, place: int, now: float) -> None:
    release(ends.pairs[place], ends.a[place], ends.b[place], now)
    ends.receiver_a.counts[MISFIT] += 1
    ends.receiver_b.counts[MISFIT] += 1


@lean_kernel
def _is_fixed(pair: PairRecord, a: TrackRecord, b: TrackRecord) -> bool:
    count = 0
    for band in range(BAND_COUNT):
        count += holds(pair, a, b, band)
    return count >= 2


@lean_kernel
def _chi_square(work: BaselineWork, ends: Ends, place: int) -> float:
    """How unlikely a satellite's own states are, as a χ². Wrong integers have to hide in these."""
    total = 0.0
    for kind in range(AMBIGUITY):
        state, prior = work.where[place, kind], 1.0
        if kind == IONOSPHERE:
            prior = 3 * ionosphere_variance(ends.edge)  # its tails are long
        elif kind == CODE_BIAS:
            prior = code_bias_variance(ends.system, ends.pairs[place].code_key)
        total += work.x[state] ** 2 / max(
            prior - work.p[state, state], (0.1 if kind == CODE_BIAS else 0.5) * prior
        )
    return total


@lean_kernel
def _disagreement(ends: Ends, place: int, now: float) -> float:
    """Of the two links' residuals in the clock filter, over what is tolerable.

    That filter holds the coordinates, and its zenith delays rest on every edge. So it shows a cycle too many
    on both bands, 11 cm, even where this filter's own states have made room for it.
    """
    pair, a, b, elevation = ends.pairs[place], ends.a[place], ends.b[place], ends.sight_a[place].elevation
    if not (a.valued and b.valued) or now - pair.fixed_at < _SETTLING:
        pair.disagreement = 0.0
        return 0.0
    gain = 1 - math.exp(-(now - ends.baseline.updated) / _SMOOTHING)
    pair.disagreement += gain * (a.residual - b.residual - pair.disagreement)
    sigma = geometry_sigma(ends.edge.length, ends.system, ends.sky[place].precise, elevation)
    return abs(pair.disagreement) / ((0.04 if ends.edge.calibrated else 0.08) + 4 * sigma)


@lean_kernel
def review(work: BaselineWork, ends: Ends, observed: Bools, now: float) -> None:
    """Release the fixed satellite that fits worst, if it is too bad, and keep the statistics."""
    worst, largest, fixed = -1, 1.0, 0
    for place in range(PER_SYSTEM):
        if observed[place] and _is_fixed(ends.pairs[place], ends.a[place], ends.b[place]):
            fixed += 1
            misfit = max(
                math.sqrt(_chi_square(work, ends, place) / _WORST_CHI_SQUARE), _disagreement(ends, place, now)
            )
            if misfit > largest:
                worst, largest = place, misfit
    ends.baseline.fixed = fixed
    if worst >= 0:
        give_up(ends, worst, now)
    for place in range(PER_SYSTEM):
        a, b = ends.a[place], ends.b[place]
        if (
            a.present
            and b.present
            and min(ends.sight_a[place].elevation, ends.sight_b[place].elevation) > _HIGH
        ):
            ends.baseline.high += 1
            ends.baseline.high_fixed += fixed > 1 and _is_fixed(ends.pairs[place], a, b)
