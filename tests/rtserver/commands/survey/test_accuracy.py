"""Real networks against their known coordinates. The whole days are in benchmarks/survey_accuracy.py."""

from dataclasses import replace

import numpy as np
import pytest

from harness.surveys import errors, hours, load, short_spans
from protocols.gnss.errors import InputError
from protocols.gnss.frames import Frames
from protocols.gnss.geodesy import displaced
from protocols.gnss.signals import LIGHT_SPEED
from protocols.gnss.time import MINUTE
from rtserver.commands.survey.coordinates import run_survey

DELF, EIJS, ROVN, WSRA, ZEGV = range(5)


@pytest.fixture(scope="module")
def dutch(data):
    return load(data / "netherlands-2021")


@pytest.fixture(scope="module")
def europe(data):
    return hours(load(data / "europe-2016", exclude=["M0SE", "ZIMJ"]), 0, 12)


def assert_within(results, horizontal, vertical):
    for name, (error, _) in results.items():
        assert np.hypot(*error[:2]) < horizontal and abs(error[2]) < vertical, (name, error)


def markers(observations, hold=("DELF",), note=print):
    survey = run_survey(observations, hold, "double", Frames(), note)
    return {one.station.name: np.array(one.station.marker) for one in survey.stations}


@pytest.mark.parametrize("orbits", ["SP3", "broadcast"])
def test_dutch_network_from_five_metres_off(dutch, orbits):
    assert_within(errors(hours(dutch, 0, 8), "DELF", orbits=orbits), 5, 12)


@pytest.mark.parametrize(("method", "limit"), [("double", 17), ("triple", 30)])
def test_one_hour_spans_and_their_sigma(dutch, method, limit):
    runs = [errors(hours(dutch, hour, hour + 1), "DELF", method) for hour in range(0, 24, 5)]
    assert np.median([np.linalg.norm(run["ZEGV"][0]) for run in runs]) < limit
    assert (
        0.5 < np.sqrt(np.mean([(error / sigma) ** 2 for run in runs for error, sigma in run.values()])) < 1.5
    )


def test_europe_agrees_with_the_igs_and_shows_a_forgotten_eccentricity(europe):
    plumb = [replace(s, eccentricity=(0, 0, 1.069)) if s.name == "ROAP" else s for s in europe.stations]
    results = errors(europe._replace(stations=plumb), "BRUX")
    results["ROAP"][0] -= (-380.8, -23.4, 0)
    assert_within(results, 10, 20)


def test_unflagged_slips_outliers_and_a_clock_jump_change_little(dutch):
    clean = hours(dutch, 6, 8)
    links, rng = clean.links.copy(), np.random.default_rng(4)
    own, minutes = links["station"] == ZEGV, (links["time"] - links["time"][0]) / MINUTE
    gps = np.unique(links["satellite"][own & (minutes == 60) & (links["satellite"] < 64)])
    for k, cycles in enumerate([(1, 1), (77, 60), (9, 7), (4, 5), (1, 0), (0.5, 0)]):
        slipped = own & (links["satellite"] == gps[k]) & (minutes > 45 + 6 * k)
        links["phase"][slipped] += np.array(cycles) * LIGHT_SPEED / (1575.42e6, 1227.6e6)
    links["phase"][rng.random(len(links)) < 0.003, 0] += 0.03
    links["code"][rng.random(len(links)) < 0.01, 1] += 50
    # The tags and the codes step by a millisecond; the phases run on.
    jumped = (links["station"] == ROVN) & (minutes > 70)
    links["code"][jumped] += LIGHT_SPEED / 1000
    links["late"][jumped] += 0.001
    before, after = markers(clean), markers(clean._replace(links=links))
    assert max(np.linalg.norm(after[name] - before[name]) for name in before) < 0.005


def test_a_start_kilometres_off_gives_the_same_result(dutch):
    near = hours(dutch, 2, 3)
    stations = [*near.stations[:ZEGV], replace(near.stations[ZEGV], marker=near.stations[DELF].marker)]
    assert markers(near._replace(stations=stations))["ZEGV"] == pytest.approx(
        markers(near)["ZEGV"], abs=0.001
    )


def test_without_a_held_station_the_mean_is_kept_and_the_shape_is_not_bent(dutch):
    true = hours(dutch, 2, 5)
    starts = [replace(s, marker=displaced(s.marker, (3 + k, -2, k))) for k, s in enumerate(true.stations)]
    found = np.array(list(markers(true._replace(stations=starts), hold=()).values()))
    assert found.mean(axis=0) == pytest.approx(np.mean([s.marker for s in starts], axis=0), abs=1e-4)
    offsets = found - [s.marker for s in true.stations]
    assert np.abs(offsets - offsets.mean(axis=0)).max() < 0.012


def test_stations_that_observed_at_another_time_are_left_out(dutch):
    both, notes = hours(dutch, 0, 3), []
    late = both.links["time"] - both.links["time"][0] > 90 * MINUTE
    apart = both._replace(links=both.links[late == np.isin(both.links["station"], [ROVN, WSRA])])
    assert list(markers(apart, note=notes.append)) == ["DELF", "EIJS", "ZEGV"]
    assert "ROVN, WSRA" in notes[0]


def test_sessions_combine_to_the_whole(dutch, monkeypatch):
    whole = markers(hours(dutch, 0, 4))
    monkeypatch.setattr("filters.positioning.survey.campaign._STATION_TIME", 0)
    parts = markers(hours(dutch, 0, 4))
    assert 0 < max(np.linalg.norm(parts[name] - whole[name]) for name in whole) < 0.006


def test_a_held_position_that_is_far_off_is_refused(dutch):
    hour = hours(dutch, 0, 1)
    wrong = replace(hour.stations[DELF], marker=displaced(hour.stations[DELF].marker, (0, 0, -43)))
    with pytest.raises(InputError, match=r"DELF: its own code puts it 4\d m"):
        markers(hour._replace(stations=[wrong, *hour.stations[1:]]))


def test_a_minute_of_data_is_refused(dutch):
    with pytest.raises(InputError, match="minutes"):
        markers(hours(dutch, 0, 1 / 60))


@pytest.mark.parametrize("minutes", [10, 25])
def test_short_spans_have_an_honest_sigma(data, minutes):
    results = short_spans(load(data / "losangeles-2017"), "HOLP", minutes, range(0, 24, 2))
    ratios = results[:, 0] / results[:, 1]
    assert 0.4 < np.sqrt(np.mean(ratios**2)) < 1.5 and np.abs(ratios).max() < 4


def test_a_short_span_whose_floats_lie_near_wrong_integers_is_not_overconfident(dutch):
    results = short_spans(dutch, "DELF", 25, [20])
    assert np.abs(results[:, 0] / results[:, 1]).max() < 3.5
