"""The caster's side of NTRIP 1 and 2: reading the request of a rover or a base, and answering it."""

import binascii
import re
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import unquote

from protocols.files.text import printable
from protocols.gnss.errors import InputError
from protocols.ntrip.head import is_chunked, join_head, peer_text, split_head

_SERVER = "NTRIP rtserver"
_METHODS = (b"GET ", b"POST ", b"SOURCE ")
_HTTP_VERSION = re.compile(r" +HTTP/\S*$")
_GGA_LINE = re.compile(rb"\n[ \t]*(\$[A-Z]{2}GGA,[^\r\n]*)")  # some rovers put one among the fields
_ORIGIN = re.compile(r"^\w+://[^/]*")  # a client set up for a proxy sends the whole address


class RefusedError(InputError):
    """A request that will not be served. `cause` is one of a few fixed phrases, so that it can be counted."""

    def __init__(self, status: HTTPStatus, cause: str) -> None:
        super().__init__(cause)
        self.status = status
        self.cause = cause


@dataclass(frozen=True, slots=True)
class Request:
    method: str  # GET, POST or SOURCE
    mountpoint: str  # empty for the sourcetable
    version: int = 1
    web: bool = False  # from a browser or curl, which understand only HTTP replies
    agent: str = ""
    user: str = ""
    password: str = field(default="", repr=False)
    chunked: bool = False  # the body that follows comes in HTTP chunks
    takes_chunks: bool = False
    rest: bytes = field(default=b"", repr=False)  # a GGA in the head, and what came after the head

    @property
    def upload(self) -> bool:
        return self.method != "GET"

    @property
    def http(self) -> bool:
        return self.version == 2 or self.web


def read_request(data: bytes, longest: int) -> Request | None:
    """The request in all that has come so far, or None if more is needed. Raises RefusedError."""
    start = data.lstrip(b"\r\n")
    if not any(method.startswith(start[: len(method)]) for method in _METHODS):
        raise RefusedError(HTTPStatus.BAD_REQUEST, "not an NTRIP request")
    head = split_head(start)
    if len(data) - (len(head[2]) if head else 0) > longest:
        raise RefusedError(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, "request too long")
    if head is None:
        return None
    first, fields, rest = head
    if ggas := _GGA_LINE.findall(start, 0, len(start) - len(rest)):
        fields["ntrip-gga"] = ggas[-1].decode("latin-1")
    return _request(first, fields, rest)


def read_unfinished_request(data: bytes, longest: int) -> Request | None:
    """For a client that has stopped without the closing blank line. None unless its first line is whole."""
    if b"\n" not in data.lstrip(b"\r\n"):
        return None
    return read_request(data.rstrip(b"\r\n") + b"\r\n\r\n", longest)


def _request(first: str, fields: dict[str, str], rest: bytes) -> Request:
    method, _, target = _HTTP_VERSION.sub("", first).partition(" ")
    agent = printable(fields.get("user-agent", fields.get("source-agent", ""))[:80])
    if method == "SOURCE":
        password, _, target = target.strip().rpartition(" ")
        password = peer_text(password.strip().encode("latin-1"))
        return Request(method, _mountpoint(target), agent=agent, password=password, rest=rest)
    version = 2 if method == "POST" or "2.0" in fields.get("ntrip-version", "") else 1
    user, password = _login(fields.get("authorization", ""))
    if method == "GET" and "ntrip-gga" in fields:
        rest = fields["ntrip-gga"].encode("latin-1") + b"\r\n" + rest
    return Request(
        method,
        _mountpoint(target),
        version,
        web="ntrip-version" not in fields and agent.startswith(("Mozilla/", "curl/", "Wget/")),
        agent=agent,
        user=user,
        password=password,
        chunked=is_chunked(fields),
        takes_chunks=version == 2 and first.endswith("HTTP/1.1"),
        rest=rest,
    )


def _mountpoint(target: str) -> str:
    return printable(unquote(_ORIGIN.sub("", target.strip()).partition("?")[0]).strip("/ ")[:100])


def _login(authorization: str) -> tuple[str, str]:
    scheme, _, encoded = authorization.partition(" ")
    try:
        plain = binascii.a2b_base64(encoded.strip() + "==") if scheme.lower() == "basic" else b""
    except ValueError:
        plain = b""
    user, _, password = peer_text(plain).partition(":")
    return user, password


def _head(first: str, request: Request, fields: dict[str, str]) -> bytes:
    version = "Ntrip/2.0" if request.version == 2 else ""
    return join_head(first, {"Ntrip-Version": version, "Server": _SERVER, "Connection": "close"} | fields)


def acceptance(request: Request, chunked: bool = False) -> bytes:
    if not request.http:
        return b"ICY 200 OK\r\n\r\n"  # RTKLIB takes any field for data; others wait for the blank line
    stream = {
        "Cache-Control": "no-store",
        "Content-Type": "gnss/data",
        "Transfer-Encoding": "chunked" if chunked else "",
    }
    return _head("HTTP/1.1 200 OK", request, {} if request.upload else stream)


def table_reply(request: Request, table: bytes) -> bytes:
    first = "HTTP/1.1 200 OK" if request.http else "SOURCETABLE 200 OK"
    kind = "gnss/sourcetable" if request.version == 2 else "text/plain"
    fields = {"Content-Type": kind, "X-Content-Type-Options": "nosniff", "Content-Length": str(len(table))}
    return _head(first, request, fields) + table


def refusal(request: Request | None, error: RefusedError) -> bytes:
    """`request` is None where it could not be read. Nothing of it is sent back."""
    request = request or Request("GET", "")
    unauthorized = error.status == HTTPStatus.UNAUTHORIZED
    if request.method == "SOURCE":
        return f"ERROR - {'Bad Password' if unauthorized else error.cause.capitalize()}\r\n".encode()
    body = error.cause.encode() + b"\r\n"
    fields = {
        "WWW-Authenticate": 'Basic realm="rtserver"' if unauthorized else "",
        "Content-Type": "text/plain",
        "Content-Length": str(len(body)),
    }
    first = f"HTTP/1.{int(request.http)} {error.status.value} {error.status.phrase}"
    return _head(first, request, fields) + body
