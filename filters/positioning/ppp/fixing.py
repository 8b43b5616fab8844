"""The fixed solution, drawn afresh from the float one at every epoch: a wrong integer is never held."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from filters.estimation.ambiguity.decorrelation import Decorrelated, decorrelate
from filters.estimation.ambiguity.partial import determined, fix_leading
from filters.estimation.ambiguity.weighting import likely_candidates
from filters.positioning.ppp.states import Block, States
from filters.positioning.ppp.tracking import EXACT, LABEL_SHAPE
from protocols.gnss.jit import Floats, Ints
from protocols.gnss.signals import GLONASS, PER_SYSTEM

_FAILURE_RATE = 1e-4
_LEAST_RATIO = 2.5
_CANDIDATES = 64
_WIDEST = 0.3  # cycles: with a larger σ, weighing the integers gives the float back
_LEAST_SATELLITES = 4  # with integer differences to a reference satellite
_LARGEST_SIGMA = 0.05  # m, in three dimensions
_LOW, _HIGH = np.radians([15.0, 25.0])


class PositionEstimate(NamedTuple):
    position: Floats
    covariance: Floats
    fixed: bool = False
    ratio: float = 0.0


def float_estimate(states: States) -> PositionEstimate:
    places = states.find(Block.POSITION, np.arange(3))
    return PositionEstimate(states.mean[places], states.covariance[np.ix_(places, places)])


def fixed_estimate(states: States, elevations: Floats) -> PositionEstimate:
    """With as many integers as pass the ratio test. It is `fixed` if they pin the position down.

    `elevations` are those of the satellites, as last seen.
    """
    places = states.within(Block.AMBIGUITY)
    _, grades, satellites, _ = np.unravel_index(states.table["label"][places], LABEL_SHAPE)
    # One biased ambiguity spoils every combination that it enters, so the likely ones are left out in turn.
    heights = elevations[satellites]
    plain = (states.table["used"][places] == states.time) & (satellites // PER_SYSTEM != GLONASS)
    best = float_estimate(states)
    tried = 0
    for subset in (True, heights > _LOW, plain & (heights > _LOW), heights > _HIGH):
        chosen = places[(grades == EXACT) & subset]
        if len(chosen) not in (0, tried):
            tried = len(chosen)
            estimate = _fix(states, *_pairs(states, chosen))
            if estimate.fixed:
                return estimate
            best = min(best, estimate, key=lambda candidate: candidate.covariance.trace())
    return best


def _pairs(states: States, places: Ints) -> tuple[Ints, Ints]:
    """Ambiguities and their references: of those tracked now on a signal, the best tied to the rest."""
    signals = np.unravel_index(states.table["label"][places], LABEL_SHAPE)[3]
    references = places.copy()
    for signal in np.unique(signals):
        group = places[signals == signal]
        covariance = states.covariance[np.ix_(group, group)]
        used = states.table["used"][group]
        differences = covariance.diagonal() + covariance.diagonal()[:, None] - 2 * covariance
        looseness = np.log(abs(differences) + 1e-4)[used == used.max()].sum(axis=0)
        references[signals == signal] = group[np.lexsort((looseness, -used))[0]]
    return places[places != references], references[places != references]


def _fix(states: States, places: Ints, references: Ints) -> PositionEstimate:
    estimate = float_estimate(states)
    floats = states.mean[places] - states.mean[references]
    shared = states.covariance[places] - states.covariance[references]
    covariance = np.ascontiguousarray(shared[:, places] - shared[:, references])
    problem = decorrelate(floats - np.rint(floats), covariance)
    integers, ratio = fix_leading(problem, _FAILURE_RATE, _LEAST_RATIO)
    # The position's covariance with each combination, given those before it.
    with_position = problem.forward @ shared[:, states.find(Block.POSITION, np.arange(3))]
    with_position = solve_triangular(problem.lower, with_position, lower=True, check_finite=False)
    likely = _weighted(estimate, problem, with_position)
    whole = states.table[places[np.isfinite(determined(problem, integers))]]
    satellites = np.unravel_index(whole["label"][whole["used"] == states.time], LABEL_SHAPE)[2]
    if len(np.unique(satellites)) < _LEAST_SATELLITES:
        return likely
    count = len(integers)
    misfits = solve_triangular(problem.lower[:count, :count], problem.floats[:count] - integers, lower=True)
    fixed = _conditioned(estimate, problem, with_position, misfits[None], np.ones(1))
    # The rivals, and the ambiguities that are still float, must not pull the position elsewhere.
    doubt = likely.covariance.trace() + np.square(likely.position - fixed.position).sum()
    if max(fixed.covariance.trace(), doubt) < _LARGEST_SIGMA**2:
        return fixed._replace(fixed=True, ratio=ratio)
    return likely


def _weighted(estimate: PositionEstimate, problem: Decorrelated, with_position: Floats) -> PositionEstimate:
    """The mean over the likely integers. A poor fit of even the best shows that the σ are too small."""
    count = int(np.argmin(np.append(problem.variances, np.inf) < _WIDEST**2))
    misfits, norms = likely_candidates(problem, count, _CANDIDATES)
    weights = np.exp((norms[0] - norms) / (2 * max(norms[0] / max(count, 1), 1.0)))
    return _conditioned(estimate, problem, with_position, misfits, weights / weights.sum())


def _conditioned(
    estimate: PositionEstimate, problem: Decorrelated, with_position: Floats, misfits: Floats, weights: Floats
) -> PositionEstimate:
    """The mean and covariance over candidates, each a row of conditional misfits."""
    count = misfits.shape[1]
    gains = with_position[:count] / problem.variances[:count, None]
    shifts = -misfits @ gains
    shift = weights @ shifts
    spread = (shifts - shift).T * weights @ (shifts - shift)
    return PositionEstimate(
        estimate.position + shift, estimate.covariance - gains.T @ with_position[:count] + spread
    )
