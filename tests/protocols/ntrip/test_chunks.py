import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from protocols.gnss.errors import InputError
from protocols.ntrip.chunks import Dechunker, chunk
from protocols.ntrip.client import read_reply


@given(st.lists(st.binary(max_size=300)), st.integers(1, 50))
def test_any_cutting_gives_the_same_bytes(parts, step):
    coded, dechunker = b"".join(map(chunk, parts)) + b"0\r\n\r\nmore", Dechunker()
    assert b"".join(dechunker.feed(coded[at : at + step]) for at in range(0, len(coded), step)) == b"".join(
        parts
    )
    assert dechunker.ended


def test_extensions_capitals_and_bare_line_feeds_are_read():
    assert Dechunker().feed(b"A;name=x\n0123456789\n2 \r\nab\r\n") == b"0123456789ab"


@pytest.mark.parametrize("data", [b"-5\r\nabc", b"\xd3" * 300, b"3\r\nabcdef-\r\n"])
def test_broken_coding_is_an_input_error(data):
    with pytest.raises(InputError, match="chunk"):
        Dechunker().feed(data)


def test_a_real_casters_chunks_hide_most_frames(data):
    reply = read_reply((data / "streams/eph/orekit_rtcm3eph01.bin").read_bytes())
    assert reply.chunked
    frames = RTCMReader(io.BytesIO(Dechunker().feed(reply.rest)), quitonerror=0)
    assert sum(1 for _, message in frames if message) == 470
