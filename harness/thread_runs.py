"""One simulation through the engine again and again, with the baselines on a chosen number of threads."""

import hashlib
from typing import NamedTuple
from unittest.mock import patch

from filters.network.network import Network
from filters.network.tables import MISFIT
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.simulator.scenario import Fault, Scenario
from rtserver.simulator.simulation import Simulation


class Outcome(NamedTuple):
    digest: str  # of every state's bytes, and of the stations' counts after it
    levelled: int  # links, in the last state
    released: int  # fixes that the baselines gave up


def troubled_network(stations, epochs, systems):
    """Its setup and its bytes. An ionospheric storm and antennas that move make baselines give up fixes."""
    moves = tuple(
        Fault("move", at=15.0 * epochs, station=f"S{number:03}", size=(0.03, 0.03, 0.0))
        for number in range(1, stations, 5)
    )
    scenario = Scenario(
        stations=stations,
        spacing=20e3,
        duration=30.0 * epochs,
        interval=30.0,
        conditions="storm",
        systems=systems,
        bands=2,
        faults=moves,
    )
    simulation = Simulation(scenario)
    pieces = [(name, data, moment.time) for moment in simulation for name, data in moment.stations]
    return Setup(simulation.stations), pieces


def run_on_threads(setup, pieces, threads):
    engine = Engine(setup)
    digest = hashlib.sha256()
    with patch.object(Network, "threads", threads):
        for piece in pieces:
            for state in engine.feed(*piece):
                counts = engine.network.links.receivers["counts"]
                for table in (state.stations, state.satellites, state.links, counts):
                    digest.update(table.tobytes())
    return Outcome(digest.hexdigest(), int(state.links["levelled"].sum()), int(counts[:, MISFIT].sum()) // 2)
