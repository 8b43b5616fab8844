import base64
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.gnss.errors import InputError
from protocols.ntrip.client import Reply, download_request, read_reply, upload_request
from protocols.ntrip.server import RefusedError, acceptance, read_request, refusal, table_reply
from protocols.ntrip.url import Url, parse_url


def request(data):
    return read_request(data, 4096)


def test_the_version_comes_from_its_field_and_not_from_http():
    assert request(b"GET /A HTTP/1.1\r\n\r\n").version == 1
    assert request(b"GET /A HTTP/1.0\r\nntrip-version: Ntrip/2.0\r\n\r\n").version == 2
    assert acceptance(request(b"GET /A HTTP/1.1\r\n\r\n")) == b"ICY 200 OK\r\n\r\n"


@pytest.mark.parametrize("target", [b"/VRS", b"VRS", b"/VRS/", b"/%56RS?x=1", b"http://host:2101/VRS"])
def test_a_mountpoint_is_found_however_it_is_written(target):
    assert request(b"GET %b HTTP/1.0\n\n" % target).mountpoint == "VRS"


@pytest.mark.parametrize("line", [b"SOURCE a b /M", b"SOURCE a b M", b"SOURCE a b /M HTTP/1.1"])
def test_every_form_of_source_is_read(line):
    found = request(line + b"\r\nSource-Agent: x\r\n\r\n\xd3")
    assert (found.upload, found.password, found.mountpoint, found.rest) == (True, "a b", "M", b"\xd3")


def test_a_position_in_the_head_comes_before_what_follows_it():
    assert request(b"GET /A HTTP/1.1\r\nNtrip-GGA: $ONE\r\n\r\n$TWO").rest == b"$ONE\r\n$TWO"


@given(st.text(st.characters(exclude_categories=["Cs"]), min_size=1, max_size=30), st.sampled_from([0, 2]))
def test_our_requests_are_read_by_our_caster(password, version):
    url = Url("ntrip", "::1", 2101, "A B", "zoë", password)
    sent = upload_request(url, version) if version else download_request(url)
    assert all(request(sent[:end]) is None for end in range(len(sent)))
    found = request(sent)
    assert (found.mountpoint, found.user, found.password, found.upload) == (
        "A B",
        "zoë",
        password,
        version > 0,
    )


@pytest.mark.parametrize(("data", "status"), [(b"\x16\x03\x01", 400), (b"GET /" + b"a" * 5000, 431)])
def test_nonsense_is_refused_without_waiting_for_its_end(data, status):
    with pytest.raises(RefusedError) as caught:
        request(data)
    assert b" %d " % status in refusal(None, caught.value)


@given(
    st.sampled_from([b"", b"GET ", b"SOURCE ", b"POST /\nAuthorization: Basic ", b"HTTP/1.1 "]), st.binary()
)
def test_any_bytes_give_an_answer_or_an_input_error(start, data):
    with suppress(InputError):
        assert (
            request(start + data + b"\n\n") is None
            or request(start + data + b"\n\n").mountpoint.isprintable()
        )
    with suppress(InputError):
        reply = read_reply(start + data)
        assert reply is None or (start + data).endswith(reply.rest)


@pytest.mark.parametrize("between", [b"", b"\r\n", b"Server: x/1\r\nDate: today\r\n\r\n"])
def test_whatever_follows_icy_the_data_is_kept(between):
    assert read_reply(b"ICY 200 OK\r\n" + between + b"\xd3\x00\n\n") == Reply(False, False, b"\xd3\x00\n\n")


@pytest.mark.parametrize("fields", [b"", b"Ntrip-Version: Ntrip/2.0\r\n"])
def test_a_table_is_told_from_a_stream(fields):
    asked = request(b"GET / HTTP/1.1\r\n%b\r\n" % fields)
    assert read_reply(table_reply(asked, b"ENDSOURCETABLE\r\n")).sourcetable
    assert not read_reply(acceptance(asked)).sourcetable


@pytest.mark.parametrize(
    ("reply", "remedy"),
    [
        (b"HTTP/1.0 401 Unauthorized\r\n", "password"),
        (b"ERROR - Bad Password\x1b\r\n", r"Password\?.*password"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n", "web page"),
        (b"\xd3\x00\x13\n", "tcp://"),
    ],
)
def test_a_refusal_says_what_to_do(reply, remedy):
    with pytest.raises(InputError, match=remedy):
        read_reply(reply)


def test_an_address_keeps_its_login_to_itself():
    url = parse_url("NTRIP://me@work.example:p/@:#%25ss@[::1]/M")
    assert url == Url("ntrip", "::1", 2101, "M", "me@work.example", "p/@:#%ss")
    assert str(url) == "ntrip://[::1]:2101/M"
    assert "ss" not in repr(url)


@pytest.mark.parametrize(
    "text", ["ntrip://me:secret/M", "me:secret@host", "tcp://host", "ntrip://a..b/secret"]
)
def test_a_bad_address_is_not_quoted(text):
    with pytest.raises(InputError, match="address") as caught:
        parse_url(text)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("place", [1, 2, 3])
@pytest.mark.parametrize("end", [b"\r\n", b"\n"])
def test_a_gga_on_a_line_among_the_fields(place, end):
    gga, lines = b"$GPGGA,,5200.0,N,00400.0,E,1", [b"GET /VRS HTTP/1.0", b"User-Agent: x", b"Accept: */*"]
    request = read_request(end.join([*lines[:place], gga, *lines[place:], b"", b"later"]), 1000)
    assert (request.agent, request.rest) == ("x", gga + b"\r\nlater")


@pytest.mark.parametrize("width", [64, 76])
@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r\n ", b"\r\n\t"])
def test_a_login_may_be_wrapped(width, end):
    user, password = "a.long.name@example.org", "0123456789" * 11
    encoded = base64.b64encode(f"{user}:{password}".encode())
    wrapped = end.join(encoded[at : at + width] for at in range(0, len(encoded), width))
    request = read_request(
        b"GET /A HTTP/1.0\r\nAuthorization: Basic %s\r\nUser-Agent: x\r\n\r\n" % wrapped, 999
    )
    assert (request.user, request.password, request.agent) == (user, password, "x")
