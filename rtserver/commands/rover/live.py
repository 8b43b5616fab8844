"""A session on live streams. It runs until it is interrupted, and reconnects by itself."""

import asyncio
import signal
from collections.abc import Callable
from contextlib import aclosing, suppress

from filters.positioning.ppp.rover import PppSolution
from protocols.files.text import log_note
from protocols.gnss.errors import InputError
from protocols.gnss.observations import Epoch
from protocols.gnss.time import MILLISECOND
from protocols.ntrip.url import Url
from protocols.rtcm.decoder import Decoder, Event
from rtserver.commands.rover.session import Session
from rtserver.ingest.files import Inputs
from rtserver.ingest.live.follow import open_source
from rtserver.ingest.live.reconnect import reconnect

_MOST_EVENTS = 10_000
_LONGEST_PAUSE = 30.0
_BURST = 0.02  # s, for the rest of an epoch's corrections to follow its first clocks


class LiveRover:
    """An epoch waits up to `wait` seconds for the corrections of its own time, and then takes older ones."""

    def __init__(
        self, session: Session, inputs: Inputs, write: Callable[[PppSolution], None], wait: float
    ) -> None:
        self._session = session
        self._write = write
        self._wait = wait
        self._ephemerides = inputs.ephemerides[::-1]
        self._decoder = Decoder(inputs.ephemerides[-1][0] if inputs.ephemerides else None)
        self._events: asyncio.Queue[tuple[float, Event]] = asyncio.Queue(_MOST_EVENTS)
        self._corrected = asyncio.Event()

    async def run(self, observations: Url, corrections: Url | None) -> None:
        tasks = [asyncio.create_task(job) for job in (self._solve(), _follow(observations, self._observed))]
        if corrections:
            tasks.append(asyncio.create_task(_follow(corrections, self._received)))
        for number in (signal.SIGINT, signal.SIGTERM):
            with suppress(NotImplementedError):
                asyncio.get_running_loop().add_signal_handler(number, tasks[0].cancel)
        try:
            with suppress(asyncio.CancelledError):
                await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def _received(self, data: bytes) -> None:
        self._session.feed.receive(data)
        self._corrected.set()

    def _observed(self, data: bytes) -> None:
        if self._decoder.near is None:
            self._decoder.near = self._session.feed.near
        for event in self._decoder.feed(data):
            if self._events.full():
                self._events.get_nowait()
                self._session.rover.dropped["observations that came faster than they were solved"] += 1
            self._events.put_nowait((asyncio.get_running_loop().time(), event))

    async def _solve(self) -> None:
        while True:
            arrival, event = await self._events.get()
            if isinstance(event, Epoch):
                await self._await_corrections(event.time, arrival + self._wait)
                while self._ephemerides and self._ephemerides[-1][0] <= event.time:
                    self._session.take(self._ephemerides.pop()[1])
            if solution := self._session.take(event):
                self._write(solution)
            await asyncio.sleep(0)  # lets the streams be read, however long the queue

    async def _await_corrections(self, time: int, deadline: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout_at(deadline):
                while self._session.feed.newest < time - 2 * MILLISECOND:
                    self._corrected.clear()
                    await self._corrected.wait()
                await asyncio.sleep(_BURST)


async def _follow(url: Url, deliver: Callable[[bytes], None]) -> None:
    """An address that has never given a byte is a mistake, and ends the run. Any other is tried again."""
    worked = False

    async def attempt() -> str:
        nonlocal worked
        async with aclosing(open_source(url)) as stream:
            async for data in stream:
                worked = True
                deliver(data)
        return f"{url}: the stream ended"

    def report(problem: str) -> None:
        if not worked:
            raise InputError(problem)
        log_note(f"{problem}; trying again")

    await reconnect(attempt, report, _LONGEST_PAUSE)
