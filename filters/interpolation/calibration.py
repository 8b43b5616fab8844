"""How rough the atmosphere is now, by region and by satellite: each station is predicted from the others.

The scales rest on the last two blocks of GPS time and on nothing older, so two processes that follow the same
states agree to the bit from the start of the second whole block that both have seen.
"""

import math

import numpy as np

from filters.interpolation.links import ESTIMATE, VIEW, estimate_link, view_system
from filters.interpolation.neighbourhood import (
    DISPERSIVE,
    GEOMETRIC,
    NEIGHBOURHOOD,
    NOISE_GAIN,
    PARTS,
    find_neighbours,
    prepare_weights,
)
from filters.network.state import NetworkState
from protocols.gnss.jit import Floats, Record, Records, kernel
from protocols.gnss.signals import MODELLED_SATELLITES
from protocols.gnss.time import SECOND

SAMPLE = 10 * SECOND
BLOCK = 150 * SECOND
# The priors count for this many links.
_PRIOR_LINKS = 1.0
_LEAST_SCALE = 0.01
# The share of a satellite's own errors in its scale; the rest is its region's.
_OWN_SHARE = 0.5
DEFAULT_NOISE = 0.0015**2

# The sums are by block: squared errors beyond the noise, and the field's variances, both normalised.
CALIBRATION = np.dtype(
    [
        ("scale", "f8", PARTS),
        ("by_satellite", "f4", MODELLED_SATELLITES),  # the dispersive scale
        ("sums", "f8", (2, PARTS, 2)),
        ("satellite_sums", "f4", (2, MODELLED_SATELLITES, 2)),
    ],
    align=True,
)
_SCRATCH = np.dtype([("hood", NEIGHBOURHOOD), ("system", VIEW), ("estimate", ESTIMATE)], align=True)


class Calibration:
    """`table` (CALIBRATION) and `noise` (variance of one phase at the zenith) have a row per station."""

    def __init__(self) -> None:
        self.table: Records = np.zeros(0, CALIBRATION)
        self.noise: Floats = np.zeros(0)
        self._scratch = np.zeros(1, _SCRATCH)
        self._sample = self._block = -2
        self._run: int | None = None

    def update(self, state: NetworkState, candidates: Records, now: bool) -> bool:
        """Take the first state of every SAMPLE, or this one `now`. Returns whether it was taken."""
        sample, block = state.time // SAMPLE, state.time // BLOCK
        if (
            state.run != self._run
            or len(state.stations) < len(self.table)
            or not 0 <= block - self._block <= 1
        ):
            self.table = self.table[:0]
        if len(state.stations) > len(self.table):
            known, self.table = self.table, np.zeros(len(state.stations), CALIBRATION)
            self.table[: len(known)] = known
            self.noise = np.zeros(len(state.stations))
        elif sample == self._sample and not now:
            return False
        if block != self._block:
            self.table["sums"][:, block % 2] = 0
            self.table["satellite_sums"][:, block % 2] = 0
        self._run, self._sample, self._block = state.run, sample, block
        _calibrate(state.stations, state.links, candidates, self.table, self.noise, block % 2, self._scratch)
        return True


@kernel
def _calibrate(
    stations: Records,
    links: Records,
    candidates: Records,
    table: Records,
    noise: Floats,
    block: int,
    scratch: Records,
) -> None:
    hood, view, estimate = scratch[0].hood, scratch[0].system, scratch[0].estimate
    for row in range(len(stations)):
        noise[row] = _zenith_noise(links, row, candidates)
    errors = np.empty((len(view.satellites), PARTS, 3))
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
        _rescale(table[row])


@kernel
def _zenith_noise(links: Records, row: int, candidates: Records) -> float:
    total, count = 0.0, 0
    for system in range(len(candidates)):
        for k in range(candidates[system].count):
            link = links[row, candidates[system].satellites[k]]
            if link.levelled:
                total += 2 * link.sigma**2 / (1 + 1 / math.sin(link.elevation) ** 2)
                count += 1
    return total / count if count else DEFAULT_NOISE


@kernel
def _leave_out(
    hood: Record, links: Records, view: Record, row: int, zenith: float, estimate: Record, errors: Floats
) -> int:
    """Error, field variance and noise variance of each link at `row`. `view` keeps only these satellites."""
    count = 0
    for k in range(view.count):
        link = links[row, view.satellites[k]]
        if not (link.levelled and view.masks[k]):
            continue
        estimate_link(hood, links, view, k, link, estimate)
        errors[count, DISPERSIVE, 0] = link.ionosphere - estimate.value[DISPERSIVE]
        errors[count, GEOMETRIC, 0] = link.residual + link.mapping * zenith - estimate.value[GEOMETRIC]
        for part in range(PARTS):
            errors[count, part, 1] = estimate.field[part]
            errors[count, part, 2] = estimate.noise[part] + NOISE_GAIN[part] * link.sigma**2
        view.satellites[count] = view.satellites[k]
        count += 1
    return count


@kernel
def _accumulate(station: Record, block: int, view: Record, count: int, errors: Floats) -> None:
    """Add one system's errors, without the mean that a receiver's clock would take."""
    if count < 3:
        return
    for part in range(PARTS):
        total, mean = 0.0, 0.0
        for k in range(count):
            weight = 1 / (errors[k, part, 1] + errors[k, part, 2])
            total += weight
            mean += weight * errors[k, part, 0]
        for k in range(count):
            weight = 1 / (errors[k, part, 1] + errors[k, part, 2])
            kept = 1 - weight / total  # of this link's variance, once the mean is out
            excess = weight * ((errors[k, part, 0] - mean / total) ** 2 - kept * errors[k, part, 2])
            field = weight * kept * errors[k, part, 1]
            station.sums[block, part, 0] += excess
            station.sums[block, part, 1] += field
            if part == DISPERSIVE:
                station.satellite_sums[block, view.satellites[k], 0] += excess
                station.satellite_sums[block, view.satellites[k], 1] += field


@kernel
def _rescale(station: Record) -> None:
    for part in range(PARTS):
        excess = station.sums[0, part, 0] + station.sums[1, part, 0] + _PRIOR_LINKS
        field = station.sums[0, part, 1] + station.sums[1, part, 1] + _PRIOR_LINKS
        station.scale[part] = max(excess / field, _LEAST_SCALE)
    regional, sums = station.scale[DISPERSIVE], station.satellite_sums
    for satellite in range(MODELLED_SATELLITES):
        field = sums[0, satellite, 1] + sums[1, satellite, 1]
        own = max(sums[0, satellite, 0] + sums[1, satellite, 0], 0.0) / field if field > 0 else regional
        station.by_satellite[satellite] = regional + _OWN_SHARE * (own - regional)
