"""RTKLIB as five rovers, on NET, on VRS and on the nearest station. Arguments choose cases by label."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from harness.support import data_folder, program, rtserver
from protocols.files.stations import read_stations
from protocols.gnss.geodesy import displaced

# East, north and up from the rover's marker to the virtual station, m.
BESIDE = (4.0, 3.0, 0.0)
ROVERS = ("instant", "continuous", "partial", "ionosphere", "cold")


class Case(NamedTuple):
    label: str
    folder: Path  # stations.csv, obs/ and nav/
    rover: str
    systems: str  # a run of the rover for each word
    replay: tuple  # inputs and options
    bases: str = "NET VRS nearest"
    simulate: tuple = ()  # options that make the folder
    resample: tuple = ()  # or the arguments with which the judge resamples a real set into it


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
    yield Case("Dutch ZEGV, with GLONASS", dutch, "ZEGV", "GR", (*logs, *without("ZEGV")))
    for label, others in (
        ("two stations", ("EIJS", "WSRA")),
        ("one station", ("EIJS", "WSRA", "ROVN")),
    ):
        yield Case(f"Dutch ZEGV, {label}", dutch, "ZEGV", "G", (*logs, *without("ZEGV", *others)), "NET")
    paris = data / "paris-2023"
    yield Case("Paris VITY", paris, "VITY", "G", (*files(paris), *without("VITY")))
    for label, source, rover, hours in (
        ("Paris", paris, "VITY", (9, 10.5)),
        ("Dutch", dutch, "ZEGV", (6, 8)),
    ):
        folder = work / f"{source.name}-1hz"
        replay = (*files(folder), *without(rover))
        resample = source, folder, "--hours", *map(str, hours)
        yield Case(f"At 1 Hz, {label} {rover}", folder, rover, "G", replay, "NET nearest", resample=resample)
    dense = data / "losangeles-2017"
    yield Case("Los Angeles LBCH", dense, "LBCH", "G", (*files(dense), *without("LBCH")))
    bay = data / "bay-2016"
    yield Case("San Francisco TIBB, one station", bay, "TIBB", "G", (*files(bay), *without("TIBB")))
    yield Case("Basque SCOA, in the network", basque, "SCOA", "GEC", files(basque))
    for conditions in ("quiet", "active", "storm"):
        folder, options = work / "simulated", ("--conditions", conditions, "--duration", 2400)
        systems = "G GE" if conditions == "quiet" else "G"
        yield Case(f"Simulated, {conditions}", folder, "R001", systems, (folder / "rtcm",), simulate=options)


def run(*arguments):
    done = rtserver(*arguments)
    if done.returncode:
        raise SystemExit(done.stderr)


def table_rows(case, work):
    if case.simulate:
        run("simulate", "--out", case.folder, *case.simulate)
    if case.resample:
        script = data_folder().parent / "judge/one_hertz.py"
        subprocess.run([sys.executable, script, *case.resample], check=True, capture_output=True)
    x, y, z = displaced(read_stations(case.folder / "stations.csv")[case.rover].marker, BESIDE)
    place = f"HERE={x},{y},{z}"
    run("replay", *case.replay, "--net", place, "--vrs", place, "--no-spartn", "--out", work / "out")
    judge = [sys.executable, data_folder().parent / "judge/score_rtk.py", case.folder, case.rover]
    bases = case.bases.split()
    for systems in case.systems.split():
        scores = {}
        for base in (base for base in bases if base != "nearest"):
            options = ["--json", "--systems", systems, "--rovers", *ROVERS]
            options += [] if base == bases[0] and "nearest" in bases else ["--stream-only"]
            found = subprocess.check_output([*judge, work / f"out/{base.lower()}-HERE.rtcm3", *options])
            scores |= {key.replace("stream", base): score for key, score in json.loads(found).items()}
        for base in bases:
            cells = ("{good} / {wrong} / {h} / {v}".format(**scores[f"{rover}/{base}"]) for rover in ROVERS)
            yield f"| {case.label} | {systems} | {base} | {' | '.join(cells).replace('inf', '-')} |"


def main(words=()):
    """Each cell is good % / wrong % / horizontal mm / vertical mm."""
    program("rnx2rtkp")
    print(f"| Case | Systems | Base | {' | '.join(ROVERS)} |")
    print("|---" * (3 + len(ROVERS)) + "|")
    with tempfile.TemporaryDirectory() as work:
        for case in cases(Path(work)):
            if not words or any(word in case.label for word in words):
                print(*table_rows(case, Path(work)), sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
