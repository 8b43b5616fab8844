"""Where each station is by its own code: a start good to a metre or two, however bad the given one."""

import numpy as np

from filters.positioning.survey.links import SurveyLinkArray, epoch_numbers, ionosphere_free, variance_factor
from filters.positioning.survey.modelling import Surroundings, modelled
from protocols.gnss.geodesy import on_earth
from protocols.gnss.jit import Floats
from protocols.gnss.signals import GLONASS, PER_SYSTEM

# About this many epochs are used, spread over the data. The start need be good only to metres.
_EPOCHS = 60
_MASK = np.radians(10)
_SETTLED = 30.0  # m; the step after one this small would be under a decimetre
_LEAST_LINKS = 20
_GLONASS_VARIANCE = 16  # its codes have biases of metres, by channel


def _shift(links: SurveyLinkArray) -> Floats:
    if len(links) < _LEAST_LINKS:
        return np.full(3, np.nan)
    epoch = epoch_numbers(links)
    shape = variance_factor(links)
    shape *= np.where(links["satellite"] // PER_SYSTEM == GLONASS, _GLONASS_VARIANCE, 1)
    rows = np.column_stack([-links["direction"], ionosphere_free(links, "code")])
    weight = 1 / shape
    for _ in range(5):
        means = np.column_stack([np.bincount(epoch, weight * column) for column in rows.T])
        centred = rows - (means / np.bincount(epoch, weight)[:, None])[epoch]
        scaled = centred * np.sqrt(weight)[:, None]
        shift, _, rank, _ = np.linalg.lstsq(scaled[:, :3], scaled[:, 3], rcond=1e-3)
        squares = (centred[:, 3] - centred[:, :3] @ shift) ** 2 / shape
        weight = 1 / (shape * (1 + squares / (9 * np.median(squares) + 1)) ** 2)
    return np.asarray(shift, np.float64) if rank == 3 else np.full(3, np.nan)


def code_positions(observed: SurveyLinkArray, given: Floats, surroundings: Surroundings) -> Floats:
    """ECEF by station; NaN where the code gives none."""
    chosen = []
    for station in range(len(given)):
        times = np.unique(observed["time"][observed["station"] == station])
        chosen.append(times[:: 1 + len(times) // _EPOCHS])
    sample = observed[np.isin(observed["time"], np.concatenate(chosen))]
    positions = given.copy()
    for _ in range(6):
        links = modelled(sample, positions, surroundings, _MASK)
        shifts = np.array([_shift(links[links["station"] == station]) for station in range(len(given))])
        found = positions + shifts
        if not (np.linalg.norm(shifts, axis=1) > _SETTLED).any():
            break
        positions = np.array(
            [new if on_earth(new) else old for new, old in zip(found, positions, strict=True)]
        )
    found[np.linalg.norm(shifts, axis=1) > _SETTLED] = np.nan
    return found
