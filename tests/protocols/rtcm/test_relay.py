import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from protocols.rtcm.framing import frame, split_frames
from protocols.rtcm.relay import frame_type, heading, restart_locks

LOCKS = ("DF013", "DF019", "DF043", "DF049", "DF402", "DF407")


def fields(whole_frame):
    return {name: value for name, value in vars(RTCMReader.parse(whole_frame)).items() if name[:2] == "DF"}


@pytest.mark.parametrize(
    "name", ["obs/uscl_35_types_msm6_msm7.rtcm3", "obs/trimble_msm4.rtcm3", "vrs/jenoba_jvr32m_msm5.rtcm3"]
)
def test_pyrtcm_finds_the_locks_at_zero_and_all_else_as_it_was(data, name):
    frames = [f for f in split_frames((data / "streams" / name).read_bytes())[0][:40] if heading(f)]
    cleared = 0
    for whole in frames:
        before, found = fields(whole), heading(whole)
        assert fields(restart_locks(whole)) == {k: 0 if k[:5] in LOCKS else v for k, v in before.items()}
        assert found.station_id == before["DF003"]
        assert found.more == before.get("DF393", before.get("DF005"))
        cleared += restart_locks(whole) != whole
    assert cleared > 10


@given(st.sampled_from([1004, 1012, 1071, 1074, 1127, 1005]), st.binary(max_size=200))
def test_any_content_stays_one_valid_frame_of_its_type(number, rest):
    whole = frame((number << 4).to_bytes(2) + rest)
    (result,), _ = split_frames(restart_locks(whole))
    assert (frame_type(result), len(result), heading(result)) == (number, len(whole), heading(whole))


def test_an_empty_frame_has_no_type():
    assert (frame_type(frame(b"")), heading(frame(b""))) == (0, None)
