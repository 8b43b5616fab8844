"""Where one source's bytes enter, whether we fetch them or a base uploads them."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from typing import Any

from protocols.gnss.errors import InputError
from protocols.rtcm.framing import split_frames
from rtserver.config.caster import Limits
from rtserver.ingest.live.rate_limit import RateLimit

# Receivers mix in other formats, but never this much between two frames.
_MOST_NOISE = 1 << 18
_BURST = 4.0  # seconds' worth of bytes that may come at once, as after a stall

log = logging.getLogger(__name__)


class Intake:
    """`sink` gets each piece as it came, and the whole frames that it completes."""

    def __init__(
        self,
        name: str,
        address: str,
        sink: Callable[[bytes, list[bytes]], None],
        limits: Limits,
        dropped: Counter[str],
    ) -> None:
        self.name = name
        self.address = address
        self.limits = limits
        self.connected = False
        self.problem = "not connected yet"
        self._sink = sink
        self._dropped = dropped
        self._allowance = RateLimit(limits.source_rate, _BURST * limits.source_rate)
        self._bytes = self._connections = 0
        self._heard: float | None = None

    async def pump(self, pieces: AsyncGenerator[bytes, None]) -> None:
        """Take one connection's bytes to its end. Raises InputError if they are not RTCM 3."""
        self._connections += 1
        tail = b""
        noise = 0
        framed = time.monotonic()
        try:
            async with aclosing(pieces):
                async for data in pieces:
                    frames, tail = split_frames(tail + data)
                    self._bytes = self._bytes + len(data)
                    noise = noise + len(data)
                    if frames:
                        noise = 0
                        framed = self._hear()
                    self._sink(data, frames)
                    if noise > _MOST_NOISE or time.monotonic() - framed > self.limits.silence:
                        self._dropped["source that sends no RTCM 3"] += 1
                        raise InputError(
                            f"{self.address}: data comes, but no RTCM 3: check the receiver's output"
                        )
                    # Even a wait of zero lets the other connections have their turn.
                    await asyncio.sleep(self._allowance.spend(len(data)))
        finally:
            self.connected = False

    def fail(self, problem: str) -> None:
        """A problem that lasts is logged once."""
        if problem != self.problem:
            log.warning("%s: %s", self.name, problem)
        self.problem = problem

    def status(self) -> dict[str, Any]:
        return {
            "address": self.address,
            "connected": self.connected,
            "problem": self.problem,
            "bytes": self._bytes,
            "connections": self._connections,
            "age": None if self._heard is None else round(time.monotonic() - self._heard, 1),
        }

    def _hear(self) -> float:
        if not self.connected:
            log.info("%s: receiving from %s", self.name, self.address)
        self.connected = True
        self.problem = ""
        self._heard = time.monotonic()
        return self._heard
