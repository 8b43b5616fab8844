"""One span of observations, adjusted as a whole."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from filters.positioning.survey.adjustment import Problem, adjust
from filters.positioning.survey.arcs import arc_numbers, triple_differences
from filters.positioning.survey.integers import Estimate, arc_means, fix_integers
from filters.positioning.survey.links import SurveyLinkArray, epoch_numbers, ionosphere_free, shared
from filters.positioning.survey.modelling import Surroundings, modelled
from filters.positioning.survey.parameters import Datum, constants, coordinates, joined, orbits, troposphere
from filters.positioning.survey.schreiber import numbered
from protocols.gnss.jit import Bools, Floats, Ints, Records
from protocols.gnss.signals import GLONASS, PER_SYSTEM
from protocols.gnss.time import MINUTE

Method: TypeAlias = Literal["double", "triple"]

_MASK = np.radians(7)
_SIGMA = 0.004  # m, of an ionosphere-free phase at the zenith
_SHORTEST_ARC = 6  # epochs
_OUTLIER = 4.0  # σ
# The residuals hide the part of each error that the unknowns absorbed. This is what hourly solutions of real
# networks scatter by, over their formal σ.
_UNSEEN = 1.7
# A short span sees the position only as a drift of the phases, so it takes slow multipath and weather for
# position, and its residuals show even less. At this span the variance is doubled. Integers are tested
# with both factors, because wrong ones give errors of decimetres with σ of millimetres. The span is the one
# at which float solutions of 25 and 40 minutes on the Dutch day scatter by their σ.
_SHORT = 40 * MINUTE
# Even so the shortest spans fix wrongly about this often, and are then no better than their float solution.
_RISK = 0.25

# What became of each link that was used.
SURVEY_RESIDUAL = np.dtype(
    [
        ("time", "i8"),
        ("station", "i4"),
        ("elevation", "f4"),
        ("residual", "f4"),  # of the ionosphere-free phase, before fixing, m
        ("sigma", "f4"),  # of its station and system at the zenith, m
        ("precise", "?"),  # its orbit
        ("outlier", "?"),
        ("fixable", "?"),
        ("fixed", "?"),
    ]
)
SurveyResidualArray: TypeAlias = Records


class SurveySolution(NamedTuple):
    positions: Floats  # (stations, 3)
    covariance: Floats  # (3·stations, 3·stations)
    residuals: SurveyResidualArray


def _paired_links(
    observed: SurveyLinkArray, positions: Floats, surroundings: Surroundings
) -> SurveyLinkArray:
    links = modelled(observed, positions, surroundings, _MASK)
    return links[shared(epoch_numbers(links), links["satellite"])] if len(links) else links


def _long_arcs(links: SurveyLinkArray, continues: Bools) -> tuple[SurveyLinkArray, Ints]:
    arc = arc_numbers(links, continues)
    keep = np.flatnonzero(np.bincount(arc)[arc] >= _SHORTEST_ARC)
    keep = keep[shared(epoch_numbers(links)[keep], links["satellite"][keep])]
    return links[keep], numbered(arc[keep])


def _all_pairs(
    links: SurveyLinkArray, arc: Ints, positions: Floats, datum: Datum, method: Method
) -> SurveySolution:
    phase = ionosphere_free(links, "phase")
    means = arc_means(phase, arc)
    unknowns = joined(
        constants(arc), coordinates(links, positions, datum), troposphere(links, positions), orbits(links)
    )
    fit = adjust(Problem(links, epoch_numbers(links), unknowns, phase - means[arc], _SIGMA, arc), rounds=4)
    wanted = np.arange(len(means) + positions.size)
    arcs = len(means)
    shortness = 1 + (_SHORT / max(int(np.ptp(links["time"])), MINUTE)) ** 2
    values = fit.estimate[wanted] + np.append(means, positions)
    estimate = Estimate(values, _UNSEEN**2 * shortness * fit.covariance(wanted))
    fixed = np.zeros(arcs, bool)
    floating = estimate.covariance[arcs:, arcs:]
    if method == "double":
        estimate, fixed = fix_integers(links, arc, positions, estimate)
    fields = (
        *(links[name] for name in ("time", "station", "elevation")),
        fit.residuals,
        fit.sigmas,
        links["precise"],
        np.abs(fit.scores) > _OUTLIER,
        links["satellite"] // PER_SYSTEM != GLONASS,
        fixed[arc],
    )
    residuals = np.rec.fromarrays(list(fields), dtype=SURVEY_RESIDUAL)
    risk = _RISK * (1 - 1 / shortness)
    covariance = (1 - risk) * estimate.covariance[arcs:, arcs:] + risk * floating
    return SurveySolution(estimate.values[arcs:].reshape(-1, 3), covariance, residuals)


def adjust_session(
    observed: SurveyLinkArray, datum: Datum, surroundings: Surroundings, method: Method
) -> SurveySolution | None:
    """None where no two stations have enough in common."""
    positions = datum.positions
    for _ in range(2):  # the second time, the model is at positions that are good to decimetres
        modelled_at = positions
        links = _paired_links(observed, positions, surroundings)
        if not len(links):
            return None
        positions, continues = triple_differences(links, modelled_at, datum)
    links, arc = _long_arcs(links, continues)
    return _all_pairs(links, arc, modelled_at, datum, method) if len(links) else None
