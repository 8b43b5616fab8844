"""Stations that work as one network: their rows in it, its states, and whether those can be trusted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filters.integrity.ionosphere_index import IonosphereIndex
from filters.integrity.position_watch.standing import Role
from filters.models.forcing import ForcingArray
from filters.models.placement import make_site
from filters.models.satellite import SatelliteArray
from filters.network.network import Network
from filters.network.state import NetworkState, SatelliteStateArray
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.jit import Bools, Floats, Records
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import MODELLED_SATELLITES, PER_SYSTEM
from protocols.gnss.station import Antenna
from rtserver.engine.screening_counts import ScreeningCounts
from rtserver.engine.self_check.self_check import SelfCheck
from rtserver.engine.station_registry import RegisteredStation

DISAGREEMENT = "the stations' coordinates disagree, and none can be blamed"
HELD_DISAGREE = "the held stations' coordinates disagree"
TOO_FEW = "too few satellites are left for a fix"
_FEWEST_DIFFERENCES = 4  # between satellites of one system: three for the position, and one to check them
# How long a group may have too few satellites before it is distrusted, s. One that has never served gets
# longer, because its first integers take minutes to fix.
_LONGEST_LACK = 60.0
_LONGEST_WARM_UP = 1200.0


class SkyEpoch(NamedTuple):
    """The model's tables at one time. They never change."""

    time: int
    table: SatelliteArray
    forcing: ForcingArray
    ephemerides: dict[int, Ephemeris]

    def steps(self) -> Floats:
        """By satellite, what a change of ephemeris has just added to its position and its clock."""
        return np.column_stack([self.table["step_position"], self.table["step_clock"]])


def copy_records(records: Records) -> Records:
    """A copy, made as bytes. NumPy would copy field by field, twenty times slower."""
    return records.view(np.uint8).copy().view(records.dtype)


class Group:
    def __init__(self, name: str, run: int, systems: Bools, room: int) -> None:
        self.name = name
        self.run = run
        self.network = Network(systems, room)
        self.rows: dict[str, int] = {}
        self.names: tuple[str, ...] = ("",) * room  # by row; "" in an unused one
        self.screening = ScreeningCounts()
        self.ionosphere = IonosphereIndex()
        self.self_check = SelfCheck(self.network)
        self._antennas: dict[str, Antenna | None] = {}  # The states share it, so it is replaced, not changed.
        self.state: NetworkState | None = None  # the last
        self.has_served = False
        self.missed: Floats = np.zeros((MODELLED_SATELLITES, 4))  # the sky's steps since its last epoch
        self.recorded = 0  # the watch's last revision that has gone on record
        self._sufficed: float | None = None  # when there were last enough satellites for a fix

    def seat(self, name: str, entry: RegisteredStation, role: Role) -> None:
        """Take a station in, or start it afresh."""
        assert entry.point
        row = self.rows.setdefault(name, self.names.index("") if "" in self.names else len(self.names))
        self.network.place(row, *make_site(entry.point, entry.calibration, entry.loading), entry.calibrated)
        self.self_check.forget(row)
        self._antennas = self._antennas | {name: entry.calibration}
        self.enter(name, entry, role)
        self._name(row, name)

    def enter(self, name: str, entry: RegisteredStation, role: Role) -> None:
        """Apply what is known of a station that keeps its place."""
        self.network.watch.enter(self.rows[name], role, entry.standing, entry.sigma)
        self.network.bar()
        self.network.align(self.rows[name], *entry.alignment())

    def unseat(self, name: str) -> None:
        if (row := self.rows.pop(name, None)) is not None:
            self.network.vacate(row)
            self.self_check.forget(row)
            self._name(row, "")

    def serving(self) -> set[str]:
        """The stations that served at the group's last epoch."""
        state = self.state
        return {state.names[row] for row in np.flatnonzero(state.stations["serving"])} if state else set()

    def step(self, sky: SkyEpoch, epochs: dict[str, Epoch]) -> NetworkState | None:
        network = self.network
        table = sky.table
        if self.missed.any():
            table = copy_records(table)
            table["step_position"] += self.missed[:, :3]
            table["step_clock"] += self.missed[:, 3]
            self.missed.fill(0.0)
        by_row = {self.rows[name]: epoch for name, epoch in epochs.items()}
        self.self_check.mend(by_row, table["wavelength"])
        found = network.step(sky.time, by_row, table, sky.forcing)
        if self.screening.update(network.links.receivers, network.now):
            network.erratic[:] = self.screening.erratic(network.links.receivers["satellites"])
        if found is None:
            return None
        stations, satellites, links = found
        self.ionosphere.update(network.graph.edges, links, network.visible, network.now)
        tables = stations, satellites, links, table, sky.forcing, sky.ephemerides
        distrust = self._distrust(satellites)
        state = NetworkState(
            sky.time,
            self.run,
            self.names,
            *tables,
            glonass_aligned=network.glonass_aligned,
            group=self.name,
            distrust=distrust,
            observations=epochs,
            antennas=self._antennas,
        )
        self.state = replace(state, checks=self.self_check.run(state, by_row))
        return self.state

    def _name(self, row: int, name: str) -> None:
        names = [*self.names, *[""] * (len(self.network.links.receivers) - len(self.names))]
        names[row] = name
        self.names = tuple(names)

    def _distrust(self, satellites: SatelliteStateArray) -> str:
        network = self.network
        by_system = (satellites["stations"] > 0).reshape(-1, PER_SYSTEM).sum(axis=1)
        enough = np.maximum(by_system - 1, 0).sum() >= _FEWEST_DIFFERENCES
        self.has_served |= bool(enough)
        # A group without members is not distrusted for that: each station reports why it does not serve.
        if enough or self._sufficed is None or not network.members:
            self._sufficed = network.now
        if network.watch.held_disagree:
            return HELD_DISAGREE
        if network.watch.deadlock:
            return DISAGREEMENT
        lacking = network.now - self._sufficed > (_LONGEST_LACK if self.has_served else _LONGEST_WARM_UP)
        return TOO_FEW if lacking else ""
