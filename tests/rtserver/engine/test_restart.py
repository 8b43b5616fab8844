"""An engine that carries on from what another had learned."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.made_up_community import Community
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import displaced
from rtserver.engine.engine import Engine
from rtserver.engine.saved_state import MAGIC, decode_state, encode_state
from rtserver.engine.setup import Setup
from rtserver.mqtt.codec import StateCodec
from rtserver.recording.player import Player
from rtserver.recording.recorder import RecordedEngine
from rtserver.simulator.scenario import Fault, Scenario

SAMPLE = Path(__file__).with_name("version1.state")
FOUR = Scenario(4, 40_000, 200, duration=1100, interval=5, systems="GRE", bands=2)
SLIPS = (
    Fault("slip", 930, "S001", size=(1, 1)),
    Fault("slip", 930, "S002", size=(9, 7)),
    Fault("slip", 930, "S003", size=(77, 60)),
)


def restarted(community, saved, setup, since, names=None):
    engine = Engine(setup, run=100)
    engine.restore(decode_state(saved), names or community.stations)
    return community.play(sends=lambda _, second: second >= since, scored_from=since, engine=engine)


@pytest.fixture(scope="module")
def stopped():
    """Three receivers slip while the server is down, and do not say so."""
    community = Community({"A": replace(FOUR, faults=SLIPS)})
    trial = community.play(Setup(), lambda _, second: second <= 900, scored_from=900)
    return community, trial, encode_state(trial.engine.save())


def test_after_a_short_stop_the_satellites_are_back_at_once_and_right(stopped):
    community, before, saved = stopped
    after = restarted(community, saved, Setup(), 980)
    had, has = before.rovers["AR001"].satellites[900], after.rovers["AR001"].satellites[990]
    assert len(had) > 15 and len(had & has) >= 0.9 * len(had) and after.percent("good") >= 95
    assert after.engine.status()["restart"].startswith("carried on after 80 s")
    # A wrong integer would leave 11 cm or more in a link's residual, or 8 cm in its ionosphere.
    steady = community.play(Setup()).states[0].links
    links = after.states[0].links
    both = links["levelled"] & steady["levelled"]
    for field in ("residual", "ionosphere"):
        apart = np.where(both, links[field] - steady[field], np.nan)[:, both.all(axis=0)]
        assert apart.shape[1] > 12 and np.ptp(apart - apart[0], axis=1).max() < 0.05


def test_after_a_long_stop_only_what_lasts_is_kept(stopped):
    community, before, saved = stopped
    engine = restarted(community, saved, Setup(), 1095).engine
    assert "integers are of 195 s before" in engine.status()["restart"]
    assert not engine.network.links.tracks["carriers"]["levelled"].any()
    ours, theirs = (own.network for own in (engine, before.engine))
    assert ours.links.receivers["noise"]["code"] == pytest.approx(
        theirs.links.receivers["noise"]["code"], rel=0.2
    )
    assert engine.sky.in_use.keys() >= before.engine.sky.in_use.keys()


def test_stations_that_were_changed_or_removed_meanwhile_start_afresh(stopped):
    community, _, saved = stopped
    moved = replace(
        community.stations["AS004"], marker=displaced(community.stations["AS004"].marker, (0.01, 0, 0))
    )
    engine = Engine(Setup({"AS004": moved}))
    engine.restore(decode_state(saved), ["AS001", "AS002", "AS004"])
    trial = community.play(sends=lambda name, second: second == 910 and name != "AS003", engine=engine)
    assert trial.serving[910] == {"AS001", "AS002"} and "AS003" not in engine.status()["stations"]


def test_a_recording_of_a_restarted_run_replays_to_the_same_states(stopped, tmp_path):
    community, _, saved = stopped
    engine, live = RecordedEngine(Setup(hold=tuple(community.stations)), 7, tmp_path), []
    engine.restore(saved, community.stations)
    for moment in list(community)[190:]:
        live += [state for name, data in moment.stations for state in engine.feed(name, data, moment.time)]
    engine.close()
    player, encode = Player(tmp_path.iterdir()), StateCodec().encode
    assert list(map(encode, player.states())) == list(map(encode, live)) and not player.warnings
    assert live[0].stations["serving"].all() and player.engine.self_survey.hold == set(community.stations)


def test_the_stored_sample_still_gives_its_survey():
    community = Community({"A": replace(FOUR, duration=300, interval=30, systems="GE")})
    trial = restarted(community, SAMPLE.read_bytes(), community.guessed(["AS001"]), 0)
    assert (
        trial.serving[270] == set(community.stations) and max(community.errors(trial.engine).values()) < 0.03
    )
    assert len(trial.engine.self_survey.result().stations) == 4


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_damage_is_refused_or_costs_only_the_integers(where, cut):
    whole = SAMPLE.read_bytes()
    at = int(where**4 * len(whole))
    try:
        state = decode_state(whole[:at] + (b"" if cut else bytes([whole[at] ^ 0x55]) + whole[at + 1 :]))
    except InputError:
        return
    assert state.lasting.stations == decode_state(whole).lasting.stations and not state.passing.checkpoints


def test_a_later_version_is_named():
    with pytest.raises(InputError, match="version 2"):
        decode_state(MAGIC + b"\2\0" + bytes(20))


if __name__ == "__main__":  # only for a new version's sample
    made = Community({"A": replace(FOUR, duration=7200, interval=30, systems="GE")})
    SAMPLE.write_bytes(encode_state(made.play(made.guessed(["AS001"])).engine.save()))
