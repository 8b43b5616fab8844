import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.files.text import decode_text, plain_chunks, printable

TEXT = "name = Liège €\nsecond line\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(encoding, end):
    assert decode_text(TEXT.replace("\n", end).encode(encoding)) == TEXT


@given(encoding=st.sampled_from(ENCODINGS), cut=st.integers(8, 60))
def test_a_stream_may_be_cut_anywhere(encoding, cut):
    data = TEXT.replace("\n", "\r\n").encode(encoding)
    assert decode_text(b"".join(plain_chunks([data[:cut], data[cut:]]))) == TEXT


def test_control_characters_do_not_reach_a_terminal():
    assert printable("a\x1b[2Jb\n\u202eé") == "a?[2Jb??é"
