"""The address of a stream: `ntrip://user:password@host:port/MOUNTPOINT` and its relatives."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from protocols.gnss.errors import InputError

_DEFAULT_PORTS = {"ntrip": 2101, "ntrips": 443, "tcp": None, "mqtt": 1883, "mqtts": 8883}
_HOST_PORT = re.compile(
    r"(?:\[([0-9a-fA-F:.]+)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))(?::([0-9]{1,5}))?", re.ASCII
)


@dataclass(frozen=True, slots=True)
class Url:
    """Neither `str` nor `repr` shows the login."""

    scheme: str
    host: str
    port: int
    path: str = ""  # mountpoint or topic, without the first slash
    user: str = field(default="", repr=False)
    password: str = field(default="", repr=False)

    @property
    def tls(self) -> bool:
        return self.scheme in ("ntrips", "mqtts")

    def __str__(self) -> str:
        return f"{self.scheme}://{join_host_port(self.host, self.port)}/{self.path}".removesuffix("/")


def join_host_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def split_host_port(text: str, default_port: int | None = None) -> tuple[str, int]:
    """`host:port` or `[::1]:port`. The error does not quote the text, which may hold a password."""
    match = _HOST_PORT.fullmatch(text.strip())
    if not match or not (match[1] or match[2]):
        raise InputError("the address should be HOST:PORT, such as 127.0.0.1:2101")
    port = int(match[3]) if match[3] else default_port
    if port is None or port > 65535:
        raise InputError("the address needs a port up to 65535 after the host, such as 127.0.0.1:2101")
    return match[1] or match[2], port


def parse_url(text: str) -> Url:
    """The login ends at the last `@`, so that only `%` needs escaping in a password."""
    scheme, separator, rest = text.strip().partition("://")
    scheme = scheme.lower()
    if not separator or scheme not in _DEFAULT_PORTS:
        raise InputError(
            f"the address should start with one of {', '.join(s + '://' for s in _DEFAULT_PORTS)}"
        )
    login, _, place = rest.rpartition("@")
    user, _, password = login.partition(":")
    host_port, _, path = place.partition("/")
    host, port = split_host_port(host_port, _DEFAULT_PORTS[scheme])
    return Url(scheme, host, port, unquote(path), unquote(user), unquote(password))
