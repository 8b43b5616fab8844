import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.positioning.ppp.noise import Factors
from filters.positioning.ppp.states import Block, Process, States, steady
from filters.positioning.ppp.tracking import EXACT, LOOSE, RAW, Biases, Tracker
from protocols.gnss.corrections import ROWS, Corrections
from protocols.gnss.observations import HALF_CYCLE, SLIP, Epoch, blank_observations
from protocols.gnss.signals import GPS, MODELLED_SATELLITES, SIGNAL_INDEX, SIGNALS
from protocols.gnss.time import MINUTE, SECOND, WEEK

NOW = 2000 * WEEK
ALL = np.ones(MODELLED_SATELLITES, bool)


@given(st.lists(st.lists(st.integers(0, 20), min_size=1), min_size=1, max_size=5))
def test_a_state_keeps_its_value_while_others_come_and_go(batches):
    states = States(0)
    for labels in map(np.array, batches):
        states.use(Block.AMBIGUITY, labels + 1, Process(1.0), -1.0)
        places = states.use(Block.IONOSPHERE, labels, Process(labels + 1.0), 10.0 * labels)
        assert states.mean[places].tolist() == (10 * labels).tolist()
        assert states.covariance[places, places].tolist() == ((labels + 1) ** 2).tolist()
        states.drop(places[:1])
        assert states.find(Block.IONOSPHERE, labels[:1]) == -1


@given(st.integers(1, 3000))
def test_time_update_is_that_of_the_textbook(seconds):
    states, one = States(0), np.zeros(1, int)
    delay = states.use(Block.IONOSPHERE, one, Process(2.0, 0.1), 5.0)
    rate = states.use(Block.IONOSPHERE_RATE, one, steady(0.5, 600.0), 0.25)
    states.integrate(delay, rate, seconds)
    states.advance(seconds * SECOND)
    decay = np.exp(-seconds / 600)
    transition, noise = np.array([[1, seconds], [0, decay]]), np.diag([0.01 * seconds, 0.25 * (1 - decay**2)])
    assert states.mean == pytest.approx(transition @ [5, 0.25])
    assert states.covariance == pytest.approx(transition @ np.diag([4, 0.25]) @ transition.T + noise)


def test_factors_find_the_variance_of_each_group():
    factors, random, groups = Factors(2), np.random.default_rng(0), np.arange(40) % 2
    for _ in range(60):
        factors.learn(groups, random.normal(size=40) * np.sqrt([0.25, 9.0] / factors.values)[groups], 0.1)
    assert factors.values == pytest.approx([0.25, 9.0], rel=0.25)


def biases_of(kind, codes, time=NOW, **fields):
    rows = np.zeros(len(codes), ROWS[kind])
    rows["signal"] = [SIGNAL_INDEX[GPS, code] for code in codes]
    for name, values in fields.items():
        rows[name] = values
    return Corrections(kind, time, rows)


def measure(tracker, codes, time=NOW, flags=0):
    rows = blank_observations(len(codes))
    rows["signal"], rows["flags"] = [SIGNAL_INDEX[GPS, code] for code in codes], flags
    rows["code"], rows["phase"] = 100.0, 200.0
    tracker.follow(Epoch(time, rows))
    return tracker.measurements(Epoch(time, rows), ALL)


def test_biases_are_added_to_the_best_signal_of_each_band():
    biases = Biases()
    biases.add(biases_of("code_bias", ["1W", "2W"], bias=[1.0, 2.0]))
    biases.add(biases_of("phase_bias", ["1C"], bias=0.5, integer=True))
    found = measure(Tracker(biases), ["1C", "1W", "2L", "5Q"])
    assert [(SIGNALS[s].code, value, grade) for s, value, grade in found[["signal", "value", "grade"]]] == [
        ("1W", 101.0, EXACT),
        ("2L", 102.0, LOOSE),
        ("1C", 200.5, EXACT),
        ("2L", 200.0, RAW),
    ]


@pytest.mark.parametrize(
    ("change", "same"),
    [
        ({}, True),
        ({"flags": SLIP}, False),
        ({"delay": 3 * MINUTE}, False),
        ({"discontinuity": 1}, False),
        ({"integer": False}, False),
        ({"issue": 1}, False),
    ],
)
def test_whatever_may_be_a_slip_starts_a_new_ambiguity(change, same):
    biases = Biases()
    tracker, later = Tracker(biases), NOW + change.get("delay", SECOND)
    biases.add(biases_of("phase_bias", ["1C"], integer=True))
    before = measure(tracker, ["1C"])["label"][-1]
    fields = {"integer": change.get("integer", True), "discontinuity": change.get("discontinuity", 0)}
    biases.add(biases_of("phase_bias", ["1C"], later, **fields))
    biases.add(Corrections("clock", later, np.zeros(1, ROWS["clock"]), issue=change.get("issue", 0)))
    assert (measure(tracker, ["1C"], later, change.get("flags", 0))["label"][-1] == before) == same


def test_old_phase_bias_and_half_cycles_are_not_used():
    biases = Biases()
    biases.add(biases_of("phase_bias", ["1C"], bias=0.5, integer=True))
    assert measure(Tracker(biases), ["1C"], NOW + 3 * MINUTE)[["value", "grade"]][-1].tolist() == (200, RAW)
    assert not measure(Tracker(biases), ["1C"], flags=HALF_CYCLE)["phase"].any()
