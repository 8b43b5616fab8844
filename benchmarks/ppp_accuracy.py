"""Our rover on our SSR and SPARTN streams, at stations that the network has left out. Arguments name them."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.rtk_accuracy import run
from filters.positioning.ppp.rover import FixQuality, Settings
from harness.support import data_folder
from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.time import HOUR, MINUTE
from rtserver.commands.rover.positioning import open_session
from rtserver.ingest.files import open_inputs

PLAIN, KINEMATIC = "--no-atmosphere", "--mode kinematic"
SPARTN = "--corrections ssr.spartn"
ON_SPARTN = SPARTN, f"{SPARTN} {KINEMATIC}"
CASES = {
    "ZEGV": (
        "netherlands-2021",
        (PLAIN, f"{PLAIN} {KINEMATIC}", f"{PLAIN} --float", "", KINEMATIC, *ON_SPARTN),
    ),
    "ROVN": ("netherlands-2021", (PLAIN, KINEMATIC, *ON_SPARTN)),
    "BRUX": ("europe-2016", (PLAIN, f"{PLAIN} {KINEMATIC}", f"{PLAIN} --float")),
    "ZIMJ": ("europe-2016", (PLAIN, f"{PLAIN} {KINEMATIC}", f"{PLAIN} --float")),
}
LOSS_OF_LOCK = 30 * MINUTE  # into each run


def score(folder, name, solution):
    judge = [sys.executable, data_folder().parent / "judge/score_ppp.py", folder, name, solution]
    return json.loads(subprocess.check_output(judge))


def jumps(inputs, name, corrections, smooth_ionosphere):
    """The median kinematic step, in mm, at an epoch in which every phase slips, and how many stay fixed."""
    settings = Settings(kinematic=True, atmosphere=False, smooth_ionosphere=smooth_ionosphere, restart=HOUR)
    session = open_session(inputs, name, settings, str(corrections), centre_of_mass=False)
    steps, fixed, before = [], 0, None
    for _, event in inputs.events():
        if isinstance(event, Epoch):
            if event.time % HOUR > LOSS_OF_LOCK or not 2 <= event.time // HOUR % 24 < 23:
                continue
            if event.time % HOUR == LOSS_OF_LOCK:
                event.rows["flags"] |= SLIP
        if solution := session.take(event):
            if solution.time % HOUR == LOSS_OF_LOCK:
                steps.append(np.linalg.norm(solution.position - before.position))
                fixed += solution.quality == FixQuality.FIXED
            before = solution
    return f"{1000 * np.median(steps):.0f} mm, {fixed} of {len(steps)} fixed"


def measure(name, work):
    folder, variants = data_folder() / CASES[name][0], CASES[name][1]
    known = {"stations": folder / "stations.csv", "antex": data_folder() / "models/igs14.atx.gz"}
    options = [word for key, path in known.items() for word in (f"--{key}", path)]
    orbits = [folder / "orbits"] if folder.name.startswith("europe") else []
    run("replay", folder / "obs", folder / "nav", *orbits, *options, "--exclude", name, "--out", work)
    observations, corrections = list(folder.glob(f"obs/{name.lower()}*")), work / "ssr.rtcm3"
    for variant in variants:
        source = (work / "ssr.spartn", folder / "nav") if SPARTN in variant else (corrections,)
        words = "--corrections", *source, *variant.removeprefix(SPARTN).split()
        words += "--restart", 3600, "--out", work / "rover.pos"
        run("rover", *observations, *options, *words)
        figures = " | ".join(f"{value:g}" for value in score(folder, name, work / "rover.pos").values())
        print(f"| {name} | `{variant or '--mode static'}` | {figures} |", flush=True)
    if name in ("ZEGV", "BRUX"):
        inputs = open_inputs(observations, **known)
        return f"| {name} | {' | '.join(jumps(inputs, name, corrections, kept) for kept in (True, False))} |"
    return ""


def main(names=()):
    print("| Rover | Options | Under 5 cm, min | First fix, min | Ends fixed, % | After 1 h, mm | Wrong, % |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as work:
        rows = [measure(name, Path(work) / name) for name in names or CASES]
    print(
        "\n| Loss of lock | Ionosphere as a state | Eliminated |\n|---|---|---|",
        *filter(None, rows),
        sep="\n",
    )


if __name__ == "__main__":
    main(sys.argv[1:])
