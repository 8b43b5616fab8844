"""Delivering a stream in another reference frame.

Only the base's coordinates change. A rover adds its vector to them, and so lands in that frame too.
"""

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from protocols.ntrip.sourcetable import SourcetableEntry
from protocols.rtcm.framing import CHECKSUM, HEADER, frame, payload_of
from rtserver.config.options import Config
from rtserver.registry import BROADCASTS

if TYPE_CHECKING:
    from protocols.gnss.frames import Helmert

# The first bit of X, Y and Z in the payload, by message.
_COORDINATES = {1005: (34, 74, 114), 1006: (34, 74, 114), 1032: (42, 80, 118)}
_BITS = 38  # of each coordinate
_STEP = 1e-4  # m, its unit


class FramedMount(NamedTuple):
    source: str  # the mountpoint whose stream it is
    helmert: "Helmert"


def framed_mounts(config: Config) -> dict[str, FramedMount]:
    return {
        entry.name: FramedMount(entry.source, entry.helmert(config.frame.year(config.date)))
        for entry in config.mountpoint
    }


def with_frames(records: list[SourcetableEntry], config: Config) -> list[SourcetableEntry]:
    """The sourcetable with the added mountpoints, and with the frame of each stream where that is known."""
    known = config.frame.epoch or config.frame.stations
    own = f"ITRF2020 at {config.frame.year(config.date):.1f}" if known else ""
    table = {record.mountpoint: record._replace(misc=own) for record in records}
    plain = dict(table)
    for name, (source, helmert) in framed_mounts(config).items():
        # A region's own broadcast is that of the general mountpoint.
        regional = [n for n in plain if n not in BROADCASTS and _broadcast_of(n) == name]
        for target, record in ((name, plain[source]), *((n, plain[n]) for n in regional)):
            identifier = f"{record.identifier}, {helmert.name}"
            table[target] = record._replace(mountpoint=target, identifier=identifier, misc=helmert.name)
    return list(table.values())


def _broadcast_of(mountpoint: str) -> str:
    return max((name for name in BROADCASTS if mountpoint.startswith(f"{name}_")), key=len, default="")


def in_frame(data: bytes, helmert: "Helmert") -> bytes:
    """`data` is whole RTCM 3 frames. All else in them stays as it is, bit for bit."""
    at = 0
    while at + HEADER + 2 <= len(data):
        end = at + HEADER + ((data[at + 1] & 3) << 8 | data[at + 2]) + CHECKSUM
        if (number := data[at + 3] << 4 | data[at + 4] >> 4) in _COORDINATES:
            data = data[:at] + _moved(data[at:end], number, helmert) + data[end:]
        at = end
    return data


@lru_cache(maxsize=32_768)  # two for each rover; a base repeats its position unchanged
def _moved(whole_frame: bytes, number: int, helmert: "Helmert") -> bytes:
    payload = payload_of(whole_frame)
    bits = int.from_bytes(payload)
    shifts = [8 * len(payload) - start - _BITS for start in _COORDINATES[number]]
    if min(shifts) < 0:  # it is cut short, and no rover will take it
        return whole_frame
    mask = (1 << _BITS) - 1
    sign = 1 << _BITS - 1
    x, y, z = steps = [((bits >> shift & mask) ^ sign) - sign for shift in shifts]
    if not any(steps):  # a base that does not know where it is
        return whole_frame
    offsets = helmert.offset((x * _STEP, y * _STEP, z * _STEP)).tolist()
    for shift, old, offset in zip(shifts, steps, offsets, strict=True):
        bits = bits & ~(mask << shift) | (old + round(offset / _STEP) & mask) << shift
    return frame(bits.to_bytes(len(payload)))
