"""RTKLIB as a rover, on our virtual station and on the nearest real one. Arguments choose cases by label."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from protocols.files.stations import read_stations
from protocols.gnss.geodesy import displaced
from rtserver.simulator.scenario import CONDITIONS
from tests.support import data_folder, program, rtserver

# East, north and up from the rover's marker to the virtual station, m.
BESIDE = (4.0, 3.0, 0.0)


class Case(NamedTuple):
    label: str
    folder: Path  # stations.csv, obs/ and nav/
    rover: str
    systems: str
    replay: tuple  # inputs and options
    nearest: bool = True  # score the nearest station too
    simulate: tuple = ()  # options that make the folder


def cases(work):
    data = data_folder()
    dutch, basque, antex = (
        data / "netherlands-2021",
        data / "basque-2026",
        ("--antex", data / "models/igs14.atx.gz"),
    )
    logs = (dutch / "rtcm", "--date", "2021-01-01", *antex)

    def files(folder):
        return folder / "obs", folder / "nav", "--stations", folder / "stations.csv", *antex

    def without(*names):
        return tuple(word for name in names for word in ("--exclude", name))

    for rover in ("ZEGV", "ROVN"):
        yield Case(f"Dutch {rover}", dutch, rover, "G", (*logs, *without(rover)))
        yield Case(f"Dutch {rover}, from RINEX", dutch, rover, "G", (*files(dutch), *without(rover)), False)
    yield Case("Dutch ZEGV, with GLONASS", dutch, "ZEGV", "GR", (*logs, *without("ZEGV")))
    for label, others in (
        ("three collinear stations", ("EIJS",)),
        ("two stations", ("EIJS", "WSRA")),
        ("one station", ("EIJS", "WSRA", "ROVN")),
    ):
        yield Case(f"Dutch ZEGV, {label}", dutch, "ZEGV", "G", (*logs, *without("ZEGV", *others)), False)
    yield Case("Basque SCOA, in the network", basque, "SCOA", "GEC", files(basque))
    for conditions in CONDITIONS:
        folder = work / conditions
        options = "--conditions", conditions, "--duration", 2400
        yield Case(f"Simulated, {conditions}", folder, "R001", "GEC", (folder / "rtcm",), True, options)


def run(*arguments):
    done = rtserver(*arguments)
    if done.returncode:
        raise SystemExit(done.stderr)


def score(case, work):
    if case.simulate:
        run("simulate", "--out", case.folder, *case.simulate)
    x, y, z = displaced(read_stations(case.folder / "stations.csv")[case.rover].marker, BESIDE)
    run("replay", *case.replay, "--vrs", f"HERE={x},{y},{z}", "--out", work / "out")
    judge = [sys.executable, data_folder().parent / "judge/score_rtk.py", case.folder, case.rover]
    options = ["--json", "--systems", case.systems, *([] if case.nearest else ["--stream-only"])]
    return json.loads(subprocess.check_output([*judge, work / "out/vrs-HERE.rtcm3", *options]))


def main(words=()):
    program("rnx2rtkp")
    print("| Case | Systems | Base | Instant, % | Continuous, % | Wrong, % | Horizontal, mm | Vertical, mm |")
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as work:
        for case in cases(Path(work)):
            if words and not any(word in case.label for word in words):
                continue
            scores = score(case, Path(work))
            for base, name in (("stream", "virtual"), ("nearest", "nearest"))[: 1 + case.nearest]:
                a, b = scores[f"instant/{base}"], scores[f"continuous/{base}"]
                pairs = " | ".join(f"{a[key]} / {b[key]}" for key in ("wrong", "h", "v"))
                print(
                    f"| {case.label} | {case.systems} | {name} | {a['good']} | {b['good']} | {pairs} |",
                    flush=True,
                )


if __name__ == "__main__":
    main(sys.argv[1:])
