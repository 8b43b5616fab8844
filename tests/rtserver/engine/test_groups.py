"""Scattered stations in one engine, and stations that are no use."""

from dataclasses import replace

import numpy as np
import pytest

from filters.network.network import Network
from harness.made_up_community import Community, Trial
from protocols.gnss.time import SECOND
from rtserver.engine.engine import Engine
from rtserver.engine.group import TOO_FEW
from rtserver.engine.setup import Setup
from rtserver.simulator.scenario import Scenario

SMALL = Scenario(4, 40_000, 200, duration=1200, interval=30, systems="GE", bands=2)


def groups_of(trial):
    return {group["name"]: group["stations"] for group in trial.engine.status()["groups"]}


@pytest.mark.parametrize("centre", [(47, 21), (-15, 50)], ids=["800 km", "8,000 km"])
def test_each_of_two_groups_is_served_as_it_would_be_alone(centre):
    community = Community({"A": replace(SMALL, stations=6), "B": replace(SMALL, centre=centre)})
    both = community.play(scored_from=0)
    assert list(groups_of(both)) == ["", "BS001"] and not both.engine.status()["alarms"]
    assert [state.region("MAIN") for state in both.states] == ["MAIN", "MAIN.BS001"]
    for letter in "AB":
        alone = community.play(sends=lambda name, _, own=letter: name[0] == own, scored_from=0)
        assert both.percent("good", letter) >= max(alone.percent("good", letter) - 3, 70)


def test_a_lone_station_that_comes_first_serves_without_taking_the_networks_name():
    community = Community({"A": SMALL, "B": replace(SMALL, stations=1, centre=(47, 21))})
    trial = community.play(sends=lambda name, second: name[0] == "B" or second >= 120)
    assert groups_of(trial) == {"": ["AS001", "AS002", "AS003", "AS004"], "BS001": ["BS001"]}
    assert all("BS001" in trial.serving[second] for second in range(60, 1200, 30))
    assert trial.serving[1170] == set(community.stations)


def test_groups_part_and_join_with_the_station_between_them_and_nobody_stops_serving():
    # The first row of a wide lattice: its ends are too far apart without the one between.
    community = Community({"A": replace(SMALL, stations=9, spacing=160_000, duration=3600)})
    ends, bridge = {"AS001", "AS003"}, "AS002"

    def sends(name, second):
        return name in ends or (name == bridge and not 900 <= second < 2100)

    parted = community.play(sends=lambda name, second: sends(name, second) and second < 2100)
    assert sorted(len(ends & set(names)) for names in groups_of(parted).values()) == [1, 1]
    trial = community.play(sends=sends)
    assert groups_of(trial) == {"": ["AS001", "AS002", "AS003"]}
    assert all(ends <= trial.serving[second] for second in range(750, 3600, 30))


def test_a_group_that_misses_epochs_still_follows_new_ephemerides():
    slow = replace(SMALL, centre=(47, 21), duration=2400, start=SMALL.start.replace(minute=40))
    community = Community({"A": replace(slow, centre=(47, 10), stations=1), "B": slow})
    trial, steps = Trial(community, Engine(community.surveyed()), np.inf), {"": 0.0, "AS001": 0.0}
    for moment in community:
        trial.take(moment, lambda name, second: name[0] == "A" or second % 120 in (0, 90))
        for state in trial.states:
            steps[state.group] += state.sky["step_position"]
    assert np.abs(steps[""]).max() > 0.05 and steps[""] == pytest.approx(steps["AS001"])


def test_stations_on_one_band_between_two_good_ones_are_passed_over_and_named():
    row = replace(SMALL, stations=16, spacing=20_000, duration=600)
    community = Community({"A": row}, {"AS002": "L1 only", "AS003": "L1 only"})
    trial = community.play(sends=lambda name, _: name <= "AS004")
    status = trial.engine.status()
    assert trial.serving[300] == {"AS001", "AS004"}
    assert [baseline["stations"] for baseline in status["baselines"]] == [["AS001", "AS004"]]
    assert [(a["station"], "dual-frequency" in a["text"]) for a in status["alarms"]] == [
        ("AS002", True),
        ("AS003", True),
    ]


def test_a_fast_clock_that_connects_first_is_outvoted():
    community = Community({"A": replace(SMALL, stations=11, duration=900)}, {"AS006": "misdated"})
    trial = community.play(sends=lambda name, second: name == "AS006" or second >= 120)
    assert all(
        trial.serving[second] == community.stations.keys() - {"AS006"} for second in range(480, 900, 30)
    )
    assert not trial.engine.status()["stations"]["AS006"]["serving"]


def test_a_useless_stations_epochs_between_the_others_end_no_lock():
    community, engine = Community({"A": SMALL}, {"AS002": "misdated"}), Engine(Setup())
    states = [s for m in community for name, data in m.stations for s in engine.feed(name, data, m.time)]
    assert engine.status()["stations"]["AS002"]["epochs"] > 20
    assert set(np.diff([state.time for state in states[-20:]])) == {30 * SECOND}
    assert (states[-1].links["arc"] == states[-10].links["arc"])[states[-1].links["levelled"]].mean() > 0.8


def test_too_few_satellites_are_owned_up_to():
    trial = Community({"A": replace(SMALL, stations=1, systems="G", mask=38, duration=1500)}).play()
    assert trial.distrust[600] == set() and trial.distrust[1470] == {TOO_FEW}
    assert TOO_FEW in trial.engine.status()["alarms"][0]["text"]


def test_an_exception_starts_its_group_afresh_and_no_other(monkeypatch, caplog):
    community, step = Community({"A": SMALL, "B": replace(SMALL, stations=3, centre=(47, 21))}), Network.step

    def failing(network, time, epochs, *tables):
        found = step(network, time, epochs, *tables)
        if len(epochs) == 3 and network.now == 750:
            network.links.tracks["carriers"]["integer"] += np.arange(320)[:, None]  # what it leaves behind
            raise ZeroDivisionError
        return found

    monkeypatch.setattr(Network, "step", failing)
    trial = community.play(scored_from=600)
    status, second = trial.engine.status(), {"BS001", "BS002", "BS003"}
    assert trial.serving[750] == community.stations.keys() - second and second <= trial.serving[1170]
    assert [state.run for state in trial.states] == [0, 2] and trial.percent("wrong") == 0
    assert [group["restarts"] for group in status["groups"]] == [0, 1] and "Traceback" in caplog.text
    assert [alarm["text"] for alarm in status["alarms"]] == [
        "group BS001: the estimator started afresh after an internal error (ZeroDivisionError)"
    ]
