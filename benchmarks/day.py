"""The Dutch day on GPS, from RTCM logs to a virtual station and SSR, beside rnx2rtkp on the same baselines.

Ours is timed in a warm process: imports and compiled code are loaded, and all else counts, ANTEX included.
It is timed again as a whole `rtserver replay`, from its launch, with all its files and its report.
RTKLIB gets RINEX that convbin has made from the same logs beforehand, and solves kinematically with fixing.
"""

import datetime
import os
import resource
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from harness.support import data_folder, program, rtserver
from rtserver.commands.replay.states import engine_for, states_of
from rtserver.ingest.files import open_inputs
from rtserver.products.ssr.stream import SsrStream
from rtserver.products.vrs.stations import VirtualStations

ZEGV = (3908912.88, 330931.26, 5012263.96)
RUNS = 3


def _ours(data):
    """Wall and CPU seconds, and the network's baselines."""
    began = np.array([time.perf_counter(), time.process_time()])
    inputs = open_inputs(
        [data / "netherlands-2021/rtcm"],
        antex=data / "models/igs14.atx.gz",
        systems="G",
        date=datetime.date(2021, 1, 1),
    )
    engine, virtual, ssr, written = engine_for(inputs), VirtualStations(), SsrStream(), 0
    handle = virtual.add(ZEGV, 7)
    for state in states_of(inputs, engine):
        written += len(virtual.encode(state)[handle]) + len(ssr.encode(state))
    seconds = np.array([time.perf_counter(), time.process_time()]) - began
    assert written > 1e6
    return seconds, [baseline["stations"] for baseline in engine.status()["baselines"]]


def _timed(run):
    """The wall clock's and the CPU's seconds of a call that runs a program to its end."""
    before = os.times()
    run().check_returncode()
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return np.array([after.elapsed - before.elapsed, cpu])


def _whole_process(data, out, *options):
    inputs = data / "netherlands-2021/rtcm", "--antex", data / "models/igs14.atx.gz", "--date", "2021-01-01"
    products = "--systems", "G", "--vrs", f"ZEGV={','.join(map(str, ZEGV))}", "--out", out
    return _timed(partial(rtserver, "replay", *inputs, *products, *options))


def _theirs(folder, baselines):
    """Wall and CPU seconds for all the baselines."""
    total = np.zeros(2)
    for rover, base in baselines:
        files = [folder / f"{rover}.obs", folder / f"{base}.obs", folder / f"{base}.nav"]
        options = ["-p", "2", "-f", "2", "-sys", "G", "-o", folder / "out.pos"]
        total += _timed(partial(subprocess.run, [program("rnx2rtkp"), *options, *files], capture_output=True))
        assert len((folder / "out.pos").read_text().splitlines()) > 2000
    return total


def main():
    data = data_folder()
    _, baselines = _ours(data)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for log in (data / "netherlands-2021/rtcm").iterdir():
            outputs = ["-o", folder / f"{log.stem}.obs", "-n", folder / f"{log.stem}.nav"]
            command = [
                program("convbin"),
                "-r",
                "rtcm3",
                "-tr",
                "2021/01/01",
                "12:00:00",
                "-y",
                "R",
                *outputs,
                log,
            ]
            subprocess.run(command, check=True, capture_output=True)
        runs = [
            (
                _ours(data)[0],
                _theirs(folder, baselines),
                _whole_process(data, folder / "out"),
                _whole_process(data, folder / "out", "--no-spartn"),
            )
            for _ in range(RUNS)
        ]
    warm, theirs, whole, without_spartn = np.median(runs, axis=0)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print("| | Wall, s | CPU, s | Of rnx2rtkp's, wall | CPU |\n|---|---|---|---|---|")
    for label, seconds in (
        (f"rnx2rtkp, {len(baselines)} baselines", theirs),
        (f"In a warm process of {memory:.0f} MB", warm),
        ("As a whole process", whole),
        ("The same with --no-spartn", without_spartn),
    ):
        ratios = seconds / theirs
        print(f"| {label} | {seconds[0]:.1f} | {seconds[1]:.1f} | {ratios[0]:.2f} | {ratios[1]:.2f} |")


if __name__ == "__main__":
    main()
