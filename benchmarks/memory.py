"""Resident memory over a simulated week of engine, virtual stations and SSR, with stations and rovers that
come and go. The simulator runs in the same process, so its memory is counted too.
"""

import argparse
import time

import psutil

from protocols.gnss.time import DAY, HOUR
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.products.ssr.stream import SsrStream
from rtserver.products.vrs.stations import VirtualStations
from rtserver.simulator.scenario import Fault, Scenario
from rtserver.simulator.simulation import Simulation


def days_of(scenario):
    """For each day: resident bytes at its end, and its epochs with a virtual station and with SSR."""
    simulation, engine = Simulation(scenario), Engine(Setup())
    virtual, ssr, places = (
        VirtualStations(),
        SsrStream(),
        [rover.marker for rover in simulation.rovers.values()],
    )
    handles, served, corrected, start = [virtual.add(place) for place in places], 0, 0, None
    for moment in simulation:
        start = start or moment.time
        states = [state for name, data in moment.stations for state in engine.feed(name, data, moment.time)]
        for state in states:
            served += all(virtual.encode(state).values())
            corrected += bool(ssr.encode(state))
        elapsed = moment.time - start + round(scenario.interval * 1e9)
        if elapsed % HOUR == 0:
            engine.status()
            handles = [virtual.add(place, replacing=old) for place, old in zip(places, handles, strict=True)]
        if elapsed % DAY == 0:
            yield psutil.Process().memory_info().rss, served, corrected
            served = corrected = 0


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=6)
    parser.add_argument("--interval", type=float, default=30, help="seconds; it must divide an hour")
    options = parser.parse_args(arguments)
    outages = tuple(Fault("outage", hour * 3600, f"S00{1 + hour % 3}") for hour in range(5, 168, 5))
    scenario = Scenario(
        options.stations, duration=7 * 86400, interval=options.interval, rovers=3, faults=outages
    )
    print("| Day | Resident, MB | Epochs with virtual stations | With SSR | CPU, s |\n|---|---|---|---|---|")
    for day, (size, served, corrected) in enumerate(days_of(scenario), 1):
        print(
            f"| {day} | {size / 1e6:.1f} | {served} | {corrected} | {time.process_time():.0f} |", flush=True
        )


if __name__ == "__main__":
    main(None)
