"""How rough the atmosphere is now, by region and by satellite: each station is predicted from the others.

The scales rest on the last two blocks of GPS time and on nothing older, so two processes that follow the same
states agree to the bit from the start of the second whole block that both have seen.
"""

import math
from typing import TypeAlias

import numpy as np

from filters.interpolation.links import (
    LINK_ESTIMATE,
    SYSTEM_VIEW,
    CandidatesArray,
    LinkEstimateRecord,
    SystemViewRecord,
    estimate_link,
    view_system,
)
from filters.interpolation.neighbourhood import (
    DISPERSIVE,
    GEOMETRIC,
    NEIGHBOURHOOD,
    NOISE_GAIN,
    PARTS,
    NeighbourhoodRecord,
    find_neighbours,
    prepare_weights,
)
from filters.models.elevation import variance_factor
from filters.network.state import LinkStateArray, NetworkState, StationStateArray
from protocols.gnss.jit import Floats, Record, Records, kernel
from protocols.gnss.signals import MODELLED_SATELLITES
from protocols.gnss.time import SECOND

SAMPLING_INTERVAL = 10 * SECOND
BLOCK = 150 * SECOND
# The priors count for this many links.
_PRIOR_LINKS = 1.0
_LEAST_SCALE = 0.01
# The share of a satellite's own errors in its scale; the rest is its region's.
_OWN_SHARE = 0.5
DEFAULT_NOISE = 0.0015**2
# The links' σ err on the safe side, and a rough ionosphere inflates them. They are scaled down to
# DEFAULT_NOISE, and until they explain no more than this share of the geometric errors.
_LARGEST_NOISE_SHARE = 0.55
# An error is gross if it makes up this share of its system's squares, or this many times the typical square.
_GROSS_SHARE = 0.9
_GROSS_RATIO = 60.0
# What is summed by block, each over the expected total: the squared error, the variances of field and noise.
_ERROR, _FIELD, _NOISE = range(_TERMS := 3)

CALIBRATION = np.dtype(
    [
        ("scale", "f8", PARTS),
        ("noise_scale", "f8"),  # of the links' variances
        ("by_satellite", "f4", MODELLED_SATELLITES),  # the dispersive scale
        ("sums", "f8", (2, _TERMS)),  # geometric
        ("satellite_sums", "f4", (2, _TERMS, MODELLED_SATELLITES)),  # dispersive
        ("latest", "f4", MODELLED_SATELLITES),  # this sample's share of their first term
    ],
    align=True,
)
CalibrationRecord: TypeAlias = Record
CalibrationArray: TypeAlias = Records
_CALIBRATION_SCRATCH = np.dtype(
    [("hood", NEIGHBOURHOOD), ("system", SYSTEM_VIEW), ("estimate", LINK_ESTIMATE)], align=True
)
_CalibrationScratchArray: TypeAlias = Records


class Calibration:
    """`table` (CALIBRATION) and `noise` (variance of one phase at the zenith) have a row per station.

    All products of a stream of states share one. The first to `update` it with a state does the work.
    """

    def __init__(self) -> None:
        self.table: CalibrationArray = np.zeros(0, CALIBRATION)
        self.noise: Floats = np.zeros(0)
        self._scratch = np.zeros(1, _CALIBRATION_SCRATCH)
        self._sample = -2
        self._block = -2
        self._run: int | None = None

    def update(self, state: NetworkState, candidates: CandidatesArray, now: bool) -> bool:
        """Take the first state of every SAMPLING_INTERVAL, or this one `now`. Says whether it was taken."""
        sample = state.time // SAMPLING_INTERVAL
        block = state.time // BLOCK
        # A state that comes late must not wipe out what later ones have taught.
        late = state.run == self._run and 0 < self._sample - sample <= BLOCK // SAMPLING_INTERVAL
        if late and not now and len(state.stations) <= len(self.table):
            return False
        if (
            state.run != self._run
            or len(state.stations) < len(self.table)
            or not 0 <= block - self._block <= 1
        ):
            self.table = self.table[:0]
        if len(state.stations) > len(self.table):
            known = self.table
            self.table = np.zeros(len(state.stations), CALIBRATION)
            self.table[: len(known)] = known
            self.noise = np.zeros(len(state.stations))
        elif sample == self._sample and not now:
            return False
        if block != self._block:
            self.table["sums"][:, block % 2] = self.table["satellite_sums"][:, block % 2] = 0
        self._run = state.run
        self._sample = sample
        self._block = block
        _calibrate(state.stations, state.links, candidates, self.table, self.noise, block % 2, self._scratch)
        return True


@kernel
def _calibrate(
    stations: StationStateArray,
    links: LinkStateArray,
    candidates: CandidatesArray,
    table: CalibrationArray,
    noise: Floats,
    block: int,
    scratch: _CalibrationScratchArray,
) -> None:
    hood = scratch[0].hood
    view = scratch[0].system
    estimate = scratch[0].estimate
    for row in range(len(stations)):
        noise[row] = _zenith_noise(links, row, candidates)
    errors = np.empty((len(view.satellites), PARTS, _TERMS))
    for row in range(len(stations)):
        if stations[row].serving:
            find_neighbours(hood, stations[row], stations, row)
            if hood.count:
                # At the priors' own scale: with the measured one, every sample would rest on all before it.
                prepare_weights(hood, noise, 1.0, 1.0)
                for system in range(len(candidates)):
                    view_system(hood, stations, links, candidates[system], view)
                    count = _leave_out(hood, links, view, row, stations[row].zenith, estimate, errors)
                    _accumulate(table[row], block, view, count, errors)
        _rescale_geometric(table[row], min(DEFAULT_NOISE / noise[row], 1.0))
        _rescale_dispersive(table[row])


@kernel
def _zenith_noise(links: LinkStateArray, row: int, candidates: CandidatesArray) -> float:
    total = 0.0
    count = 0
    for system in range(len(candidates)):
        for k in range(candidates[system].count):
            link = links[row, candidates[system].satellites[k]]
            if link.levelled:
                total += link.sigma**2 / variance_factor(link.elevation)
                count += 1
    return total / count if count else DEFAULT_NOISE


@kernel
def _leave_out(
    hood: NeighbourhoodRecord,
    links: LinkStateArray,
    view: SystemViewRecord,
    row: int,
    zenith: float,
    estimate: LinkEstimateRecord,
    errors: Floats,
) -> int:
    """Error, field variance and noise variance of each link at `row`. `view` keeps only these satellites."""
    count = 0
    for k in range(view.count):
        link = links[row, view.satellites[k]]
        if not (link.levelled and view.masks[k]):
            continue
        estimate_link(hood, links, view, k, link, estimate)
        errors[count, DISPERSIVE, _ERROR] = link.ionosphere - estimate.value[DISPERSIVE]
        errors[count, GEOMETRIC, _ERROR] = link.residual + link.mapping * zenith - estimate.value[GEOMETRIC]
        for part in range(PARTS):
            errors[count, part, _FIELD] = estimate.field[part]
            errors[count, part, _NOISE] = estimate.noise[part] + NOISE_GAIN[part] * link.sigma**2
        view.satellites[count] = view.satellites[k]
        count += 1
    return count


@kernel
def _clock(errors: Floats, count: int, part: int) -> tuple[float, float]:
    """The weighted mean of one system's errors, and the sum of weights. One gross error has no say in it."""
    total = 0.0
    first = 0.0
    second = 0.0
    for k in range(count):
        weight = 1 / (errors[k, part, _FIELD] + errors[k, part, _NOISE])
        error = errors[k, part, _ERROR]
        total = total + weight
        first = first + weight * error
        second = second + weight * error**2
    mean = first / total
    for k in range(count if count > 4 else 0):
        weight = 1 / (errors[k, part, _FIELD] + errors[k, part, _NOISE])
        error = errors[k, part, _ERROR]
        if weight * (error - mean) ** 2 / (1 - weight / total) > _GROSS_SHARE * (second - first * mean):
            return (first - weight * error) / (total - weight), total
    return mean, total


@kernel
def _accumulate(
    station: CalibrationRecord, block: int, view: SystemViewRecord, count: int, errors: Floats
) -> None:
    """Add one system's errors, without what a receiver's clock would take."""
    for part in range(PARTS if count > 2 else 0):
        mean, total = _clock(errors, count, part)
        for k in range(count):
            weight = 1 / (errors[k, part, _FIELD] + errors[k, part, _NOISE])
            kept = 1 - weight / total  # of this link's variance, once the mean is out
            square = (errors[k, part, _ERROR] - mean) ** 2
            for term in range(_TERMS):
                value = weight * (square if term == _ERROR else kept * errors[k, part, term])
                if part == GEOMETRIC:
                    station.sums[block, term] += value
                else:
                    station.satellite_sums[block, term, view.satellites[k]] += value
            if part == DISPERSIVE:
                station.latest[view.satellites[k]] = weight * square


@kernel
def _rescale_geometric(station: CalibrationRecord, most: float) -> None:
    squares = station.sums[0, _ERROR] + station.sums[1, _ERROR]
    field = station.sums[0, _FIELD] + station.sums[1, _FIELD]
    noise = station.sums[0, _NOISE] + station.sums[1, _NOISE]
    station.noise_scale = min((_LARGEST_NOISE_SHARE * squares + _PRIOR_LINKS) / (noise + _PRIOR_LINKS), most)
    station.scale[GEOMETRIC] = (squares - station.noise_scale * noise + _PRIOR_LINKS) / (field + _PRIOR_LINKS)


@kernel
def _satellite_totals(station: CalibrationRecord, satellite: int) -> tuple[float, float, float]:
    sums = station.satellite_sums
    return (
        np.float64(sums[0, _ERROR, satellite] + sums[1, _ERROR, satellite]),
        np.float64(sums[0, _FIELD, satellite] + sums[1, _FIELD, satellite]),
        np.float64(sums[0, _NOISE, satellite] + sums[1, _NOISE, satellite]),
    )


@kernel
def _rescale_dispersive(station: CalibrationRecord) -> None:
    """The region's scale, which no single satellite can ruin, and then each satellite's."""
    logarithms = 0.0
    links = _PRIOR_LINKS
    for satellite in range(MODELLED_SATELLITES):
        squares, field, noise = _satellite_totals(station, satellite)
        if field > 0:
            logarithms += (field + noise) * math.log(max(squares / (field + noise), _LEAST_SCALE))
            links += field + noise
    gross = _GROSS_RATIO * math.exp(logarithms / links)
    excess = _PRIOR_LINKS
    fields = _PRIOR_LINKS
    for satellite in range(MODELLED_SATELLITES):
        squares, field, noise = _satellite_totals(station, satellite)
        if squares <= gross * (field + noise):
            excess = excess + squares - station.noise_scale * noise
            fields = fields + field
    regional = station.scale[DISPERSIVE] = max(excess / fields, _LEAST_SCALE)
    for satellite in range(MODELLED_SATELLITES):
        squares, field, noise = _satellite_totals(station, satellite)
        own = max(squares - station.noise_scale * noise, 0.0) / field if field > 0 else regional
        if station.latest[satellite] > gross:  # a wrong integer must not wait for the average
            own = max(own, station.latest[satellite])
        station.by_satellite[satellite] = regional + _OWN_SHARE * (own - regional)
        station.latest[satellite] = 0.0
