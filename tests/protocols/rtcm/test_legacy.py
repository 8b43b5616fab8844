"""Writing 1004 and 1012."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from harness.made_up_epochs import NOON, convbin, decode, make_epoch, rinex_values
from protocols.gnss.observations import HALF_CYCLE, SLIP
from protocols.gnss.signals import LIGHT_SPEED, SIGNALS
from protocols.gnss.time import SECOND
from protocols.rtcm.legacy import encode_legacy

CELLS = ("G05 1C", "G05 2W", "G05 2L", "G05 5Q", "G07 1C", "R03 1C", "R03 2P", "E11 1C")
L1 = LIGHT_SPEED / 1575.42e6


def sample(time=NOON, names=CELLS, lock=1000.0):
    epoch = make_epoch(time, names, lock)
    epoch.rows["channel"][epoch.rows["satellite"] // 64 == 1] = 5
    return epoch


def read(data):
    return [message for _, message in RTCMReader(io.BytesIO(data), quitonerror=2)]


def test_pyrtcm_reads_back_two_bands_of_gps_and_glonass():
    rows = sample().rows
    gps, glonass = read(encode_legacy(sample(), 77))
    assert (gps.identity, gps.DF003, gps.DF004, gps.DF005, gps.DF006) == ("1004", 77, 302_400_000, 1, 2)
    assert (glonass.identity, glonass.DF005, glonass.DF038_01, glonass.DF040_01) == ("1012", 0, 3, 12)
    assert (gps.DF009_01, gps.DF010_01, gps.DF016_01, gps.DF013_01, gps.DF015_01) == (5, 0, 3, 127, 45)
    code = gps.DF011_01 + gps.DF014_01 * LIGHT_SPEED / 1000
    assert (code, code + gps.DF017_01) == pytest.approx(rows["code"][:2], abs=0.0101)
    assert (code + gps.DF012_01, code + gps.DF018_01) == pytest.approx(rows["phase"][:2], abs=0.0003)
    code = glonass.DF041_01 + glonass.DF044_01 * LIGHT_SPEED / 500
    assert (code + glonass.DF042_01, code + glonass.DF048_01) == pytest.approx(rows["phase"][5:7], abs=0.0003)


def test_rtklib_reads_the_same_values(tmp_path):
    epochs = [sample(NOON + second * SECOND) for second in range(3)]
    values = rinex_values(convbin(b"".join(map(encode_legacy, epochs)), NOON, tmp_path)[0])
    rows = epochs[1].rows
    assert values[NOON + SECOND, 4, "L1C"] * L1 == pytest.approx(rows["phase"][0], abs=0.0005)
    assert values[NOON + SECOND, 4, "C2W"] == pytest.approx(rows["code"][1], abs=0.011)
    assert values[NOON + SECOND, 66, "C2P"] == pytest.approx(rows["code"][6], abs=0.011)
    assert (NOON + SECOND, 6, "L2W") not in values


@given(st.integers(1, 32), st.floats(0, 2000), st.integers(0, 2**32))
def test_any_epoch_reads_back_within_half_a_step_and_claims_no_longer_lock(count, lock, seed):
    random = np.random.default_rng(seed)
    epoch = sample(names=[f"G{n + 1:02d} {code}" for n in range(count) for code in ("1C", "2W")], lock=lock)
    epoch.rows["code"] += random.uniform(-2e6, 4e6, count).repeat(2)
    epoch.rows["phase"] = epoch.rows["code"] + random.uniform(-250, 250, 2 * count)
    (back,), rows = decode(encode_legacy(epoch)), epoch.rows[:62]
    assert [SIGNALS[signal].code for signal in back.rows["signal"][:2]] == ["1C", "2W"]
    assert back.rows["code"] == pytest.approx(rows["code"], abs=0.0101)
    assert back.rows["phase"] == pytest.approx(rows["phase"], abs=0.00026)
    assert (back.rows["lock"] <= lock + 0.001).all() and (back.rows["lock"] > min(lock, 937) - 32).all()


def test_a_slip_has_no_lock_and_a_doubtful_phase_is_not_sent():
    epoch = sample()
    epoch.rows["flags"][:2] = SLIP, HALF_CYCLE
    assert read(encode_legacy(epoch))[0].DF013_01 == 0
    assert np.isnan(decode(encode_legacy(epoch))[0].rows["phase"][1])


def test_a_phase_beyond_its_field_is_moved_by_1500_cycles():
    epoch = sample()
    epoch.rows["phase"][0] += 1500 * L1
    assert encode_legacy(epoch) == encode_legacy(sample())
