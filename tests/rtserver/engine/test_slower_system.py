import numpy as np
import pytest

from harness.pieces import Piece, encoded
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import BEIDOU, GPS, PER_SYSTEM
from protocols.gnss.time import SECOND
from protocols.rtcm.decoder import Decoder
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation


@pytest.fixture(scope="module")
def network():
    simulation = Simulation(Scenario(stations=3, spacing=10e3, duration=180.0, systems="GC", bands=2))
    pieces = [Piece(moment.time, name, data) for moment in simulation for name, data in moment.stations]
    return Setup(simulation.stations), pieces


def thinned(pieces, station, system, interval):
    decoder = Decoder(pieces[0].arrival)
    for piece in pieces:
        if piece.station != station:
            yield piece
            continue
        for event in decoder.feed(piece.content):
            if isinstance(event, Epoch):
                kept = (event.rows["satellite"] // PER_SYSTEM != system) | (
                    round(event.time / SECOND) % interval == 0
                )
                yield piece._replace(content=Epoch(event.time, event.rows[kept]))


@pytest.mark.parametrize(("system", "interval"), [(BEIDOU, 5), (GPS, 2), (BEIDOU, 15)])
def test_a_system_that_one_station_sends_less_often_fixes_on_every_baseline(network, system, interval):
    setup, pieces = network
    engine, states = Engine(setup), []
    for arrival, station, content in encoded(list(thinned(pieces, "S002", system, interval))):
        states += engine.feed(station, content, arrival)
    graph = engine.network.graph
    baselines = graph.baselines[graph.edges["used"], system]
    assert len(baselines) == 3 and (baselines["high_fixed"] > 0.6 * baselines["high"]).all()
    own = slice(system * PER_SYSTEM, (system + 1) * PER_SYSTEM)
    links = np.array([state.links[state.names.index("S002"), own] for state in states[-40:]])
    assert links["levelled"].all(axis=0).sum() >= 5
