"""The recording format: every call made on an engine, in order. See docs/reference/recording.md."""

import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from typing import IO, NamedTuple

from protocols.gnss.errors import InputError

MAGIC = b"\x89RTSREC\n"
VERSION = 1
FILE_HEADER = MAGIC + VERSION.to_bytes(2, "little")

_SYNC = b"\xa5\x5a"
_FIELDS = struct.Struct("<BHIq")  # kind, bytes of name, bytes of payload, time
_HEAD = len(_SYNC) + 4 + _FIELDS.size
# A longer entry is taken for damage, so that a wrong length cannot make the reader hold gigabytes.
_MAX_PAYLOAD = 1 << 26
_BLOCK = 1 << 20


class Kind(IntEnum):
    START = 0  # opens every file: the run, and the engine's setup as it is by then
    DATA = 1  # bytes from a station, as they arrived
    TICK = 2
    DATE = 3  # the entry's time is the hint
    REMOVE = 4
    SURVEY = 5
    ORBITS = 6
    EPHEMERIS = 7  # one that came from no station
    CORRECTIONS = 8  # to orbits, from an SSR stream
    ROLES = 9  # the held and the believed stations
    COORDINATES = 10  # entries that the operator has added to the record


_KINDS = tuple(Kind)


class Entry(NamedTuple):
    kind: Kind
    time: int  # of the wall clock, as GPS time
    station: str = ""
    payload: bytes = b""


def is_recording(head: bytes) -> bool:
    return head.startswith(MAGIC)


def encode_entry(entry: Entry) -> bytes:
    name = entry.station.encode()
    body = _FIELDS.pack(entry.kind, len(name), len(entry.payload), entry.time) + name + entry.payload
    return _SYNC + zlib.crc32(body).to_bytes(4, "little") + body


def read_entries(file: IO[bytes], name: str, dropped: Counter[str] | None = None) -> Iterator[Entry]:
    """Every whole entry of a file. Bytes that are part of none, as after a kill, are counted in `dropped`."""
    _check_header(file.read(len(FILE_HEADER)), name)
    buffer = b""
    at = 0
    ended = False
    while at < len(buffer) or not ended:
        size = _claimed_size(buffer, at)
        if at + size > len(buffer) and not ended:
            block = file.read(max(_BLOCK, size))
            buffer = buffer[at:] + block
            at = 0
            ended = not block
        elif entry := _entry(buffer, at, size):
            yield entry
            at += size
        else:
            following = buffer.find(_SYNC[:1], at + 1)
            if following < 0:
                following = len(buffer)
            if dropped is not None:
                dropped["bytes of a damaged or unfinished entry"] += following - at
            at = following


def _check_header(header: bytes, name: str) -> None:
    if FILE_HEADER.startswith(header):  # shorter only where a kill came before the first entry
        return
    if not is_recording(header):
        raise InputError(f"{name} is not a recording. Give a file that `rtserver serve` recorded.")
    version = int.from_bytes(header[len(MAGIC) :], "little")
    raise InputError(
        f"{name} is a recording of version {version}, and this rtserver reads version {VERSION}. "
        "Use the rtserver that wrote it."
    )


def _claimed_size(buffer: bytes, at: int) -> int:
    if at + _HEAD > len(buffer) or not buffer.startswith(_SYNC, at):
        return _HEAD
    _, name, payload, _ = _FIELDS.unpack_from(buffer, at + _HEAD - _FIELDS.size)
    return _HEAD + name + payload if payload <= _MAX_PAYLOAD else _HEAD


def _entry(buffer: bytes, at: int, size: int) -> Entry | None:
    if at + size > len(buffer) or not buffer.startswith(_SYNC, at):
        return None
    start = at + _HEAD - _FIELDS.size
    body = buffer[start : at + size]
    kind, name, _, time = _FIELDS.unpack_from(body)
    if zlib.crc32(body) != int.from_bytes(buffer[start - 4 : start], "little") or kind >= len(_KINDS):
        return None
    split = _FIELDS.size + name
    return Entry(_KINDS[kind], time, body[_FIELDS.size : split].decode(errors="replace"), body[split:])
