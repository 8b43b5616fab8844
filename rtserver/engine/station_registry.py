"""An engine's stations: where each stands, with which antenna, and in which row of the network."""

import math
from dataclasses import dataclass, field

import numpy as np

from filters.models.placement import make_site
from filters.network.network import Network
from protocols.files.antex import find_antenna
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import displaced, on_earth
from protocols.gnss.signals import GLONASS, SIGNAL_COUNT, SIGNAL_INDEX
from protocols.gnss.station import NULL_ANTENNA, Equipment, GlonassBiases, Position, Station, choose_antenna
from rtserver.engine.setup import Setup

_SAME_PLACE = 0.002  # m


@dataclass(slots=True)
class RegisteredStation:
    """What a station's stream has said, and what is made of it."""

    position: Position | None = None
    equipment: Equipment = field(default_factory=Equipment)
    biases: GlonassBiases | None = None
    row: int | None = None
    point: Vector | None = None  # the antenna reference point in use
    antenna: str = ""
    calibrated: bool = False
    disagreement: str = ""  # of list and stream, on the antenna
    stale: bool = True  # something has been said since it was placed


class StationRegistry:
    def __init__(self, setup: Setup, network: Network) -> None:
        self.entries: dict[str, RegisteredStation] = {}
        self.names: tuple[str, ...] = ()  # by row
        self._setup, self._network = setup, network
        self._surveyed = dict(setup.stations)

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
        self._surveyed = dict(stations)
        for entry in self.entries.values():
            entry.stale = True

    def remove(self, name: str) -> None:
        entry = self.entries.pop(name, None)
        if entry and entry.row is not None:
            self._network.vacate(entry.row)
            self._name(entry.row, "")

    def move_to(self, network: Network) -> None:
        self._network, self.names = network, ()
        for entry in self.entries.values():
            entry.row, entry.point, entry.stale = None, None, True

    def row(self, name: str) -> int | None:
        """The station's row in the network, or None while its position is unknown."""
        entry = self.entry(name)
        if entry.stale:
            self._place(name, entry)
        return entry.row

    def _name(self, row: int, name: str) -> None:
        names = [*self.names, *[""] * (len(self._network.links.receivers) - len(self.names))]
        names[row] = name
        self.names = tuple(names)

    def _place(self, name: str, entry: RegisteredStation) -> None:
        entry.stale, surveyed = False, self._surveyed.get(name)
        if surveyed:
            point = displaced(surveyed.marker, surveyed.eccentricity)
        elif entry.position:
            point = entry.position.reference_point
        else:
            return
        listed = surveyed.antenna if surveyed else ""
        antenna, reduced, entry.disagreement = choose_antenna(listed, entry.equipment.antenna)
        if entry.row is None:
            entry.row = self.names.index("") if "" in self.names else len(self.names)
        if entry.point is None or math.dist(point, entry.point) > _SAME_PLACE or antenna != entry.antenna:
            found = find_antenna(self._setup.antennas, antenna) if antenna not in ("", NULL_ANTENNA) else None
            entry.point, entry.antenna = point, antenna
            entry.calibrated = found is not None or reduced
            self._network.place(
                entry.row, *make_site(point, found, self._setup.loading.get(name)), entry.calibrated
            )
            self._name(entry.row, name)
        alignment = np.zeros(SIGNAL_COUNT)
        if entry.biases and not entry.biases.aligned:
            for code, bias in entry.biases.biases.items():
                alignment[SIGNAL_INDEX[GLONASS, code]] = bias
        self._network.align(entry.row, alignment)
