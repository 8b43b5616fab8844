"""What all virtual stations send of a satellite: signals, biases, and since when each band is continuous."""

import math
from typing import TypeAlias

import numpy as np

from filters.interpolation.links import CandidatesArray
from filters.network.state import DATUM, SIGNAL_SLOTS, SatelliteStateArray, SatelliteStateRecord
from protocols.gnss.jit import Floats, Ints, Record, Records, kernel
from protocols.gnss.signals import (
    BAND_COUNT,
    GLONASS,
    GPS,
    PER_SYSTEM,
    SIGNAL_BAND,
    SIGNAL_COUNT,
    SIGNAL_MSM,
    SIGNALS,
    Signal,
)


def _group(signal: Signal) -> int:
    """One of each group of siblings is sent. L2 has two, since many rovers track only its open signal."""
    open_l2 = signal.system in (GPS, GLONASS) and signal.band == 1 and signal.code[1] in "CLSX"
    return BAND_COUNT if open_l2 else signal.band


MOST_SIGNALS = BAND_COUNT + 1
_GROUP = np.array([_group(signal) for signal in SIGNALS])
# More rovers track the signals that come first in the table, so a later one needs this many times the links.
_PREFERENCE = 1.2
# Some rovers take a change of signal for a slip, so one that is being sent gives way only at this ratio.
_HOLD = 2.0

SIGNAL_PLAN = np.dtype(
    [
        ("count", "i8"),
        ("signal", "i8", MOST_SIGNALS),
        ("code", "f8", MOST_SIGNALS),  # clock and code bias, by signal
        ("phase", "f8", BAND_COUNT),  # clock and phase bias, by band
        ("since", "i8", BAND_COUNT),  # GPS time
        ("discontinuity", "i8", BAND_COUNT),
        ("seen", "i8", BAND_COUNT),  # the last epoch at which the band had a phase
    ],
    align=True,
)
SignalPlanRecord: TypeAlias = Record
SignalPlanArray: TypeAlias = Records


@kernel
def plan_signals(
    satellites: SatelliteStateArray,
    candidates: CandidatesArray,
    time: int,
    epoch: int,
    chosen: Ints,
    plan: SignalPlanArray,
) -> None:
    """Update `chosen`, the signal by system and group, and `plan`, a row per satellite.

    `epoch` counts the states, and skips at a break.
    """
    votes = np.empty(SIGNAL_COUNT, np.int64)
    offsets = np.empty((2, SIGNAL_COUNT))
    own = np.empty(PER_SYSTEM, np.int64)
    for system in range(len(candidates)):
        listed = candidates[DATUM[system]]
        count = 0
        for k in range(listed.count):
            if listed.satellites[k] // PER_SYSTEM == system:
                own[count] = listed.satellites[k]
                count += 1
        if count == 0:
            continue
        _choose(satellites, own[:count], votes, chosen[system])
        _measure_offsets(satellites, own[:count], chosen[system], offsets)
        for index in own[:count]:
            satellite = satellites[index]
            row = plan[index]
            _follow_bands(satellite, time, epoch, row)
            row.count = 0
            for signal in chosen[system]:
                bias = _code_bias(satellite, signal, offsets) if signal >= 0 else np.nan
                if math.isfinite(bias):
                    row.signal[row.count] = signal
                    row.code[row.count] = satellite.clock + bias
                    row.count += 1


@kernel
def _choose(satellites: SatelliteStateArray, listed: Ints, votes: Ints, chosen: Ints) -> None:
    """The signal of each group that most links track. One for all: a rover differences equal signals."""
    for signal in range(SIGNAL_COUNT):
        votes[signal] = 0
    for index in listed:
        satellite = satellites[index]
        for slot in range(SIGNAL_SLOTS):
            if _complete(satellite, slot) and SIGNAL_MSM[satellite.signal[slot]]:
                votes[satellite.signal[slot]] += max(satellite.trackers[slot], 1)
    for group in range(MOST_SIGNALS):
        best = -1
        for signal in range(SIGNAL_COUNT):
            if _GROUP[signal] == group and votes[signal] > (_PREFERENCE * votes[best] if best >= 0 else 0):
                best = signal
        if best < 0 or chosen[group] < 0 or votes[best] > _HOLD * votes[chosen[group]]:
            chosen[group] = best


@kernel
def _measure_offsets(satellites: SatelliteStateArray, listed: Ints, chosen: Ints, offsets: Floats) -> None:
    """By signal: the sum of the chosen sibling's code bias less its own, and over how many satellites."""
    for signal in range(SIGNAL_COUNT):
        offsets[0, signal] = offsets[1, signal] = 0.0
    for index in listed:
        satellite = satellites[index]
        for slot in range(SIGNAL_SLOTS):
            if _complete(satellite, slot):
                signal = satellite.signal[slot]
                difference = _own_bias(satellite, chosen[_GROUP[signal]]) - satellite.code_bias[slot]
                if math.isfinite(difference):
                    offsets[0, signal] += difference
                    offsets[1, signal] += 1


@kernel
def _own_bias(satellite: SatelliteStateRecord, signal: int) -> float:
    for slot in range(SIGNAL_SLOTS):
        if satellite.signal[slot] == signal and _complete(satellite, slot):
            return satellite.code_bias[slot]
    return np.nan


@kernel
def _code_bias(satellite: SatelliteStateRecord, signal: int, offsets: Floats) -> float:
    """The signal's own, or else a sibling's, moved by what the two differ by on the other satellites."""
    bias = _own_bias(satellite, signal)
    for slot in range(SIGNAL_SLOTS):
        sibling = satellite.signal[slot]
        if math.isnan(bias) and _complete(satellite, slot) and _GROUP[sibling] == _GROUP[signal]:
            bias = satellite.code_bias[slot] + offsets[0, sibling] / offsets[1, sibling]
    return bias


@kernel
def _complete(satellite: SatelliteStateRecord, slot: int) -> bool:
    """Whether the slot's signal has both a code and a phase."""
    signal = satellite.signal[slot]
    return 0 <= signal < SIGNAL_COUNT and math.isfinite(
        satellite.clock + satellite.code_bias[slot] + satellite.phase_bias[SIGNAL_BAND[signal]]
    )


@kernel
def _follow_bands(satellite: SatelliteStateRecord, time: int, epoch: int, row: SignalPlanRecord) -> None:
    for band in range(BAND_COUNT):
        row.phase[band] = satellite.clock + satellite.phase_bias[band]
        if math.isfinite(row.phase[band]):
            if row.seen[band] != epoch - 1 or row.discontinuity[band] != satellite.discontinuity[band]:
                row.since[band] = time
            row.seen[band] = epoch
            row.discontinuity[band] = satellite.discontinuity[band]
