"""The Dutch day on GPS, from RTCM logs to a virtual station and SSR, beside rnx2rtkp on the same baselines.

Ours is timed in a warm process: imports and compiled code are loaded, and all else counts, ANTEX included.
It is timed again as a whole `rtserver replay`, from its launch, with all its files and its report.
RTKLIB gets RINEX that convbin has made from the same logs beforehand, and solves kinematically with fixing.
"""

import datetime
import resource
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from harness.support import data_folder, program, rtserver
from rtserver.commands.replay.states import engine_for, states_of
from rtserver.ingest.files import open_inputs
from rtserver.products.ssr.stream import SsrStream
from rtserver.products.vrs.stations import VirtualStations

ZEGV = (3908912.88, 330931.26, 5012263.96)
RUNS = 3


def _ours(data):
    """Seconds, and the network's baselines."""
    began = time.perf_counter()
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
    seconds = time.perf_counter() - began
    assert written > 1e6
    return seconds, [baseline["stations"] for baseline in engine.status()["baselines"]]


def _whole_process(data, out, *options):
    inputs = data / "netherlands-2021/rtcm", "--antex", data / "models/igs14.atx.gz", "--date", "2021-01-01"
    began = time.perf_counter()
    done = rtserver(
        "replay",
        *inputs,
        "--systems",
        "G",
        "--vrs",
        f"ZEGV={','.join(map(str, ZEGV))}",
        "--out",
        out,
        *options,
    )
    done.check_returncode()
    return time.perf_counter() - began


def _theirs(folder, baselines):
    """Seconds for each baseline."""
    times = []
    for rover, base in baselines:
        files = [folder / f"{rover}.obs", folder / f"{base}.obs", folder / f"{base}.nav"]
        options = ["-p", "2", "-f", "2", "-sys", "G", "-o", folder / "out.pos"]
        began = time.perf_counter()
        subprocess.run([program("rnx2rtkp"), *options, *files], check=True, capture_output=True)
        times.append(time.perf_counter() - began)
        assert len((folder / "out.pos").read_text().splitlines()) > 2000
    return times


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
    ours = statistics.median(run[0] for run in runs)
    theirs = statistics.median(sum(run[1]) for run in runs)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    cost = f"{ours:.2f} s, {memory:.0f} MB"
    print("| | rtserver | rnx2rtkp | Ratio |\n|---|---|---|---|")
    print(f"| {len(baselines)} baselines | {cost} | {theirs:.2f} s | {ours / theirs:.2f} |")
    for column, label in ((2, "As a whole process"), (3, "The same with --no-spartn")):
        whole = statistics.median(run[column] for run in runs)
        print(f"| {label} | {whole:.2f} s | {theirs:.2f} s | {whole / theirs:.2f} |")
    print(f"| One baseline | | {theirs / len(baselines):.2f} s | {ours * len(baselines) / theirs:.2f} |")


if __name__ == "__main__":
    main()
