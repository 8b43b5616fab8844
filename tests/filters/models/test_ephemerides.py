"""Which ephemeris is in use, with simulated ones that are spoilt on purpose."""

import math
import pickle
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.models.broadcast import ELEMENTS, broadcast_state
from filters.models.sky import Sky
from protocols.gnss.corrections import issue_of_data
from protocols.gnss.signals import satellite_index
from protocols.gnss.time import DAY, HOUR, MINUTE, SECOND, from_datetime
from rtserver.simulator.constellation import Constellation

START = from_datetime(datetime(2026, 3, 3))
G01, R01, E01, J02 = map(satellite_index, ("G01", "R01", "E01", "J02"))


@pytest.fixture(scope="module")
def issues():
    """Each satellite's ephemerides of twelve hours."""
    constellation, found = Constellation("GREJ", START, np.random.default_rng(0)), {}
    for time in range(START, START + 12 * HOUR, 10 * MINUTE):
        for ephemeris in constellation.advance(time):
            found.setdefault(ephemeris.satellite, []).append(ephemeris)
    return found


def sky_with(*ephemerides, at=START):
    sky = Sky()
    assert [sky.add(ephemeris) for ephemeris in ephemerides] == [None] * len(ephemerides)
    sky.update(at)
    return sky


def moved(ephemeris, metres=5000):
    return replace(ephemeris, m0=ephemeris.m0 + metres / ephemeris.sqrt_a**2)


def test_an_ephemeris_is_used_from_when_it_is_sent_and_the_step_is_stated_once(issues):
    old, new = issues[G01][:2]
    sky = sky_with(new, old, at=new.sent - SECOND)
    before = sky.in_use
    sky.update(new.sent)
    assert (before, sky.in_use) == ({G01: old}, {G01: new})
    (position, _, clock), row = broadcast_state(old, new.sent), sky.table[G01]
    assert row["step_position"].any()
    assert row["position"] - row["step_position"] == pytest.approx(position, abs=1e-6)
    assert row["clock"] - row["step_clock"] == pytest.approx(clock, abs=1e-6)
    sky.update(new.sent + SECOND)
    assert not sky.table["step_position"].any() and not sky.table["step_clock"].any()


def test_a_fresh_upload_wins_though_it_is_dated_earlier(issues):
    old = issues[G01][0]
    upload = replace(old, toe=old.toe - 16 * SECOND, iode=99)
    motion = math.sqrt(3.986005e14) / old.sqrt_a**3
    upload = replace(upload, m0=old.m0 - 16 * motion, omega0=old.omega0 - 16 * old.omega_dot)
    assert sky_with(old, upload).in_use == sky_with(upload, old).in_use == {G01: upload}


def test_it_expires_and_returns_when_time_does(issues):
    sky = sky_with(issues[G01][0], issues[R01][1])
    sky.update(START + 4000 * DAY)
    assert sky.unusable() == {G01: "no valid ephemeris", R01: "no valid ephemeris"} and not sky.in_use
    sky.update(START)
    assert np.flatnonzero(sky.table["usable"]).tolist() == [G01, R01]


def test_an_unhealthy_satellite_is_unusable_and_may_come_back_elsewhere(issues):
    first, second = issues[G01][:2]
    sky = sky_with(first, replace(first, health=63))
    assert sky.unusable() == {G01: "unhealthy"}
    assert sky.add(moved(second)) is None
    sky.update(second.sent)
    assert sky.in_use == {G01: moved(second)}


def test_health_is_read_by_each_systems_rules(issues):
    sky = sky_with(replace(issues[J02][0], health=1), replace(issues[E01][0], accuracy=math.inf))
    assert list(sky.in_use) == [J02]


def test_galileo_stays_with_inav(issues):
    sky, used = Sky(), []
    for inav in issues[E01][:30]:
        for delay, ephemeris in enumerate((replace(inav, message="FNAV"), inav)):
            assert sky.add(ephemeris) is None
            sky.update(inav.sent + delay * SECOND)
            used.append(sky.in_use[E01].message)
    assert used == ["FNAV"] + ["INAV"] * 59


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"sqrt_a": 0.0}, "implausible sqrt_a"),
        ({"e": math.nan}, "implausible e"),
        ({"af0": 0.01}, "clock disagrees"),
        ({"cuc": 5e-5}, "orbit disagrees"),
        ({"i_dot": 2e-9}, "orbit disagrees"),
    ],
)
def test_a_corrupt_one_is_refused_however_often_it_comes_and_the_old_carries_on(issues, change, reason):
    first, second, third, fourth = issues[G01][:4]
    sky = sky_with(first, second)
    assert all(reason in sky.add(replace(third, **change)) for _ in range(10))
    sky.update(third.sent)
    assert sky.in_use == {G01: second}
    assert sky.add(third) is None and sky.add(fourth) is None


def test_a_glonass_channel_cannot_change_on_one_report(issues):
    first, second = issues[R01][:2]
    assert "channel" in sky_with(first).add(replace(second, channel=0))


def test_a_manoeuvre_is_believed_when_the_next_issue_confirms_it(issues):
    first, second, third, fourth = issues[E01][:4]
    sky = sky_with(first, second)
    assert sky.add(moved(third)) and sky.add(moved(fourth)) is None
    sky.update(fourth.sent)
    assert sky.in_use == {E01: moved(fourth)}


def test_a_bad_first_ephemeris_is_outvoted_and_stays_out(issues):
    good = issues[G01][0]
    sky = sky_with(moved(good))
    assert [sky.add(good) is None for _ in range(3)] == [False, False, True]
    for _ in range(10):
        assert sky.add(moved(good)) and sky.add(good) is None
    sky.update(START)
    assert sky.in_use == {G01: good}


def test_yesterdays_glonass_ephemeris_is_not_kept_for_its_hour_today(issues):
    stale = replace(issues[R01][0], toe=issues[R01][10].toe, sent=None)
    sky = sky_with(issues[R01][1], stale)
    sky.update(stale.toe)
    assert not sky.in_use and sky.dropped == {"dated too far ahead": 1}


def test_memory_is_bounded(issues):
    sky, sizes = Sky(), []
    for n, ephemeris in enumerate(issues[E01]):
        sky.add(ephemeris)
        sky.add(moved(ephemeris, 1000 * (n + 1)))
        sky.update(ephemeris.sent)
        assert sky.in_use[E01] is ephemeris
        sizes.append(len(pickle.dumps(sky)))
    assert sizes[-1] < sizes[20] + 200


@given(st.sampled_from(ELEMENTS), st.floats())
def test_no_value_of_any_element_misplaces_a_satellite(issues, name, value):
    first, second = issues[E01][:2]
    sky = sky_with(first)
    sky.add(replace(second, **{name: value}))
    sky.update(second.sent)
    assert math.dist(sky.table["position"][E01], broadcast_state(first, second.sent)[0]) < 100


def test_a_correction_picks_its_ephemeris_waits_for_one_and_expires(issues):
    old, new = issues[G01][:2]
    sky, time, row = sky_with(old), new.sent, np.s_[G01]
    terms = (1.0, 2.0, 3.0), (0.01, 0.0, 0.0), (5.0, 0.1, 0.01)
    assert sky.correct(G01, issue_of_data(old), time - 10 * SECOND, *terms, clock_epoch=time - 2 * SECOND)
    assert not sky.correct(G01, issue_of_data(new), time, *terms)
    sky.update(time)
    position, velocity, clock = map(np.array, broadcast_state(old, time))
    along, across = (v / np.linalg.norm(v) for v in (velocity, np.cross(position, velocity)))
    expected = position - 1.1 * np.cross(along, across) - 2 * along - 3 * across
    assert sky.table[row]["position"] == pytest.approx(expected, abs=1e-6)
    assert sky.table[row]["clock"] == pytest.approx(clock + 5.24, abs=1e-6)
    assert sky.table[row]["corrected"] and sky.table[row]["correction_age"] == 2
    sky.add(new)
    sky.update(time + SECOND)
    assert sky.in_use == {G01: new} and sky.table[row]["correction_age"] == 1
    sky.update(time + 121 * SECOND)
    assert sky.table[row]["usable"] and not sky.table[row]["corrected"]
    assert sky.table[row]["position"] == pytest.approx(sky.table[row]["broadcast_position"], abs=0)


def test_a_centre_of_mass_is_not_used_without_the_antenna(issues):
    sky, zero = sky_with(issues[G01][0]), (0.0, 0.0, 0.0)
    sky.correct(G01, issues[G01][0].iode, START, zero, zero, zero, centre_of_mass=True)
    sky.update(START)
    assert sky.table["usable"][G01] and not sky.table["precise"][G01]


def test_a_given_yaw_overrides_the_nominal_one_for_a_while(issues):
    sky, nominal = sky_with(issues[G01][0]), sky_with(issues[G01][0], at=START + 3 * MINUTE)
    sky.steer(G01, START, 1.0, 0.01)
    sky.update(START + 10 * SECOND)
    assert sky.table["yaw"][G01] == pytest.approx(1.1)
    sky.update(START + 3 * MINUTE)
    assert sky.table["yaw"][G01] == nominal.table["yaw"][G01]
