"""A whole survey: the start, its sessions, and the datum."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from filters.positioning.survey.links import SurveyLinkArray
from filters.positioning.survey.modelling import Surroundings
from filters.positioning.survey.parameters import Datum
from filters.positioning.survey.session import (
    SURVEY_RESIDUAL,
    Method,
    SurveyResidualArray,
    SurveySolution,
    adjust_session,
)
from protocols.gnss.geodesy import local_axes
from protocols.gnss.jit import Bools, Floats
from protocols.gnss.time import DAY, HOUR

# A held station's σ, m. It is the last digit of a station list, so the station stays where it is given.
_HELD_SIGMA = 1e-4
_CODE_SIGMA = 3.0  # m, of a station's position by its own code
_STATION_TIME = 6 * DAY  # in one session, which bounds its unknowns at a few thousand
# East, north, up. Errors that repeat every day, such as those of antenna models and near-field multipath,
# leave no trace in the residuals. Nor do those of orbits and loading, which grow with the distance.
_LASTING = np.array([0.001, 0.001, 0.003])  # m
_PER_METRE_PRECISE = np.array([1e-9, 1e-9, 8e-9])
_PER_METRE_BROADCAST = np.array([1e-8, 1e-8, 2.5e-8])


def _sessions(observed: SurveyLinkArray, stations: int) -> list[SurveyLinkArray]:
    longest = min(max(_STATION_TIME // stations, HOUR), DAY)
    times = observed["time"] - observed["time"][0]
    part = times // (times[-1] // (times[-1] // longest + 1) + 1)
    return np.split(observed, np.flatnonzero(np.diff(part)) + 1)


def _combined(solutions: Sequence[SurveySolution], datum: Datum) -> SurveySolution:
    """The weighted mean. The datum's σ are too tight or too loose for it to matter that each has it."""
    information = np.diag(datum.sigmas.repeat(3) ** -2.0)
    vector = np.zeros(datum.positions.size)
    for solution in solutions:
        own = np.linalg.inv(solution.covariance)
        information += own
        vector += own @ (solution.positions - datum.positions).ravel()
    covariance: Floats = np.linalg.inv(information).astype(np.float64)
    residuals = np.concatenate(
        [np.zeros(0, SURVEY_RESIDUAL), *(solution.residuals for solution in solutions)]
    )
    return SurveySolution(datum.positions + (covariance @ vector).reshape(-1, 3), covariance, residuals)


def _tied(residuals: SurveyResidualArray, held: Bools) -> Bools:
    """The stations that common epochs join to a held one, or else the largest such group."""
    times, moment = np.unique(residuals["time"], return_inverse=True)
    seen = np.zeros((len(held), len(times)))
    seen[residuals["station"], moment] = 1
    group = connected_components(seen @ seen.T)[1]
    return np.isin(group, group[held] if held.any() else np.bincount(group).argmax()) & seen.any(axis=1)


def _lasting(positions: Floats, centre: Floats, residuals: SurveyResidualArray) -> Floats:
    precise = 3 * residuals["precise"].sum() > len(residuals)
    per_metre = _PER_METRE_PRECISE if precise else _PER_METRE_BROADCAST
    variances = _LASTING**2 + (np.linalg.norm(positions - centre, axis=1)[:, None] * per_metre) ** 2
    return block_diag(
        *(axes.T * own @ axes for axes, own in zip(map(local_axes, positions), variances, strict=True))
    )


def adjust_campaign(
    observed: SurveyLinkArray,
    given: Floats,
    by_code: Floats,
    held: Bools,
    surroundings: Surroundings,
    method: Method = "double",
    progress: Callable[[float], None] = lambda _: None,
) -> SurveySolution:
    """Antenna reference points, with NaN for a station that could not be tied to the others.

    The held stations keep their `given` positions. With none held, the mean of all does.
    """
    starts = np.where(held[:, None] | np.isnan(by_code), given, by_code)
    datum = Datum(starts, np.where(held, _HELD_SIGMA, _CODE_SIGMA))
    observed = observed[np.isfinite(by_code[:, 0])[observed["station"]]]
    sessions = _sessions(observed, len(given)) if len(observed) else []
    solutions = []
    for done, session in enumerate(sessions, 1):
        solutions.append(adjust_session(session, datum, surroundings, method))
        progress(done / len(sessions))
    positions, covariance, residuals = _combined([one for one in solutions if one is not None], datum)
    tied = _tied(residuals, held)
    # Only now is the network moved to its datum: a mean that is metres off would have bent it.
    anchors = held if held.any() else tied
    shares = anchors / max(anchors.sum(), 1)
    to_datum = np.kron(np.eye(len(given)) - shares, np.eye(3))
    covariance += _lasting(positions, shares @ positions, residuals)
    positions = np.where(tied[:, None], positions + shares @ (given - positions), np.nan)
    free = ~held.repeat(3)
    positions[held] = given[held]
    return SurveySolution(positions, to_datum @ covariance @ to_datum.T * np.outer(free, free), residuals)
