"""Bases as a community runs them: `python -m benchmarks.community [cost STATIONS]`.

Four makes in four groups, each base 1 to 2 m off but for one in each group, and a tenth of them ailing.
"""

import resource
import sys
import time

import numpy as np

from harness.made_up_community import AILMENTS, Community, Trial
from protocols.gnss.time import SECOND
from rtserver.engine.engine import Engine
from rtserver.engine.saved_state import encode_state
from rtserver.simulator.scenario import Scenario

GROUPS = {"A": (0.5, (47, 10)), "B": (0.3, (40, -100)), "C": (0.16, (-28, 140)), "D": (0.04, (62, 27))}
HOUR = 3600


def community(stations, duration, rovers):
    shared = {"spacing": 50_000, "relief": 500, "interval": 30, "makes": 4, "bands": 2}
    scenarios = {
        letter: Scenario(round(share * stations), centre=centre, duration=duration, rovers=rovers, **shared)
        for letter, (share, centre) in GROUPS.items()
    }
    hold = [f"{letter}S001" for letter in GROUPS]
    names = [f"{letter}S{n:03d}" for letter, own in scenarios.items() for n in range(2, own.stations + 1)]
    chosen = np.random.default_rng(1).choice(names, stations // 10, replace=False).tolist()
    return Community(scenarios, {name: AILMENTS[n % len(AILMENTS)] for n, name in enumerate(chosen)}), hold


def scores():
    made, hold = community(100, 4 * HOUR, rovers=3)
    found, ideal = (
        Trial(made, Engine(made.guessed(hold)), 3 * HOUR),
        Trial(made, Engine(made.surveyed()), 3 * HOUR),
    )
    for moment in made.moments():
        found.take(moment)
        ideal.take(moment, lambda name, _: name not in made.ailing)
    print("| Group | Good bases, surveyed: good % | wrong % | All bases, unsurveyed: good % | wrong % |")
    print("|---|---|---|---|---|")
    for letter in [*GROUPS, ""]:
        cells = (
            f"{trial.percent(kind, letter):.1f}" for trial in (ideal, found) for kind in ("good", "wrong")
        )
        print(f"| {letter or 'All'} | {' | '.join(cells)} |")
    errors = [error for name, error in made.errors(found.engine).items() if name not in made.ailing]
    joined = [
        min((s for s, names in found.serving.items() if n in names), default=np.inf)
        for n in made.stations
        if n not in made.ailing
    ]
    print(f"Good bases: median {np.median(errors) * 1000:.0f} mm off, the worst {max(errors) * 1000:.0f} mm.")
    middle, last = np.median(joined) / 60, max(joined) / 60
    print(f"They first served after a median of {middle:.0f} min, the last after {last:.0f}.")
    for name, ailment in sorted(made.ailing.items(), key=lambda pair: pair[1]):
        print(f"{name}, {ailment}: {found.engine.status()['stations'][name]['reason'] or 'serves'}")


def cost(stations):
    """The engine's CPU time in the last ten minutes, when the stations have been surveyed and serve."""
    made, hold = community(stations, 150 * 60, rovers=0)
    engine, seconds = Engine(made.guessed(hold)), []
    for moment in made.moments():
        began = time.process_time()
        for name, data in moment.stations:
            engine.feed(name, data, moment.time)
        engine.tick(moment.time + SECOND)
        seconds.append(time.process_time() - began)
    memory, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, time.process_time()
    state = engine.save()
    taken, size = time.process_time() - began, len(encode_state(state))
    serving = sum(group["serving"] for group in engine.status()["groups"])
    print("| Bases | Serving | Mean epoch, ms | Longest | Memory, MB | Saving, ms | Saved state, MB |")
    times = f"{1000 * np.mean(seconds[-20:]):.0f} | {1000 * max(seconds[-20:]):.0f}"
    print(f"| {stations} | {serving} | {times} | {memory:.0f} | {1000 * taken:.0f} | {size / 1e6:.1f} |")


def main():
    scores()


if __name__ == "__main__":
    cost(int(sys.argv[2])) if sys.argv[1:2] == ["cost"] else main()
