"""The watch inside the running network. Many more moves are in benchmarks/position_watch.py."""

from dataclasses import replace

import numpy as np
import pytest

from harness.moved_antenna import Day, Move, first_minutes
from protocols.gnss.geodesy import displaced


@pytest.fixture(scope="module")
def dutch(data):
    return Day(data / "netherlands-2021")


def at(history, minute):
    return next((state, verdicts) for when, state, verdicts in history if when >= minute)


def alarms_after(day, *arguments, **changes):
    """By station, the words of the alarms that stand at the end."""
    list(day.play(*arguments, **changes))
    return {alarm["station"]: alarm["text"] for alarm in day.engine.status()["alarms"]}


def serving(state, name):
    return state.stations["serving"][state.names.index(name)]


def test_the_untouched_day_raises_no_alarm(dutch):
    assert first_minutes(dutch.play(0, 24), "alarm") == {}


@pytest.mark.parametrize(("name", "shift"), [("ZEGV", (0.03, 0, 0)), ("WSRA", (0, -0.03, 0))])
# A cold start must first fix, and then average: at this hour only six GPS satellites are fixed.
@pytest.mark.parametrize(("first", "minutes"), [(9, 30), (10, 45)], ids=["while running", "before the start"])
def test_three_centimetres_raise_the_alarm_there_alone(dutch, name, shift, first, minutes):
    history = list(dutch.play(first, 11, Move(name, shift, at=10)))
    alarms = first_minutes(history, "alarm")
    assert list(alarms) == [name] and 0 <= alarms[name] <= minutes
    state, verdicts = at(history, 55)
    assert verdicts[name].shift[:2] == pytest.approx(shift[:2], abs=0.01)
    assert serving(state, name) and not verdicts[name].aside


@pytest.mark.parametrize(
    ("shift", "advice"), [((0.06, -0.08, 0), "survey it again"), ((0, 0, 0.1), "antenna's type and height")]
)
def test_ten_centimetres_set_a_station_aside_until_it_is_back(dutch, shift, advice):
    history = list(dutch.play(12, 15, Move("ROVN", shift, at=13, back=14)))
    assert list(first_minutes(history, "alarm")) == ["ROVN"]
    assert 0 <= first_minutes(history, "aside")["ROVN"] <= 3
    state, verdicts = at(history, 50)
    assert not serving(state, "ROVN") and serving(state, "WSRA")
    assert verdicts["ROVN"].shift == pytest.approx(shift, abs=0.025)
    assert advice in alarms_after(dutch, 12, 13.25, Move("ROVN", shift, at=13))["ROVN"]
    state, verdicts = at(history, 100)
    assert serving(state, "ROVN") and not verdicts["ROVN"].alarm


def test_coordinates_metres_off_are_measured(dutch):
    stations = dict(dutch.inputs.stations)
    stations["DELF"] = replace(stations["DELF"], marker=displaced(stations["DELF"].marker, (1.5, -1, 2)))
    history = list(dutch.play(4, 5.5, stations=stations))
    assert list(first_minutes(history, "alarm")) == list(first_minutes(history, "aside")) == ["DELF"]
    assert history[-1][2]["DELF"].shift == pytest.approx((-1.5, 1, -2), abs=0.05)


def test_two_stations_that_disagree_from_the_start_both_get_the_alarm_and_both_stay(dutch):
    pair = {name: dutch.inputs.stations[name] for name in ("DELF", "ZEGV")}
    alarms = alarms_after(dutch, 6, 7.5, Move("ZEGV", (0.1, 0, 0), at=6), stations=pair)
    assert all("only other station" in alarms[name] and "set aside" not in alarms[name] for name in pair)


@pytest.mark.parametrize(("moved", "other"), [("ZEGV", "DELF"), ("DELF", "ZEGV")])
def test_of_two_stations_the_one_whose_own_phases_jump_is_set_aside(dutch, moved, other):
    pair = {name: dutch.inputs.stations[name] for name in (moved, other)}
    history = list(dutch.play(6, 7.5, Move(moved, (0.12, 0, 0), at=7), stations=pair))
    assert list(first_minutes(history, "alarm")) == list(first_minutes(history, "aside")) == [moved]
    assert not any(state.distrust for _, state, _ in history) and serving(history[-1][1], other)


def test_roap_without_its_eccentricity_is_set_aside_and_the_clocks_are_good(data):
    europe = Day(data / "europe-2016", precise=True)
    others = {name: station for name, station in europe.inputs.stations.items() if name != "ROAP"}
    plumb = replace(europe.inputs.stations["ROAP"], eccentricity=(0, 0, 1.069))
    history = list(europe.play(6, 9, stations=others | {"ROAP": plumb}))
    assert list(first_minutes(history, "alarm")) == list(first_minutes(history, "aside")) == ["ROAP"]
    _, state, verdicts = history[-1]
    assert verdicts["ROAP"].shift[:2] == pytest.approx((-0.381, -0.023), abs=0.05)
    assert [name for name in state.names if name and not serving(state, name)] == ["ROAP"]
    links = state.links[state.links["levelled"] & (state.links["elevation"] > np.radians(15))]
    assert len(links) > 15 and np.sqrt(np.mean(links["residual"] ** 2)) < 0.015


@pytest.mark.parametrize(
    ("name", "hours", "calibrated"), [("losangeles-2017", 24, True), ("netherlands-2021", 6, False)]
)
def test_on_a_clean_day_no_station_is_blamed_even_without_calibrations(data, dutch, name, hours, calibrated):
    day = dutch if name == "netherlands-2021" else Day(data / name)
    history = list(day.play(0, hours, **({} if calibrated else {"antennas": ()})))
    assert first_minutes(history, "alarm") == {}
    assert np.mean([state.stations["serving"] for _, state, _ in history], axis=0).min() > 0.95


def test_an_alarm_names_the_missing_calibration(dutch):
    alarms = alarms_after(dutch, 12, 13.5, Move("ROVN", (0.2, 0, 0), at=13), antennas=())
    assert list(alarms) == ["ROVN"] and "set aside" in alarms["ROVN"] and "network.antex" in alarms["ROVN"]
