"""How a baseline filter's states move from one update to the next, and how their variances are learned."""

import math

import numpy as np

from filters.estimation.kalman import observe_state, predict
from filters.models.elevation import obliquity
from filters.network.baselines.priors import code_bias_variance, ionosphere_variance, weather_variance
from filters.network.baselines.states import (
    AMBIGUITY,
    CODE_BIAS,
    EAST,
    GEOMETRY,
    GRADIENT_EAST,
    IONOSPHERE,
    KINDS,
    LEAST_AGE,
    SHARED,
    SLOPE,
    VERTICAL,
    ZENITH_DIFFERENCE,
    BaselineWork,
    Ends,
    shared_variance,
)
from filters.network.tables import EdgeRecord, PairRecord, TrackRecord, is_held
from protocols.gnss.jit import Floats, lean_kernel
from protocols.gnss.signals import BAND_COUNT, GLONASS, PER_SYSTEM

# Correlation times, s. A longer one averages more and fixes sooner, but lags when the state does change.
_IONOSPHERE_TIME = 3000.0  # in which a satellite's ray moves on to another part of the ionosphere
_VERTICAL_TIME = 3600.0  # the ionosphere as a whole follows the Sun, hour by hour
_GEOMETRY_TIME = 600.0  # turbulence drifts through a ray, and slow multipath turns, within minutes
_GRADIENT_TIME = 3 * 3600.0  # in which a front crosses a baseline
_ZENITH_TIME = 4 * 3600.0  # in which the wind replaces the air over a network
_POSITION_TIME = 12 * 3600.0  # what changes in it is loading by the tides, twice a day
_CODE_BIAS_TIME = 6 * 3600.0  # about one pass, over which a code's bias changes with the elevation
_GLONASS_CODE_BIAS_TIME = 20 * _CODE_BIAS_TIME  # mostly the receivers' delay on that channel, which lasts
# (m a channel)²/s: 0.06 mm in an hour. The GLONASS slopes are nearly constant, but must not freeze.
_SLOPE_WANDER = 1e-12
# m² at the zenith. What the phases' noise alone adds to the square of a step in the ionosphere.
_STEP_NOISE = 2e-5
_ACTIVITY_GAIN = 0.2  # the ionosphere's activity remembers five steps, to follow a disturbance within minutes
_MEMORY = 1200.0  # s, of the learned variances: a travelling wave's period, or a shower's life


@lean_kernel
def _learn(
    work: BaselineWork, ends: Ends, kind: int, variance: float, sums: Floats, gain: float, now: float
) -> None:
    """Take in the states of one kind that the data have reached. None counts for more than 4σ."""
    squares = 0.0
    shares = 0.0
    # A state counts once its variance is below this share of the prior. More is asked of an ionosphere,
    # because a float's rests on the code alone, and would teach that code's errors.
    reached = 0.5 if kind == IONOSPHERE else 0.9
    for number in ends.satellites:
        state = work.where[number, kind]
        old_enough = now - ends.pairs[number].since > LEAST_AGE
        if state >= 0 and old_enough and work.p[state, state] < reached * variance:
            squares += min(work.x[state] ** 2, 16 * variance)
            shares += 1 - work.p[state, state] / variance
    if shares > 0:
        sums[0] += gain * (squares - sums[0])
        sums[1] += gain * (shares - sums[1])


@lean_kernel
def learn_atmosphere(work: BaselineWork, ends: Ends, elapsed: float, now: float) -> None:
    edge = ends.edge
    gain = min(elapsed / min(edge.age + elapsed, _MEMORY), 1.0)
    _learn(work, ends, IONOSPHERE, ionosphere_variance(edge), edge.level, gain, now)
    _learn(work, ends, GEOMETRY, weather_variance(edge), edge.weather, gain, now)


@lean_kernel
def _loosen(work: BaselineWork, ends: Ends, number: int, variance: float) -> None:
    """Widen the prior of a float satellite's ionosphere, along the line on which its ambiguities follow."""
    pair = ends.pairs[number]
    line = work.spare[0]
    n = work.size[0]
    for state in range(n):
        line[state] = 0.0
    line[work.where[number, IONOSPHERE]] = 1.0
    for band in range(BAND_COUNT):
        if is_held(pair, ends.a[number], ends.b[number], band):
            return
        if work.where[number, AMBIGUITY + band] >= 0:
            slant = ends.sky[number].mu[band] * obliquity(ends.sight_a[number].elevation)
            line[work.where[number, AMBIGUITY + band]] = slant / ends.sky[number].wavelength[band]
    for i in range(n):
        if line[i] == 0:
            continue
        for j in range(n):
            work.p[i, j] += variance * (line[i] * line[j])


@lean_kernel
def refit_ionospheres(work: BaselineWork, ends: Ends) -> None:
    """Keep a float satellite's prior at the edge's level, or at its own if it has moved farther.

    Each change costs a pass over the covariance, so the prior is left alone while it is within 30%.
    """
    common = ionosphere_variance(ends.edge)
    for number in ends.satellites:
        state = work.where[number, IONOSPHERE]
        pair = ends.pairs[number]
        if state < 0:
            continue
        moved = (pair.dispersive - pair.first_dispersive) / obliquity(ends.sight_a[number].elevation)
        pair.reach = max(pair.reach, moved**2)
        level = max(common, pair.reach)
        rests_on_prior = work.p[state, state] > 0.5 * level
        if level < 0.7 * pair.level and rests_on_prior:
            # Observing zero with this variance narrows the old prior to the new one.
            extra = 1 / (1 / level - 1 / pair.level)
            observe_state(work.x, work.p, work.size[0], state, 0.0, extra, work.spare[0])
            pair.level = level
        elif pair.reach > 1.3 * pair.level:
            _loosen(work, ends, number, level - pair.level)
            pair.level = level


@lean_kernel
def _ionosphere_noise(pair: PairRecord, a: TrackRecord, b: TrackRecord, elapsed: float) -> float:
    """The slant ionosphere's recent mean square step, from the geometry-free phases themselves."""
    if not (a.present and b.present):
        return pair.activity * elapsed
    dispersive = a.dispersive - b.dispersive
    square = max((dispersive - pair.dispersive) ** 2 - _STEP_NOISE * a.variance_factor, 0.0)
    step = square / max(elapsed, 1.0)
    pair.dispersive = dispersive
    pair.activity += _ACTIVITY_GAIN * (step - pair.activity)
    if a.continuing and b.continuing:  # without a slip, this very step may count as one of 2σ
        step /= 4
    return max(pair.activity, step) * elapsed


@lean_kernel
def _common_process(edge: EdgeRecord, state: int) -> tuple[float, float]:
    """A common state's variance and correlation time."""
    variance = shared_variance(edge, state)
    if state < GRADIENT_EAST:
        # However large the zenith delays, in fair weather they wander by no more than 15 mm in an hour.
        time = max(_ZENITH_TIME, 2 * 3600 * variance / 0.015**2)
        if state == ZENITH_DIFFERENCE:
            variance *= max(weather_variance(edge), 1.0) ** 0.5
        return variance, time
    if state < VERTICAL:
        return variance, _GRADIENT_TIME
    if state < EAST:
        return variance, _VERTICAL_TIME
    return variance, _POSITION_TIME


@lean_kernel
def advance(work: BaselineWork, ends: Ends, elapsed: float) -> None:
    """The time update."""
    decay = work.spare[0]
    noise = work.spare[1]
    n = work.size[0]
    level = ionosphere_variance(ends.edge)
    weather = weather_variance(ends.edge)
    for state in range(n):
        number, kind = divmod(work.owner[state], KINDS)
        variance = 0.0
        time = np.inf
        least = 0.0
        if state < SLOPE:
            variance, time = _common_process(ends.edge, state)
        elif state < SHARED:
            least = _SLOPE_WANDER * elapsed
        elif kind == IONOSPHERE:
            variance = level
            time = _IONOSPHERE_TIME
            least = _ionosphere_noise(ends.pairs[number], ends.a[number], ends.b[number], elapsed)
            least /= obliquity(ends.sight_a[number].elevation) ** 2
        elif kind == GEOMETRY:
            variance = weather
            time = _GEOMETRY_TIME
        elif kind == CODE_BIAS:
            variance = code_bias_variance(number // PER_SYSTEM, ends.pairs[number].code_key)
            time = _GLONASS_CODE_BIAS_TIME if ends.system == GLONASS else _CODE_BIAS_TIME
        decay[state] = math.exp(-elapsed / time)
        noise[state] = max(variance * (1 - decay[state] ** 2), least)
    predict(work.x, work.p, n, decay, noise)
