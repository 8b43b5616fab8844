"""Senders whose time tags are wrong, for one system or for all."""

from itertools import permutations

import pytest

from harness.made_up_epochs import NOON, epochs_of, legacy, message, with_bits
from protocols.gnss.kernel_cache import fingerprint
from protocols.gnss.observations import SLIP
from protocols.gnss.signals import PER_SYSTEM, SIGNALS, SYSTEMS
from protocols.gnss.time import HOUR, MILLISECOND, SECOND
from protocols.rtcm import timetags
from protocols.rtcm.assembly import assemble
from protocols.rtcm.decoder import Decoder
from protocols.rtcm.framing import frame, payload_of
from protocols.rtcm.msm import write_epoch
from protocols.rtcm.stations import encode_system_parameters


def frames(order="GRE", count=6, wrong=lambda letter, second: 0, more=None):
    """`wrong` gives a tag's error. `more` is every message's flag; by default it ends each epoch."""
    return [
        message(letter, NOON + n * SECOND + wrong(letter, n), letter != order[-1] if more is None else more)
        for n in range(count)
        for letter in order
    ]


def read(parts, near=NOON):
    """Each epoch's second and systems, and the decoder."""
    decoder = Decoder(near)
    epochs = epochs_of([event for part in parts for event in decoder.feed(part)] + decoder.flush())
    return [
        ((time - NOON) / SECOND, "".join(SYSTEMS[s] for s in sorted(set(rows["satellite"] // PER_SYSTEM))))
        for time, rows in epochs
    ], decoder


def whole(systems, seconds=range(6)):
    return [(second, systems) for second in seconds]


ORDERS = ["".join(order) for order in permutations("GRE")]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("weekday", [0, 5, 7])
@pytest.mark.parametrize("hint", [0, -50 * HOUR])
def test_a_wrong_glonass_weekday_costs_nothing(order, weekday, hint):
    parts = [with_bits(f, 24, 3, weekday) if order[n % 3] == "R" else f for n, f in enumerate(frames(order))]
    assert read(parts, NOON + hint)[0] == whole("GRE")


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("error", "note"), [(1, "17 leap"), (-1, "19 leap"), (18, " 0 leap"), (-10_800, "-3 h")]
)
def test_leap_seconds_are_learned_from_one_epoch(order, error, note):
    epochs, decoder = read(frames(order, wrong=lambda letter, _: error * SECOND * (letter == "R")))
    assert epochs == whole("GRE")
    assert [note in text for text in decoder.notes] == [True]


@pytest.mark.parametrize("order", ["GR", "RG", "GRE", "REG", "EGR"])
@pytest.mark.parametrize("error", [0, 1, -1])
@pytest.mark.parametrize("skipped", [0, 1, 2])
def test_a_stream_may_start_anywhere_and_change_its_count(order, error, skipped):
    def wrong(letter, second):
        return SECOND * (letter == "R") * (error if second < 6 else 1 - abs(error))

    epochs, decoder = read(frames(order, 12, wrong)[skipped:])
    systems = "GRE"[: len(order)]
    assert set(whole(systems, [2, 3, 4, 5, 9, 10, 11])) <= set(epochs)
    assert [second for second, letters in epochs if "G" in letters and second > 1] == list(range(2, 12))
    assert decoder.leap_seconds == 17 + abs(error)


@pytest.mark.parametrize("order", [*ORDERS, "GR", "RG"])
@pytest.mark.parametrize("bad", "GRE")
@pytest.mark.parametrize(
    "error", [lambda n: 777_123 * (n + 1) ** 2 * MILLISECOND, lambda n: (1 - n) * SECOND]
)
def test_a_system_with_wild_or_stuck_tags_costs_only_itself(order, bad, error):
    epochs, _ = read(frames(order, 8, lambda letter, n: error(n) * (letter == bad and n > 1)))
    others = "".join(letter for letter in "GRE" if letter in order and letter != bad)
    assert epochs[2:] == whole(others, range(2, 8))


def test_a_tag_out_of_range_does_not_hold_up_its_epoch():
    first, last = frames("GE", 1)
    assert len(Decoder(NOON).feed(first + with_bits(last, 24, 30, (1 << 30) - 1))) == 1


def test_lost_messages_are_not_taken_for_a_leap_second():
    parts = frames("GR")
    epochs, decoder = read(parts[:5] + parts[7:])
    assert epochs == [*whole("GR", [0, 1]), (2, "G"), *whole("GR", [4, 5])]
    assert decoder.leap_seconds == 18


@pytest.mark.parametrize("order", ["GR", "RG", "GRE"])
@pytest.mark.parametrize("skipped", [0, 1, 2])
@pytest.mark.parametrize("more", [False, True])
def test_a_sender_that_never_marks_an_end_or_always_is_not_corrected(order, skipped, more):
    epochs, decoder = read(frames(order, more=more)[skipped:])
    assert (epochs[-3:], decoder.leap_seconds) == (whole("GRE"[: len(order)], [3, 4, 5]), 18)


@pytest.mark.parametrize("more", [False, True])
def test_a_stale_count_is_learned_without_the_flag_too(more):
    epochs, _ = read(frames(count=8, wrong=lambda letter, _: SECOND * (letter == "R"), more=more))
    assert epochs[-4:] == whole("GRE", range(4, 8))


def test_glonass_alone_takes_the_count_from_1013_but_tags_overrule_it():
    stale = with_bits(encode_system_parameters(NOON), 62, 8, 17)
    assert read([stale, *frames("R", wrong=lambda *_: SECOND)])[0] == whole("R")
    epochs, decoder = read([part for f in frames("GR") for part in (stale, f)])
    assert (epochs, decoder.notes) == (whole("GR"), [])


@pytest.mark.parametrize("order", ["GC", "CG"])
def test_beidou_in_gps_time(order):
    assert read(frames(order, wrong=lambda letter, _: 14 * SECOND * (letter == "C")))[0] == whole("GC")


def test_a_change_between_msm_and_legacy_loses_no_epoch_and_breaks_the_arcs():
    times = [NOON + n * SECOND for n in range(9)]
    stream = b"".join(legacy(t) if n // 3 == 1 else message("G", t, False) for n, t in enumerate(times))
    epochs = Decoder(NOON).feed(stream)
    assert [epoch.time for epoch in epochs] == times
    assert [n for n, epoch in enumerate(epochs) if epoch.rows["flags"][0] & SLIP] == [0, 3, 6]


@pytest.mark.parametrize("step", [1, 5])
def test_legacy_beside_msm_takes_over_only_when_that_has_ended(step):
    stream = b""
    for n in range(10 * step):
        with_msm = n % step == 0 and n // step in (0, 1, 2, 4, 5)
        stream += legacy(NOON + n * SECOND, with_msm) + message("G", NOON + n * SECOND, False) * with_msm
    epochs = Decoder(NOON).feed(stream)
    seconds = [(epoch.time - NOON) // SECOND for epoch in epochs]
    assert seconds == [step * n for n in (0, 1, 2, 4, 5)] + list(range(7 * step, 10 * step))
    assert sum(epoch.rows["flags"][0] & SLIP for epoch in epochs) == 2


def test_what_is_not_read_is_named():
    msm3 = frame((1073 << 4).to_bytes(2) + payload_of(message("G", NOON, True))[2:])
    unknown = with_bits(message("C", NOON, False), 137, 32, 1 << 32 - 21)
    first, second = read([msm3, unknown])[1].notes
    assert "1073 (GPS MSM3) is not read" in first and "BeiDou signals with the unknown MSM id 21" in second


@pytest.mark.parametrize(("system", "msm_id", "code"), [("C", 26, "7P"), ("C", 27, "7Z"), ("J", 3, "1E")])
def test_the_newer_signal_ids(system, msm_id, code):
    (epoch,) = Decoder(NOON).feed(with_bits(message(system, NOON, False), 137, 32, 1 << 32 - msm_id))
    assert SIGNALS[epoch.rows["signal"][0]].code == code


def test_no_cached_kernel_outlives_a_change_of_the_leap_seconds(monkeypatch):
    def fingerprints():
        fingerprint.cache_clear()
        return fingerprint(assemble), fingerprint(write_epoch)

    reading, writing = fingerprints()
    with monkeypatch.context() as patch:
        patch.setattr(timetags, "_LEAPS", timetags.leap_table() + 1)
        changed = fingerprints()
    fingerprint.cache_clear()
    assert (
        changed[0] == reading and changed[1] != writing
    )  # The decoder holds none, and the encoder is renewed.
