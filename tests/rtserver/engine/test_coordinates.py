"""Ordinary events in a network that surveys itself from DELF, scored by RTKLIB's continuous rover at ZEGV."""

import math

import numpy as np
import pytest

from harness.campaign.kinds import Copy, Ramp, Step, WrongPosition, with_faults
from harness.campaign.operations import Reload, Renamed, Restart, TwoPositions, Unnamed
from harness.campaign.scenes import Scene
from harness.campaign.scoring import Scorer
from protocols.gnss.time import MINUTE

ALWAYS = math.inf
HELD = ("DELF",)
GUESSES = [
    WrongPosition("EIJS", 0, ALWAYS, (1.2, -0.6, 0.9)),
    WrongPosition("ROVN", 0, ALWAYS, (-0.8, 0.7, -0.8)),
    WrongPosition("WSRA", 0, ALWAYS, (0.5, 1.4, 0.7)),
]


class Dutch:
    def __init__(self, work, hours):
        self.scene = Scene("netherlands-2021", "ZEGV", 3, hours)
        self.scorer = Scorer(self.scene, work)

    def play(self, *events, hold=HELD, guesses=GUESSES):
        self.outcome = self.scene.play(with_faults(self.scene, [*guesses, *events]), hold)
        self.engine = self.outcome.engine

    def status(self, minute):
        return self.outcome.statuses[self.scene.start + minute * MINUTE]

    def serving(self, minute):
        return {name for name, own in self.status(minute).stations.items() if own.serving}

    def errors(self, minute):
        stations = self.status(minute).stations.items()
        return {name: math.dist(own.position, self.scene.point(name[:4])) for name, own in stations}

    def named(self, minute):
        """The conditions from then on, but for those of a station that is fixing anew."""
        found = self.outcome.conditions(self.scene.start + minute * MINUTE).items()
        return {name: codes - {"not_fixed_yet"} for name, codes in found if codes - {"not_fixed_yet"}}

    def score(self, minute):
        """From ten minutes after that."""
        since = self.scene.start + (minute + 10) * MINUTE
        found = self.scorer.score(self.scorer.solve(self.outcome.frames, since, ["continuous"]), since)
        print(f"good {found['continuous']['good']:.1f}%, wrong {found['continuous']['wrong']:.2f}%")
        return found["continuous"]

    def assert_unharmed(self, minute):
        score = self.score(minute)
        assert score["wrong"] <= 1 and score["good"] >= 70
        assert self.serving(175) == set(self.status(175).stations) and max(self.errors(175).values()) < 0.04


@pytest.fixture(scope="module")
def dutch(data, tmp_path_factory):
    return Dutch(tmp_path_factory.mktemp("dutch"), 3)


@pytest.mark.parametrize("metres", [(1.2, 0.9, 0), (0.3, -0.2, 0.1)])
def test_a_held_base_that_states_another_position_is_a_notice_and_moves_nothing(dutch, metres):
    dutch.play(WrongPosition("DELF", 90, ALWAYS, metres), Restart("", 120, 121, HELD))
    dutch.assert_unharmed(90)
    assert dutch.named(90) == {"DELF": {"other_position"}} and dutch.errors(175)["DELF"] < 0.001


def test_a_held_antenna_that_moves_soon_after_the_others_were_taken_in_is_set_aside(dutch):
    dutch.play(Step("DELF", 95, ALWAYS, (0.2, -0.18, 0)))
    assert len(dutch.serving(80)) == 4 and dutch.score(95)["wrong"] <= 1
    assert dutch.named(100) == {"DELF": {"set_aside"}} and max(dutch.errors(175).values()) < 0.04


def test_a_held_antenna_that_drifts_is_named_before_five_centimetres_and_read_in_full(data, tmp_path):
    dutch = Dutch(tmp_path, 7)
    dutch.play(Ramp("DELF", 120, ALWAYS, (0.02, 0.015, 0)))
    assert dutch.status(240).stations["DELF"].alarm and set(dutch.named(120)) == {"DELF"}
    assert dutch.score(120)["wrong"] <= 1 and max(dutch.errors(410).values()) < 0.03
    delft = dutch.status(410).stations["DELF"]
    assert (abs(np.subtract(delft.shift, (0.097, 0.073, 0))) < 3 * np.array(delft.shift_sigma)).all()
    assert max(delft.shift_sigma) < 0.04


@pytest.mark.parametrize("event", [Reload("", 120, 120, ("ROVN",)), Restart("", 120, 121, ("ROVN",))])
def test_hold_is_passed_to_a_surveyed_base_where_it_stands(dutch, event):
    dutch.play(event)
    dutch.assert_unharmed(120)
    states = {name: own.survey.state for name, own in dutch.status(125).stations.items()}
    assert (states["ROVN"], states["DELF"]) == ("held", "surveyed") and not dutch.named(120)


@pytest.mark.parametrize(
    "events",
    [
        [Restart("", 120, 120, HELD, antex=False), Restart("", 125, 125, HELD)],
        [Restart("", 120, 120, ()), Restart("", 125, 125, HELD)],
        [Renamed("ROVN", 120, 125), Restart("", 120, 120, HELD), Restart("", 125, 125, HELD)],
        [Renamed("ROVN", 120, ALWAYS), Restart("", 120, 120, HELD)],
        [Unnamed("ROVN", 0, 120)],
        [Unnamed("DELF", 0, 120)],
    ],
    ids=["no antex", "no hold", "renamed and back", "renamed", "antenna named", "held antenna named"],
)
def test_the_survey_outlasts(dutch, events):
    dutch.play(*events)
    dutch.assert_unharmed(125)
    assert not dutch.named(125) and max(dutch.errors(130).values()) < 0.04


def test_a_station_that_is_set_aside_stays_so_through_a_restart(dutch):
    dutch.play(Step("ROVN", 60, ALWAYS, (0.15, 0, 0)), Restart("", 90, 94, ()), hold=(), guesses=[])
    assert dutch.named(65).keys() == {"ROVN"} and dutch.score(90)["wrong"] <= 1
    assert all(dutch.status(minute).stations["ROVN"].faulty for minute in range(95, 180, 5))


def test_two_positions_that_take_turns_are_a_notice(dutch):
    dutch.play(TwoPositions("DELF", 0, ALWAYS, (0.4, 0, 0)))
    dutch.assert_unharmed(60)
    assert dutch.named(85) == {"DELF": {"other_position"}}
    assert all("0.400 m" in dutch.status(minute).stations["DELF"].notes[-1] for minute in range(5, 180, 5))


def test_a_believed_base_serves_at_once_and_keeps_its_coordinates(dutch):
    dutch.play(Reload("", 0, 0, HELD, ("ROVN",)), guesses=[GUESSES[0], GUESSES[2]])
    assert dutch.serving(10) == {"DELF", "ROVN"} and dutch.errors(175)["ROVN"] < 0.001
    dutch.assert_unharmed(60)


def test_a_believed_base_that_is_wrong_loses_against_the_held_one(dutch):
    dutch.play(Reload("", 0, 0, HELD, ("ROVN",)))
    assert dutch.named(100) == {"ROVN": {"set_aside"}} and dutch.serving(175) == {"DELF", "EIJS", "WSRA"}


@pytest.mark.parametrize("metres", [(0.5, 0, 0), (100, 0, 0)])
def test_a_first_guess_gives_way_to_a_position_that_the_observations_bear_out(dutch, metres):
    dutch.play(WrongPosition("ROVN", 0, 60, metres), hold=(), guesses=[])
    assert dutch.errors(70)["ROVN"] < 0.001 and "ROVN" in dutch.serving(175) and not dutch.named(75)


def test_a_step_under_two_names_is_told_from_the_one_good_base(dutch):
    scene = dutch.scene
    pieces = with_faults(scene, [Step("ROVN", 60, ALWAYS, (0.12, 0.1, 0)), Copy("ROVN", 0, ALWAYS)])
    dutch.outcome = scene.play([piece for piece in pieces if piece.station not in ("EIJS", "WSRA")])
    assert dutch.serving(90) == {"DELF"} and dutch.named(70) == {
        "ROVN": {"set_aside"},
        "ROVN2": {"set_aside"},
    }
