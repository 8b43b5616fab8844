"""The engine's time per epoch on simulated networks: `python -m benchmarks.scaling [SECONDS] [STATIONS]...`.

Four systems, three bands, 1 Hz. An epoch's time is the wall clock's, from its first station's RTCM bytes to
the network state. Each size has a process of its own, whose peak memory includes the simulator's.
"""

import multiprocessing
import resource
import sys
import time

import numpy as np

from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.engine.warm_up import warm_up_engine
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation

COLD = 120  # epochs, in which most ambiguities are float


def _memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _row(stations, seconds):
    warm_up_engine()
    next(iter(Simulation(Scenario(stations=3, duration=1))))
    idle, simulation = _memory(), Simulation(Scenario(stations=stations, duration=seconds))
    engine, times, state = Engine(Setup(simulation.stations)), [], None
    for moment in simulation:
        began = time.perf_counter()
        for name, data in moment.stations:
            state = (engine.feed(name, data, moment.time) or [state])[-1]
        times.append(1e3 * (time.perf_counter() - began))
    fixed = state.links["levelled"][state.links["elevation"] > np.radians(15)].mean()
    cold, steady = times[:COLD], times[len(times) // 2 :]
    return (
        f"| {stations:,} | {np.median(steady):.1f} | {np.percentile(steady, 99):.1f} | {np.median(cold):.1f} "
        f"| {max(cold):.0f} | {_memory():,.0f} | {_memory() - idle:,.0f} | {fixed:.0%} |"
    )


def main(seconds=480, *sizes):
    columns = (
        "Median, ms",
        "99th percentile",
        "Cold start, median",
        "Cold start, worst",
        "Peak, MB",
        "Over idle",
    )
    print(f"| Stations | {' | '.join(columns)} | Links fixed at the end |\n" + "|---" * 8 + "|")
    for stations in sizes or (10, 100, 1000, 3000):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(_row, (stations, seconds)), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
