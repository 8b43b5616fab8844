"""Recorded and simulated streams, against RTKLIB and pyrtcm."""

import re
from collections import Counter
from datetime import datetime

import numpy as np
import pytest
from pyrtcm import RTCMReader

from harness.made_up_epochs import convbin, decode, epochs_of, rinex_values
from harness.support import ROOT
from protocols.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.signals import (
    BEIDOU,
    LIGHT_SPEED,
    PER_SYSTEM,
    SIGNAL_INDEX,
    SIGNALS,
    frequency,
    satellite_index,
)
from protocols.gnss.station import Equipment, Position
from protocols.gnss.time import BEIDOU_BEHIND_GPS, DAY, SECOND, WEEK, from_datetime, from_utc, to_text
from protocols.rtcm.bits import message_type
from protocols.rtcm.decoder import Decoder
from protocols.rtcm.ephemerides import encode_ephemeris
from protocols.rtcm.framing import payload_of, split_frames
from protocols.rtcm.msm import encode_epoch

# First epoch and number of epochs, as the data's catalogue gives them.
OBSERVATIONS = {
    "mixed/gpsd_f9t_msm7.bin": ("2019-10-17 08:13:47", 26),
    "mixed/ublox_msm7_mixed.bin": ("2022-02-08 08:42:17", 158),
    "ntrip/body_chunked.bin": ("2024-08-18 21:14:25", 33),
    "ntrip/body_plain.bin": ("2024-08-18 21:14:25", 33),
    "obs/glonass_day_rollover.rtcm3": ("2017-07-28 21:43:11", 7),
    "obs/gmsd_msm7_2012.rtcm3": ("2012-10-13 23:59:44", 257),
    "obs/gpsd_rtcm32_msm7.bin": ("2016-04-06 20:38:17", 24),
    "obs/javad_msm7.rtcm3": ("2018-01-02 19:35:51", 28),
    "obs/leica_legacy.rtcm3": ("2018-01-02 18:47:39", 21),
    "obs/qzsl6tool_20221213_msm7_all_eph.rtcm3": ("2022-12-13 01:09:22", 60),
    "obs/rtklib_testglo_legacy.rtcm3": ("2009-12-18 23:07:00", 186),
    "obs/septentrio_msm7.rtcm3": ("2018-01-02 19:58:05", 56),
    "obs/trimble_msm4.rtcm3": ("2017-12-29 20:11:12", 153),
    "obs/uscl_35_types_msm6_msm7.rtcm3": ("2024-03-13 16:35:45", 1),
    "pair/roma_msm5.rtcm3": ("2026-02-06 20:00:44", 2700),
    "pair/rovr_msm5.rtcm3": ("2026-02-06 20:00:39", 2635),
    "pair/str17_week_rollover.rtcm3": ("2018-07-14 23:50:18", 1126),
    "pair/str24_week_rollover.rtcm3": ("2018-07-14 23:50:09", 1134),
    "vrs/geopp_sep.rtcm3": ("2018-01-10 17:52:48", 22),
    "vrs/jenoba_jrr32m_msm5.rtcm3": ("2018-06-07 08:40:39", 67),
    "vrs/jenoba_jvr32m_msm5.rtcm3": ("2018-06-07 08:42:29", 64),
    "with_rinex/ucsf_4s.rtcm3": ("2016-07-10 23:59:14", 3),
}
ALL_SYSTEMS = "obs/qzsl6tool_20221213_msm7_all_eph.rtcm3"
SIMULATED = [f"replay_logs/rtcm/S00{number}.rtcm3" for number in (1, 2, 3)]  # one of each make


def load(data, name):
    return (data / "streams" / name).read_bytes(), from_datetime(
        datetime.fromisoformat(OBSERVATIONS[name][0])
    )


@pytest.fixture
def log(request):
    """A stream's bytes and start. A simulated one needs no data folder."""
    if request.param in SIMULATED:
        return (ROOT / request.param).read_bytes()[:40_000], from_datetime(datetime(2026, 3, 3, 10))
    return load(request.getfixturevalue("data"), request.param)


def as_rinex(epochs):
    values = {}
    for time, rows in epochs:
        for code, phase, rate, strength, _, satellite, signal, _, channel in rows.tolist():
            system, band, name, _ = SIGNALS[signal]
            per_metre = frequency(system, band, channel) / LIGHT_SPEED
            for kind, value in zip(
                "CLDS", (code, phase * per_metre, -rate * per_metre, strength), strict=True
            ):
                if value == value:
                    values[time, satellite, kind + name] = value
    return values


def differences(ours, theirs):
    return {
        key: (ours.get(key), value)
        for key, value in theirs.items()
        if not abs(ours.get(key, np.inf) - value) < 1.1e-3
    }


def test_every_file_is_read_and_its_frames_are_counted(data):
    catalogue = (data / "streams/README.md").read_text()
    paths = sorted(data.glob("streams/*/*"))
    assert len(paths) > 30
    for path in paths:
        entry = catalogue.split(f"## {path.parent.name}/{path.name}\n")[1].split("\n## ")[0]
        listed = Counter()
        for line in re.findall(r"^- (.*); other bytes", entry, re.MULTILINE):
            for number, count in re.findall(r"(\d+)(?:_\d+)?:(\d+)", line):
                listed[int(number)] += int(count)
        decoder = Decoder()
        decoder.feed(path.read_bytes())
        decoder.flush()
        assert decoder.messages == listed, path.name
        assert "malformed message" not in decoder.dropped, path.name


@pytest.mark.parametrize("name", OBSERVATIONS)
def test_epochs_and_their_week_come_from_the_stream_or_are_asked_for(data, name):
    stream, start = load(data, name)
    decoder = Decoder()
    epochs = epochs_of(decoder.feed(stream) + decoder.flush())
    assert decoder.undated == (not {1013, 1029, 1019, 1042, 1045, 1046} & set(decoder.messages))
    if decoder.undated:
        assert not epochs
        epochs = epochs_of(decode(stream, start - start % DAY + DAY // 2))
    assert (to_text(epochs[0].time + SECOND // 2), len(epochs)) == OBSERVATIONS[name]
    assert np.all(np.diff([epoch.time for epoch in epochs]) > 0)


def frames_of(stream, *types):
    return [frame for frame in split_frames(stream)[0] if message_type(payload_of(frame)) in types]


def middle(stream):
    """Of a long log, the part with the turn of the week, after the messages that give GLONASS channels."""
    part = stream[len(stream) * 48 // 100 : len(stream) * 56 // 100]
    return b"".join(frames_of(stream, 1020)) + part if len(stream) > 500_000 else stream


@pytest.mark.parametrize("log", [*SIMULATED, *(n for n in OBSERVATIONS if "gmsd" not in n)], indirect=True)
def test_observations_equal_those_of_convbin(log, request, tmp_path):
    (stream, start), name = log, request.node.callspec.params["log"]
    stream = middle(stream)
    if "str17" in name:  # RTKLIB loses the week for good at BeiDou tags below zero.
        below_zero = [frame for frame in frames_of(stream, 1127) if frame[6] == 0xFF]
        stream = b"".join(frame for frame in split_frames(stream)[0] if frame not in below_zero)
    ours, theirs = (
        as_rinex(epochs_of(decode(stream, start))),
        rinex_values(convbin(stream, start, tmp_path)[0]),
    )
    if "uscl" in name:  # G31 is in the legacy message alone, which we ignore beside MSM.
        theirs = {key: value for key, value in theirs.items() if key[1] != satellite_index("G31")}
    assert not differences(ours, theirs)
    assert len(theirs) > 0.8 * len(ours)  # RTKLIB leaves out epochs that lack their end, and newer signals.


def test_beidou_tagged_in_gps_time_joins_its_epoch(data, tmp_path):
    """RTKLIB puts these messages 14 s late, and loses the other systems for it."""
    stream, start = load(data, "obs/gmsd_msm7_2012.rtcm3")
    late = rinex_values(convbin(stream, start, tmp_path)[0])
    theirs = {(time - BEIDOU_BEHIND_GPS, *rest): value for (time, *rest), value in late.items()}
    assert {key[1] // PER_SYSTEM for key in theirs} == {BEIDOU}
    assert not differences(as_rinex(epochs_of(decode(stream, start))), theirs)


def test_nothing_slips_or_goes_missing_at_the_turn_of_the_week(data):
    stream, start = load(data, "pair/str17_week_rollover.rtcm3")
    turn = start - start % WEEK + WEEK
    around = [
        rows for time, rows in epochs_of(decode(stream, start)) if -5 * SECOND < time - turn < 25 * SECOND
    ]
    assert len(around) == 29
    assert all(
        BEIDOU in rows["satellite"] // PER_SYSTEM and not (rows["flags"] & SLIP).any() for rows in around
    )


@pytest.mark.parametrize("msm", [4, 5, 6, 7])
@pytest.mark.parametrize("log", [ALL_SYSTEMS, SIMULATED[0]], indirect=True)
def test_convbin_and_pyrtcm_read_back_our_observations(log, msm, tmp_path):
    stream, start = log
    events = decode(stream, start)
    b2a = SIGNAL_INDEX[BEIDOU, "5P"]  # which RTKLIB 2.4.3 does not know
    epochs = [
        Epoch(time, rows[np.isfinite(rows["code"]) & (rows["signal"] != b2a)])
        for time, rows in epochs_of(events)[1:6]
    ]
    channels = b"".join(encode_ephemeris(e) for e in events if isinstance(e, GlonassEphemeris))
    written = b"".join(encode_epoch(epoch, 77, msm) for epoch in epochs)
    original = {key: v for key, v in as_rinex(epochs).items() if msm % 2 or key[2][0] != "D"}
    theirs = rinex_values(convbin(channels + written, start, tmp_path)[0])
    assert theirs.keys() == original.keys()
    half_step = {"C": 0.0095, "L": 0.0021, "D": 0.001, "S": 0.5} if msm < 6 else dict.fromkeys("CLDS", 0.001)
    assert all(abs(theirs[key] - value) <= half_step[key[2][0]] for key, value in original.items())

    messages = [RTCMReader.parse(frame) for frame in split_frames(encode_epoch(epochs[0], 77, msm))[0]]
    assert [message.DF393 for message in messages] == [1] * (len(messages) - 1) + [0]
    assert sum(message.NCell for message in messages) == len(epochs[0].rows)
    assert {message.DF003 for message in messages} == {77}
    gps, first = messages[0], epochs[0].rows[0]
    milliseconds = gps.DF397_01 + gps.DF398_01 + (gps.DF400_01 if msm < 6 else gps.DF405_01)
    assert milliseconds * LIGHT_SPEED / 1000 == pytest.approx(first["code"], abs=0.01)


def navigation_records(text):
    """{heading: numbers} of a RINEX 3 navigation file."""
    records = {}
    for record in re.split(r"\n(?=\S)", text.partition("END OF HEADER")[2])[1:]:
        numbers = [float(x.replace("D", "E")) for x in re.findall(r"-?\d*\.\d+[DE][-+]\d\d", record)]
        records[record[:23], record[0] == "E" and int(numbers[20]) & 1] = numbers
    return records


def in_rinex_order(e):
    if isinstance(e, GlonassEphemeris):
        x, y, z = (np.array([e.position, e.velocity, e.acceleration]).T / 1000).tolist()
        return [e.clock, e.clock_rate, None, *x, e.health, *y, e.channel, *z, e.age]
    names = "af0 af1 af2 iode crs delta_n m0 cuc e cus sqrt_a - cic omega0 cis i0 crc omega"
    names += " omega_dot i_dot - - - - health"
    second = e.group_delays[1] if e.message in ("INAV", "D1D2") else None
    return [*(getattr(e, name, None) for name in names.split()), e.group_delays[0], second]


def test_ephemerides_equal_those_of_convbin_as_received_and_as_we_write_them(data, tmp_path):
    stream, start = load(data, ALL_SYSTEMS)
    ephemerides = [e for e in decode(stream, start) if isinstance(e, KeplerEphemeris | GlonassEphemeris)]
    written = b"".join(map(encode_ephemeris, ephemerides))
    assert decode(written, start) == ephemerides
    assert len({RTCMReader.parse(frame).identity for frame in split_frames(written)[0]}) == 6
    ours = {}
    for e in ephemerides:
        time = e.toc if isinstance(e, KeplerEphemeris) else e.toe
        ours[e.satellite, time, getattr(e, "message", "") == "INAV"] = in_rinex_order(e)
    for log in (stream, written):
        records = navigation_records(convbin(log, start, tmp_path)[1])
        assert {heading[0] for heading, _ in records} >= set("GREJC")
        for (heading, inav), numbers in records.items():
            if heading[0] == "I":
                continue
            time = from_datetime(datetime(*map(int, heading[4:].split())))
            time = {"R": from_utc(time), "C": time + BEIDOU_BEHIND_GPS}.get(heading[0], time)
            for mine, theirs in zip(ours[satellite_index(heading[:3]), time, inav], numbers, strict=False):
                assert mine is None or mine == pytest.approx(theirs, rel=1e-11, abs=0), heading


def test_galileo_ephemerides_that_carry_the_gps_week_are_dated_right(data):
    events = decode((data / "streams/ssr/sc134_ssrtest_phasebias_vtec.rtcm3").read_bytes()[:400_000], None)
    galileo = [e for e in events if isinstance(e, KeplerEphemeris) and e.message == "INAV"]
    assert {e.toe // WEEK for e in galileo} == {2404}


def test_station_messages_equal_those_of_pyrtcm(data):
    stream, start = load(data, "obs/uscl_35_types_msm6_msm7.rtcm3")
    position, names = (RTCMReader.parse(frame) for frame in frames_of(stream, 1006, 1033))
    events = decode(stream, start)
    ours = [event for event in events if isinstance(event, Position)][-1]
    assert (*ours.reference_point, ours.height) == (
        position.DF025,
        position.DF026,
        position.DF027,
        position.DF028,
    )
    equipment = [event for event in events if isinstance(event, Equipment)][-1]
    assert (equipment.antenna, equipment.receiver) == ("SEPCHOKE_B3E6   SPKE", "SEPT POLARX5")
    assert len(equipment.firmware) == names.DF229


@pytest.mark.parametrize(
    "log",
    ["mixed/gpsd_f9t_msm7.bin", "obs/leica_legacy.rtcm3", "ntrip/body_plain.bin", SIMULATED[0]],
    indirect=True,
)
@pytest.mark.parametrize("size", [1, 97, 1460])
def test_how_a_stream_is_cut_changes_nothing(log, size):
    stream, start = log
    stream, whole, cut = stream[:12_000], Decoder(start), Decoder(start)
    expected = whole.feed(stream) + whole.flush()
    events = [event for at in range(0, len(stream), size) for event in cut.feed(stream[at : at + size])]
    assert repr(events + cut.flush()) == repr(expected)
    assert (cut.messages, cut.dropped) == (whole.messages, whole.dropped)
