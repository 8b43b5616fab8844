"""The calling side of NTRIP 1 and 2: asking for a stream, offering one, and reading the caster's reply."""

import re
from base64 import b64encode
from typing import NamedTuple
from urllib.parse import quote

from protocols.files.text import printable
from protocols.gnss.errors import InputError
from protocols.ntrip.head import is_chunked, join_head, split_head
from protocols.ntrip.url import Url, join_host_port

_AGENT = "NTRIP rtserver"
# Bytes. It bounds what a peer whose reply never ends can make us hold.
_LONGEST_HEAD = 16_384
_STATUS = re.compile(r"(HTTP/\S+|SOURCETABLE) +(\d{3})")
_ICY_FIELDS = re.compile(rb"(?:[A-Za-z][\w-]*:[ -~]*\r?\n)*(?:\r?\n)?")
_REMEDIES = {
    401: "check the user name and the password",
    403: "check that this account may use the mountpoint",
    404: "check the mountpoint's name",
}


class Reply(NamedTuple):
    sourcetable: bool  # what follows is the table, and no stream
    chunked: bool
    rest: bytes  # what came after the head


def download_request(url: Url, gga: bytes = b"") -> bytes:
    """An NTRIP 2 request, which a caster of version 1 answers in its own way."""
    fields = _fields(url) | {"Ntrip-GGA": gga.decode().strip()}
    return join_head(f"GET /{quote(url.path)} HTTP/1.1", fields)


def upload_request(url: Url, version: int) -> bytes:
    """After it, version 2 sends chunks and version 1 plain bytes."""
    if version == 1:
        return join_head(f"SOURCE {url.password or url.user} /{url.path}", {"Source-Agent": _AGENT})
    fields = _fields(url) | {"Content-Type": "gnss/data", "Transfer-Encoding": "chunked"}
    return join_head(f"POST /{quote(url.path)} HTTP/1.1", fields)


def _fields(url: Url) -> dict[str, str]:
    login = b64encode(f"{url.user}:{url.password}".encode()).decode()
    return {
        "Host": join_host_port(url.host, url.port),
        "Ntrip-Version": "Ntrip/2.0",
        "User-Agent": _AGENT,
        "Authorization": f"Basic {login}" if url.user or url.password else "",
        "Connection": "close",
    }


def read_reply(data: bytes) -> Reply | None:
    """The reply in all that has come so far, or None if more is needed. A refusal raises InputError."""
    line, newline, rest = data.partition(b"\n")
    first = line.decode("latin-1").strip()
    if newline and (first.startswith("ICY 200") or first == "OK"):
        # Fields may follow, or data at once, or nothing for long. Any that come later are lost in framing.
        return Reply(False, False, _ICY_FIELDS.sub(b"", rest, count=1))
    if newline:
        _check_status(first)
    if first.startswith("SOURCETABLE") and newline:
        return Reply(True, False, rest)
    if head := split_head(data):
        _, fields, rest = head
        kind = fields.get("content-type", "").lower()
        if kind.startswith("text/html"):
            raise InputError("the answer is a web page and not NTRIP: check the port and the mountpoint")
        return Reply("sourcetable" in kind or rest.startswith((b"STR;", b"CAS;")), is_chunked(fields), rest)
    if len(data) > _LONGEST_HEAD:
        raise InputError("the answer is not NTRIP: check the port, or use tcp:// for a plain stream")
    return None


def _check_status(first: str) -> None:
    if first.startswith("ERROR"):
        raise InputError(
            f'the caster answers "{printable(first[:80])}": check the password and the mountpoint'
        )
    if not (status := _STATUS.match(first)):
        raise InputError("the answer is not NTRIP: check the port, or use tcp:// for a plain stream")
    if status[2] != "200":
        remedy = _REMEDIES.get(int(status[2]), "ask its operator if this lasts")
        raise InputError(f'the caster answers "{printable(first[:80])}": {remedy}')
