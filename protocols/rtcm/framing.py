"""The transport layer: a preamble, ten bits of length, the payload and a CRC-24Q."""

import numpy as np

from protocols.gnss.jit import Bytes, Ints, kernel

PREAMBLE = 0xD3
HEADER = 3
CHECKSUM = 3
LONGEST_PAYLOAD = 1023
# An index masked with this is known not to be negative, so the compiler moves adjacent bytes as one word.
INDEX = (1 << 48) - 1
_POLYNOMIAL = 0x1864CFB


def _crc_tables() -> Ints:
    """Row k holds the checksum of each byte followed by k zero bytes."""
    crc = np.arange(256) << 16
    tables = np.empty((8, 256), np.int64)
    for row in tables:
        for _ in range(8):
            crc = crc << 1 ^ (crc >> 23) * _POLYNOMIAL
        row[:] = crc
    return tables


_CRC = _crc_tables().astype(np.int32)


@kernel
def crc24(data: Bytes, start: int, end: int) -> int:
    """The checksum of `data[start:end]`, eight bytes at a step. It is zero over a whole frame."""
    crc = 0
    tail = end - (end - start) % 8
    for step in range(start, tail, 8):
        at = step & INDEX
        ahead = 0
        for k in range(3, 8):
            ahead ^= _CRC[7 - k, data[at + k]]
        for k in range(3):
            ahead ^= _CRC[7 - k, (crc >> 16 - 8 * k ^ data[at + k]) & 0xFF]
        crc = ahead
    for at in range(tail, end):
        crc = crc << 8 & 0xFFFFFF ^ _CRC[0, (crc >> 16 ^ data[at]) & 0xFF]
    return crc


@kernel
def seal(out: Bytes, start: int, length: int) -> int:
    """Frame the payload of `length` bytes that lies at `start + HEADER`. Returns the frame's end."""
    out[start] = PREAMBLE
    out[start + 1] = length >> 8
    out[start + 2] = length & 0xFF
    end = start + HEADER + length
    crc = crc24(out, start, end)
    out[end] = crc >> 16
    out[end + 1] = crc >> 8 & 0xFF
    out[end + 2] = crc & 0xFF
    return end + CHECKSUM


@kernel
def next_frame(data: Bytes, at: int) -> tuple[int, int]:
    """Start and end of the first valid frame from `at` on; or else where one may yet begin, and zero.

    The search goes on past a frame that is incomplete, so a false preamble holds back nothing.
    """
    size = waiting = len(data)
    for start in range(at, size):
        if data[start] != PREAMBLE or (start + 1 < size and data[start + 1] > LONGEST_PAYLOAD >> 8):
            continue
        end = start + HEADER + CHECKSUM
        if end <= size:
            end += np.int64(data[start + 1]) << 8 | data[start + 2]
        if end > size:
            waiting = min(waiting, start)
        elif crc24(data, start, end) == 0:
            return start, end
    return waiting, 0


def frame(payload: bytes) -> bytes:
    if len(payload) > LONGEST_PAYLOAD:
        raise OverflowError(f"a payload of {len(payload)} bytes does not fit in a frame")
    out = bytearray(HEADER) + payload + bytes(CHECKSUM)
    seal(np.frombuffer(out, np.uint8), 0, len(payload))
    return bytes(out)


def payload_of(whole_frame: bytes) -> bytes:
    return whole_frame[HEADER:-CHECKSUM]


def split_frames(data: bytes) -> tuple[list[bytes], bytes]:
    """The whole frames in `data`, and the tail to put before the next bytes. All else is left out."""
    array = np.frombuffer(bytearray(data), np.uint8)
    frames = []
    start, end = next_frame(array, 0)
    while end:
        frames.append(data[start:end])
        start, end = next_frame(array, end)
    return frames, data[start:]
