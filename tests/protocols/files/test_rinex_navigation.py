import dataclasses
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.made_up_rinex import glonass, kepler, line, navigation
from protocols.files.rinex.navigation import read_navigation
from protocols.files.rinex.navigation_writer import NavigationWriter
from protocols.files.source import Source
from protocols.gnss.ephemeris import KeplerEphemeris
from protocols.gnss.errors import InputError
from protocols.gnss.time import HOUR, MINUTE, SECOND, WEEK
from protocols.rtcm.decoder import Decoder

SUNDAY = 2305 * WEEK
RECORDS = [kepler("G05"), kepler("E11", sources=517), kepler("E11", sources=258), kepler("C21"), glonass()]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("rinex") / "test.nav"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        notes = []
        return list(read_navigation(Source(path, notes.append))), notes

    return read


def test_each_system_comes_in_gps_time_and_metres(read):
    (gps, inav, fnav, beidou, russian), notes = read(navigation(*RECORDS))
    assert not notes
    assert (gps.toe, gps.sent, gps.iodc, gps.group_delays) == (
        SUNDAY + 2 * HOUR,
        SUNDAY + MINUTE,
        33,
        (-9e-9, 0),
    )
    assert (inav.message, fnav.message, inav.group_delays) == ("INAV", "FNAV", (-9e-9, -8e-9))
    assert (beidou.toe, beidou.toc, beidou.iodc) == (gps.toe + 14 * SECOND, gps.toe + 14 * SECOND, 4)
    assert (russian.toe, russian.channel) == (SUNDAY + 75 * MINUTE + 18 * SECOND, 5)
    assert russian.position == pytest.approx((19971100, 12189200, -10191900))


def test_a_transmission_in_the_week_before_or_at_no_known_time(read):
    records = [kepler(hour=0, sent=sent) for sent in (-7200, 597600, 0.9999e9)]
    assert [e.sent for e in read(navigation(*records))[0]] == [SUNDAY - 2 * HOUR, SUNDAY - 2 * HOUR, None]


def test_rinex_4_passes_over_the_records_that_we_do_not_use(read):
    others = "> STO G05 LNAV\n    2024 03 10 02 00 00 GPUT\n     1.0E+00\n> EPH G05 CNAV\n" + kepler("G05", 4)
    heads = ["G05 LNAV", "E11 INAV", "E11 FNAV", "C21 D1", "R03 FDMA"]
    records = [f"> EPH {head}\n{record}{others}" for head, record in zip(heads, RECORDS, strict=True)]
    assert read(navigation(*records, version=4.01)) == read(navigation(*RECORDS))


@pytest.mark.parametrize(("record", "kind"), [(kepler(), "N: GPS NAV DATA"), (glonass(), "G: GLONASS NAV")])
def test_rinex_2_gives_the_same(read, record, kind):
    first, *rest = record.replace("E", "D").splitlines(keepends=True)
    old = f"{first[1:3]} {first[6:20]}  0.0{first[23:]}" + "".join(text[1:] for text in rest)
    head = line(f"     2.11           {kind}", "RINEX VERSION / TYPE") + line("", "END OF HEADER")
    assert read(head + old) == read(navigation(record))


def test_other_encodings_and_joined_files(read):
    joined = (navigation(*RECORDS[:2]) + navigation(*RECORDS[2:])).replace("\n", "\r\n")
    assert read(joined, "utf-16") == read(navigation(*RECORDS))


@given(cut=st.integers(22, 300), last=st.sampled_from([kepler("G09"), glonass()]))
def test_a_cut_off_record_is_left_out(read, cut, last):
    ephemerides, notes = read(navigation(RECORDS[0], last)[:-cut])
    assert ephemerides == read(navigation(RECORDS[0]))[0]
    assert "cut off" in notes[0]


@given(at=st.floats(0, 1), noise=st.text("0123456789 E+-.\nGRn>", min_size=1, max_size=8))
def test_no_damage_raises_anything_but_an_input_error(read, at, noise):
    text = navigation(*RECORDS)
    place = int(at * len(text))
    try:
        assert len(read(text[:place] + noise + text[place + len(noise) :])[0]) >= 3
    except InputError as error:
        assert place < 170 and "test.nav" in str(error)


def test_what_is_written_is_read_back_and_repeats_are_dropped(read, tmp_path):
    ephemerides, _ = read(navigation(*RECORDS, kepler("J02")))
    ephemerides.append(dataclasses.replace(ephemerides[1], satellite=130, accuracy=math.inf, sent=None))
    writer = NavigationWriter(tmp_path / "out.nav")
    for ephemeris in ephemerides * 2:
        writer.write(ephemeris)
    writer.close()
    again = list(read_navigation(Source(writer.path)))
    assert again == ephemerides
    assert [e.sent for e in again] == [e.sent for e in ephemerides]


def test_real_files_agree_with_what_rtklib_encoded_from_them(data):
    folder = data / "netherlands-2021"
    files = {(e.satellite, e.toe): e for path in folder.glob("nav/*") for e in read_navigation(Source(path))}
    events = Decoder().feed((folder / "rtcm/DELF.rtcm3").read_bytes()[:300_000])
    logged = [event for event in events if hasattr(event, "toe")]
    assert len({type(event) for event in logged}) == 2
    for theirs in logged:
        ours = files[theirs.satellite, theirs.toe]
        kepler_fields = (
            "toc iode iodc af0 af1 sqrt_a e i0 omega0 omega m0 delta_n omega_dot i_dot cuc cus crc crs"
        )
        glonass_fields = "channel position velocity acceleration clock clock_rate"
        for name in (
            kepler_fields + " cic cis group_delays" if isinstance(ours, KeplerEphemeris) else glonass_fields
        ).split():
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-7, abs=1e-19), name
