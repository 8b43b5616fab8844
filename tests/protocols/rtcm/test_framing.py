import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import calc_crc24q

from protocols.rtcm.bits import BitReader, BitWriter, Field, MalformedMessageError, pack
from protocols.rtcm.framing import crc24, frame, payload_of, split_frames

NMEA = b"$GNGGA,120000.00,5200.0,N,00500.0,E,1,12,0.6,10.0,M,43.0,M,,*4F\r\n"
noise = st.lists(
    st.sampled_from([NMEA, b"\xb5\x62\x02\x15", b"\xd3", b"\xd3\x03\xff"]) | st.binary(max_size=9)
)


@given(st.binary(max_size=70))
def test_the_checksum_is_that_of_pyrtcm(data):
    assert crc24(np.frombuffer(bytearray(data), np.uint8), 0, len(data)) == calc_crc24q(data)


@given(st.lists(st.tuples(noise, st.binary(min_size=2, max_size=40)), max_size=6))
def test_each_frame_comes_out_at_once_whatever_went_before(parts):
    tail = b""
    for rubbish, payload in parts:
        frames, tail = split_frames(tail + b"".join(rubbish) + frame(payload))
        assert [payload_of(found) for found in frames] == [payload]


@given(st.integers(0, 8 * 26 - 1))
def test_a_frame_with_one_wrong_bit_is_passed_over(bit):
    good = frame(bytes(range(20)))
    bad = (int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))
    assert split_frames(bad + good)[0] == [good]


def test_a_payload_can_be_1023_bytes_and_no_more():
    assert len(split_frames(frame(bytes(1023)))[0]) == 1
    with pytest.raises(OverflowError):
        frame(bytes(1024))


@given(
    st.data(), st.lists(st.tuples(st.integers(2, 38), st.sampled_from(["unsigned", "signed", "magnitude"])))
)
def test_fields_read_back(data, shapes):
    layout = [Field(f"f{n}", bits, kind, 0.25) for n, (bits, kind) in enumerate(shapes)]
    values = {field.name: data.draw(st.integers(*field.limits)) / 4 for field in layout}
    assert BitReader(pack(layout, values)).read(layout) == values


@pytest.mark.parametrize(
    ("kind", "value"), [("unsigned", -1), ("signed", 128), ("magnitude", -128), ("signed", np.nan)]
)
def test_a_value_that_does_not_fit_is_refused(kind, value):
    with pytest.raises(OverflowError):
        BitWriter().value(Field("x", 8, kind), value)


def test_reading_past_the_end_is_an_error():
    with pytest.raises(MalformedMessageError):
        BitReader(b"\xff").unsigned(9)
