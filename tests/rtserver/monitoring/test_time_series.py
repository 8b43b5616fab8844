from dataclasses import replace

import numpy as np
import pytest

from harness.made_up_network import Network
from protocols.gnss.time import HOUR, SECOND
from rtserver.commands.replay.report import write_replay_report
from rtserver.monitoring.time_series import MOST_SAMPLES, History, ionosphere_slopes

NAME = "<script>alert(1)</script>"


def filled(history, seconds):
    state = Network().state(0)
    for second in seconds:
        history.add(replace(state, time=state.time + second * SECOND))
    return (np.array([sample.time for sample in history.samples]) - state.time) // SECOND


def test_a_history_spans_its_run_evenly_in_bounded_room():
    times = filled(History(), range(0, 86400, 30))
    assert MOST_SAMPLES / 2 <= len(times) <= MOST_SAMPLES
    assert (times[0], len(set(np.diff(times)))) == (0, 1)
    assert times[-1] > 85000


def test_a_history_with_a_span_forgets():
    times = filled(History(HOUR), range(0, 20000, 30))
    assert len(times) <= MOST_SAMPLES
    assert 3600 <= times[-1] - times[0] <= 7200


def test_time_that_goes_back_starts_afresh():
    assert filled(History(), [100, 200, 0, 10]).tolist() == [0, 10]


def test_a_gap_in_the_states_breaks_every_curve_and_a_slow_stream_does_not():
    history = History()
    filled(history, [0, 60, 120, 180, 3780, 3840])
    series = history.series(history.samples[0].names[:1], 0, silence=700)
    assert [time - series["times"][0] for time in series["times"]] == [0, 60, 120, 180, 181, 3780, 3840, 4540]
    for line in (series["fixed"], *series["satellites"].values(), *series["zenith"].values()):
        assert [k for k, value in enumerate(line) if value is None] == [4, 7]


def test_the_slope_is_that_of_the_double_differences():
    state = Network([(0, 0, 0), (40, 0, 0)]).state(0)
    own, other = state.links
    high = own["levelled"] & other["levelled"] & (own["elevation"] > np.radians(15))
    difference = (own["ionosphere"] - other["ionosphere"])[high]
    vertical = (difference - difference.mean()) * np.cos(
        np.arcsin(6371 / 6721 * np.cos(own["elevation"][high]))
    )
    expected = 1000 * np.sqrt((vertical**2).sum() / (high.sum() - 1)) / 40
    own["ionosphere"] += 7  # A receiver's bias is no slope.
    assert ionosphere_slopes(state.stations, state.links)[0] == pytest.approx(expected, rel=1e-3)


def test_one_station_or_two_on_one_roof_have_no_slope():
    for places in ([(0, 0, 0)], [(0, 0, 0), (0, 0, 0)]):
        state = Network(places).state(0)
        assert np.isnan(ionosphere_slopes(state.stations, state.links)).all()


@pytest.mark.parametrize(("seconds", "plots"), [((), 1), ((0, 30, 60), 6)])
def test_the_replay_report_plots_what_there_is_and_shows_names_as_text(seconds, plots, tmp_path):
    network, history = Network(), History()
    for second in seconds:
        history.add(replace(network.state(second), names=(NAME, *"BCDE")))
    position = network.state(0).stations["position"][0].tolist()
    station = {"position": position, "serving": True, "reason": "", "receiver": "", "antenna": NAME}
    station |= {"calibrated": False, "epochs": 3, "dropped": {"slip": 1}, "shift": [0.003, 0.004, 0.0]}
    scores = {
        "checks": 8,
        "right": 0.875,
        "wrong": 0.125,
        "base_right": 0.5,
        "base_wrong": 0.0,
        "error": None,
    }
    station |= {"self_check": {"total": None}, "serving_share": 0.5}
    summary = {
        "self_check": {"total": scores}, "groups": [], "gaps": [], "troubles": [],
        "epochs": 3, "served_epochs": len(seconds), "start": "a", "time": "b", "first_served": "c",
        "notes": [NAME], "stations": {NAME: station, "B": station, "F": station | {"position": None}},
        "baselines": [{"stations": [NAME, "B"], "length": 1000, "fixed": {"G": 0.987}}],
        "network_streams": {},
        "virtual_stations": {"V": {"position": position, "epochs": 0, "reason": "outside"}},
    }  # fmt: skip
    write_replay_report(tmp_path / "report.html", summary, history)
    html = (tmp_path / "report.html").read_text()
    assert html.count("<svg") == plots
    assert all(text in html for text in ("&lt;script&gt;", ">98.7<", ">5.0<"))
    assert html.index("error unknown; fixes 87.5% right and 12.5% wrong") < html.index("<svg")
    assert not any(text in html for text in ("<script", "nan"))
