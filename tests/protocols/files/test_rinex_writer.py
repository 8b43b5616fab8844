import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.made_up_rinex import MARKER, T0, by_signal
from protocols.files.rinex.observation_writer import ObservationWriter
from protocols.files.rinex.observations import ObservationReader
from protocols.files.source import Source
from protocols.gnss.observations import SLIP, Epoch, blank_observations
from protocols.gnss.signals import GLONASS, PER_SYSTEM, SIGNAL_COUNT, SIGNAL_INDEX, SIGNALS
from protocols.gnss.station import Equipment, GlonassBiases, Position
from protocols.gnss.time import SECOND

G1 = SIGNAL_INDEX[GLONASS, "1C"]


def made_up(index, signals, time=T0):
    random, rows = np.random.default_rng(index), blank_observations(len(signals))
    rows["signal"] = sorted(signals)
    rows["satellite"] = [SIGNALS[signal].system * PER_SYSTEM + 6 for signal in rows["signal"]]
    rows["channel"][rows["satellite"] // PER_SYSTEM == GLONASS] = -3
    rows["code"], rows["phase"] = random.uniform(2e7, 4e7, len(rows)), random.uniform(-4e7, 4e7, len(rows))
    rows["rate"], rows["strength"] = random.normal(0, 10.0 ** random.integers(-1, 3), len(rows)), 45.25
    rows["flags"] = random.integers(0, 4, len(rows))
    return Epoch(time + index * SECOND, rows)


def through_a_file(path, events):
    writer, notes = ObservationWriter(path, "TEST"), []
    for event in events:
        writer.write(event)
    writer.flush()  # the file must be whole without being closed
    result = list(ObservationReader(Source(path, notes.append)).events())
    writer.close()
    assert not notes and list(path.parent.iterdir()) == [path]
    return result


@given(signals=st.lists(st.sets(st.integers(0, SIGNAL_COUNT - 1), min_size=1), min_size=1, max_size=4))
def test_signals_may_appear_at_any_epoch(tmp_path_factory, signals):
    epochs = [made_up(index, chosen, T0 - 1_000_100) for index, chosen in enumerate(signals)]
    again = through_a_file(tmp_path_factory.mktemp("writer") / "test.obs", epochs)
    assert [epoch.time for epoch in again] == [epoch.time for epoch in epochs]
    (ours, keys), (theirs, their_keys) = by_signal(epochs), by_signal(again)
    assert keys.tolist() == their_keys.tolist()
    for name in ("code", "phase", "rate", "strength", "flags", "channel"):
        assert np.nan_to_num(theirs[name]) == pytest.approx(ours[name], abs=6e-4)


def test_what_is_told_late_is_in_the_header_and_what_changes_is_an_event(tmp_path):
    position, first, second = Position(MARKER, 1.5), Equipment("OLD", receiver="R"), Equipment("NEW")
    told = [position, Equipment("OLD"), Equipment(receiver="R")]
    events = through_a_file(tmp_path / "test.obs", [made_up(0, [0]), *told, second, made_up(1, [0, G1])])
    assert [type(event) for event in events] == [Position, Equipment, Epoch, Equipment, Epoch]
    assert (events[1], events[3]) == (first, second)
    assert events[0].reference_point == pytest.approx(MARKER, abs=1e-4)


def test_text_from_a_stream_stays_in_its_columns(tmp_path):
    equipment = Equipment("a\nb\x1bé" + "x" * 40, receiver="END OF HEADER")
    read, _ = through_a_file(tmp_path / "test.obs", [equipment, made_up(0, [0])])
    assert (read.antenna, read.receiver) == ("a?b??" + "x" * 15, "END OF HEADER")


def test_glonass_biases_are_applied_and_the_step_is_flagged(tmp_path):
    epochs = [made_up(index, [G1]) for index in range(3)]
    for epoch in epochs:
        epoch.rows["flags"] = 0
    events = [epochs[0], GlonassBiases(False, {"1C": 19.06}), *epochs[1:]]
    biases, *again = through_a_file(tmp_path / "test.obs", events)
    assert biases == GlonassBiases(True, {"1C": 19.06})
    assert by_signal(again)[0]["phase"] - by_signal(epochs)[0]["phase"] == pytest.approx(
        [0, 19.06, 19.06], abs=2e-4
    )
    assert by_signal(again)[0]["flags"].tolist() == [0, SLIP, 0]
