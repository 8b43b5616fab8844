"""CPU time to synthesise and encode virtual stations on a simulated network, beside encoding alone."""

import time

import numpy as np

from protocols.gnss.observations import Epoch
from protocols.rtcm.decoder import Decoder
from protocols.rtcm.msm import encode_epoch
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.products.vrs.stations import VirtualStations, warm_up
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation

EPOCHS = 40


def network_states(scenario):
    """The last EPOCHS states, and the stations' positions."""
    simulation, states = Simulation(scenario), []
    engine = Engine(Setup(simulation.stations))
    for moment in simulation:
        for name, data in moment.stations:
            states += engine.feed(name, data, moment.time)
        del states[:-EPOCHS]
    return states, np.array([station.marker for station in simulation.stations.values()])


def measure(states, positions, rovers):
    random, stations, costs = np.random.default_rng(1), VirtualStations(), []
    for position in positions[random.integers(len(positions), size=rovers)]:
        across = np.cross(position / np.linalg.norm(position), random.normal(0, 10e3, 3))
        stations.add(position + across)
    for state in states:
        start = time.process_time()
        sent = stations.encode(state)
        costs.append(time.process_time() - start)
    epoch = next(event for event in Decoder(state.time).feed(sent[0]) if isinstance(event, Epoch))
    start = time.process_time()
    for _ in range(1000):
        encode_epoch(epoch, msm=4)
    alone = (time.process_time() - start) / 1000
    size = np.mean([len(data) for data in sent.values()])
    return (
        f"{rovers} | {len(set(epoch.rows['satellite']))} | {len(epoch.rows)} | {size:.0f} | "
        f"{1e3 * np.median(costs[1:]):.3f} | {1e3 * max(costs[1:]):.3f} | {1e3 * alone * rovers:.3f}"
    )


def main():
    warm_up()
    print("| Stations | Rovers | Satellites | Signals | Bytes | Median, ms | Slowest, ms | Encoding, ms |")
    print("|---|---|---|---|---|---|---|---|")
    for scenario, crowds in (
        (Scenario(stations=4, systems="G", bands=2, duration=1800, interval=30), (1,)),
        (Scenario(stations=100, duration=900), (1, 5000)),
    ):
        states, positions = network_states(scenario)
        for rovers in crowds:
            print(f"| {scenario.stations} | {measure(states, positions, rovers)} |", flush=True)


if __name__ == "__main__":
    main()
