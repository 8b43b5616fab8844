"""What receivers send besides observations: who and where they are, and the ephemerides that they hear."""

from dataclasses import replace

import numpy as np

from protocols.gnss.ephemeris import Ephemeris, Vector
from protocols.gnss.jit import Bools, Ints
from protocols.gnss.station import NULL_ANTENNA, Equipment, Position
from protocols.gnss.time import MINUTE
from protocols.rtcm.ephemerides import encode_ephemeris
from protocols.rtcm.stations import (
    encode_equipment,
    encode_glonass_biases,
    encode_position,
    encode_system_parameters,
)
from rtserver.simulator.receivers import Make, glonass_biases

_DESCRIPTION_PERIOD = MINUTE
_EPHEMERIS_PERIOD = 10 * MINUTE
_STATION_IDS = 4096


def description(receiver: int, position: Vector, make: Make) -> bytes:
    number = (receiver + 1) % _STATION_IDS
    frames = encode_position(Position(position, station_id=number))
    frames += encode_equipment(Equipment(NULL_ANTENNA, receiver=make.name), number)
    biases = glonass_biases(make)
    return frames + (encode_glonass_biases(biases, number) if biases else b"")


class Announcer:
    """Everything goes out when it is new to a receiver, and then again now and then, each in its own turn."""

    def __init__(self, descriptions: list[bytes], satellites: Ints) -> None:
        self.ephemerides: dict[int, Ephemeris] = {}  # what is being broadcast
        self._descriptions = descriptions
        self._columns = {satellite: column for column, satellite in enumerate(satellites.tolist())}
        self._frames = [b""] * len(satellites)
        self._unhealthy: set[int] = set()
        self._described = np.zeros(len(descriptions), np.int64)  # when each is due
        self._told = np.zeros((len(descriptions), len(satellites)), np.int64)

    def broadcast(self, ephemeris: Ephemeris) -> None:
        ephemeris = replace(ephemeris, health=int(ephemeris.satellite in self._unhealthy))
        column = self._columns[ephemeris.satellite]
        self.ephemerides[ephemeris.satellite] = ephemeris
        self._frames[column] = encode_ephemeris(ephemeris)
        self._told[:, column] = 0

    def set_health(self, satellite: int, healthy: bool) -> None:
        if healthy == (satellite in self._unhealthy):
            self._unhealthy ^= {satellite}
            self.broadcast(self.ephemerides[satellite])

    def due(self, time: int, tracked: Bools, sending: Bools) -> dict[int, bytes]:
        """By receiver, what goes before its observations. It waits for one that is not sending."""
        frames: dict[int, bytes] = {}
        for r in np.flatnonzero(sending & (self._described <= time)).tolist():
            frames[r] = encode_system_parameters(time, (r + 1) % _STATION_IDS) + self._descriptions[r]
            self._described[r] = _next_turn(time, r, _DESCRIPTION_PERIOD)
        for r, column in np.argwhere(sending[:, None] & tracked & (self._told <= time)).tolist():
            frames[r] = frames.get(r, b"") + self._frames[column]
            self._told[r, column] = _next_turn(time, r + 7 * column, _EPHEMERIS_PERIOD)
        return frames


def _next_turn(time: int, turn: int, period: int) -> int:
    return time + period - (time + turn * period // 61) % period
