"""Faults of one source in real networks, scored by RTKLIB on what a live rover gets."""

import math
from unittest.mock import patch

import pytest

from filters.integrity.link_vote.vote import LinkVote
from harness.campaign import kinds
from harness.campaign.runs import Stage, faults_of, stage_of
from protocols.gnss.time import MINUTE
from rtserver.conditions.wording import sentence
from rtserver.products.vrs.usefulness import FOUND_WRONG

ALWAYS = math.inf


@pytest.fixture(scope="module")
def paris(data, tmp_path_factory):
    """PANA's own L2 is a quarter cycle off on the satellites without L2C."""
    return Stage(("paris-2023", "VITY", 0, 3), tmp_path_factory.mktemp("paris"), ("instant", "cold"))


@pytest.fixture(scope="module")
def dutch(data, tmp_path_factory):
    return Stage(("netherlands-2021", "ZEGV", 3, 3), tmp_path_factory.mktemp("dutch"), ("continuous",))


def assert_as_good(run, points=3):
    for rover in run.scores:
        assert run.fewer_good(rover) <= points and run.more_wrong(rover) <= 0.2, run


def test_a_quarter_cycle_at_one_real_station_is_named_and_mended_and_costs_the_rover_nothing(paris):
    run = paris.run([kinds.Gaps("PANA", 0, ALWAYS, minutes=0, every=60)])
    assert run.scores["instant"]["good"] >= 95 and run.scores["cold"]["good"] >= 97
    assert max(score["wrong"] for score in run.scores.values()) <= 0.1
    assert set(run.named) == {"PANA"} and not run.refusals
    status = paris.outcome.engine.describe()
    assert "L2W is 0.25 cycle off on G13, G19, G20, which the network mends" in sentence(status.alarms[0])
    assert status.groups[0].witnesses == 7
    assert status.stations["PANA"].serving and status.stations["PANA"].faulty
    checked = status.self_check.total
    assert checked.right > checked.base_right + 0.2 and checked.wrong == 0


def test_without_the_vote_the_self_check_finds_the_network_wrong_within_twenty_minutes(paris):
    with patch.object(LinkVote, "enabled", False):
        outcome = paris.scene.play(
            [p for p in paris.scene.pieces if p.arrival < paris.scene.start + 21 * MINUTE]
        )
    assert FOUND_WRONG in outcome.refusals.values()
    assert "corrections_disputed" in set().union(*outcome.conditions().values())


@pytest.mark.parametrize(("band", "cycles"), [(0, 0.25), (1, 0.5)])
def test_other_fractions_at_the_nearest_station_are_named_too(paris, band, cycles):
    satellites = tuple(paris.scene.high_satellites("OPMT", paris.scene.start + 60 * MINUTE)[:2])
    run = paris.run([kinds.Fraction("OPMT", 40, ALWAYS, satellites, (band,), cycles)])
    assert_as_good(run)
    assert "fraction_of_a_cycle" in run.named["OPMT"] and set(run.named) == {"OPMT", "PANA"}


@pytest.mark.parametrize("element", ["health", "orbit"])
def test_a_far_base_with_wrong_ephemerides_is_outvoted_and_named(dutch, element):
    run = dutch.run([kinds.WrongEphemerides("EIJS", 0, ALWAYS, element, 2000)])
    assert_as_good(run)
    assert run.scores["continuous"]["good"] > 80
    assert {name for name, codes in run.named.items() if codes - {"links_outvoted"}} == {"EIJS"}
    assert "ephemerides_outvoted" in run.named["EIJS"]


def test_codes_that_are_metres_off_at_a_far_base_from_the_start_do_not_reach_the_rover(dutch):
    satellites = tuple(dutch.scene.high_satellites("ROVN", dutch.scene.start + 60 * MINUTE)[:2])
    run = dutch.run([kinds.CodeBias("ROVN", 0, ALWAYS, satellites, (1,), 21.0)])
    assert_as_good(run)
    assert "codes_outvoted" in run.named["ROVN"]


def test_a_nearest_station_that_comes_and_goes_is_better_than_none(dutch):
    run = dutch.run([kinds.Gaps("DELF", 30, ALWAYS, minutes=5, every=120)])
    assert run.fewer_good("continuous") < 0


def test_one_moved_antenna_under_two_names_does_not_outvote_a_good_base(data, tmp_path):
    stage = Stage(("losangeles-2017", "LBCH", 7, 1.5), tmp_path, ("continuous",))
    good, moved = stage.scene.nearest_first
    run = stage.run([kinds.Step(moved, 40, ALWAYS, (0.12, 0, 0)), kinds.Copy(moved, 0, ALWAYS)])
    # The copy is there from the start, so the score takes in the minute before the move is found.
    assert run.fewer_good("continuous") <= 3 and run.more_wrong("continuous") <= 3
    stations = stage.outcome.engine.describe().stations
    assert {name for name, station in stations.items() if not station.faulty} == {good}


@pytest.mark.parametrize("seed", [35, 49, 54])
def test_a_seeded_part_of_the_campaign(data, tmp_path, seed):
    run = Stage(stage_of(seed), tmp_path, ("instant",)).run(faults_of(seed))
    assert not run.misses(), run
