"""Holds each station's code against the other stations' before a satellite's code bias learns from it.

The filter of a bias gives little weight to a code that is far from it. That protects a sound bias, but one
that a faulty station has started would never be put right, because all sound codes are then far from it.
"""

import math

import numpy as np

from filters.network.state import SIGNAL_SLOTS
from filters.network.tables import SHARED_SIGNAL, Links, TransmitterRecord, median
from protocols.gnss.jit import Floats, Ints, kernel, lean_kernel
from protocols.gnss.observations import ObservationArray
from protocols.gnss.signals import MODELLED_SATELLITES, SIGNAL_COUNT

# The columns of `misfits`: a code less all that the phases say, its variance as the filter takes it, and its
# variance at this one epoch.
VALUE = 0
FILTER_VARIANCE = 1
VARIANCE = 2
_SAMPLE = 15  # stations asked: their median outvotes seven, at a bounded cost
_SAME_DATA = 1e-4  # m. Two values that agree so well are one stream under two names, which has one vote.
# A code is outvoted beyond both of these. Sound receivers of different makes differ by up to a metre.
_LEAST_ERROR = 1.5
_SIGMAS = 5.0
_RESTARTED_VARIANCE = 0.5**2  # m², of a bias that is set to the stations' median
_MOST_DOUBT = 600.0  # s, so that a link that is sound again is soon cleared


@kernel
def _less_clocks(links: Links, rows: ObservationArray, slots: Ints, misfits: Floats, errors: Floats) -> None:
    """Fill one station's `errors`: each code against its bias, less the station's median on that signal."""
    sample = np.empty(len(rows))
    done = np.zeros(SIGNAL_COUNT, np.bool_)
    for index, row in enumerate(rows):
        if slots[index] >= 0:
            errors[index] = misfits[index, VALUE] - links.transmitters[row.satellite].code_bias[slots[index]]
    for first, row in enumerate(rows):
        signal = SHARED_SIGNAL[row.signal]
        if slots[first] < 0 or done[signal]:
            continue
        done[signal] = True
        count = 0
        for index in range(first, len(rows)):
            if slots[index] >= 0 and SHARED_SIGNAL[rows[index].signal] == signal:
                sample[count] = errors[index]
                count += 1
        clock = median(sample, count)
        for index in range(first, len(rows)):
            if slots[index] >= 0 and SHARED_SIGNAL[rows[index].signal] == signal:
                errors[index] -= clock


@lean_kernel
def _cast(sample: Floats, count: int, error: float) -> int:
    """Add a vote to those in `sample`, and return how many there are."""
    for other in sample[:count]:
        if abs(other - error) < _SAME_DATA:
            return count
    if count == _SAMPLE:
        return count
    sample[count] = error
    return count + 1


@lean_kernel
def _verdict(transmitter: TransmitterRecord, slot: int, sample: Floats, count: int) -> float:
    """The error that sound stations have. A bias that most of them contradict starts again."""
    middle = median(sample, count)
    if count == 2:  # Only the bias itself, which began at the broadcast one, can tell between two.
        return sample[0] if abs(sample[0]) < abs(sample[1]) else sample[1]
    agreeing = 0
    for error in sample[:count]:
        agreeing += abs(error - middle) < _LEAST_ERROR / 2
    surprising = middle**2 > max(_LEAST_ERROR**2, _SIGMAS**2 * transmitter.code_variance[slot])
    if surprising and agreeing > 2 and 2 * agreeing > count:
        transmitter.code_bias[slot] += middle
        transmitter.code_variance[slot] = _RESTARTED_VARIANCE
    return middle


@kernel
def _count_votes(links: Links, rows: ObservationArray, slots: Ints, errors: Floats) -> tuple[Floats, Ints]:
    """By satellite and slot: the error that sound stations have, and how many stations were asked."""
    samples = np.empty((MODELLED_SATELLITES, SIGNAL_SLOTS, _SAMPLE))
    counts = np.zeros((MODELLED_SATELLITES, SIGNAL_SLOTS), np.int64)
    sound = np.empty((MODELLED_SATELLITES, SIGNAL_SLOTS))
    for index in range(len(rows)):
        number = rows[index].satellite
        slot = slots[index]
        if slot >= 0:
            counts[number, slot] = _cast(samples[number, slot], counts[number, slot], errors[index])
    for satellite in range(MODELLED_SATELLITES):
        for place in range(SIGNAL_SLOTS):
            count = counts[satellite, place]
            if count > 0:
                transmitter = links.transmitters[satellite]
                sound[satellite, place] = _verdict(transmitter, place, samples[satellite, place], count)
    return sound, counts


@kernel
def vote_on_codes(links: Links, rows: ObservationArray, slots: Ints, misfits: Floats, doubts: Floats) -> None:
    """Set the `slots` of the outvoted rows to -1.

    `doubts` is by station and satellite: the seconds for which a code has been outvoted, less those for which
    none has.
    """
    errors = np.empty(len(rows))
    for receiver in links.receivers:
        if receiver.present:
            own = slice(receiver.first_row, receiver.end_row)
            _less_clocks(links, rows[own], slots[own], misfits[own], errors[own])
    sound, counts = _count_votes(links, rows, slots, errors)
    for station, receiver in enumerate(links.receivers):
        previous = -1
        for index in range(receiver.first_row, receiver.end_row if receiver.present else 0):
            satellite = rows[index].satellite
            slot = slots[index]
            if slot < 0:
                continue
            doubt = doubts[station, satellite]
            if satellite != previous:  # A satellite's rows are adjacent.
                doubt -= receiver.interval
                previous = satellite
            limit = max(_LEAST_ERROR, _SIGMAS * math.sqrt(misfits[index, VARIANCE]))
            if abs(errors[index] - sound[satellite, slot]) > limit:
                slots[index] = -1
                if counts[satellite, slot] > 2:
                    doubt += 2 * receiver.interval
            doubts[station, satellite] = min(max(doubt, 0.0), _MOST_DOUBT)
