"""What a rover has said of its own fix, measured in time and not in sentences."""

import math
import time

from protocols.nmea import QUALITIES

# A report stands until the next, but no longer than this, s. Some receivers report just once a minute.
LONGEST_VALID = 65.0
_FIXED = QUALITIES.index("fixed")


class FixReports:
    def __init__(self) -> None:
        self.count = 0
        self.fixes = 0  # of those reports
        self.first_fix: float | None = None  # s after it connected
        self._connected = time.monotonic()
        self._quality = 0
        self._last = -math.inf
        self._reported = 0.0  # s, up to the last report
        self._fixed = 0.0

    def add(self, quality: int) -> None:
        """`quality` is an index of QUALITIES, and 0 where the rover has no position."""
        self._reported, self._fixed = self.seconds()
        self._last = time.monotonic()
        self._quality = quality
        self.count += 1
        if quality == _FIXED:
            self.fixes += 1
            self.first_fix = self._last - self._connected if self.first_fix is None else self.first_fix

    @property
    def age(self) -> float | None:
        return time.monotonic() - self._last if self.count else None

    @property
    def quality(self) -> str:
        """As it stands now."""
        return QUALITIES[self._quality if time.monotonic() - self._last < LONGEST_VALID else 0]

    @property
    def remark(self) -> str:
        """Why its fix is not known."""
        if self.age is None:
            return "it has sent no GGA"
        if self.age >= LONGEST_VALID:
            return f"it has stopped sending GGA, and its last said {QUALITIES[self._quality]}"
        return "" if self._quality else "its GGA has no position"

    def seconds(self) -> tuple[float, float]:
        """For how long its fix has been known, and for how long of that it has been fixed."""
        standing = min(self.age or 0.0, LONGEST_VALID)
        return self._reported + standing, self._fixed + standing * (self._quality == _FIXED)
