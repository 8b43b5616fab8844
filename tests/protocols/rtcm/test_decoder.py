"""Epochs, slips and time, on made-up streams."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.made_up_epochs import NOON, decode, epochs_of, make_epoch, seconds
from protocols.gnss.ephemeris import GlonassEphemeris
from protocols.gnss.observations import SLIP
from protocols.gnss.signals import NO_CHANNEL, SATELLITE_COUNT, SIGNAL_SYSTEM, satellite_index
from protocols.gnss.station import Position
from protocols.gnss.time import DAY, HOUR, MINUTE, SECOND, WEEK, from_datetime
from protocols.rtcm.decoder import NO_WEEK, Decoder, Message
from protocols.rtcm.ephemerides import encode_ephemeris
from protocols.rtcm.framing import frame, payload_of, split_frames
from protocols.rtcm.msm import encode_epoch
from protocols.rtcm.stations import encode_position, encode_system_parameters

HOME = Position((3908912.5, 330931.25, 5012263.75))


def stream_at(times, **options):
    return b"".join(encode_epoch(make_epoch(time, **options)) for time in times)


def slips(locks_by_second, msm=7):
    epochs = [make_epoch(NOON + time * SECOND, ["G05 1C"], lock) for time, lock in locks_by_second]
    back = decode(b"".join(encode_epoch(epoch, 0, msm) for epoch in epochs))
    return seconds([epoch for epoch in back if epoch.rows["flags"][0] & SLIP])


def test_an_epoch_comes_out_with_its_last_byte_even_behind_a_false_preamble():
    decoder, stream = Decoder(NOON), b"\xd3\x03\xff" + stream_at([NOON])
    assert decoder.feed(stream[:-1]) == []
    assert len(decoder.feed(stream[-1:])[0].rows) == 5
    assert decoder.dropped == {"bytes outside frames": 3}


def test_an_epoch_that_lacks_its_last_message_ends_with_the_next_or_with_the_stream():
    first, second = (b"".join(split_frames(stream_at([time]))[0][:-1]) for time in (NOON, NOON + SECOND))
    decoder = Decoder(NOON)
    assert seconds(decoder.feed(first + second)) == [0]
    assert seconds(decoder.flush()) == [1]


def test_a_sender_that_ends_the_epoch_after_every_system_is_learned():
    stream = b"".join(
        stream_at([NOON + n * SECOND], names=[name]) for n in range(3) for name in ("G05 1C", "E11 1C")
    )
    assert [len(epoch.rows) for epoch in decode(stream)] == [1, 1, 2, 2]


def test_a_repeated_epoch_comes_out_once():
    assert seconds(decode(stream_at([NOON, NOON, NOON + SECOND]))) == [0, 1]


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ([(0, 100), (1, 101), (2, 102)], [0]),
        ([(0, 100), (1, 0.5), (2, 1.5)], [0, 1]),
        ([(0, 0), (1, 0), (2, 0)], [0, 1, 2]),
        ([(0, 0), (30, 30), (60, 60)], [0]),
        ([(0, 40), (100, 140)], [0]),
        ([(0, 10), (100, 40)], [0, 100]),  # it grew, but does not span the outage
        ([(0, 600), (1, 601), (9000, 602), (2, 602), (3, 603)], [0, 9000]),  # one wild tag
        ([(0, 600), (2, 602), (1, 601), (3, 603)], [0]),
    ],
)
@pytest.mark.parametrize("msm", [4, 7])
def test_slips_follow_from_lock_times(history, expected, msm):
    assert slips(history, msm) == expected


def test_a_new_station_id_breaks_every_arc():
    stream = b"".join(encode_epoch(make_epoch(NOON + n * SECOND), id_) for n, id_ in enumerate((1, 1, 2, 2)))
    assert [epoch.rows["flags"].tolist() for epoch in decode(stream)] == [
        [flag] * 5 for flag in (SLIP, 0, SLIP, 0)
    ]


@pytest.mark.parametrize(
    "moment", ["2024-03-17 00:00", "2024-03-16 21:00", "2024-03-13 21:00", "2017-01-01 00:01"]
)
def test_all_systems_stay_together_over_a_rollover(moment):
    times = [from_datetime(datetime.fromisoformat(moment)) + n * SECOND for n in range(-35, 25)]
    epochs = decode(stream_at(times), times[0] - 2 * DAY)
    assert [(epoch.time, len(epoch.rows)) for epoch in epochs] == [(time, 5) for time in times]


def test_time_follows_a_log_for_weeks_and_over_gaps():
    times = [NOON + day * DAY + n * MINUTE for day in range(0, 30, 2) for n in range(4)]
    assert [epoch.time for epoch in decode(stream_at(times))] == times


def test_stray_epochs_do_not_carry_time_away():
    times = [NOON, NOON + 3 * DAY, NOON + 6 * DAY, NOON + SECOND, NOON - 3 * DAY, NOON + 2 * SECOND]
    decoder = Decoder(NOON)
    assert seconds(decoder.feed(stream_at(times)))[3::2] == [1, 2]
    assert decoder.near == NOON + 2 * SECOND


def test_without_a_date_observations_wait_for_one():
    decoder = Decoder()
    assert decoder.feed(stream_at([NOON]) + encode_position(HOME)) == [HOME]
    assert decoder.undated
    assert seconds(decoder.feed(encode_system_parameters(NOON) + stream_at([NOON + SECOND]))) == [0, 1]
    assert not decoder.undated
    assert decoder.messages[1077] == 2


def test_a_stream_that_never_tells_its_week_is_reported():
    decoder = Decoder()
    assert decoder.feed(stream_at([NOON])) + decoder.flush() == []
    assert decoder.undated
    assert decoder.dropped == {NO_WEEK: 4}


def test_glonass_takes_its_channel_from_an_ephemeris_and_that_its_day_from_the_first_epoch():
    midnight, vector = NOON - 12 * HOUR, (0.0, 0.0, 0.0)
    toe = midnight - 15 * MINUTE + 18 * SECOND
    ephemeris = GlonassEphemeris(satellite_index("R03"), 5, toe, vector, vector, vector, 0.0, 0.0, 0.0, 0)
    msm4 = encode_epoch(make_epoch(midnight, ["R03 1C", "R04 1C"]), msm=4)
    back, epoch = decode(encode_ephemeris(ephemeris) + msm4)
    assert back == ephemeris
    assert epoch.rows["channel"].tolist() == [5, NO_CHANNEL]
    assert np.isfinite(epoch.rows["phase"]).all()


def test_unknown_types_are_counted_and_corrections_passed_on():
    decoder, correction = Decoder(NOON), (1060 << 4).to_bytes(2)
    assert decoder.feed(frame(b"\xfe\x80") + frame(b"") + frame(correction)) == [Message(1060, correction)]
    assert (decoder.messages, decoder.dropped) == ({4072: 1, 1060: 1}, {"unknown message type": 1})


TYPES = [1004, 1012, 1006, 1013, 1019, 1020, 1029, 1033, 1042, 1044, 1045, 1046, 1230, 1074, 1085, 1106, 1127]
GOOD = [
    payload_of(found) for found in split_frames(stream_at([NOON], names=["G05 1C", "R03 1C", "S20 1C"]))[0]
]


@st.composite
def damaged_payloads(draw):
    if draw(st.booleans()):
        return (draw(st.sampled_from(TYPES)) << 4).to_bytes(2) + draw(
            st.binary(max_size=8) | st.binary(min_size=60)
        )
    payload = bytearray(draw(st.sampled_from(GOOD)) + bytes(200))
    for bit in draw(st.lists(st.integers(0, 250), max_size=5)):
        payload[bit // 8] ^= 1 << bit % 8
    return bytes(payload[: draw(st.integers(0, len(payload)))])


@settings(max_examples=300)
@given(st.lists(damaged_payloads(), max_size=6), st.sampled_from([None, NOON]))
def test_no_content_raises_or_gives_rows_outside_the_tables(payloads, near):
    for time, rows in epochs_of(decode(b"".join(map(frame, payloads)), near)):
        assert near is None or abs(time - near) < 4 * WEEK
        assert np.all((rows["satellite"] >= 0) & (rows["satellite"] < SATELLITE_COUNT))
        assert np.array_equal(SIGNAL_SYSTEM[rows["signal"]], rows["satellite"] // 64)
        assert len(set(rows[["satellite", "signal"]].tolist())) == len(rows)
