"""Least squares on double differences, with weights that are learnt and robust."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from filters.positioning.survey.links import SurveyLinkArray, variance_factor
from filters.positioning.survey.parameters import ParameterBlock
from filters.positioning.survey.schreiber import DoubleDifferences, numbered
from protocols.gnss.jit import Floats, Ints
from protocols.gnss.signals import PER_SYSTEM
from protocols.gnss.time import MINUTE

_FULL_WEIGHT = 2.5  # σ; beyond, the weight falls with the fourth power, so a gross error has no pull
# No weight falls to zero, so that an unknown with only outliers still has an equation.
_LEAST_WEIGHT = 1e-6
_MEDIAN_TO_SIGMA = 1.4826
_LEAST_LINKS = 200  # for a station and system to have a noise of its own
_LEAST_RELATIVE_NOISE = 0.6  # of all stations': one that seemed perfect would take all the weight
_CORRELATION_SPAN = 20 * MINUTE


class Fit(NamedTuple):
    estimate: Floats
    factor: tuple[Floats, bool]  # Cholesky's, of the normal matrix
    residuals: Floats
    scores: Floats  # residuals over their own σ
    sigmas: Floats  # per link: that of an observation at the zenith

    def covariance(self, columns: Ints) -> Floats:
        unit = np.zeros((len(self.estimate), len(columns)))
        unit[columns, np.arange(len(columns))] = 1
        return cho_solve(self.factor, unit, check_finite=False)[columns]


class Problem(NamedTuple):
    links: SurveyLinkArray
    epoch: Ints  # ascending; each value has its own clocks
    unknowns: ParameterBlock
    values: Floats
    sigma: float  # of a value at the zenith, to start from
    arc: Ints | None = None  # where errors persist along arcs


def _redundancy(problem: Problem, weight: Floats) -> Floats:
    """The share of an error that the clocks leave in its own residual; exact for product weights."""
    share = np.ones(len(weight))
    for end in ("station", "satellite"):
        group = numbered(problem.epoch, problem.links[end])
        share *= 1 - weight / np.bincount(group, weight)[group]
    return np.maximum(share, 0.01)


def _noise(links: SurveyLinkArray, sizes: Floats, least: float) -> Floats:
    overall = max(_MEDIAN_TO_SIGMA * float(np.median(sizes)), least)
    sigmas = np.full(len(links), overall)
    group = numbered(links["station"], links["satellite"] // PER_SYSTEM)
    for one in np.flatnonzero(np.bincount(group) >= _LEAST_LINKS):
        own = group == one
        sigmas[own] = max(_MEDIAN_TO_SIGMA * float(np.median(sizes[own])), _LEAST_RELATIVE_NOISE * overall)
    return sigmas


def _persistence(problem: Problem, scores: Floats) -> float:
    """How many epochs are worth one independent observation, from the scatter of the residuals' means."""
    if problem.arc is None:
        return 1.0
    times = problem.links["time"]
    sums = np.bincount(numbered(problem.arc, (times - times[0]) // _CORRELATION_SPAN), scores)
    return max(float(sums @ sums / (scores @ scores + 1e-9)), 1.0)


def adjust(problem: Problem, rounds: int) -> Fit:
    """Solve `rounds` times, each with the noise, the outliers and the correlation that the last showed."""
    links = problem.links
    design, information, expected = problem.unknowns
    shape = variance_factor(links)
    sigmas = np.full(len(links), problem.sigma)
    trust = np.ones(len(links))
    persistence = 1.0
    for _ in range(rounds):
        nominal = 1 / (persistence * sigmas**2 * shape)
        differences = DoubleDifferences(problem.epoch, links["station"], links["satellite"], trust * nominal)
        matrix, vector = differences.normal_equations(design, problem.values)
        factor = cho_factor(matrix + information, overwrite_a=True, check_finite=False)
        estimate = cho_solve(factor, vector + information @ expected, check_finite=False)
        residuals = differences.without_clocks(problem.values - design @ estimate)
        reduced = residuals / np.sqrt(shape * _redundancy(problem, trust * nominal))
        sigmas = _noise(links, np.abs(reduced), problem.sigma / 10)
        scores = reduced / sigmas
        trust = np.maximum((_FULL_WEIGHT / np.maximum(np.abs(scores), _FULL_WEIGHT)) ** 4, _LEAST_WEIGHT)
        persistence = _persistence(problem, scores * np.sqrt(trust))
    return Fit(estimate, factor, residuals, scores, sigmas)
