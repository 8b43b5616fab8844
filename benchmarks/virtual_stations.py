"""CPU time to synthesise and encode virtual stations on a simulated network, beside encoding alone."""

import time

import numpy as np

from protocols.gnss.observations import Epoch
from protocols.rtcm.decoder import Decoder
from protocols.rtcm.msm import encode_epoch
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.products.vrs.stations import BESIDE, VirtualStations, net_distances, warm_up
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


def measure(states, positions, rovers, kind):
    """A driving rover reports a new place every ten seconds, 150 m on."""
    random, stations, costs = np.random.default_rng(1), VirtualStations(), []
    places = positions[random.integers(len(positions), size=rovers)]
    ways = np.cross(places / np.linalg.norm(places, axis=1)[:, None], random.normal(0, 1, (rovers, 3)))
    places, ways = places + 10e3 * ways, 15 * ways / np.linalg.norm(ways, axis=1)[:, None]
    for place in places:
        stations.add(place, distances=BESIDE if kind == "VRS" else net_distances())
    for second, state in enumerate(states):
        moving = range(second % 10, rovers if kind == "NET, driving" else 0, 10)
        reports = [(handle, tuple((places[handle] + second * ways[handle]).tolist())) for handle in moving]
        start = time.process_time()
        for report in reports:
            stations.move(*report)
        sent = stations.encode(state)
        costs.append(time.process_time() - start)
    epoch = next(event for event in Decoder(state.time).feed(sent[0]) if isinstance(event, Epoch))
    start = time.process_time()
    for _ in range(1000):
        encode_epoch(epoch, msm=4)
    alone = (time.process_time() - start) / 1000
    size = np.mean([len(data) for data in sent.values()])
    return (
        f"{rovers} on {kind} | {len(set(epoch.rows['satellite']))} | {len(epoch.rows)} | {size:.0f} | "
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
            for kind in ("VRS", "NET", "NET, driving") if rovers > 1 else ("VRS",):
                print(f"| {scenario.stations} | {measure(states, positions, rovers, kind)} |", flush=True)


if __name__ == "__main__":
    main()
