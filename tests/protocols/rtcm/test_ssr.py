from collections import Counter
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from protocols.gnss.corrections import ROWS, Corrections
from protocols.gnss.geodesy import from_geodetic
from protocols.gnss.signals import SIGNAL_INDEX, satellite_index
from protocols.gnss.time import DAY, HOUR, SECOND, from_datetime
from protocols.rtcm.bits import message_type
from protocols.rtcm.framing import payload_of, split_frames
from protocols.rtcm.ssr import SsrDecoder, encode_atmosphere, encode_corrections, make_header
from protocols.rtcm.ssr_layouts import SIGNAL_OF_ID
from tests.ssr_fields import check_with_cssrlib, check_with_pyrtcm, cssrlib_decoder

NOW = from_datetime(datetime(2026, 2, 6, 20, 0, 39))
STREAMS = [
    "galileo_has_idd_2023229",
    "pyrtcm_1240_1264",
    "pyrtcm_igs_4076",
    "pyrtcm_ssr_1300_1302",
    "sc134_ssrtest_phasebias_vtec",
    "swift_bds_clk_phasebias_vtec",
    "swift_clk_phasebias_vtec",
    "swift_separate_orbit_clock",
]
# Version 1, made up: one station and two satellites.
ATMOSPHERE_SAMPLE = (
    "d3002c05a15254537b0e70002001e4f9880000025f0dbc7e007b080502808007400003fd4080f01cefff837fa8101e6023f0"
)


def decode(data, near=NOW):
    decoder = SsrDecoder(near)
    pairs = [(frame, decoder.decode(payload_of(frame))) for frame in split_frames(data)[0]]
    return [pair for pair in pairs if pair[1] is not None], decoder.dropped


def real(data, name):
    return decode((data / "streams/ssr" / f"{name}.rtcm3").read_bytes()[:20_000])


def made_up(kind, flavour, system, satellites=9, signals=3):
    random = np.random.default_rng(system)
    known = [s for s in SIGNAL_OF_ID[flavour][system, [0, 6, 1, 7, 9, 10]] if s >= 0][:signals]
    each = len(known) if kind.endswith("bias") else 1
    rows = np.zeros(satellites * each, ROWS[kind])
    rows["satellite"] = np.repeat(system * 64 + np.arange(satellites), each)
    spans = {"offset": 200, "rate": 1, "clock": 1, "bias": 50}
    for name in spans.keys() & set(rows.dtype.names):
        rows[name] = random.uniform(-spans[name], spans[name], rows[name].shape)
    others = {"iod": 201, "sigma": 0.026, "yaw": 4.0, "yaw_rate": -0.01, "integer": 1, "wide_lane": 2}
    for name, value in {**others, "discontinuity": 13, "signal": np.tile(known, satellites)}.items():
        if name in rows.dtype.names:
            rows[name] = value
    return Corrections(kind, NOW, rows, interval=5, issue=3, provider=700, solution=2)


@pytest.mark.parametrize("name", STREAMS)
def test_real_streams_read_as_pyrtcm_and_cssrlib_read_them(data, name):
    pairs, dropped = real(data, name)
    # That stream's BeiDou messages follow an older draft, with a 24-bit IOD and satellites counted from 0.
    assert ("corrections of the wrong length" in dropped) == bool(dropped) == name.startswith("swift_clk")
    checked = Counter()
    for frame, record in pairs[:40]:
        checked.update(pyrtcm=check_with_pyrtcm(frame, record), cssrlib=check_with_cssrlib(frame, record))
    assert min(checked["pyrtcm"], checked["cssrlib"]) >= 6


@pytest.mark.parametrize("name", STREAMS)
def test_real_messages_survive_being_written_again(data, name):
    for frame, record in real(data, name)[0]:
        flavour = "igs" if message_type(payload_of(frame)) == 4076 else "rtcm"
        for _, again in decode(encode_corrections(record, flavour), record.time)[0]:
            assert replace(again, rows=None) == replace(record, rows=None)
            assert np.array_equal(again.rows, record.rows)


def test_four_systems_of_a_real_stream_have_the_same_time(data):
    midnight = from_datetime(datetime(2020, 12, 1))
    stream = (data / "streams/ssr/swift_bds_clk_phasebias_vtec.rtcm3").read_bytes()[:5000]
    first = [record for _, record in decode(stream, midnight + HOUR)[0][:4]]
    assert [record.rows["satellite"][0] // 64 for record in first] == [0, 1, 2, 4]
    assert {record.time for record in first} == {midnight + 5 * SECOND}


@pytest.mark.parametrize("flavour", ["igs", "rtcm"])
@pytest.mark.parametrize("kind", ROWS)
def test_what_we_write_is_read_by_others_and_by_us(kind, flavour):
    for system in range(5):
        record = made_up(kind, flavour, system, satellites=7, signals=2)
        [(frame, again)], dropped = decode(encode_corrections(record, flavour), NOW - DAY // 3)
        assert not dropped
        assert replace(again, rows=None) == replace(record, rows=None)
        for name in record.rows.dtype.names:
            step = {"yaw": 0.013, "bias": 0.01 if kind == "code_bias" else 1e-4}.get(name, 4e-4)
            assert np.abs(again.rows[name].astype(float) - record.rows[name]).max() <= step / 2
        assert check_with_pyrtcm(frame, again) or (flavour, kind) in [
            ("rtcm", "phase_bias"),
            ("igs", "orbit"),
        ]
        if system not in (1, 3) or not kind.endswith("bias"):  # cssrlib lacks some ids of these systems
            check_with_cssrlib(frame, again)


def test_a_long_message_is_split_between_satellites():
    record = made_up("phase_bias", "igs", 2, satellites=63, signals=6)
    parts = [part for _, part in decode(encode_corrections(record, "igs"))[0]]
    assert [part.more for part in parts] == [True, False]
    assert parts[0].rows["satellite"][-1] != parts[1].rows["satellite"][0]
    assert np.array_equal(np.concatenate([part.rows["signal"] for part in parts]), record.rows["signal"])


def test_a_value_that_does_not_fit_is_left_out_and_never_wrapped():
    record = made_up("clock", "rtcm", 1, satellites=5)
    record.rows["clock"][:3, 0] = 209.8, np.nan, -209.7
    record.rows["satellite"][4] = satellite_index("R33")
    [(_, again)], _ = decode(encode_corrections(record, "rtcm"))
    assert again.rows["satellite"].tolist() == [66, 67]


def test_a_signal_without_an_id_is_left_out():
    record = made_up("code_bias", "igs", 2, satellites=1, signals=2)
    record.rows["signal"][0] = SIGNAL_INDEX[2, "1X"]
    assert [len(decode(encode_corrections(record, f))[0][0][1].rows) for f in ("igs", "rtcm")] == [1, 2]


def atmosphere_rows(stations, satellites):
    station = 2.3, 0.0123, 0.004, 1, 2
    return np.array(
        [
            [r, *from_geodetic(0.9, 0.001 * r, 50), *station, 7 * s, 0.5, r - s / 8, -0.011, 0.002, 1.5]
            for r in range(stations)
            for s in range(satellites)
        ]
    )


def test_an_atmosphere_of_many_frames_comes_out_whole_and_others_pass_over_it():
    rows = atmosphere_rows(100, 40)
    data = encode_atmosphere(make_header(NOW, 10, 5), rows)
    [(_, air)], dropped = decode(data)
    assert not dropped and (air.time, air.interval, air.issue) == (NOW, 10, 5)
    assert np.abs(air.stations["position"][air.links["station"]] - rows[:, 1:4]).max() <= 0.5
    assert air.links["ionosphere"] == pytest.approx(rows[:, 11], abs=2.5e-4)
    assert np.array_equal(air.links["satellite"], rows[:, 9])
    for frame in split_frames(data)[0]:
        assert RTCMReader.parse(frame).identity == "90"
        assert cssrlib_decoder().decode(frame)[1:] == (None,) * 4


def test_an_atmosphere_whose_end_was_lost_is_not_mixed_into_the_next():
    first, second = (
        encode_atmosphere(make_header(t, 1, 0), atmosphere_rows(9, 40)) for t in (NOW, NOW + SECOND)
    )
    [(_, air)], dropped = decode(b"".join(split_frames(first)[0][:-1]) + second)
    assert (air.time, len(air.stations)) == (NOW + SECOND, 9)
    assert dropped == {"atmosphere without its last part": 1}


def test_the_stored_atmosphere_sample_still_reads_and_another_version_does_not():
    frame = bytes.fromhex(ATMOSPHERE_SAMPLE)
    assert encode_atmosphere(make_header(NOW, 1, 0), atmosphere_rows(1, 2)) == frame
    [(_, air)], _ = decode(frame)
    assert air.stations["zenith"] == pytest.approx([0.0123])
    assert air.links["ionosphere"] == pytest.approx([0, -0.125])
    decoder = SsrDecoder(NOW)
    assert decoder.decode(b"\x05\xa2" + payload_of(frame)[2:]) is None
    assert decoder.dropped == {"atmosphere of another version": 1}


@given(
    st.sampled_from(
        [b"\x05\xa1RTS", b"\xfe\xc2\x34", b"\xfe\xc2\x7e", b"\x4f\x1f", b"\x42\x7f", b"\x4e\x40", b""]
    ),
    st.binary(max_size=1018) | st.binary(min_size=900, max_size=1018),
)
def test_noise_gives_a_sound_record_or_none(opening, rest):
    record = SsrDecoder(NOW).decode(opening + rest)
    if isinstance(record, Corrections):
        assert abs(record.time - NOW) <= 4 * DAY
        assert len(set(record.rows["satellite"] // 64)) <= 1


def test_a_message_cut_anywhere_is_counted():
    payload = payload_of(encode_corrections(made_up("phase_bias", "igs", 0), "igs"))
    decoder = SsrDecoder(NOW)
    assert not any(decoder.decode(payload[:size]) for size in range(3, len(payload)))
    assert decoder.dropped == {"corrections of the wrong length": len(payload) - 3}
