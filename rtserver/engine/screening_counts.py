"""How often each station's data have lately failed the network's screening."""

import numpy as np

from filters.network.tables import (
    CAUSES,
    CODE_OUTLIER,
    DIFFERENCED_SLIP,
    GEOMETRY_FREE_SLIP,
    WIDE_LANE_SLIP,
    ReceiverArray,
)
from protocols.gnss.jit import Bools, Ints

# A released fix is counted at both ends of its baseline, and so blames neither.
_OWN = [CODE_OUTLIER, GEOMETRY_FREE_SLIP, DIFFERENCED_SLIP, WIDE_LANE_SLIP]
# Failures are counted over this many seconds, which hold two epochs even of 30 s data.
_PERIOD = 60.0
# A station is erratic from this many failures per satellite in a period. Its arcs then end about as fast as
# they begin.
_ERRATIC = 0.5


class ScreeningCounts:
    def __init__(self) -> None:
        self._since = 0.0
        self._counts = self._recent = np.zeros((0, len(_OWN)), np.int64)

    def update(self, receivers: ReceiverArray, now: float) -> bool:
        """Returns whether a period has ended."""
        if 0 <= now - self._since < _PERIOD:
            return False
        counts = receivers["counts"][:, _OWN].astype(np.int64)
        before = self._counts
        known = min(len(counts), len(self._counts))
        self._since = now
        self._counts = counts
        self._recent = np.zeros_like(counts)
        self._recent[:known] = counts[:known] - before[:known]
        return True

    def erratic(self, satellites: Ints) -> Bools:
        """By row, right after a period has ended."""
        erratic: Bools = self._recent.sum(axis=1) >= _ERRATIC * np.maximum(satellites, 4)
        return erratic

    def commonest(self, row: int) -> str:
        """What an erratic station's data fail most."""
        return CAUSES[_OWN[self._recent[row].argmax()]]
