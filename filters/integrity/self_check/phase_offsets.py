"""Phases that are a fraction of a cycle off, found without any of the network's integers.

A station's place is known, so its phases less the stream's are whole cycles plus one term that all satellites
share. What is left is the error of the corrections, unless one link stays off, check after check, by much
more than the others are.
"""

import math
from typing import TypeAlias

import numpy as np

from filters.models.elevation import variance_factor
from filters.network.tables import median
from filters.positioning.rtk.pairing import is_shared, same_signals
from filters.positioning.rtk.receiver import ReducedObservationArray
from protocols.gnss.jit import Floats, Ints, Record, Records, kernel, lean_kernel
from protocols.gnss.signals import BAND_COUNT, BAND_FREQUENCY, LIGHT_SPEED, PER_SYSTEM

_FEWEST = 5  # satellites, so that two may be off and still be the minority
_SAME = 0.08  # cycles within which two phases agree. Multipath makes a quarter of that on a high satellite.
_LEAST_OFFSET = 0.1  # cycles. A rover hardly notices less.
_SIGMAS = 4.5  # of the station's usual error, which a link must exceed as well
_MEDIAN_SIZE = 0.674  # of a normal variable, over its σ
_USUAL_GAIN = 0.3  # the share of each check in the usual error, which one alone would leave too noisy
STALE = 1800.0  # s after which a link's earlier checks do not count, as when it has set and risen

LINK_OFFSET = np.dtype(
    [
        ("cycles", "f4"),  # the mean of the checks that found it, from −0.5 to 0.5
        ("checks", "i2"),  # how many in a row did
        ("signal", "i2"),
        ("seen", "f8"),
    ],
    align=True,
)
LinkOffsetRecord: TypeAlias = Record
LinkOffsetArray: TypeAlias = Records


@lean_kernel
def _wrapped(cycles: float) -> float:
    return cycles - np.rint(cycles)


@lean_kernel
def _list_fractions(
    rover: ReducedObservationArray,
    stream: ReducedObservationArray,
    system: int,
    band: int,
    satellites: Ints,
    fractions: Floats,
) -> int:
    """Of the satellites on the signals that most of them have. Returns how many those are."""
    own = range(system * PER_SYSTEM, (system + 1) * PER_SYSTEM)
    shared = 0
    for satellite in own:
        if is_shared(rover, stream, satellite, band):
            satellites[shared] = satellite
            shared += 1
    typical = -1
    most = 0
    for one in satellites[:shared]:
        alike = 0
        for other in satellites[:shared]:
            alike += same_signals(rover, stream, one, other, band)
        if alike > most:
            typical = one
            most = alike
    count = 0
    for k in range(shared):
        satellite = satellites[k]
        if same_signals(rover, stream, satellite, typical, band):
            metres = rover[satellite].phase[band] - stream[satellite].phase[band]
            satellites[count] = satellite
            fractions[count] = _wrapped(metres * BAND_FREQUENCY[system, band] / LIGHT_SPEED)
            count += 1
    return count


@lean_kernel
def _centre(fractions: Floats) -> None:
    """Take out what the largest camp of satellites shares."""
    leader = 0.0
    least = np.inf
    for trial in fractions:
        cost = 0.0
        for other in fractions:
            cost += min(abs(_wrapped(other - trial)), _SAME)
        if cost < least:
            leader = trial
            least = cost
    total = 0.0
    count = 0
    for other in fractions:
        if abs(_wrapped(other - leader)) < _SAME:
            total += _wrapped(other - leader)
            count += 1
    for k in range(len(fractions)):
        fractions[k] = _wrapped(fractions[k] - leader - total / max(count, 1))


@lean_kernel
def _follow(link: LinkOffsetRecord, cycles: float, limit: float, signal: int, now: float) -> None:
    known = link.checks > 0 and link.signal == signal and now - link.seen < STALE
    if known and abs(_wrapped(cycles - link.cycles)) < _SAME and abs(cycles) > _SAME:
        link.checks = min(link.checks + 1, 100)
        link.cycles = _wrapped(link.cycles + _wrapped(cycles - link.cycles) / link.checks)
    else:
        link.checks = 1 if abs(cycles) > limit else 0
        link.cycles = cycles
    link.signal = signal
    link.seen = now


@kernel
def follow_offsets(
    rover: ReducedObservationArray,
    stream: ReducedObservationArray,
    links: LinkOffsetArray,
    usual: Floats,
    now: float,
) -> tuple[float, int]:
    """Add a check to a station's `links` (satellites, bands) and to its `usual` error by band, in cycles.

    Returns the mean square of a double difference's error on the first band (m², NaN without any), and the
    most checks in a row that any of these satellites has been off.
    """
    satellites = np.empty(PER_SYSTEM, np.int64)
    fractions = np.empty(PER_SYSTEM)
    sizes = np.empty(PER_SYSTEM)
    squares = 0.0
    freedom = 0
    longest = 0
    for system in range(len(rover) // PER_SYSTEM):
        for band in range(BAND_COUNT):
            count = _list_fractions(rover, stream, system, band, satellites, fractions)
            if count < _FEWEST:
                continue
            _centre(fractions[:count])
            for k in range(count):
                sizes[k] = abs(fractions[k]) / math.sqrt(variance_factor(rover[satellites[k]].elevation))
            sigma = median(sizes, count) / _MEDIAN_SIZE
            usual[band] += (sigma - usual[band]) * (_USUAL_GAIN if usual[band] else 1.0)
            for k in range(count):
                own = rover[satellites[k]]
                limit = _SIGMAS * max(usual[band], sigma) * math.sqrt(variance_factor(own.elevation))
                link = links[satellites[k], band]
                _follow(link, fractions[k], max(limit, _LEAST_OFFSET), own.signal[band], now)
                longest = max(longest, link.checks)
                if band == 0:
                    squares += (fractions[k] * LIGHT_SPEED / BAND_FREQUENCY[system, band]) ** 2
            if band == 0:
                freedom += count - 1
    return 2 * squares / freedom if freedom else np.nan, longest
