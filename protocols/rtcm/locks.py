"""Turns lock times into slip flags."""

from typing import TypeAlias

import numpy as np

from protocols.gnss.jit import Record, Records, kernel
from protocols.gnss.time import SECOND

# One signal's history. Two times are kept, so that one epoch with a wild tag breaks no arc.
LOCK_HISTORY = np.dtype([("time", "i8"), ("earlier", "i8"), ("lock", "f4"), ("station_id", "i4")])
LockHistoryRecord: TypeAlias = Record
LockHistoryArray: TypeAlias = Records
_TAG_JITTER = 0.002  # s


@kernel
def slipped(history: LockHistoryRecord, time: int, lock: float, coarseness: float, station_id: int) -> bool:
    """Note a phase, and tell whether it may have slipped: its lock time fell, or does not span the gap.

    The true lock time is less than `coarseness` times `lock`.
    """
    last = history.time if history.time < time else 0
    previous = max(last, history.earlier if history.earlier < time else 0)
    gap = (time - previous) / SECOND - _TAG_JITTER
    spans = lock >= gap
    if previous == last:
        # A sender that counts from zero at an epoch means just the gap at the next, and must round it down.
        spans = lock >= history.lock and (spans or (history.lock == 0 and lock * coarseness > gap))
    same_station = history.station_id == station_id
    history.earlier = (previous or history.time) if same_station else 0
    history.time = time
    history.lock = lock
    history.station_id = station_id
    return not (spans and same_station and lock > 0)
