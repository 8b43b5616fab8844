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
