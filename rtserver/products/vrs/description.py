"""A virtual station's 1006, 1008, 1033, 1230 and 1032: one template, with its ids and positions filled in."""

import numpy as np

from protocols.gnss.jit import Bytes, Floats, kernel
from protocols.gnss.station import NULL_ANTENNA, Equipment, GlonassBiases, Position
from protocols.rtcm.framing import HEADER, seal
from protocols.rtcm.stations import (
    encode_equipment,
    encode_glonass_biases,
    encode_physical_station,
    encode_position,
)

_BIASES = np.frombuffer(
    encode_glonass_biases(GlonassBiases(True, dict.fromkeys(("1C", "1P", "2C", "2P"), 0.0))), np.uint8
)
# In the order that rovers want: the position, then the antenna.
_TEMPLATE = np.frombuffer(
    encode_position(Position((0.0, 0.0, 0.0), virtual=True))
    + encode_equipment(Equipment(antenna=NULL_ANTENNA, receiver="RTSERVER"))
    + _BIASES.tobytes()
    + encode_physical_station(0, 0, (0.0, 0.0, 0.0)),
    np.uint8,
)
_BIASES_AT = _TEMPLATE.tobytes().index(_BIASES.tobytes())
# First bits in a payload.
_STATION_ID = 12
_PHYSICAL_ID = 24
_POSITION = (34, 74, 114)
_PHYSICAL_POSITION = (42, 80, 118)


@kernel
def write_description(
    out: Bytes,
    at: int,
    station_id: int,
    position: Floats,
    physical_id: int,
    physical_position: Floats,
    glonass_aligned: bool,
) -> int:
    """Without `glonass_aligned` there is no 1230, and so no claim about GLONASS's code-phase biases."""
    end = at
    for k in range(len(_TEMPLATE)):
        if glonass_aligned or not _BIASES_AT <= k < _BIASES_AT + len(_BIASES):
            out[end] = _TEMPLATE[k]
            end += 1
    while at < end:
        payload = 8 * (at + HEADER)
        number = np.int64(out[at + HEADER]) << 4 | out[at + HEADER + 1] >> 4
        _fill(out, payload + _STATION_ID, 12, station_id)
        if number == 1032:
            _fill(out, payload + _PHYSICAL_ID, 12, physical_id)
        for axis in range(3):
            if number == 1006:
                _fill(out, payload + _POSITION[axis], 38, round(position[axis] * 1e4))
            elif number == 1032:
                _fill(out, payload + _PHYSICAL_POSITION[axis], 38, round(physical_position[axis] * 1e4))
        at = seal(out, at, int(out[at + 2]) & 0xFF)
    return at


@kernel
def _fill(out: Bytes, bit: int, width: int, value: int) -> None:
    """Set a field that is all zeros."""
    for k in range(width):
        out[bit + k >> 3] |= (value >> width - 1 - k & 1) << 7 - (bit + k & 7)
