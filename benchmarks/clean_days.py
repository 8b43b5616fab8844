"""How much of each clean real set its stations serve: `python -m benchmarks.clean_days [WORD...]`."""

import sys
from collections import Counter

import numpy as np

from filters.integrity.position_watch.standing import ALARMS
from harness.support import data_folder
from rtserver.commands.replay.states import engine_for
from rtserver.ingest.files import open_inputs

# Title, folder, whether its precise orbits are used, and its ANTEX file.
SETS = (
    ("Netherlands", "netherlands-2021", False, "igs14.atx.gz"),
    ("Los Angeles", "losangeles-2017", False, "igs14.atx.gz"),
    ("Java", "java-2026", False, "igs14.atx.gz"),
    ("Basque", "basque-2026", False, "igs20_gps_pasa_scoa.atx.gz"),
    ("Bay", "bay-2016", False, "igs14.atx.gz"),
    ("Europe", "europe-2016", False, "igs14.atx.gz"),
    ("Europe, SP3", "europe-2016", True, "igs14.atx.gz"),
)


def serving_shares(inputs):
    """By station, % of its epochs, the warm-up included; and the stations that ever had the watch's alarm."""
    engine, served, alarmed = engine_for(inputs), Counter(), set()
    for name, event in inputs.events():
        for state in engine.push(name, event):
            rows = np.flatnonzero(state.stations["serving"] & (not state.distrust))
            served.update(state.names[row] for row in rows)
            watch = next(own for own in engine.groups.all if own.name == state.group).network.watch
            alarmed.update(
                state.names[row] for row in np.flatnonzero(np.isin(watch.stations["standing"], ALARMS))
            )
    return {
        name: 100 * served[name] / own.taken for name, own in engine.synchroniser.timings.items()
    }, alarmed


def main(words=()):
    print("| Set | With ANTEX: least serving, % | Alarms | Without: least serving, % | Alarms |")
    print("|---|---|---|---|---|")
    for title, name, precise, antex in SETS:
        if words and not any(word in title for word in words):
            continue
        folder, cells = data_folder() / name, []
        paths = [folder / "obs", folder / "nav", *[folder / "orbits"] * precise]
        for calibrations in (data_folder() / "models" / antex, None):
            inputs = open_inputs(paths, stations=folder / "stations.csv", antex=calibrations)
            shares, alarmed = serving_shares(inputs)
            least = min(shares, key=shares.get)
            cells += [f"{shares[least]:.1f} ({least})", ", ".join(sorted(alarmed)) or "none"]
        print(f"| {title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
