"""The simulator: its pace, its memory over a week, and the size of its atmosphere."""

import math
import time

import numpy as np
import psutil

from rtserver.simulator.scenario import CONDITIONS, Scenario
from rtserver.simulator.simulation import Simulation

_SEEDS = range(1, 6)


def _pace(stations):
    simulation, size, costs = Simulation(Scenario(stations=stations, duration=60)), 0, []
    start = time.thread_time()
    for moment in simulation:
        costs.append(time.thread_time() - start)
        size += sum(len(data) for _, data in moment.stations)
        start = time.thread_time()
    print(
        f"| Simulating {stations} stations | {1e3 * np.median(costs):.1f} ms an epoch "
        f"| | {size / 60 / stations:.0f} bytes a station |"
    )


def _week():
    simulation = Simulation(Scenario(stations=4, duration=7 * 86400, interval=30))
    sizes = [psutil.Process().memory_info().rss / 1e6 for n, _ in enumerate(simulation, 1) if n % 2880 == 0]
    print(f"| Simulating a week | {sizes[0]:.0f} MB after a day | | {sizes[-1]:.0f} MB after seven |")


def _atmosphere(conditions):
    """Above 15°, in one cell of the default network, over two hours for each seed."""
    gradients, bends, zeniths = [], [], []
    for seed in _SEEDS:
        simulation = Simulation(
            Scenario(3, relief=0, duration=7200, interval=240, conditions=conditions, seed=seed)
        )
        places = [simulation.position(name) for name in simulation.names]
        for _ in simulation:
            *corners, middle = map(simulation.truth, places)
            first, second, third = (truth["ionosphere"][middle["elevation"] > 0.26] for truth in corners)
            gradients.append(2 * np.var(first - second) / math.dist(*places[:2]) ** 2)
            bends.append(
                2 * np.var((first + second + third) / 3 - middle["ionosphere"][middle["elevation"] > 0.26])
            )
            zeniths.append((simulation.zenith_delays(0)[0] - simulation.zenith_delays(1)[0]) ** 2)
    gradient, bend, zenith = (math.sqrt(np.mean(squares)) for squares in (gradients, bends, zeniths))
    print(
        f"| Simulated atmosphere, {conditions} | ionosphere {1e6 * gradient:.1f} mm/km "
        f"| {1e3 * bend:.0f} mm of it left mid-cell | zenith delays {1e3 * zenith:.0f} mm apart |"
    )


def main():
    list(Simulation(Scenario(duration=1)))
    _week()
    for stations in (10, 100, 1000):
        _pace(stations)
    for conditions in CONDITIONS:
        _atmosphere(conditions)


if __name__ == "__main__":
    main()
