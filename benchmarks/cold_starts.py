"""The position watch in simulated cold starts with no fault: `python -m benchmarks.cold_starts [N30 N1]`.

The two numbers say how many runs there are at 30 s and at 1 Hz.
"""

import sys

import numpy as np

from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation


def scenario_of(seed, interval):
    """Twenty minutes, which is when the filters are least sure and false alarms were found."""
    random = np.random.default_rng(seed)
    return Scenario(
        int(random.integers(3, 13)),
        random.uniform(20e3, 80e3),
        random.uniform(0, 1000),
        duration=1200,
        interval=interval,
        systems=("G", "GE", "GREC")[random.integers(3)],
        bands=2,
        msm=int(random.choice([4, 7])),
        rovers=0,
        seed=seed,
    )


def cold_start(scenario):
    """The stations that ever had an alarm, and the shown shifts over their σ, every 30 s."""
    engine, alarmed, ratios = Engine(Setup()), set(), []
    for moment in Simulation(scenario):
        states = [state for name, data in moment.stations for state in engine.feed(name, data, moment.time)]
        if states and engine.network.now % 30 == 0:
            watch = engine.network.watch
            for name, row in engine.groups.all[0].rows.items():
                verdict = watch.verdict(row)
                alarmed |= {name} if verdict.alarm or watch.deadlock else set()
                ratios += list(np.divide(verdict.shift, verdict.sigma)) if verdict.shift else []
    return alarmed, ratios


def main(slow=100, fast=100):
    print("| Interval, s | Runs | Seeds with an alarm | Shown shifts within 3 σ, % |")
    print("|---|---|---|---|")
    for interval, seeds in ((30, range(slow)), (1, range(slow, slow + fast))):
        runs = {seed: cold_start(scenario_of(seed, interval)) for seed in seeds}
        failed = [seed for seed, (alarmed, _) in runs.items() if alarmed]
        ratios = np.abs([ratio for _, own in runs.values() for ratio in own])
        if runs:
            print(
                f"| {interval} | {len(runs)} | {failed or 'none'} | {100 * np.mean(ratios < 3):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
