"""How far each of a station's links is from what its neighbours predict, in units of what is usual.

A link has a dispersive and a non-dispersive error. The phases' noise moves both alike, while the atmosphere
moves each by itself. So the two are tested together, and a fault on one band stands out even in a storm.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from filters.interpolation.calibration import DEFAULT_NOISE
from filters.interpolation.links import (
    LINK_ESTIMATE,
    SYSTEM_VIEW,
    CandidatesArray,
    estimate_link,
    view_system,
)
from filters.interpolation.neighbourhood import (
    DISPERSIVE,
    GEOMETRIC,
    NEIGHBOURHOOD,
    NEIGHBOURS,
    NOISE_GAIN,
    PARTS,
    NeighbourhoodRecord,
    find_neighbours,
    prepare_weights,
)
from filters.network.state import LinkStateArray, StationStateArray
from filters.network.tables import median
from filters.network.witnesses import SAME_PLACE
from protocols.gnss.jit import Bools, Floats, Record, Records, kernel, lean_kernel
from protocols.gnss.signals import MODELLED_SYSTEMS, PER_SYSTEM

# A station's own offsets are found from its links. Among fewer, one bad link cannot be told from the rest.
_FEWEST_LINKS = 4
# Of the two parts' noise. It is 0.97 for white noise on L1 and L2, but multipath and antennas are not white.
_NOISE_CORRELATION = 0.85
# The χ² up to which a link has a say in its station's offsets. A sound one exceeds it once in a hundred.
_SOUND = 9.0
_MEDIAN_SQUARE = 0.455  # of a normal variable, over its variance
# The least scale of each part's prior variance. The calmest hour is no promise for the next: on a quiet
# night, one wave put 6 cm of ionosphere between two stations 48 km apart.
_LEAST_SCALE = (1.0, 0.5)
# σ of each part at the zenith that an antenna without a calibration adds, m. In ANTEX the ionosphere-free
# phase centres of geodetic antennas stand from 0 to 16 cm high, and those of L1 and L2 up to 3 cm apart.
_UNCALIBRATED = (0.015, 0.05)

BALLOT = np.dtype(
    [
        ("misfit", "f4"),  # χ² of two degrees of freedom; zero where nothing could be compared
        ("witnesses", "i1"),  # the other places that have the satellite
        ("offered", "?"),  # the estimator has levelled it at this epoch
        ("outvoted", "?"),
        ("on_trial", "?"),  # it is outvoted since this epoch, which has yet to be confirmed
        ("disagreed", "f8"),  # when it last did while it was outvoted
    ],
    align=True,
)
BallotRecord: TypeAlias = Record
BallotArray: TypeAlias = Records

VOTER = np.dtype(
    [
        ("hood", NEIGHBOURHOOD),
        ("scale", "f8", PARTS),  # of the priors' variances, by its own links lately; zero before any
        ("sample", "f8", (MODELLED_SYSTEMS, PARTS)),  # the same by their last comparison; zero without one
        ("measured", "i8", MODELLED_SYSTEMS),  # the poll's `revision` at which its misfits were found
        ("turn", "f8"),  # when it last had one
        ("due", "?"),  # it has one at this epoch
        ("outvoted", "?"),  # as a whole
        ("disagreed", "f8"),  # when too many of its links last did
    ],
    align=True,
)
VoterRecord: TypeAlias = Record
VoterArray: TypeAlias = Records

POLL_WORK = np.dtype(
    [
        ("revision", "i8"),  # steps at each epoch, and whenever a link is taken out or put back
        ("system", SYSTEM_VIEW),
        ("estimate", LINK_ESTIMATE),
        ("error", "f8", (PER_SYSTEM, PARTS)),
        ("field", "f8", (PER_SYSTEM, PARTS)),  # variance of the atmosphere, at a scale of one
        ("noise", "f8", (PER_SYSTEM, PARTS)),
        ("antenna", "f8", (PER_SYSTEM, PARTS)),
        ("scale", "f8", PARTS),
        ("offset", "f8", PARTS),
        ("sorted", "f8", max(PER_SYSTEM, NEIGHBOURS + 1)),
    ],
    align=True,
)
PollWorkRecord: TypeAlias = Record


class Poll(NamedTuple):
    """One epoch's vote. A link that is taken out of `links` is no witness for the others."""

    stations: StationStateArray
    links: LinkStateArray
    candidates: CandidatesArray
    calibrated: Bools  # by station: its antenna is
    voters: VoterArray  # (stations,)
    ballots: BallotArray  # (stations, MODELLED_SATELLITES)
    work: PollWorkRecord


@kernel
def choose_witnesses(voters: VoterArray, stations: StationStateArray) -> None:
    """Give each station the serving ones round it, with weights that hold until those change."""
    noise = np.full(len(stations), DEFAULT_NOISE)
    for row, voter in enumerate(voters):
        find_neighbours(voter.hood, stations[row], stations, row)
        if voter.hood.count:
            prepare_weights(voter.hood, noise, 1.0, 1.0)


@lean_kernel
def _places(hood: NeighbourhoodRecord, mask: int) -> int:
    """At how many places the neighbours in `mask` stand."""
    count = 0
    for i in range(hood.count):
        new = mask >> i & 1 != 0
        for j in range(i):
            east = hood.offsets[i, 0] - hood.offsets[j, 0]
            north = hood.offsets[i, 1] - hood.offsets[j, 1]
            if mask >> j & 1 and east * east + north * north < SAME_PLACE**2:
                new = False
        if new:
            count += 1
    return count


@lean_kernel
def _compare(poll: Poll, row: int, system: int) -> int:
    """List the errors and variances of a station's links in `poll.work`, and return how many there are."""
    work = poll.work
    view = work.system
    estimate = work.estimate
    hood = poll.voters[row].hood
    view_system(hood, poll.stations, poll.links, poll.candidates[system], view)
    uncalibrated = 0.0 if poll.calibrated[row] else 1.0
    for i in range(hood.count):
        if not poll.calibrated[hood.rows[i]]:
            uncalibrated += hood.zenith_weights[i] ** 2
    count = 0
    for k in range(view.count):
        satellite = view.satellites[k]
        ballot = poll.ballots[row, satellite]
        link = poll.links[row, satellite]
        if not (ballot.offered and view.masks[k]):
            continue
        ballot.witnesses = _places(hood, view.masks[k])
        estimate_link(hood, poll.links, view, k, link, estimate)
        wet = link.mapping * poll.stations[row].zenith
        work.error[count, DISPERSIVE] = link.ionosphere - estimate.value[DISPERSIVE]
        work.error[count, GEOMETRIC] = link.residual + wet - estimate.value[GEOMETRIC]
        for part in range(PARTS):
            work.field[count, part] = estimate.field[part]
            work.noise[count, part] = estimate.noise[part] + NOISE_GAIN[part] * link.sigma**2
            work.antenna[count, part] = uncalibrated * _UNCALIBRATED[part] ** 2
        view.satellites[count] = satellite
        count += 1
    return count


@lean_kernel
def _variance(work: PollWorkRecord, k: int, part: int) -> float:
    return work.scale[part] * work.field[k, part] + work.noise[k, part] + work.antenna[k, part]


@lean_kernel
def _chi_square(work: PollWorkRecord, k: int) -> float:
    dispersive = work.error[k, DISPERSIVE] - work.offset[DISPERSIVE]
    geometric = work.error[k, GEOMETRIC] - work.offset[GEOMETRIC]
    of_dispersive = _variance(work, k, DISPERSIVE)
    of_geometric = _variance(work, k, GEOMETRIC)
    shared = _NOISE_CORRELATION * math.sqrt(work.noise[k, DISPERSIVE] * work.noise[k, GEOMETRIC])
    squares = (
        of_geometric * dispersive**2 - 2 * shared * dispersive * geometric + of_dispersive * geometric**2
    )
    return squares / (of_dispersive * of_geometric - shared**2)


@lean_kernel
def _find_offsets(work: PollWorkRecord, count: int) -> None:
    """The station's offsets: the mean of those links that agree with the one that most others agree with.

    A median would not do. Where half of the links are off alike, it lies between the two camps.
    """
    leader = 0
    least = np.inf
    for trial in range(count):
        for part in range(PARTS):
            work.offset[part] = work.error[trial, part]
        cost = 0.0
        for k in range(count):
            cost += min(_chi_square(work, k), _SOUND)
        if cost < least:
            leader = trial
            least = cost
    for part in range(PARTS):
        work.offset[part] = work.error[leader, part]
    dispersive = 0.0
    geometric = 0.0
    weights = 0.0
    for k in range(count):
        if _chi_square(work, k) <= _SOUND:
            weight = 1 / (_variance(work, k, DISPERSIVE) + _variance(work, k, GEOMETRIC))
            dispersive += weight * work.error[k, DISPERSIVE]
            geometric += weight * work.error[k, GEOMETRIC]
            weights += weight
    if weights > 0:
        work.offset[DISPERSIVE] = dispersive / weights
        work.offset[GEOMETRIC] = geometric / weights


@lean_kernel
def _sample_scales(work: PollWorkRecord, count: int, sample: Floats) -> None:
    """By the median link, which a few bad ones do not move."""
    for part in range(PARTS):
        for k in range(count):
            square = (work.error[k, part] - work.offset[part]) ** 2 / _MEDIAN_SQUARE
            work.sorted[k] = (square - work.noise[k, part] - work.antenna[k, part]) / work.field[k, part]
        sample[part] = max(median(work.sorted, count), _LEAST_SCALE[part])


@lean_kernel
def _regional_scales(poll: Poll, row: int) -> None:
    """By the median station, so that no station's own errors excuse it."""
    work = poll.work
    hood = poll.voters[row].hood
    for part in range(PARTS):
        count = 0
        for i in range(hood.count + 1):
            scale = poll.voters[hood.rows[i] if i < hood.count else row].scale[part]
            if scale > 0:
                work.sorted[count] = scale
                count += 1
        work.scale[part] = median(work.sorted, count) if count else 1.0


@lean_kernel
def measure(poll: Poll, row: int, system: int) -> None:
    """Bring the misfits of a station's links of one system up to date."""
    voter = poll.voters[row]
    work = poll.work
    if voter.measured[system] == work.revision:
        return
    voter.measured[system] = work.revision
    listed = poll.candidates[system]
    for k in range(listed.count):
        poll.ballots[row, listed.satellites[k]].misfit = 0.0
        poll.ballots[row, listed.satellites[k]].witnesses = 0
    for part in range(PARTS):
        voter.sample[system, part] = 0.0
    count = _compare(poll, row, system) if voter.hood.count else 0
    if count < _FEWEST_LINKS:
        return
    _regional_scales(poll, row)
    _find_offsets(work, count)
    for k in range(count):
        poll.ballots[row, work.system.satellites[k]].misfit = _chi_square(work, k)
    _sample_scales(work, count, voter.sample[system])
