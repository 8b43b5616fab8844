"""How many links the network fixes, and how many wrongly: `python -m benchmarks.integers [LABEL]...`.

A link is a satellite on a baseline, above 15° at both ends. Real fixes are compared with the integers of a
whole-arc adjustment, and simulated ones with the truth. The warm-up counts.
"""

import sys
from collections import defaultdict

import numpy as np

from benchmarks.whole_arcs import DIFFERENCE, SPACING, compare, whole_arc_integers
from harness.support import data_folder
from protocols.gnss.signals import PER_SYSTEM, SYSTEMS
from rtserver.commands.replay.states import engine_for, states_of
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.ingest.files import open_inputs
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation

HIGH = np.radians(15)
EARLY = 120.0  # s after a cold start
REAL = ("java-2026", "netherlands-2021", "losangeles-2017", "basque-2026", "bay-2016", "europe-2016")
SIMULATED = {
    **{f"active-{seed}": Scenario(conditions="active", duration=2400, seed=seed) for seed in (1, 2, 3)},
    "storm": Scenario(conditions="storm", duration=2400),
    **{f"quiet-{seed}": Scenario(duration=300, seed=seed) for seed in (1, 2, 3)},
    "asia": Scenario(stations=4, centre=(22.0, 114.0), bands=5, duration=600),
}


def differences(network, state, edge, index):
    """An edge's DIFFERENCE rows at this epoch. All that the screening took off the phases is put back."""
    carriers = network.links.tracks["carriers"][list(edge), :, :2]
    phase = carriers["phase"] + carriers["cycles"]
    seen = np.isfinite(phase + carriers["code"]).all(axis=(0, 2))
    seen = np.flatnonzero(seen & network.links.tracks["present"][list(edge)].all(axis=0))
    (a, b), pairs, rows = carriers[:, seen], network.graph.pairs[index, seen], np.zeros(len(seen), DIFFERENCE)
    sights = network.links.geometry[np.ix_(edge, seen)]
    rows["time"], rows["satellite"], rows["channel"] = network.now, seen, state.sky["channel"][seen]
    rows["wavelength"] = state.sky["wavelength"][seen, :2]
    rows["phase"], rows["code"] = phase[0, seen] - phase[1, seen], a["code"] - b["code"]
    rows["elevation"], rows["azimuth"] = sights["elevation"].min(axis=0), sights["azimuth"][0]
    rows["mapping"] = sights["mapping"].T
    held = ((pairs["fixed"][:, :2] > 0) & (pairs["arcs"][:, :2] == a["arc"] + b["arc"])).all(axis=1)
    held &= np.bincount(seen // PER_SYSTEM, held)[seen // PER_SYSTEM] > 1  # one alone is only an origin
    integers = pairs["integer"][:, :2] + np.rint((a["cycles"] - b["cycles"]) / rows["wavelength"])
    rows["integer"] = np.where(held[:, None], integers, np.nan)
    return rows


def baselines_of(engine, states, simulation=None):
    """By pair of names: the rows of a whole run, and their true integers if there is a simulation."""
    found, true, due = defaultdict(list), defaultdict(list), 0.0
    for state in states:
        network = engine.network
        if network.now < due:
            continue
        due = (network.now // SPACING + 1) * SPACING
        for edge, index in network.edge_rows.items():
            names, rows = tuple(state.names[row] for row in edge), differences(network, state, edge, index)
            found[names].append(rows)
            if simulation:
                a, b = (simulation.ambiguities(name)[rows["satellite"], :2] for name in names)
                true[names].append(a - b)
    return {
        names: (np.concatenate(rows), np.concatenate(true[names]) if simulation else None)
        for names, rows in found.items()
    }


def tally(rows, integers):
    """By system: links, and those fixed; the same at EARLY; fixed ones that were checked, and that differ."""
    checked, differing = compare(rows, integers)
    high, system = rows["elevation"] > HIGH, rows["satellite"] // PER_SYSTEM
    fixed, early = np.isfinite(rows["integer"][:, 0]), rows["time"] == EARLY
    kinds = high, fixed, early, early & fixed, checked, differing
    return np.array([np.bincount(system, high & kind, len(SYSTEMS)) for kind in kinds]).T


def real_inputs(name):
    folder = data_folder() / name
    paths = [folder / part for part in ("obs", "nav", *(["orbits"] if name.startswith("europe") else []))]
    return open_inputs(paths, stations=folder / "stations.csv", antex=data_folder() / "models/igs14.atx.gz")


def real(name):
    inputs = real_inputs(name)
    engine, total = engine_for(inputs), 0
    for (a, b), (rows, _) in baselines_of(engine, states_of(inputs, engine)).items():
        length = np.linalg.norm(np.subtract(inputs.stations[a].marker, inputs.stations[b].marker))
        total += tally(rows, whole_arc_integers(rows, length))
    return total


def simulated(scenario):
    simulation = Simulation(scenario)
    engine = Engine(Setup(simulation.stations))
    states = (
        state
        for moment in simulation
        for name, data in moment.stations
        for state in engine.feed(name, data, moment.time)
        if state.time == moment.time
    )
    return sum(tally(*baseline) for baseline in baselines_of(engine, states, simulation).values())


def _percent(part, whole, digits):
    return f"{100 * part / whole:.{digits}f}" if whole else "-"


def table_rows(label, total):
    for letter, (links, fixed, early, early_fixed, checked, differing) in zip(SYSTEMS, total, strict=True):
        if links:
            shares = _percent(early_fixed, early, 0), _percent(fixed, links, 1), _percent(checked, fixed, 1)
            cells = label, letter, f"{links:,.0f}", *shares, _percent(differing, checked, 3)
            yield f"| {' | '.join(cells)} |"


def main(words=()):
    print(
        "| Data | System | Links | Fixed at 2 min, % | Fixed, % | Of those checked, % | Of those wrong, % |"
    )
    print("|---" * 7 + "|")
    for label in (*REAL, *SIMULATED):
        if not words or any(word in label for word in words):
            total = real(label) if label in REAL else simulated(SIMULATED[label])
            print(*table_rows(label, total), sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
