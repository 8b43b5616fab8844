"""Each satellite's code biases against its phase clock: all stations' codes, smoothed by their phases."""

import math

import numpy as np

from filters.models.satellite import SatelliteArray, SatelliteRecord
from filters.network.clocks.code_vote import FILTER_VARIANCE, VALUE, VARIANCE, vote_on_codes
from filters.network.state import SIGNAL_SLOTS
from filters.network.tables import (
    CORRELATION_TIME,
    LONGEST_GAP,
    NO_SIGNAL,
    SHARED_SIGNAL,
    Links,
    TransmitterRecord,
)
from protocols.gnss.jit import Floats, Ints, kernel, lean_kernel
from protocols.gnss.observations import ObservationArray
from protocols.gnss.signals import (
    GLONASS,
    MODELLED_SATELLITES,
    PER_SYSTEM,
    SIGNAL_BAND,
    SIGNAL_COUNT,
)

_FIRST_VARIANCE = 5.0**2  # m². Broadcast group delays miss the biases of most signals, which reach metres
# m²/s: 5 cm in an hour. The biases are nearly constant, but the clock that they count from is not quite.
_WANDER = 0.05**2 / 3600
# m². A receiver's GLONASS code biases differ from channel to channel by more than its noise.
_GLONASS_CHANNEL_VARIANCE = 0.5


@lean_kernel
def _slot(transmitter: TransmitterRecord, satellite: SatelliteRecord, signal: int, now: float) -> int:
    """Where a satellite keeps a signal's bias. A new one starts at the broadcast group delay."""
    free = -1
    for slot in range(SIGNAL_SLOTS - 1, -1, -1):
        if transmitter.signal[slot] == signal:
            if now - transmitter.code_seen[slot] > LONGEST_GAP:  # It must not be given away at this epoch.
                transmitter.code_variance[slot] += _WANDER * (now - transmitter.code_seen[slot])
                transmitter.code_seen[slot] = now
            return slot
        if transmitter.signal[slot] == NO_SIGNAL or now - transmitter.code_seen[slot] > LONGEST_GAP:
            free = slot
    if free >= 0:
        delay = satellite.group_delay[SIGNAL_BAND[signal]]
        transmitter.signal[free] = signal
        transmitter.code_seen[free] = now
        transmitter.code_bias[free] = delay if math.isfinite(delay) else 0.0
        transmitter.code_variance[free] = _FIRST_VARIANCE
    return free


@lean_kernel
def _misfits(
    links: Links,
    station: int,
    rows: ObservationArray,
    sky: SatelliteArray,
    slots: Ints,
    out: Floats,
    now: float,
) -> None:
    """For each row: its code less all that the phases say, and that value's variance."""
    receiver = links.receivers[station]
    inflation = max(1.0, CORRELATION_TIME / receiver.interval)
    for index, row in enumerate(rows):
        number = row.satellite
        band = SIGNAL_BAND[row.signal]
        slots[index] = -1
        if number >= MODELLED_SATELLITES or not links.tracks[station, number].solved:
            continue
        track = links.tracks[station, number]
        system = number // PER_SYSTEM
        out[index, VALUE] = row.code - track.model - links.geometry[station, number].antenna[band]
        out[index, VALUE] -= track.total + sky[number].mu[band] * track.slant_ionosphere
        variance = receiver.noise[system].code * track.variance_factor
        if system == GLONASS:
            variance += _GLONASS_CHANNEL_VARIANCE
        out[index, FILTER_VARIANCE] = variance * inflation
        out[index, VARIANCE] = variance
        if math.isfinite(out[index, VALUE]):
            slots[index] = _slot(links.transmitters[number], sky[number], row.signal, now)


@kernel
def _learn(
    links: Links, station: int, rows: ObservationArray, slots: Ints, misfits: Floats, now: float
) -> None:
    """The receiver's clock on each signal is taken out first, as a weighted mean."""
    receiver = links.receivers[station]
    sums = np.zeros((SIGNAL_COUNT, 2))
    for index, row in enumerate(rows):
        if slots[index] >= 0:
            transmitter = links.transmitters[row.satellite]
            signal = SHARED_SIGNAL[row.signal]
            weight = 1 / (misfits[index, FILTER_VARIANCE] + transmitter.code_variance[slots[index]])
            sums[signal, 0] += weight * (misfits[index, VALUE] - transmitter.code_bias[slots[index]])
            sums[signal, 1] += weight
    for index, row in enumerate(rows):
        slot = slots[index]
        if slot < 0:
            continue
        transmitter = links.transmitters[row.satellite]
        signal = SHARED_SIGNAL[row.signal]
        receiver.code_bias[signal] = sums[signal, 0] / sums[signal, 1]
        innovation = misfits[index, VALUE] - receiver.code_bias[signal] - transmitter.code_bias[slot]
        prior = transmitter.code_variance[slot] + _WANDER * (now - transmitter.code_seen[slot])
        variance = prior + misfits[index, FILTER_VARIANCE]
        variance = max(variance, innovation**2 / 16)  # an outlier is weighted down until it lies at 4σ
        transmitter.code_bias[slot] += prior / variance * innovation
        transmitter.code_variance[slot] = prior * (1 - prior / variance)
        transmitter.code_seen[slot] = now
        transmitter.trackers[slot] += 1


@kernel
def learn_code_biases(
    links: Links, rows: ObservationArray, sky: SatelliteArray, doubts: Floats, now: float
) -> None:
    """`doubts` are those of `vote_on_codes`."""
    slots = np.full(len(rows), -1)
    misfits = np.empty((len(rows), 3))
    for transmitter in links.transmitters:
        if transmitter.seen == now:
            transmitter.trackers.fill(0)
    for station, receiver in enumerate(links.receivers):
        if receiver.present:
            own = slice(receiver.first_row, receiver.end_row)
            _misfits(links, station, rows[own], sky, slots[own], misfits[own], now)
    vote_on_codes(links, rows, slots, misfits, doubts)
    for station, receiver in enumerate(links.receivers):
        if receiver.present:
            own = slice(receiver.first_row, receiver.end_row)
            _learn(links, station, rows[own], slots[own], misfits[own], now)
