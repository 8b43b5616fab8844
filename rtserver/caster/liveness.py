"""Whether a stream is alive, judged by when its epochs arrive and never by the time that they state."""

import math
import time

# A gap longer than this is an outage, and not the stream's pace.
_SLOWEST = 60.0
# A stream is stale after this many of its intervals, so that one lost epoch does not make it so.
_INTERVALS = 2.5


class Liveness:
    def __init__(self, stale: float) -> None:
        self._stale = self._patience = stale
        self._last = -math.inf
        self._gap = math.inf

    def beat(self, arrival: float) -> None:
        """`arrival` is a reading of `time.monotonic`."""
        gap = arrival - self._last
        before = self._gap
        self._last = arrival
        self._gap = gap
        if (interval := min(gap, before)) <= _SLOWEST:
            self._patience = max(self._stale, _INTERVALS * interval)

    @property
    def steady(self) -> bool:
        """Whether it has shown its pace."""
        return self._gap <= _SLOWEST

    @property
    def age(self) -> float:
        return time.monotonic() - self._last

    @property
    def fresh(self) -> bool:
        return self.age < self._patience
