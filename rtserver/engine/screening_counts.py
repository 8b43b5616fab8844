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

# A released fix is counted at both ends of its baseline, and so blames neither.
_OWN = [CODE_OUTLIER, GEOMETRY_FREE_SLIP, DIFFERENCED_SLIP, WIDE_LANE_SLIP]
_PERIOD = 60.0  # s
_ERRATIC = 0.5  # failures per satellite in a period


class ScreeningCounts:
    def __init__(self) -> None:
        self._since = 0.0
        self._counts = self._recent = np.zeros((0, len(_OWN)), np.int64)

    def update(self, receivers: ReceiverArray, now: float) -> None:
        if 0 <= now - self._since < _PERIOD:
            return
        counts = receivers["counts"][:, _OWN].astype(np.int64)
        known = min(len(counts), len(self._counts))
        self._since, self._counts, self._recent = now, counts, counts[:known] - self._counts[:known]

    def commonest(self, row: int, satellites: int) -> str:
        """What a station's data fail most, or nothing if they fail seldom."""
        if row >= len(self._recent) or self._recent[row].sum() < _ERRATIC * max(satellites, 4):
            return ""
        return CAUSES[_OWN[self._recent[row].argmax()]]
