"""The stream of a base with one satellite, for tests in which only its framing matters."""

import math

from protocols.gnss.geodesy import displaced, from_geodetic
from protocols.gnss.observations import Epoch, blank_observations
from protocols.gnss.station import Position
from protocols.gnss.time import SECOND, WEEK
from protocols.rtcm.msm import encode_epoch
from protocols.rtcm.stations import encode_position

HOME = from_geodetic(math.radians(52), math.radians(5), 50.0)


def east(kilometres, up=0.0):
    level = from_geodetic(math.radians(52), math.radians(5) + kilometres / 3935, 50.0)
    return tuple(round(axis, 4) for axis in displaced(level, (0, 0, up)))


def epoch(second, station_id=1):
    rows = blank_observations(1)
    rows["code"] = rows["phase"] = 2.2e7
    rows["lock"] = 1000
    return encode_epoch(Epoch(2200 * WEEK + second * SECOND, rows), station_id, 4)


def stream(position, seconds=(0,), station_id=1):
    described = encode_position(Position(position, station_id=station_id))
    return described + b"".join(epoch(second, station_id) for second in seconds)
