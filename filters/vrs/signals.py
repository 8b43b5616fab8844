"""What all virtual stations send of a satellite: signals, biases, and since when each band is continuous."""

import math
from typing import TypeAlias

import numpy as np

from filters.interpolation.links import CandidatesArray
from filters.network.state import SIGNAL_SLOTS, SatelliteStateArray, SatelliteStateRecord
from protocols.gnss.jit import Record, Records, kernel
from protocols.gnss.signals import BAND_COUNT, GLONASS, GPS, SIGNAL_BAND, SIGNAL_COUNT, SIGNALS, Signal


def _group(signal: Signal) -> int:
    """One signal of each group is sent. L2 has two, since many rovers track only its open signal."""
    open_l2 = signal.system in (GPS, GLONASS) and signal.band == 1 and signal.code[1] in "CLSX"
    return BAND_COUNT if open_l2 else signal.band


MOST_SIGNALS = BAND_COUNT + 1
_GROUP = np.array([_group(signal) if signal.msm else -1 for signal in SIGNALS])
# A signal later in the table must be on this many times as many satellites to be sent instead.
_PREFERENCE = 1.5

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
    satellites: SatelliteStateArray, candidates: CandidatesArray, time: int, epoch: int, plan: SignalPlanArray
) -> None:
    """Update `plan`, a row per satellite. `epoch` counts the states, and skips at a break."""
    carriers, chosen = np.empty(SIGNAL_COUNT, np.int64), np.empty(MOST_SIGNALS, np.int64)
    for system in range(len(candidates)):
        listed = candidates[system]
        if listed.count == 0:
            continue
        for signal in range(SIGNAL_COUNT):
            carriers[signal] = 0
        for k in range(listed.count):
            satellite = satellites[listed.satellites[k]]
            _follow_bands(satellite, time, epoch, plan[listed.satellites[k]])
            for slot in range(SIGNAL_SLOTS):
                if _complete(satellite, slot):
                    carriers[satellite.signal[slot]] += 1
        # One choice for the whole system: a rover can difference only equal signals.
        for group in range(MOST_SIGNALS):
            chosen[group] = -1
        for signal in range(SIGNAL_COUNT):
            group = _GROUP[signal]
            if carriers[signal] and (
                chosen[group] < 0 or carriers[signal] > _PREFERENCE * carriers[chosen[group]]
            ):
                chosen[group] = signal
        for k in range(listed.count):
            satellite, row = satellites[listed.satellites[k]], plan[listed.satellites[k]]
            row.count = 0
            for slot in range(SIGNAL_SLOTS):
                signal = satellite.signal[slot]
                if (
                    _complete(satellite, slot)
                    and chosen[_GROUP[signal]] == signal
                    and row.count < MOST_SIGNALS
                ):
                    row.signal[row.count] = signal
                    row.code[row.count] = satellite.clock + satellite.code_bias[slot]
                    row.count += 1


@kernel
def _complete(satellite: SatelliteStateRecord, slot: int) -> bool:
    """Whether MSM can carry the slot's signal, and it has both a code and a phase."""
    signal = satellite.signal[slot]
    if not 0 <= signal < SIGNAL_COUNT or _GROUP[signal] < 0:
        return False
    return math.isfinite(
        satellite.clock + satellite.code_bias[slot] + satellite.phase_bias[SIGNAL_BAND[signal]]
    )


@kernel
def _follow_bands(satellite: SatelliteStateRecord, time: int, epoch: int, row: SignalPlanRecord) -> None:
    for band in range(BAND_COUNT):
        row.phase[band] = satellite.clock + satellite.phase_bias[band]
        if math.isfinite(row.phase[band]):
            if row.seen[band] != epoch - 1 or row.discontinuity[band] != satellite.discontinuity[band]:
                row.since[band] = time
            row.seen[band], row.discontinuity[band] = epoch, satellite.discontinuity[band]
