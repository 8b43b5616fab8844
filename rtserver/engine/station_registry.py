"""An engine's stations: where each stands, and with which antenna."""

import math
from dataclasses import dataclass, field

import numpy as np

from filters.network.integers.glonass_ifb import glonass_alignment
from protocols.files.antex import find_antenna
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import displaced, local_axes, on_earth
from protocols.gnss.jit import Floats
from protocols.gnss.station import (
    NULL_ANTENNA,
    Antenna,
    Equipment,
    GlonassBiases,
    OceanLoading,
    Position,
    Station,
    choose_antenna,
)
from rtserver.engine.setup import Setup

# A stated position this near to the one in use is no move, m. It allows for coordinates that were rounded to
# the millimetre.
_SAME_PLACE = 0.002
_SAME_GUESS = 30.0  # m; a receiver that finds its own position says another after every start


@dataclass(slots=True)
class RegisteredStation:
    """What a station's stream has said, and what is made of it."""

    position: Position | None = None
    equipment: Equipment = field(default_factory=Equipment)
    biases: GlonassBiases | None = None
    stated: Vector | None = None  # the antenna reference point of the list, or else of the stream
    point: Vector | None = None  # the one in use: that, or what the network has surveyed
    antenna: str = ""
    calibrated: bool = False
    calibration: Antenna | None = None
    loading: OceanLoading | None = None
    disagreement: str = ""  # a note, if the station list and the stream name different antennas
    stale: bool = True  # the list or the stream has changed since `settle` last ran

    def alignment(self) -> tuple[Floats, int]:
        """What is added to its phases, by signal, and how well that is known."""
        return glonass_alignment(self.biases, self.equipment.receiver)


class StationRegistry:
    def __init__(self, setup: Setup) -> None:
        self.entries: dict[str, RegisteredStation] = {}
        self.listed = dict(setup.stations)
        self._setup = setup

    def entry(self, name: str) -> RegisteredStation:
        return self.entries.get(name) or self.entries.setdefault(name, RegisteredStation())

    def hear(self, name: str, event: Position | Equipment | GlonassBiases) -> None:
        entry = self.entry(name)
        before = entry.position, entry.equipment, entry.biases
        if isinstance(event, Position):
            entry.position = event if on_earth(event.reference_point) else entry.position
        elif isinstance(event, GlonassBiases):
            entry.biases = event
        else:  # 1008 and 1033 each tell a part
            known = entry.equipment
            entry.equipment = Equipment(
                event.antenna or known.antenna, receiver=event.receiver or known.receiver
            )
        entry.stale = entry.stale or before != (entry.position, entry.equipment, entry.biases)

    def survey(self, stations: dict[str, Station]) -> None:
        self.listed = dict(stations)
        for entry in self.entries.values():
            entry.stale = True

    def moved(self, name: str) -> list[float]:
        """East, north and up from its stated position to the one in use."""
        entry = self.entries.get(name)
        if not (entry and entry.point and entry.stated):
            return [0.0, 0.0, 0.0]
        return list((local_axes(entry.point) @ np.subtract(entry.point, entry.stated)).tolist())

    def settle(self, name: str) -> bool:
        """Act on what has been said of a station. Returns whether it has a new place or antenna."""
        entry = self.entry(name)
        listed = self.listed.get(name)
        entry.stale = False
        if listed:
            stated = displaced(listed.marker, listed.eccentricity)
        elif entry.position:
            stated = entry.position.reference_point
        else:
            return False
        antenna, reduced, entry.disagreement = choose_antenna(
            listed.antenna if listed else "", entry.equipment.antenna
        )
        known = antenna not in ("", NULL_ANTENNA)
        entry.calibration = find_antenna(self._setup.antennas, antenna) if known else None
        entry.loading = self._setup.loading.get(name)
        calibrated = entry.calibration is not None or reduced
        same_antenna = antenna == entry.antenna and calibrated == entry.calibrated
        new = not (self._stays(name, entry, stated) and same_antenna)
        entry.stated = stated
        entry.antenna = antenna
        entry.calibrated = calibrated
        entry.point = stated if new else entry.point
        return new

    def _stays(self, name: str, entry: RegisteredStation, stated: Vector) -> bool:
        if entry.point is None or entry.stated is None:
            return False
        if self._setup.hold and name not in self._setup.hold:
            return min(math.dist(stated, entry.point), math.dist(stated, entry.stated)) < _SAME_GUESS
        return math.dist(stated, entry.point) <= _SAME_PLACE
