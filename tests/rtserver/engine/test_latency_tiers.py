"""Groups whose data come seconds after the others'."""

from dataclasses import replace

import numpy as np
import pytest

from harness.made_up_community import Community, Rover
from protocols.gnss.time import SECOND
from rtserver.engine.engine import Engine
from rtserver.mqtt.codec import StateCodec
from rtserver.simulator.scenario import Fault, Scenario

# The ephemerides change at the full hour, when the groups are on both sides of it.
START = Scenario().start.replace(minute=55)
PROMPT = Scenario(4, 40_000, 200, start=START, duration=420, interval=1, systems="GE", bands=2)
FAR = replace(PROMPT, stations=3, centre=(47, 21))
LAG = 2300_000_000


def played(community, lag, tick=SECOND // 10):
    """The engine, and each state with the time at which it came. `lag` gives None for data that are lost."""
    engine, states = Engine(community.surveyed()), []
    late = (
        (m.time, lag(n, (m.time - community.start) // SECOND), n, d) for m in community for n, d in m.stations
    )
    pieces = [(time + delay, name, data) for time, delay, name, data in late if delay is not None]
    ticks = [(now, "", b"") for now in range(community.start, max(pieces)[0] + SECOND, tick)]
    for now, name, data in sorted(pieces + ticks, key=lambda piece: piece[:2]):
        states += [(now, state) for state in (engine.feed(name, data, now) if name else engine.tick(now))]
    return engine, states


def b_is_late(name, _):
    return LAG * (name[0] == "B")


def score(community, states, letter):
    rover, by_time = Rover(community.rovers[f"{letter}R001"], community.start), {}
    for _, state in states:
        by_time.setdefault(state.time, []).append(state)
    for moment in list(community)[240:]:
        rover.hear(moment.rovers[f"{letter}R001"])
        rover.solve(by_time.get(moment.time, []), 0)
    return rover.score


@pytest.fixture(scope="module")
def two():
    return Community({"A": PROMPT, "B": FAR})


def test_a_late_group_is_served_as_if_prompt_and_delays_nobody(two):
    engine, states = played(two, b_is_late)
    assert all(facts["serving"] for facts in engine.status()["stations"].values())
    delays = {(state.names[0][0], now - state.time) for now, state in states[60:]}
    assert delays == {("A", 0), ("B", LAG)}
    assert any(np.abs(state.sky["step_position"]).max() > 0.05 for _, state in states)
    _, prompt = played(two, lambda *_: 0)
    for letter in "AB":
        found, ideal = score(two, states, letter), score(two, prompt, letter)
        assert found["good"] >= max(ideal["good"] - 3, 150) and not found["wrong"]


def test_the_states_do_not_depend_on_when_the_clock_is_read(two):
    def lag(name, second):  # with gaps, so that deadlines close epochs in both tiers
        lost = second >= 60 or (name[-1] == "2" and second % 3 == 0)
        return None if lost else b_is_late(name, second)

    often, seldom = (
        [StateCodec().encode(s) for _, s in played(two, lag, tick)[1]] for tick in (10**8, 10**10)
    )
    assert len(seldom) > 100 and often[: len(seldom)] == seldom


def test_a_prompt_newcomer_to_a_late_group_costs_it_no_epoch(two):
    def lag(name, second):
        if name == "BS003":
            return 0 if 60 <= second < 90 else None
        return b_is_late(name, second) if second < 90 else None

    engine, states = played(two, lag)
    times = [state.time for _, state in states if state.group]
    assert set(np.diff(times)) == {SECOND} and len(times) > 70
    assert engine.status()["stations"]["BS003"]["epochs"] == 30


def test_a_wrong_clock_in_a_later_tier_leads_nobody_astray():
    leap = Fault("future", 40, "S001", size=(86400,), duration=150)
    lone = replace(FAR, stations=1, duration=220, faults=(leap,))
    community = Community({"A": replace(PROMPT, duration=220), "B": lone})
    engine, states = played(community, b_is_late)
    assert all(0 <= now - state.time < 3 * SECOND for now, state in states)
    assert len([state for _, state in states if not state.group]) >= 215
    assert engine.status()["stations"]["BS001"]["serving"]
