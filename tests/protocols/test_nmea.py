import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import GET, NMEAMessage, NMEAReader

from protocols.gnss.geodesy import from_geodetic, on_earth
from protocols.nmea import GgaReader, format_gga


def read(text):
    return GgaReader().feed(text.encode())


@given(st.floats(-89.9, 89.9), st.floats(0.1, 179.9), st.sampled_from([-1, 1]), st.floats(1, 9000))
def test_our_sentence_is_read_by_pynmeagps_and_by_us(latitude, longitude, side, height):
    position = from_geodetic(math.radians(latitude), math.radians(side * longitude), height)
    sentence = format_gga(position, 3723)
    theirs = NMEAReader.parse(sentence)
    assert (theirs.lat, theirs.lon) == pytest.approx((latitude, side * longitude), abs=1e-7)
    assert str(theirs.time) == "01:02:03"
    assert math.dist(GgaReader().feed(sentence)[0].position(0.0), position) < 0.003


@given(st.integers(1, 90))
def test_a_sentence_is_found_among_others_however_it_is_cut(step):
    sentence = b"$GNGGA,120000.00,5208.123456789,N,00450.123456789,W,4,31,0.5,1.2345,M,43.5000,M,1.2,0001\r\n"
    data, reader = b"\xb5b\x01$$GNRMC,1,A*00\r\n" + sentence + b"$GPGSV,1" + sentence, GgaReader()
    found = [gga for at in range(0, len(data), step) for gga in reader.feed(data[at : at + step])]
    assert len(found) == 2
    assert found[0] == pytest.approx(
        (math.radians(52.13539095), math.radians(-4.83539095), 44.7345, 4, 31, 1.2)
    )


def test_a_checksum_ends_a_sentence_without_a_line_break():
    assert len(GgaReader().feed(format_gga(from_geodetic(0.9, 0.1, 50)).strip())) == 1


@pytest.mark.parametrize(
    ("heights", "height"), [(",,,", None), ("0.0,M,0.0,M", None), ("0.0,M,43,M", 43), ("7,M,,", 7)]
)
def test_an_unknown_height_is_not_zero(heights, height):
    assert read(f"$BDGGA,,5200.0,N,00400.0,E,,,,{heights},,\n")[0].height == height


@pytest.mark.parametrize(
    "fields",
    [
        ",,,,0,00,99.99,,,,,,",
        "0000.000,N,00000.000,E,1,08,1,10,M,0,M,,",
        "5200.0,N,00400.0,E,0,00,,,,,,,",
        "9100.0,N,00400.0,E,1",
        "5275.0,N,00400.0,E,1",
        "5200.0,,00400.0,E,1",
        "nan,N,00400.0,E,1",
        "5200.0,N,00400.0,E,1,08,1,99999,M,0,M,,",
        "5200.0,N,00400.0,E,1,08,1,-12756000,M,0,M,,",
        "5200.0,N,00400.0,E,1,08,1,10,M,0,M,,*00",
    ],
)
def test_an_impossible_position_is_counted_and_never_given(fields):
    reader = GgaReader()
    assert reader.feed(f"$GPGGA,120000,{fields}\r\n".encode()) == []
    assert reader.dropped.total() == 1


@given(
    st.lists(st.sampled_from(["", "N", "E", "5200.1", "1e308", "-1", "4"]) | st.text(max_size=4), max_size=16)
)
def test_any_fields_give_a_place_on_earth_or_nothing(fields):
    text = "$GPGGA,,5200,N,00400,E," + ",".join(fields) + "\n"
    assert all(on_earth(gga.position(0.0)) for gga in GgaReader().feed(text.encode(errors="replace")))


@given(st.floats(-89, 89), st.floats(0.1, 179), st.sampled_from([-1, 1]), st.floats(1, 9000), st.booleans())
def test_we_read_what_pynmeagps_reads(latitude, longitude, side, altitude, precise):
    fields = {
        "lat": latitude,
        "lon": side * longitude,
        "alt": round(altitude, 3),
        "sep": -12.5,
        "diffAge": 2.0,
    }
    sentence = NMEAMessage("GN", "GGA", GET, hpnmeamode=precise, quality=5, numSV=9, **fields).serialize()
    theirs, (ours,) = NMEAReader.parse(sentence), GgaReader().feed(sentence)
    assert (math.degrees(ours.latitude), math.degrees(ours.longitude)) == pytest.approx(
        (theirs.lat, theirs.lon), abs=1e-8
    )
    assert ours[2:] == (theirs.alt + theirs.sep, theirs.quality, theirs.numSV, theirs.diffAge)


def test_neither_minutes_nor_seconds_are_rounded_up_to_sixty():
    position = from_geodetic(math.radians(53 - 1e-11), math.radians(-5 + 1e-11), 12.3456)
    start = b"$GPGGA,000000.00,5300.0000000,N,00500.0000000,W,4,07,1.0,12.346,M,0.0,M,,*"
    assert format_gga(position, 86_399.999, 4, 7).startswith(start)
