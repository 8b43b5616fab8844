"""The transport layer: a header with a check of its own, a time tag, the payload and a CRC."""

from binascii import crc_hqx
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from protocols.gnss.signals import BEIDOU, GLONASS
from protocols.gnss.time import (
    BEIDOU_BEHIND_GPS,
    DAY,
    MOSCOW_AHEAD_OF_UTC,
    SECOND,
    from_datetime,
    from_utc,
    nearest,
    to_utc,
)
from protocols.rtcm.bits import BitReader, BitWriter
from protocols.rtcm.framing import crc24

PREAMBLE = 0x73
LONGEST_PAYLOAD = 1023
_ORIGIN = from_datetime(datetime(2010, 1, 1))  # of time tags, read on each system's own scale
FIRST_TIME = _ORIGIN + BEIDOU_BEHIND_GPS  # from which every system's time can be stated
_CRC24 = 2  # the kind that we write; a CRC has one byte more than the number of its kind
_SHORTEST = 10
_AUTHENTICATION_BYTES = (8, 12, 16, 32, 64, 0, 0, 0)


class Frame(NamedTuple):
    type: int
    subtype: int
    tag: int  # s since 2010, or since noon or midnight
    payload: bytes
    solution: int = 0
    processor: int = 0
    dated: bool = True  # the tag counts since 2010
    encrypted: bool = False


def time_tag(time: int, system: int) -> int:
    if system == GLONASS:
        time = to_utc(time) + MOSCOW_AHEAD_OF_UTC
    return (time - _ORIGIN - BEIDOU_BEHIND_GPS * (system == BEIDOU)) // SECOND


def time_of(frame: Frame, system: int, near: int | None) -> int | None:
    """GPS time. A tag without a date needs a time within six hours."""
    tag = frame.tag
    if not frame.dated:
        if near is None:
            return None
        tag = nearest(tag, DAY // SECOND // 2, time_tag(near, system))
    time = _ORIGIN + tag * SECOND + BEIDOU_BEHIND_GPS * (system == BEIDOU)
    return from_utc(time - MOSCOW_AHEAD_OF_UTC) if system == GLONASS else time


def _header_check(start: bytes) -> int:
    """A reflected CRC-4 of the 20 bits after the preamble, and four zeros."""
    crc = 0
    for byte in (start[1], start[2], start[3] & 0xF0):
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x9 * (crc & 1)
    return crc


def _bitwise_crc(data: bytes, bits: int, polynomial: int, ends: int) -> int:
    crc = ends
    for byte in data:
        crc ^= byte << bits - 8
        for _ in range(8):
            crc = crc << 1 ^ polynomial * (crc >> bits - 1)
    return crc ^ ends


def _checksum(data: bytes, kind: int) -> bytes:
    if kind == _CRC24:
        crc = int(crc24(np.frombuffer(bytearray(data), np.uint8), 0, len(data)))
    elif kind == 1:
        crc = crc_hqx(data, 0)
    else:
        crc = _bitwise_crc(data, 32, 0x104C11DB7, 0xFFFFFFFF) if kind else _bitwise_crc(data, 8, 0x107, 0)
    return crc.to_bytes(kind + 1)


def write_frame(frame: Frame, checksum: int = _CRC24) -> bytes:
    """Never encrypted. Raises OverflowError for a payload that is too long."""
    start = _start(frame.type, len(frame.payload), checksum)
    description = _description(frame.subtype, frame.dated, frame.tag, frame.solution, frame.processor)
    body = start + description + frame.payload
    return body + _checksum(body[1:], checksum)


@lru_cache(maxsize=4096)  # It holds every length of the three types that are sent.
def _start(kind: int, length: int, checksum: int) -> bytes:
    writer = BitWriter()
    for bits, value in ((8, PREAMBLE), (7, kind), (10, length), (1, 0), (2, checksum), (4, 0)):
        writer.unsigned(bits, value)
    start = bytearray(writer.payload())
    start[3] |= _header_check(bytes(start))
    return bytes(start)


@lru_cache(maxsize=16)  # All frames of one system and epoch have the same.
def _description(subtype: int, dated: bool, tag: int, solution: int, processor: int) -> bytes:
    writer = BitWriter()
    for bits, value in ((4, subtype), (1, dated), (32 if dated else 16, tag), (7, solution), (4, processor)):
        writer.unsigned(bits, value)
    return writer.payload()


def _read_frame(data: bytes, start: int) -> tuple[Frame | None, int]:
    """The frame at a preamble, if it is one, and its end. An end beyond the data says to wait."""
    head = data[start : start + 12]
    if len(head) < _SHORTEST:
        return None, start + _SHORTEST
    if _header_check(head) != head[3] & 0xF:
        return None, start
    reader = BitReader(head.ljust(12, b"\0"))
    _, kind, length, encrypted, checksum, _, subtype, dated = map(reader.unsigned, (8, 7, 10, 1, 2, 4, 4, 1))
    tag, solution, processor = map(reader.unsigned, (32 if dated else 16, 7, 4))
    trailer = 0
    if encrypted:
        _, authentication, size = map(reader.unsigned, (10, 3, 3))
        trailer = _AUTHENTICATION_BYTES[size] if authentication > 1 else 0
    begin = start + 12 - reader.remaining // 8
    sealed = begin + length + trailer
    end = sealed + checksum + 1
    if end > len(data) or _checksum(data[start + 1 : sealed], checksum) != data[sealed:end]:
        return None, end
    payload = data[begin : begin + length]
    return Frame(kind, subtype, tag, payload, solution, processor, bool(dated), bool(encrypted)), end


class Framer:
    """Finds the frames in bytes that are cut anywhere."""

    def __init__(self) -> None:
        self.skipped = 0  # bytes outside any valid frame
        self._tail = b""

    def feed(self, data: bytes, last: bool = False) -> Iterator[Frame]:
        """After the `last` bytes, what looks like the start of a frame holds nothing back."""
        data = self._tail + data
        at = 0
        frames = []
        while (start := data.find(PREAMBLE, at)) >= 0:
            frame, end = _read_frame(data, start)
            if end > len(data) and not last:
                break
            self.skipped += start - at + (frame is None)
            at = end if frame else start + 1
            frames += [frame] if frame else []
        start = len(data) if start < 0 else start
        self.skipped = self.skipped + start - at
        self._tail = data[start:]
        return iter(frames)


def holds_spartn(head: bytes) -> bool:
    """A frame with a short CRC turns up by chance in other data, but frames never make up half of it."""
    framer = Framer()
    frames = list(framer.feed(head, last=True))
    return bool(frames) and framer.skipped < len(head) / 2
