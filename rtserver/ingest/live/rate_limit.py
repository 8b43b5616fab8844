"""A limit on how fast something may happen."""

import time


class RateLimit:
    """A token bucket: it gains `rate` a second, and saves up `most`."""

    def __init__(self, rate: float, most: float) -> None:
        self._rate = rate
        self._most = most
        self._left = most
        self._when = time.monotonic()

    @property
    def left(self) -> float:
        now = time.monotonic()
        self._left = min(self._most, self._left + (now - self._when) * self._rate)
        self._when = now
        return self._left

    def spend(self, amount: float) -> float:
        """Returns the seconds until any debt is paid off."""
        self._left = self.left - amount
        return max(0.0, -self._left / self._rate)
