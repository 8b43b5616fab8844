"""What one broadcast remembers of the corrections that it has been given, so as to tell what is new.

It is no part of their record: each broadcast begins when it is first asked for, and counts from then.
"""

from typing import TypeAlias

import numpy as np

from protocols.gnss.jit import Ints, Record, Records, kernel
from protocols.gnss.signals import BAND_COUNT, MODELLED_SATELLITES
from rtserver.products.corrections import SatelliteCorrectionArray, SatelliteCorrectionRecord

CONTINUITY = np.dtype(
    [
        ("sent", "?"),  # at the latest epoch
        ("turning", "?"),
        ("signals", "i8"),  # a bit for the id of each
        ("source", "i8", BAND_COUNT),  # the corrections' discontinuity; −1 forces a step
        ("counter", "i8", BAND_COUNT),  # the broadcast's own, which steps with that and after a fast turn
    ],
    align=True,
)
ContinuityRecord: TypeAlias = Record
ContinuityArray: TypeAlias = Records


class Continuity:
    """`table` has a row for each satellite. `ids` has a row for each signal: its ids in the format, or −1."""

    def __init__(self, ids: Ints) -> None:
        self.table: ContinuityArray = np.zeros(MODELLED_SATELLITES, CONTINUITY)
        self._ids = ids
        self.restart()

    def restart(self) -> None:
        """Step every counter."""
        self.table["source"] = -1

    def follow(self, corrections: SatelliteCorrectionArray) -> bool:
        """Says whether a satellite has come, or its signals, its turning or a counter have changed."""
        return _follow(corrections, self._ids, self.table)


@kernel
def _follow(corrections: SatelliteCorrectionArray, ids: Ints, table: ContinuityArray) -> bool:
    news = False
    for correction in corrections:
        known = table[correction.satellite]
        signals = _signal_mask(correction, ids)
        stepped = _count_discontinuities(correction, known)
        if stepped or not known.sent or signals != known.signals or correction.turning != known.turning:
            news = True
        known.signals = signals
        known.turning = correction.turning
    for known in table:
        known.sent = False
    for correction in corrections:
        table[correction.satellite].sent = True
    return news


@kernel
def _signal_mask(correction: SatelliteCorrectionRecord, ids: Ints) -> int:
    mask = 0
    for slot in range(len(correction.signal)):
        signal = correction.signal[slot]
        for choice in range(ids.shape[1]):
            if signal >= 0 and ids[signal, choice] >= 0:
                mask |= 1 << ids[signal, choice]
    return mask


@kernel
def _count_discontinuities(correction: SatelliteCorrectionRecord, known: ContinuityRecord) -> bool:
    # Through a fast turn a rover may unwrap the wind-up the other way round.
    turned = known.turning and not correction.turning
    stepped = False
    for band in range(BAND_COUNT):
        if turned or known.source[band] != correction.discontinuity[band]:
            known.source[band] = correction.discontinuity[band]
            known.counter[band] += 1
            stepped = True
    return stepped
