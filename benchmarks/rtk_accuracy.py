"""RTKLIB as a rover, on our virtual station and on the nearest real one. Arguments choose cases by label."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from protocols.files.stations import read_stations
from protocols.gnss.geodesy import displaced
from tests.support import data_folder, program, rtserver

# East, north and up from the rover's marker to the virtual station, m.
BESIDE = (4.0, 3.0, 0.0)


class Case(NamedTuple):
    label: str
    folder: Path  # stations.csv, obs/ and nav/
    rover: str
    systems: str  # a run of the rover for each word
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
    for conditions, seed in (("quiet", 1), ("quiet", 2), ("quiet", 3), ("active", 1), ("storm", 1)):
        folder, label = work / "simulated", f"Simulated, {conditions}, seed {seed}"
        options = "--conditions", conditions, "--seed", seed, "--duration", 2400
        systems = "GE G GEC" if (conditions, seed) == ("quiet", 1) else "GE"
        yield Case(label, folder, "R001", systems, (folder / "rtcm",), seed == 1, options)


def run(*arguments):
    done = rtserver(*arguments)
    if done.returncode:
        raise SystemExit(done.stderr)


def table_rows(case, work):
    if case.simulate:
        run("simulate", "--out", case.folder, *case.simulate)
    x, y, z = displaced(read_stations(case.folder / "stations.csv")[case.rover].marker, BESIDE)
    run("replay", *case.replay, "--vrs", f"HERE={x},{y},{z}", "--out", work / "out")
    judge = [sys.executable, data_folder().parent / "judge/score_rtk.py", case.folder, case.rover]
    for systems in case.systems.split():
        options = ["--json", "--systems", systems, *([] if case.nearest else ["--stream-only"])]
        scores = json.loads(subprocess.check_output([*judge, work / "out/vrs-HERE.rtcm3", *options]))
        for base, name in (("stream", "virtual"), ("nearest", "nearest"))[: 1 + case.nearest]:
            a, b = scores[f"instant/{base}"], scores[f"continuous/{base}"]
            pairs = " | ".join(f"{a[key]} / {b[key]}" for key in ("good", "wrong", "h", "v"))
            yield f"| {case.label} | {systems} | {name} | {pairs.replace('inf', '-')} |"


def main(words=()):
    """Each cell is instant / continuous fixing."""
    program("rnx2rtkp")
    print("| Case | Systems | Base | Good, % | Wrong, % | Horizontal, mm | Vertical, mm |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as work:
        for case in cases(Path(work)):
            if not words or any(word in case.label for word in words):
                print(*table_rows(case, Path(work)), sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
