"""The real station that a live rover would get in place of the network's stream, from the states alone."""

import math

from filters.network.state import NetworkState
from protocols.gnss.ephemeris import Vector
from protocols.gnss.station import Equipment
from rtserver.config.products import RoverOptions
from rtserver.products.vrs.coverage import as_place
from rtserver.products.vrs.frames import IDS, REPEAT
from rtserver.products.vrs.stand_in import DatedSky, StandIn
from rtserver.products.vrs.usefulness import nearest_healthy


class NearestBase:
    """It chooses as the caster does, by the default options, and sends what the caster sends."""

    def __init__(self, place: Vector, msm: int) -> None:
        self.name = ""  # of the station that it is sending
        self._place = place
        self._msm = msm
        self._options = RoverOptions()
        self._stand_in: StandIn | None = None
        self._group = ""
        self._distance = math.inf
        self._described = 0

    def leave(self) -> None:
        """The rover has the network's stream, and will find all locks new when it comes back."""
        self.name = ""
        self._stand_in = None
        self._distance = math.inf

    def encode(self, state: NetworkState) -> bytes:
        """Give it the states of all groups. Only that of the station in use gives frames."""
        self._choose(state)
        if self._stand_in is None or self.name not in state.observations:
            return b""
        frames = b""
        if abs(state.time - self._described) >= REPEAT:
            self._described = state.time
            frames = self._stand_in.description(Equipment())
        epoch = state.observations[self.name]
        return frames + self._stand_in.convert_epoch(epoch, DatedSky(state.time, state.sky))

    def _choose(self, state: NetworkState) -> None:
        if state.checks is None:
            return
        if self.name and state.group == self._group:
            healthy = self.name in state.names and state.checks["healthy"][state.names.index(self.name)]
            if not healthy:
                self.leave()
        row = nearest_healthy(as_place(self._place), state.stations, state.checks)
        if row < 0:
            return
        point = tuple(state.stations["position"][row].tolist())
        distance = math.dist(point, self._place)
        if distance + self._options.hysteresis < self._distance and distance <= self._options.max_distance:
            self.name = state.names[row]
            self._group = state.group
            self._distance = distance
            self._described = 0
            self._stand_in = StandIn(point, state.antennas.get(self.name), self._msm, row % IDS)
