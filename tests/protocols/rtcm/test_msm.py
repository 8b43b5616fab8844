"""Writing observations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.made_up_epochs import NOON, decode, make_epoch
from protocols.gnss.observations import HALF_CYCLE, SLIP, Epoch
from protocols.gnss.signals import LIGHT_SPEED, SBAS, SIGNALS, SYSTEMS
from protocols.gnss.time import MILLISECOND, SECOND, WEEK
from protocols.rtcm.encoder import Encoder
from protocols.rtcm.framing import split_frames
from protocols.rtcm.msm import encode_epoch, room_for
from protocols.rtcm.msm_fields import lock_indicator, lock_time
from protocols.rtcm.words import SPILL

L1 = LIGHT_SPEED / 1575.42e6
CELLS = [
    f"{SYSTEMS[signal.system]}{number:02d} {signal.code}"
    for signal in SIGNALS
    for number in range(20 if signal.system == SBAS else 1, 65)
    if signal.msm
]


def in_order(rows):
    return np.sort(rows, order=["satellite", "signal"])


@given(st.integers(1, 400), st.integers(4, 7), st.integers(0, WEEK // MILLISECOND), st.integers(0, 2**32))
def test_any_epoch_reads_back_within_half_a_step(count, msm, offset, seed):
    random = np.random.default_rng(seed)
    time, rows = make_epoch(
        NOON + offset * MILLISECOND, sorted(random.choice(CELLS, count, replace=False), reverse=True)
    )
    rows["phase"] += random.uniform(-900, 900, count)
    rows["rate"] += random.uniform(-0.4, 0.4, count)
    rows["flags"] = HALF_CYCLE * random.integers(0, 2, count)
    rows["phase"][random.random(count) < 0.1] = np.nan
    written = encode_epoch(Epoch(time, rows), 4095, msm)
    assert len(written) + SPILL <= room_for(count)
    (epoch,) = decode(written, time - WEEK // 3)
    back, rows = in_order(epoch.rows), in_order(rows)
    assert epoch.time == time
    assert back[["satellite", "signal"]].tolist() == rows[["satellite", "signal"]].tolist()
    assert np.array_equal(back["flags"] & HALF_CYCLE, rows["flags"])
    for name, coarse, fine in (("code", 2**-25, 2**-30), ("phase", 2**-30, 2**-32)):
        half_step = (coarse if msm < 6 else fine) * LIGHT_SPEED / 1000
        np.testing.assert_allclose(back[name], rows[name], rtol=0, atol=half_step + 1e-8)
    np.testing.assert_allclose(back["rate"], rows["rate"] if msm % 2 else np.nan, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    "names",
    [CELLS, [f"E{n + 1:02d} {c[4:]}" for n, c in enumerate([c for c in CELLS if c[:3] == "E01"] * 3)]],
)
def test_full_and_sparse_masks_stay_within_the_room_asked_for(names):
    written = encode_epoch(make_epoch(names=sorted(names)))
    assert len(written) + SPILL <= room_for(len(names))
    assert len(decode(written)[0].rows) == len(names)


def test_a_message_is_split_only_beyond_64_cells():
    for satellites, frames in ((16, 1), (17, 2)):
        names = [f"G{n + 1:02d} {code}" for n in range(satellites) for code in ("1C", "2W", "2L", "5Q")]
        assert len(split_frames(encode_epoch(make_epoch(names=names)))[0]) == frames


def test_what_msm_cannot_carry_is_left_out():
    assert encode_epoch(make_epoch(names=["R01 3Q", "S05 1C"])) == b""
    epoch = make_epoch(names=["G01 1C", "G01 2W", "R01 3Q"])
    epoch.rows["code"][1] += 5000
    (back,) = decode(encode_epoch(epoch))
    assert np.isnan(back.rows["code"]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("msm", "indicator", "seconds"),
    [
        (4, 0, 0),
        (4, 1, 0.032),
        (4, 15, 524.288),
        (7, 63, 0.063),
        (7, 64, 0.064),
        (7, 97, 0.132),
        (7, 704, 67108.864),
    ],
)
def test_lock_indicators_have_their_published_meaning(msm, indicator, seconds):
    assert lock_time(indicator, msm) == seconds
    assert lock_indicator(float(np.float32(seconds)), msm) == indicator


@given(st.floats(0, 1e6), st.sampled_from([4, 7]))
def test_a_lock_indicator_never_overstates(seconds, msm):
    assert min(seconds / 2 - 0.016, 524) <= lock_time(lock_indicator(seconds, msm), msm) <= seconds * 1.000001


@pytest.mark.parametrize("msm", [4, 7])
def test_a_phase_that_leaves_its_range_loses_whole_cycles_and_restarts_its_lock(msm):
    encoder, sent = Encoder(msm=msm), []
    for step in range(40):
        sent.append(make_epoch(NOON + 30 * step * SECOND, ["G05 1C"], lock=np.nan))
        sent[-1].rows["phase"] += -2.1e7 + 100 * step
        sent[-1].rows["flags"] = SLIP * (step == 3)
    rows = np.concatenate([epoch.rows for epoch in decode(b"".join(map(encoder.encode, sent)))])
    removed = (np.concatenate([epoch.rows for epoch in sent])["phase"] - rows["phase"]) / L1
    assert np.abs(removed - np.rint(removed)).max() < 0.002
    shifts = np.flatnonzero(np.diff(np.rint(removed), prepend=0))
    assert len(shifts) >= 4
    assert np.flatnonzero(rows["flags"] & SLIP).tolist() == sorted({3, *shifts})


def test_a_tag_between_milliseconds_moves_with_the_receiver_clock():
    epoch = make_epoch(NOON - 1000)
    (back,) = decode(Encoder().encode(epoch))
    assert back.time == NOON
    np.testing.assert_allclose(back.rows["code"] - epoch.rows["code"], 1e-6 * LIGHT_SPEED, atol=1e-3)
