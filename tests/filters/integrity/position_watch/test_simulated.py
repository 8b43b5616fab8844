import numpy as np
import pytest

from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.simulator.scenario import Fault, Scenario
from rtserver.simulator.simulation import Simulation


def test_a_move_is_not_hidden_by_new_wrong_integers():
    """With four systems the network fixes again within a minute of a move."""
    engine, scenario = (
        Engine(Setup()),
        Scenario(duration=1500, interval=30, faults=(Fault("move", 1200, "S007"),)),
    )
    states = [
        s for m in Simulation(scenario) for name, data in m.stations for s in engine.feed(name, data, m.time)
    ]
    verdicts = {name: engine.network.watch.verdict(row) for row, name in enumerate(states[-1].names) if name}
    assert [name for name, verdict in verdicts.items() if verdict.alarm] == ["S007"]
    assert verdicts["S007"].aside
    assert verdicts["S007"].shift[:2] == pytest.approx((0.1, 0), abs=0.03)


def test_of_a_full_sky_the_highest_satellites_are_watched_and_the_rest_counted():
    engine = Engine(Setup())
    for moment in Simulation(Scenario(2, duration=120, interval=30)):
        for name, data in moment.stations:
            engine.feed(name, data, moment.time)
    links, watched = engine.network.links, engine.network.watch._vectors["slots"]["satellite"][0]
    elevations = np.where(links.tracks["present"].all(axis=0), links.geometry["elevation"].min(axis=0), 0)
    others = np.setdiff1d(np.flatnonzero(elevations > np.radians(10)), watched)
    assert len(others) == engine.status()["groups"][0]["unwatched_satellites"] > 3
    assert elevations[others].max() < elevations[watched].min() + 0.02
