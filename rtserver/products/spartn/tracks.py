"""What the SPARTN stream keeps of each satellite and system, and which signal fills each slot of a mask."""

import math
from typing import TypeAlias

import numpy as np

from filters.models.satellite import SatelliteRecord
from filters.network.state import SIGNAL_SLOTS
from protocols.gnss.jit import Ints, Record, Records, kernel
from protocols.gnss.signals import MODELLED_SYSTEMS, PER_SYSTEM, SIGNAL_BAND, SIGNAL_COUNT, SIGNAL_SYSTEM
from protocols.spartn.fields import SLOT_SIGNALS
from rtserver.products.corrections import SatelliteCorrectionRecord
from rtserver.products.spartn.orbits import HELD_ORBIT

SLOTS = 7  # the most signals of a system
_UNFIT = 127  # the rank of a signal that may not fill a slot

SPARTN_TRACK = np.dtype(
    [
        # Of the latest epoch, with SPARTN's signs. A slot without a signal has NaN for its biases.
        ("seen", "i8"),
        ("clock", "f8"),
        ("code", "f8", SLOTS),
        ("phase", "f8", SLOTS),
        ("mu", "f8", SLOTS),
        ("wavelength", "f8", SLOTS),
        ("yaw", "f8"),  # unwrapped, cycles
        ("new", "u1", SLOTS),  # the slot's phase begins now
        ("broken", "?"),  # a phase that had been sent has just had a discontinuity
        ("full", "?"),  # its orbit and biases are renewed
        # Since when each part has been continuous:
        ("since", "i8"),  # the satellite as a whole
        ("iod", "i8"),
        ("iod_since", "i8"),
        ("counter", "i8", SLOTS),  # of discontinuities; −1 before the first
        ("slot_since", "i8", SLOTS),
        # What a rover holds:
        ("whole", "?"),  # its latest orbit and biases, and they are good for the next epoch
        ("orbit", HELD_ORBIT),
        ("ionosphere", "f8"),  # which has been added to the network's
        ("cycles", "f8", SLOTS),  # which have been taken off each phase, m
    ],
    align=True,
)
TrackRecord: TypeAlias = Record
TrackArray: TypeAlias = Records

# What is taken off all clocks and codes of a system; NaN before it is first known.
SHARED = np.dtype([("clock", "f8"), ("code", "f8", SLOTS)], align=True)
SharedRecord: TypeAlias = Record
SharedArray: TypeAlias = Records


def _slot_tables() -> tuple[Ints, Ints]:
    """By system and slot: its band, and each signal's rank as its source, the best lowest."""
    bands = np.zeros((MODELLED_SYSTEMS, SLOTS), int)
    ranks = np.full((MODELLED_SYSTEMS, SLOTS, SIGNAL_COUNT), _UNFIT)
    for system, signals in SLOT_SIGNALS.items():
        for slot, signal in enumerate(signals):
            bands[system, slot] = SIGNAL_BAND[signal]
            same = np.flatnonzero((system == SIGNAL_SYSTEM) & (bands[system, slot] == SIGNAL_BAND))
            # Its own; then those listed after it, which are its kin, as 2X is of 2L; then the others.
            ranks[system, slot, np.roll(same, -same.searchsorted(signal))] = np.arange(len(same))
    return bands, ranks


SLOT_BANDS, _RANKS = _slot_tables()


@kernel
def fill_slots(correction: SatelliteCorrectionRecord, model: SatelliteRecord, track: TrackRecord) -> None:
    """Give each slot the biases of the best signal that the corrections have on its band."""
    system = correction.satellite // PER_SYSTEM
    for slot in range(SLOTS):
        band = SLOT_BANDS[system, slot]
        track.mu[slot] = model.mu[band]
        track.wavelength[slot] = model.wavelength[band]
        track.code[slot] = np.nan
        track.phase[slot] = np.nan
        best = _UNFIT
        for source in range(SIGNAL_SLOTS):
            signal = correction.signal[source]
            if (
                signal >= 0
                and _RANKS[system, slot, signal] < best
                and math.isfinite(correction.code_bias[source])
            ):
                best = _RANKS[system, slot, signal]
                track.code[slot] = -correction.code_bias[source]
                track.phase[slot] = -correction.phase_bias[band]
