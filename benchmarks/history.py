"""A made-up year of 100 stations and 1,000 sessions a day, and the time that its page's requests take."""

import asyncio
import tempfile
import time
from collections import Counter
from pathlib import Path

import aiohttp

from harness.made_up_history import write_history
from rtserver.config.operations import HistoryOptions
from rtserver.monitoring.history.keeper import HistoryKeeper
from rtserver.monitoring.web.page import StatusPage

PARTS = "availability", "events", "shifts", "usage"  # which the page asks for in turn


async def measure(path):
    keeper = HistoryKeeper(path, HistoryOptions(), list, Counter())
    async with (
        StatusPage(dict, keeper=keeper).serving("127.0.0.1", 0) as port,
        aiohttp.ClientSession() as session,
    ):
        cases = {
            f"The page, {days} days": [f"{p}.json?days={days}&station=S001" for p in PARTS]
            for days in (30, 365)
        }
        for label, paths in (cases | {"All sessions as CSV": ["sessions.csv?days=365"]}).items():
            began, used, size = time.perf_counter(), time.process_time(), 0
            for part in paths:
                async with session.get(f"http://127.0.0.1:{port}/{part}", raise_for_status=True) as reply:
                    size += len(await reply.read())
            wall, used = time.perf_counter() - began, time.process_time() - used
            print(f"| {label} | {wall:.2f} | {used:.2f} | {size / 1e6:.2f} |")


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "history.sqlite")
        write_history(path, int(time.time()), 365, 100, 1000, [f"user {number}" for number in range(500)])
        print(f"The file has {path.stat().st_size / 1e6:.0f} MB.\n")
        print("| Request | Wall clock, s | CPU, s | MB |\n|---|---|---|---|")
        asyncio.run(measure(path))


if __name__ == "__main__":
    main()
