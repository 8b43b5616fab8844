"""The kinds of value that options take. No message here quotes a value, which might be a password."""

import ipaddress
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo

from protocols.gnss.errors import InputError
from protocols.gnss.signals import MODELLED_SYSTEMS, SYSTEMS
from protocols.ntrip.url import Url, join_host_port, parse_url, split_host_port

NAME = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,31}"  # of a station or a region
_Value = TypeVar("_Value")


class Address(NamedTuple):
    host: str
    port: int

    @property
    def loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def __str__(self) -> str:
        return join_host_port(self.host, self.port)


def parse_address(text: str) -> Address:
    """`HOST:PORT`, or a port alone for loopback."""
    return Address(*split_host_port(f"127.0.0.1:{text}" if text.isdigit() else text))


def _parsed(parse: Callable[[str], _Value], value: object) -> _Value:
    try:
        return parse(str(value))
    except InputError as error:
        raise ValueError(str(error)) from None


def _url(*schemes: str, stream: bool = True) -> Callable[[object], Url]:
    def check(value: object) -> Url:
        url = value if isinstance(value, Url) else _parsed(parse_url, value)
        if url.scheme not in schemes:
            raise ValueError(f"should start with {' or '.join(scheme + '://' for scheme in schemes)}")
        if stream and not url.path and url.scheme != "tcp":
            raise ValueError("needs a mountpoint or topic after the port, such as /DELF00NLD0")
        if stream and re.search("[#+]", url.path) and url.scheme.startswith("mqtt"):
            raise ValueError("needs one station's topic, without # or +")
        return url

    return check


_stream_url = _url("ntrip", "ntrips", "tcp", "mqtt", "mqtts")


def _source(value: object) -> Url | None:
    if value is None or str(value).strip().lower() == "push":
        return None
    if "://" not in str(value):
        raise ValueError('should be "push", or an address such as ntrip://user:password@host:2101/MOUNTPOINT')
    return _stream_url(value)


def _web_url(text: str) -> str:
    try:
        parts = urlsplit(text := text.strip())
        fit = parts.scheme in ("http", "https") and parts.port != 0 and not re.search(r"\s", text)
    except ValueError:
        fit = False
    if not fit or not re.fullmatch(r"[A-Za-z0-9_.:-]+", parts.hostname or ""):
        raise ValueError("should be an address that starts with https:// or http:// and a host's plain name")
    return text


def _tiles(text: str) -> str:
    if not all(f"{{{letter}}}" in text for letter in "zxy") or "@" in urlsplit(text).netloc:
        raise ValueError("should hold {z}, {x} and {y} where the tile's numbers go, and no login")
    return text


def written_path(folder: Path, path: Path) -> Path:
    """Counts from the configuration's `folder`; under systemd that is read-only, and another is named."""
    state = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    path = path.expanduser()
    return Path(state, path) if state and not os.access(folder / path, os.W_OK) else folder / path


def folder_of(info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path())


def _existing(path: Path, info: ValidationInfo, exists: Callable[[Path], bool], kind: str) -> Path:
    path = folder_of(info) / path.expanduser()
    if not exists(path):
        raise ValueError(f"there is no {kind} {str(path)!r}; paths count from the configuration's folder")
    return path


def _path(exists: Callable[[Path], bool], kind: str) -> AfterValidator:
    return AfterValidator(lambda path, info: _existing(path, info, exists, kind))


def _files(value: object, info: ValidationInfo) -> tuple[Path, ...]:
    paths = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(path, str | Path) for path in paths):
        raise ValueError("should be a file's name in quotes, or a list of such")
    return tuple(_existing(Path(str(path)), info, Path.is_file, "file") for path in paths)


def _name(text: str) -> str:
    if not re.fullmatch(NAME, text := text.strip()):
        raise ValueError("should be 1 to 32 letters A to Z, digits, dots, hyphens or underscores")
    return text.upper()


def _user_name(text: str) -> str:
    if not text or len(text) > 100 or ":" in text or not text.isprintable():
        raise ValueError("should be 1 to 100 printable characters, without a colon")
    return text


def _systems(text: str) -> str:
    letters = set(re.sub(r"[\s,+]", "", text.upper()))
    if not letters or not letters <= set(SYSTEMS[:MODELLED_SYSTEMS]):
        raise ValueError(f"should be letters out of {SYSTEMS[:MODELLED_SYSTEMS]}")
    return "".join(letter for letter in SYSTEMS if letter in letters)


def _topic(text: str) -> str:
    if not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", text):
        raise ValueError("should be words of letters, digits, dots or hyphens, joined by slashes")
    return text


def _any_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(_any_case)
Listen = Annotated[Address, PlainValidator(lambda value: _parsed(parse_address, value))]
Source = Annotated[Url | None, PlainValidator(_source)]
StreamUrl = Annotated[Url, PlainValidator(_stream_url)]
CasterUrl = Annotated[Url, PlainValidator(_url("ntrip", "ntrips"))]
BrokerUrl = Annotated[Url, PlainValidator(_url("mqtt", "mqtts", stream=False))]
File = Annotated[Path, _path(Path.is_file, "file")]
Files = Annotated[tuple[Path, ...], PlainValidator(_files)]
Folder = Annotated[Path, _path(Path.is_dir, "folder")]
NewFolder = Annotated[Path, AfterValidator(lambda path, info: written_path(folder_of(info), path))]
NewFile = NewFolder
WebUrl = Annotated[str, AfterValidator(_web_url)]
Tiles = Annotated[WebUrl, AfterValidator(_tiles)]
Name = Annotated[str, AfterValidator(_name)]
UserName = Annotated[str, AfterValidator(_user_name)]
Systems = Annotated[str, AfterValidator(_systems)]
Topic = Annotated[str, AfterValidator(_topic)]
