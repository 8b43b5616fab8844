"""What a caster must know of observation frames that it passes on without decoding them."""

from typing import NamedTuple

from protocols.rtcm.bits import message_type
from protocols.rtcm.framing import HEADER, frame, payload_of
from protocols.rtcm.msm_fields import CODE, FIRST_TYPE, LOCK, MASKS_AT, PHASE, WIDTHS


class _Legacy(NamedTuple):
    time_bits: int
    satellite_bits: int
    locks: tuple[int, ...]  # where each band's lock time starts, within a satellite


_LEGACY = {
    1001: _Legacy(30, 58, (51,)),
    1002: _Legacy(30, 74, (51,)),
    1003: _Legacy(30, 101, (51, 94)),
    1004: _Legacy(30, 125, (51, 110)),
    1009: _Legacy(27, 64, (57,)),
    1010: _Legacy(27, 79, (57,)),
    1011: _Legacy(27, 107, (57, 100)),
    1012: _Legacy(27, 130, (57, 115)),
}
_LEGACY_LOCK_BITS = 7
_TIME_AT = 24
_SYSTEM_OF = {first + msm: system for system, first in enumerate(FIRST_TYPE.tolist()) for msm in range(1, 8)}
_SYSTEM_OF |= {number: int(number >= 1009) for number in _LEGACY}


class Heading(NamedTuple):
    system: int
    station_id: int
    tag: int  # the epoch, on the system's own scale
    more: bool  # another message of this epoch follows


def frame_type(whole_frame: bytes) -> int:
    """Zero for an empty frame."""
    return message_type(whole_frame[HEADER : HEADER + 2]) if len(whole_frame) >= 8 else 0


def _bits(data: bytes, at: int, count: int) -> int:
    """Bits past the end read as zeros."""
    first = at // 8
    end = (at + count + 7) // 8
    return (
        int.from_bytes(data[first:end].ljust(end - first, b"\0")) >> 8 * end - at - count & (1 << count) - 1
    )


def heading(whole_frame: bytes) -> Heading | None:
    """None for a frame that holds no observations."""
    if (number := frame_type(whole_frame)) not in _SYSTEM_OF:
        return None
    width = _LEGACY[number].time_bits if number in _LEGACY else 30
    fields = _bits(whole_frame, 8 * HEADER + 12, 12 + width + 1)
    return Heading(_SYSTEM_OF[number], fields >> width + 1, fields >> 1 & (1 << width) - 1, bool(fields & 1))


def _lock_fields(number: int, payload: bytes) -> list[tuple[int, int]]:
    """The first bit and the length of each run of lock times."""
    if legacy := _LEGACY.get(number):
        count_at = _TIME_AT + legacy.time_bits + 1
        starts = (count_at + 9 + k * legacy.satellite_bits for k in range(_bits(payload, count_at, 5)))
        return [(start + lock, _LEGACY_LOCK_BITS) for start in starts for lock in legacy.locks]
    msm = number % 10
    satellites = _bits(payload, MASKS_AT, 64).bit_count()
    grid = satellites * _bits(payload, MASKS_AT + 64, 32).bit_count()
    cells = _bits(payload, MASKS_AT + 96, grid).bit_count()
    widths = WIDTHS[msm].tolist()
    start = MASKS_AT + 96 + grid + satellites * (36 if msm % 2 else 18)
    return [(start + cells * (widths[CODE] + widths[PHASE]), cells * widths[LOCK])]


def restart_locks(whole_frame: bytes) -> bytes:
    """The frame with every lock time at zero: the only sign of a change of base that all rovers heed."""
    if (number := frame_type(whole_frame)) not in _SYSTEM_OF:
        return whole_frame
    payload = payload_of(whole_frame)
    bits = int.from_bytes(payload)
    size = 8 * len(payload)
    for start, length in _lock_fields(number, payload):
        if start + length <= size:
            bits &= ~((1 << length) - 1 << size - start - length)
    return frame(bits.to_bytes(len(payload)))
