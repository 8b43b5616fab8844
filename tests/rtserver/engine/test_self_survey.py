"""Stations whose coordinates are metres off, with one of them held and without."""

from dataclasses import replace

import numpy as np
import pytest

from harness.made_up_community import Community, Trial
from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import Epoch
from protocols.gnss.time import HOUR
from rtserver.engine.engine import Engine
from rtserver.engine.group import DISAGREEMENT, HELD_DISAGREE
from rtserver.engine.setup import Setup
from rtserver.ingest.files import open_inputs
from rtserver.simulator.scenario import Fault, Scenario

pytestmark = pytest.mark.slow  # hours of a simulated network

SIX = Scenario(6, 40_000, 200, duration=10_800, interval=30, systems="GE", bands=2)
HELD = "AS001"


@pytest.fixture(scope="module")
def six():
    return Community({"A": SIX})


def test_without_a_held_station_nobody_is_blamed_and_no_rover_is_served(six):
    trial = six.play(replace(six.guessed(), hold=()), lambda _, second: second < 2400, scored_from=0)
    status = trial.engine.status()
    assert all(trial.distrust[second] == {DISAGREEMENT} for second in range(900, 2400, 30))
    assert "network.hold" in status["alarms"][0]["text"] and status["groups"][0]["distrust"] == DISAGREEMENT
    assert not any(facts["faulty"] for facts in status["stations"].values())
    assert not [second for second in trial.rovers["AR001"].satellites if second >= 900]


def test_the_others_are_surveyed_and_do_no_harm_until_then(six):
    trial, positions = Trial(six, Engine(six.guessed([HELD])), 0), []
    for moment in six:
        trial.take(moment)
        if len(positions) == 40:
            facts = trial.engine.status()["stations"]["AS002"]
            assert facts["survey"]["state"] == "surveying" and 0 < facts["survey"]["progress"] < 1
            assert facts["faulty"] and not facts["alarm"] and trial.serving[1200] == {HELD}
        stations = trial.states[0].stations
        positions.append(np.where(stations["serving"][:, None], stations["position"], np.nan))
    assert trial.serving[6000] == set(six.stations) and trial.percent("wrong") == 0
    assert 0 < np.nanmax(np.linalg.norm(np.diff(positions, axis=0), axis=2)) < 0.00201
    errors, status = six.errors(trial.engine), trial.engine.status()
    assert max(errors.values()) < 0.02 and errors[HELD] == 0 and not status["alarms"]
    for name in six.stations.keys() - {HELD}:
        assert errors[name] < 3 * np.linalg.norm(status["stations"][name]["survey"]["sigma"]) < 0.06


def test_a_base_that_comes_later_is_tied_to_those_that_are_surveyed(six):
    def sends(name, second):
        return {"AS006": second >= 5400, HELD: second < 6000}.get(name, True)

    trial = six.play(six.guessed([HELD]), sends)
    assert "AS006" in trial.serving[10_770] and six.errors(trial.engine)["AS006"] < 0.03


@pytest.mark.parametrize("size", [0.04, 0.3, 3.0])
def test_a_station_that_moves_is_surveyed_again(size):
    moved = Fault("move", 5400, "S003", size=(size, 0, 0))
    community = Community({"A": replace(SIX, stations=4, duration=10_800, faults=(moved,))})
    trial = community.play(community.guessed([HELD]))
    errors = community.errors(trial.engine)
    assert trial.serving[10_770] == set(community.stations) and not trial.engine.status()["alarms"]
    assert errors.pop("AS003") == pytest.approx(size, abs=0.015) and max(errors.values()) < 0.015
    assert all(trial.serving[second] >= errors.keys() for second in range(5400, 10_800, 30))


def test_a_held_station_that_moves_is_set_aside_and_takes_nobody_along():
    moved = Fault("move", 7200, "S001", size=(0.2, 0, 0))
    community = Community({"A": replace(SIX, stations=4, duration=9000, faults=(moved,))})
    trial = community.play(community.guessed([HELD]))
    assert [alarm["station"] for alarm in trial.engine.status()["alarms"]] == [HELD]
    assert trial.serving[8970] == community.stations.keys() - {HELD}
    assert max(community.errors(trial.engine).values()) < 0.015


def test_held_stations_that_disagree_are_distrusted(six):
    trial = six.play(replace(six.guessed([HELD]), hold=(HELD, "AS006")), lambda _, second: second < 6600)
    assert trial.distrust[6570] in ({HELD_DISAGREE}, {DISAGREEMENT})


def test_a_group_without_a_held_station_says_so():
    short = replace(SIX, stations=2, duration=300)
    community = Community({"A": short, "B": replace(short, centre=(47, 21))})
    trial = community.play(community.guessed([HELD]))
    assert trial.serving[270] == {HELD}
    alarms = trial.engine.status()["alarms"]
    assert [(a["station"], "no held station" in a["text"]) for a in alarms] == [
        ("BS001", True),
        ("BS002", True),
    ]


def test_real_stations_are_within_two_centimetres_after_three_hours_and_one_after_a_day(data):
    folder = data / "netherlands-2021"
    paths, antex = [folder / "obs", folder / "nav"], data / "models/igs14.atx.gz"
    inputs = open_inputs(paths, stations=folder / "stations.csv", antex=antex, exclude=["ZEGV"])
    off = {"DELF": (0, 0, 0), "EIJS": (1.2, -0.6, 0.9), "ROVN": (-0.8, 1.1, -1.0), "WSRA": (0.5, 1.4, 0.7)}
    guessed = {
        n: replace(s, marker=displaced(s.marker, off[n])) for n, s in inputs.stations.items() if n in off
    }
    engine, worst = Engine(Setup(guessed, inputs.antennas, hold=("DELF",))), []
    for name, event in inputs.events():
        if engine.push(name, event) and isinstance(event, Epoch) and engine.time % HOUR == 0:
            found = engine.self_survey.result().stations
            errors = [np.subtract(own.marker, inputs.stations[own.name].marker) for own in found]
            worst.append(np.abs(errors).max() if len(found) == 4 else np.inf)
    assert max(worst[3:]) < 0.02 and worst[-1] < 0.01 and not engine.status()["alarms"]
