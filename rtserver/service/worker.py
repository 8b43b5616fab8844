"""A thread that does jobs in order, so that the event loop never waits for them."""

import asyncio
import logging
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from typing import Self, TypeVar

from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition
from rtserver.ingest.live.rate_limit import RateLimit
from rtserver.monitoring.snapshot import Snapshot

_Result = TypeVar("_Result")
# Bytes that may wait: for one source, so that it cannot crowd out the others, and for all.
SHARE = 4 << 20
_MOST = 128 << 20
_JOB_SIZE = 400  # what a job takes beyond its data
_MOST_POSTED = 4
# s for which an internal error is an alarm. Errors that recur within that time keep one alarm standing.
_REMEMBERED = 600.0

log = logging.getLogger(__name__)


class Gate:
    """Holds workers back until their kernels are loaded."""

    def __init__(self) -> None:
        self._decided = threading.Event()
        self._ready = False

    def open(self) -> None:
        self._ready = True
        self._decided.set()

    def give_up(self) -> None:
        """Unless it is open: workers pass over their input, which would make them compile, and can stop."""
        self._decided.set()

    def wait(self) -> bool:
        self._decided.wait()
        return self._ready


class Worker:
    """Use it as an asynchronous context; leaving finishes the jobs that wait.

    With a `gate`, jobs wait until that opens.
    """

    def __init__(self, name: str, dropped: Counter[str], gate: Gate | None = None) -> None:
        self.name = name
        self._dropped = dropped
        self._gate = gate
        self.faults = 0  # since the alarm for them was raised
        self._alarm_until = 0.0  # by time.monotonic
        self._jobs: queue.SimpleQueue[tuple[Callable[[], object], str, int] | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._shares: Counter[str] = Counter()
        self._waiting = 0
        self._posted = threading.Semaphore(_MOST_POSTED)
        self._complaints = RateLimit(1 / 60, 3)
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        self._thread.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._gate:
            self._gate.give_up()
        self._jobs.put(None)
        await asyncio.to_thread(self._thread.join)

    def submit(self, job: Callable[[], object], source: str, size: int) -> None:
        """The job is dropped, and counted, if too much waits already."""
        size += _JOB_SIZE
        with self._lock:
            if self._shares[source] >= SHARE or self._waiting >= _MOST:
                self._dropped[f"input that the {self.name} had no time for"] += 1
                return
            self._shares[source] += size
            self._waiting += size
        self._jobs.put((job, source, size))

    async def call(self, job: Callable[[], _Result]) -> _Result:
        """Run a job in its turn, and wait for its result or its exception."""
        future: Future[_Result] = Future()

        def run() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except Exception as error:
                    future.set_exception(error)

        self._jobs.put((run, "", 0))
        return await asyncio.wrap_future(future)

    async def attempt(self, job: Callable[[], object]) -> None:
        """As `call`, but a fault is logged and not raised."""
        await self.call(lambda: self._do(job))

    def post(self, job: Callable[[], object]) -> None:
        """From this thread, have the event loop do something. Waits if the loop is behind."""

        def run() -> None:
            self._posted.release()
            job()

        self._posted.acquire()
        self._loop.call_soon_threadsafe(run)

    def report(self, snapshot: Snapshot) -> None:
        if time.monotonic() < self._alarm_until:
            snapshot.conditions.append(Condition(Code.INTERNAL_ERRORS, self.name, {"count": self.faults}))

    def _run(self) -> None:
        ready = self._gate is None or self._gate.wait()
        while entry := self._jobs.get():
            job, source, size = entry
            if ready or not source:
                self._do(job)
            with self._lock:
                self._shares[source] -= size
                self._waiting -= size

    def _do(self, job: Callable[[], object]) -> None:
        try:
            job()
        except Exception:  # one stream may meet a fault of ours; the others go on
            now = time.monotonic()
            self.faults = self.faults + 1 if now < self._alarm_until else 1
            self._alarm_until = now + _REMEMBERED
            if self._complaints.left >= 1:
                self._complaints.spend(1)
                log.exception("Internal error in the %s. Please report it, with the recording.", self.name)
