"""Waiting between attempts to connect."""

import asyncio
import random
import time

_FIRST = 1.0  # s; short, so that a stream which was only cut loses an epoch or two


class Backoff:
    """Waits double up to `longest` seconds, with jitter, so that many streams do not come back in step.

    An attempt that lasted longer than that counts as a success, and the waits start afresh.
    """

    def __init__(self, longest: float = 60.0) -> None:
        self._longest = longest
        self._next = _FIRST
        self._tried = time.monotonic()

    async def wait(self) -> None:
        if time.monotonic() - self._tried > self._longest:
            self._next = _FIRST
        await asyncio.sleep(self._next * random.uniform(0.5, 1.0))
        self._next = min(2 * self._next, self._longest)
        self._tried = time.monotonic()
