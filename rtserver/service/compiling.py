"""Compiling the server's kernels on all cores. Numba compiles one at a time, so each core has a process."""

import asyncio
import gc
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

from protocols.gnss.kernel_cache import code_size
from rtserver.service.kernel_list import loaded_kernels, read_list
from rtserver.service.warm_up import warm_up

_PROCESS_MEMORY = 600 << 20  # bytes that a compiling process can reach
_TELL_EVERY = 10.0  # s

log = logging.getLogger(__name__)


def usable_cores() -> int:
    """As far as the memory lasts, with as much again for the server."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(AttributeError, ValueError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        with suppress(OSError, ValueError):  # a container's own limit, which is a number or "max"
            memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
        cores = min(cores, memory // _PROCESS_MEMORY - 1)
    return max(cores, 1)


class Compilation:
    """Brings the cache up to date, and then loads it. `share` says how far that has come, from 0 to 1."""

    def __init__(self, engine: bool = True, processes: int = 0) -> None:
        self.share = 0.0
        self.done = False
        self.cached = True  # whether there is a folder for what is compiled
        self._engine = engine
        self._processes = processes or usable_cores()
        self._sizes: dict[int, int] = {}  # of those that are missing, by line of the list
        self._waiting: list[int] = []

    async def run(self) -> None:
        await self.fill_cache()
        await self.load()

    async def load(self) -> None:
        """This compiles, on one core, whatever is still missing."""
        await _in_thread(lambda: warm_up(self._engine))
        self.share = 1.0
        self.done = True

    async def fill_cache(self) -> None:
        await _in_thread(self._find_missing)
        if self._sizes and self.cached:
            began = time.monotonic()
            count = min(self._processes, len(self._sizes))
            log.info("Compiling in %d processes. This is needed once after each installation.", count)
            self._waiting = sorted(self._sizes, key=self._sizes.__getitem__)  # the longest is taken first
            jobs = {asyncio.create_task(self._keep_busy()) for _ in range(count)}
            try:
                while (await asyncio.wait(jobs, timeout=_TELL_EVERY))[1]:
                    log.info("Compiling: %.0f%%", 100 * self.share)
            finally:
                for job in jobs:
                    job.cancel()
                await asyncio.wait(jobs)
            log.info("Compiled in %.0f s", time.monotonic() - began)

    def _find_missing(self) -> None:
        for line, (name, kernel, signature) in enumerate(read_list()):
            needed = self._engine or not name.startswith("filters.network.")
            if needed and hasattr(kernel, "py_func") and not kernel._cache.holds(signature):
                self._sizes[line] = code_size(kernel)
                self.cached = self.cached and kernel._cache.is_writable()

    async def _keep_busy(self) -> None:
        pipe = asyncio.subprocess.PIPE
        paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
        try:
            process = await asyncio.create_subprocess_exec(
                sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, env=os.environ | paths
            )
        except OSError as error:
            log.warning("Cannot start a process to compile in: %s", error.strerror)
            return
        assert process.stdin and process.stdout
        try:
            while self._waiting:
                process.stdin.write(b"%d\n" % (line := self._waiting.pop()))
                if not await process.stdout.readline():
                    log.warning("A compiling process has ended early, perhaps for want of memory")
                    return
                self.share += self._sizes[line] / sum(self._sizes.values())
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()


async def _in_thread(job: Callable[[], None]) -> None:
    """In one that a stop does not wait for: the compiler cannot be interrupted."""
    result: Future[None] = Future()
    result.set_running_or_notify_cancel()

    def run() -> None:
        try:
            job()
            result.set_result(None)
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, name="loader", daemon=True).start()
    await asyncio.wrap_future(result)


def _compile_on_request() -> None:
    """Takes lines of the list by their numbers, and answers each. It ends with the process that asks."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a Ctrl-C is that one's to handle
    listed = read_list()
    for kernel in set(loaded_kernels().values()) - {entry.kernel for entry in listed}:
        kernel._cache.compile_as_callee()
    gc.freeze()
    gc.set_threshold(200_000)
    for line in sys.stdin:
        _, kernel, signature = listed[int(line)]
        with suppress(Exception):  # an outdated line; a real fault comes up again when the server loads
            kernel.compile(signature)
        os.write(sys.stdout.fileno(), b"\n")


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        _compile_on_request()
