"""Fixing double differences of arcs by the sigma method: wide lanes, then narrow lanes.

Every double difference whose four arcs overlap is a candidate, so no reference is chosen and a poor arc
blocks no other. Most candidates follow from those fixed before them.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from filters.positioning.survey.adjustment import Problem, adjust
from filters.positioning.survey.links import (
    SurveyLinkArray,
    epoch_numbers,
    lane_wavelength,
    melbourne_wubbena,
)
from filters.positioning.survey.parameters import constants
from protocols.gnss.jit import Bools, Floats, Ints
from protocols.gnss.signals import GLONASS, PER_SYSTEM
from protocols.gnss.time import MINUTE

_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
_NEIGHBOURS = 4
_LEAST_OVERLAP = 5 * MINUTE
_WIDE_SIGMA = 0.25  # cycles, of one Melbourne-Wübbena value at the zenith
_WIDE_BIAS = 0.04  # cycles per arc that no averaging removes: code biases between makes, and multipath
_NARROW_BIAS = 0.002  # m per arc, likewise
# A double difference is rounded only if its σ and its distance from the integer are within these, in cycles,
# and the nearest integer has these odds against the next.
_LARGEST_SIGMA = 0.15
_LARGEST_MISS = 0.25
_LEAST_ODDS = 1000.0
_KNOWN = 1e-6  # cycles²; a variance this small is rounding error


class Estimate(NamedTuple):
    values: Floats
    covariance: Floats


def _ends(links: SurveyLinkArray, arc: Ints) -> tuple[SurveyLinkArray, Ints]:
    """Each arc's first link and last time."""
    last = np.zeros(arc.max() + 1, np.int64)
    np.maximum.at(last, arc, links["time"])
    return links[np.unique(arc, return_index=True)[1]], last


def _overlapping(first: Ints, last: Ints, allowed: Bools) -> tuple[Ints, Ints]:
    overlap = np.minimum.outer(last, last) - np.maximum.outer(first, first)
    i, j = np.nonzero(allowed & (overlap >= _LEAST_OVERLAP))
    return i, j


def _candidates(heads: SurveyLinkArray, last: Ints, positions: Floats) -> Ints:
    """Rows of four arcs, between near stations. GLONASS has no common wavelength and stays float."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    near = distances <= np.sort(distances)[:, : _NEIGHBOURS + 1][:, -1:]
    found = [np.zeros((0, 4), np.int64)]
    for pair in combinations(range(len(positions)), 2):
        if near[pair] or near[pair[::-1]]:
            own = np.flatnonzero(
                np.isin(heads["station"], pair) & (heads["satellite"] // PER_SYSTEM != GLONASS)
            )
            satellite = heads["satellite"][own]
            station = heads["station"][own]
            allowed = np.equal.outer(satellite, satellite) & np.less.outer(station, station)
            i, j = _overlapping(heads["time"][own], last[own], allowed)
            singles = np.column_stack([own[i], own[j]])
            system = satellite[i] // PER_SYSTEM
            allowed = np.equal.outer(system, system) & np.less.outer(satellite[i], satellite[i])
            i, j = _overlapping(heads["time"][singles].max(axis=1), last[singles].min(axis=1), allowed)
            found.append(np.hstack([singles[i], singles[j]]))
    return np.vstack(found)


def bootstrap(
    estimate: Estimate, candidates: Ints, wavelengths: Floats, offsets: Floats
) -> tuple[Estimate, Floats]:
    """Condition on every candidate that is safely an integer, the most precise first.

    A candidate is four entries of `estimate` with the signs + − − +, over its wavelength, minus its offset.
    Also returns the candidates' integers, with NaN for those that stay float.
    """
    values = estimate.values.copy()
    covariance = estimate.covariance
    variances = covariance[candidates[:, :, None], candidates[:, None, :]] @ _SIGNS @ _SIGNS / wavelengths**2
    floats = values[candidates] @ _SIGNS / wavelengths - offsets
    gains = np.zeros_like(covariance)
    count = 0
    while True:
        miss = np.abs(floats - np.rint(floats))
        # The odds of the nearest integer against the next are exp((1 − 2·miss) / 2σ²).
        safe = (variances < _LARGEST_SIGMA**2) & (1 - 2 * miss > 2 * variances * np.log(_LEAST_ODDS))
        safe &= (miss < _LARGEST_MISS) & (variances > _KNOWN)
        if not safe.any():
            break
        best = np.argmin(np.where(safe, variances + miss**2, np.inf))
        arcs = candidates[best]
        gain = _SIGNS @ covariance[arcs] - gains[:count, arcs] @ _SIGNS @ gains[:count]
        gains[count] = gain = gain / np.sqrt(gain[arcs] @ _SIGNS)
        count += 1
        effect = gain[candidates] @ _SIGNS / wavelengths
        step = (np.rint(floats[best]) - floats[best]) / effect[best]
        values += step * gain
        floats += step * effect
        variances -= effect**2
    known = (variances <= _KNOWN) & (miss < 0.01)
    conditioned = Estimate(values, covariance - gains[:count].T @ gains[:count])
    return conditioned, np.where(known, np.rint(floats), np.nan)


def arc_means(values: Floats, arc: Ints) -> Floats:
    return np.bincount(arc, values) / np.bincount(arc)


def _wide_lanes(links: SurveyLinkArray, arc: Ints, candidates: Ints) -> Floats:
    cycles = melbourne_wubbena(links)
    means = arc_means(cycles, arc)
    fit = adjust(
        Problem(links, epoch_numbers(links), constants(arc), cycles - means[arc], _WIDE_SIGMA, arc), 3
    )
    covariance = fit.covariance(np.arange(len(means))) + _WIDE_BIAS**2 * np.eye(len(means))
    ones = np.ones(len(candidates))
    return bootstrap(Estimate(means + fit.estimate, covariance), candidates, ones, 0 * ones)[1]


def fix_integers(
    links: SurveyLinkArray, arc: Ints, positions: Floats, estimate: Estimate
) -> tuple[Estimate, Bools]:
    """The fixed estimate, and which arcs take part in an integer.

    `estimate` starts with the arcs' ionosphere-free constants, m.
    """
    heads, last = _ends(links, arc)
    candidates = _candidates(heads, last, positions)
    wide = _wide_lanes(links, arc, candidates)
    candidates = candidates[np.isfinite(wide)]
    wide = wide[np.isfinite(wide)]
    waves = heads["wavelength"][candidates[:, 0]]
    # The constant is λ_narrow·(N1 + N_wide·f2 / (f1 − f2)).
    offsets = wide * lane_wavelength(waves, 1, -1) / waves[:, 1]
    is_arc_constant = np.arange(len(estimate.values)) < len(heads)
    biases = np.diag(np.where(is_arc_constant, _NARROW_BIAS**2, 0.0))
    estimate = estimate._replace(covariance=estimate.covariance + biases)
    fixed, integers = bootstrap(estimate, candidates, lane_wavelength(waves, 1, 1), offsets)
    return fixed, np.isin(np.arange(len(heads)), candidates[np.isfinite(integers)])
