import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.ntrip.sourcetable import SourcetableEntry, format_sourcetable, parse_sourcetable


@pytest.mark.parametrize("name", ["sourcetable_gpsd.txt", "sourcetable_products_igs-ip.txt"])
def test_real_tables_give_every_stream(data, name):
    table = (data / "streams/ntrip" / name).read_bytes()
    rows = [line.decode("latin-1").split(";") for line in table.splitlines() if line.startswith(b"STR;")]
    streams = parse_sourcetable(table)
    assert [(s.mountpoint, s.nmea, s.bit_rate) for s in streams] == [
        (r[1], r[11] == "1", int(r[17])) for r in rows
    ]


def test_a_record_has_its_fields_in_order():
    stream = SourcetableEntry(
        "VRS", "a;b\r\n", latitude=52.004, longitude=-4.5, nmea=True, authentication="B"
    )
    assert format_sourcetable([stream]) == (
        b"STR;VRS;a,b??;RTCM 3.2;;2;;;;52.00;-4.50;1;0;;none;B;N;0;\r\nENDSOURCETABLE\r\n"
    )


def test_positions_are_brought_into_range_and_zero_is_unknown():
    west, nowhere, short = parse_sourcetable(b"STR;A;;;;;;;;40,5;350\nSTR;B;;;;;;;;0.00;0.00\nSTR;C;K\xf6ln")
    assert (west.latitude, west.longitude, short.identifier) == (40.5, -10, "Köln")
    assert math.isnan(nowhere.latitude)


@given(st.lists(st.text(st.characters(exclude_categories=["Cs"]), max_size=6) | st.just("inf"), max_size=25))
def test_any_record_is_read_as_printable_text(fields):
    streams = parse_sourcetable(";".join(["STR", "A", *fields]).encode())
    assert streams[0].mountpoint == "A"
    assert streams[0].identifier.isprintable()
