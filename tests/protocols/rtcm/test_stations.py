"""Station messages and ephemerides that we write, as pyrtcm and our decoder read them."""

import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from harness.made_up_epochs import NOON, decode
from protocols.gnss.ephemeris import KeplerEphemeris
from protocols.gnss.station import NULL_ANTENNA, Equipment, GlonassBiases, Position
from protocols.gnss.time import HOUR, WEEK
from protocols.rtcm import stations
from protocols.rtcm.ephemerides import encode_ephemeris
from protocols.rtcm.framing import payload_of, split_frames

POINT = (3908912.8812, -330931.2634, 5012263.9656)
ORBIT = KeplerEphemeris(4, "LNAV", 7, 7, NOON, NOON, *[0.0] * 3, 5153.5, *[0.0] * 14, (0.0, 0.0), 0, 2.0)


def parsed(frames):
    return [RTCMReader.parse(frame) for frame in split_frames(frames)[0]]


def test_a_virtual_position_is_flagged_and_tied_to_a_real_station():
    frames = stations.encode_position(Position(POINT, 0.05, True, 12)) + stations.encode_physical_station(
        12, 3, POINT
    )
    position, physical = parsed(frames)
    assert (position.identity, position.DF003, position.DF141, position.DF028) == ("1006", 12, 1, 0.05)
    assert (physical.identity, physical.DF003, physical.DF226) == ("1032", 12, 3)
    for message in (position, physical):
        assert pytest.approx(POINT, abs=1e-6) == (message.DF025, message.DF026, message.DF027)


@pytest.mark.parametrize("height", [-0.1, 7.0])
def test_a_height_that_does_not_fit_leaves_the_reference_point_right(height):
    (back,) = decode(stations.encode_position(Position(POINT, height)))
    assert (*back.reference_point, back.height) == pytest.approx((*POINT, 0), abs=1e-6)


def test_equipment_and_biases_read_back():
    equipment, biases = (
        Equipment(NULL_ANTENNA, "1", "rtserver", "0.1", "2"),
        GlonassBiases(True, {"1P": -0.5, "2C": 0.0}),
    )
    frames = stations.encode_equipment(equipment, 9) + stations.encode_glonass_biases(biases, 9)
    assert decode(frames) == [Equipment(NULL_ANTENNA, "1"), equipment, biases]
    antenna, receiver, glonass = parsed(frames)
    assert (antenna.DF029, receiver.DF227, glonass.DF421, glonass.DF424) == (14, 8, 1, -0.5)


@given(st.text(max_size=300))
def test_text_reads_back_as_far_as_it_fits(text):
    back = stations.decode_text(payload_of(stations.encode_text(text, NOON)))
    assert text.startswith(back)
    assert len(back) >= min(len(text), 63)


def test_the_date_is_sent_in_utc():
    frame = stations.encode_system_parameters(NOON, 1, {1077: 1.0})
    (message,) = parsed(frame)
    assert (message.DF051, message.DF052, message.DF054, message.DF057_01) == (60382, 43182, 18, 1.0)
    assert stations.decode_date(payload_of(frame)) == NOON


def test_a_stale_ephemeris_stays_stale():
    assert decode(encode_ephemeris(ORBIT), NOON + 3 * WEEK) == [ORBIT]


def test_an_ephemeris_for_next_week_may_carry_the_number_of_this_one():
    turn = NOON - NOON % WEEK + WEEK
    (back,) = decode(encode_ephemeris(replace(ORBIT, toe=turn - WEEK, toc=turn - WEEK)), turn - HOUR)
    assert back.toe == back.toc == turn


def test_angles_wrap_and_impossible_values_are_refused():
    (back,) = decode(encode_ephemeris(replace(ORBIT, m0=1.5 * math.pi, accuracy=math.inf)))
    assert (back.m0, back.accuracy) == (-math.pi / 2, math.inf)
    with pytest.raises(OverflowError, match="af0"):
        encode_ephemeris(replace(ORBIT, af0=0.1))
