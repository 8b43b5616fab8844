"""Triple differences of neighbouring epochs: a start without ambiguities, and the slips as spikes."""

import numpy as np

from filters.positioning.survey.adjustment import Problem, adjust
from filters.positioning.survey.links import (
    INTERVAL,
    SurveyLinkArray,
    epoch_numbers,
    ionosphere_free,
    shared,
    variance_factor,
)
from filters.positioning.survey.parameters import Datum, ParameterBlock, coordinates
from filters.positioning.survey.schreiber import numbered
from protocols.gnss.jit import Bools, Floats, Ints
from protocols.gnss.time import MINUTE

_LONGEST_GAP = 5 * MINUTE
_SIGMA = 0.005  # m, of an ionosphere-free phase's step at the zenith
# One cycle on both bands moves the ionosphere-free phase by 10.7 cm. A slip that moves it less than half as
# far moves the geometry-free phase by 30 cm or more.
_SPIKE_SIGMAS = 5.0
_LEAST_SPIKE = 0.015
_LARGEST_STEP = 0.045
_GEOMETRY_FREE_STEP = 0.2


def _by_link(links: SurveyLinkArray) -> Ints:
    return np.lexsort((links["time"], links["satellite"], links["station"]))


def _steps(links: SurveyLinkArray) -> tuple[Ints, Ints, Ints]:
    """Later link, earlier link and pair of epochs, for each step that another station shares."""
    order = _by_link(links)
    later = order[1:]
    earlier = order[:-1]
    gap = links["time"][later] - links["time"][earlier]
    free = links["phase"][:, 0] - links["phase"][:, 1]
    keep = (np.diff(links["satellite"][order]) == 0) & (np.diff(links["station"][order]) == 0)
    keep &= (gap <= _LONGEST_GAP) & ~links["flagged"][later]
    keep &= np.abs(np.diff(free[order])) < _GEOMETRY_FREE_STEP
    later = later[keep]
    earlier = earlier[keep]
    pair = numbered(epoch_numbers(links)[later], gap[keep] // INTERVAL)
    chosen = np.flatnonzero(shared(pair, links["satellite"][later]))
    chosen = chosen[shared(pair[chosen], links["station"][later[chosen]])]
    chosen = chosen[np.argsort(pair[chosen], kind="stable")]
    return later[chosen], earlier[chosen], pair[chosen]


def _lone_outliers(later: Ints, earlier: Ints, spikes: Bools, residuals: Floats) -> Bools:
    """Which steps are spikes that the next one takes back. Those are no slips."""
    at = np.flatnonzero(spikes)
    lone = np.zeros(len(spikes), bool)
    _, into, out_of = np.intersect1d(later[at], earlier[at], return_indices=True)
    undone = np.abs(residuals[at[into]] + residuals[at[out_of]]) < _LEAST_SPIKE
    lone[at[into[undone]]] = lone[at[out_of[undone]]] = True
    return lone


def triple_differences(links: SurveyLinkArray, modelled_at: Floats, datum: Datum) -> tuple[Floats, Bools]:
    """The stations' positions, and which links surely continue their predecessor's phase."""
    later, earlier, pair = _steps(links)
    continues = np.zeros(len(links), bool)
    if not len(later):
        return modelled_at, continues
    design, *prior = coordinates(links, modelled_at, datum)
    phase = ionosphere_free(links, "phase")
    steps = links[later]
    unknowns = ParameterBlock(design[later] - design[earlier], *prior)
    fit = adjust(Problem(steps, pair, unknowns, phase[later] - phase[earlier], _SIGMA), rounds=6)
    sizes = np.abs(fit.scores) * fit.sigmas * np.sqrt(variance_factor(steps))
    spikes = ((np.abs(fit.scores) > _SPIKE_SIGMAS) & (sizes > _LEAST_SPIKE)) | (
        np.abs(fit.residuals) > _LARGEST_STEP
    )
    spikes &= ~_lone_outliers(later, earlier, spikes, fit.residuals)
    # A step that is left without a sound partner was checked against nothing.
    sound = np.flatnonzero(~spikes)
    continues[later[sound[shared(pair[sound], steps["satellite"][sound])]]] = True
    return modelled_at + fit.estimate.reshape(-1, 3), continues


def arc_numbers(links: SurveyLinkArray, continues: Bools) -> Ints:
    """One number per stretch of unbroken phase."""
    order = _by_link(links)
    arc = np.zeros(len(links), np.int64)
    arc[order] = np.cumsum(~continues[order]) - 1
    return arc
