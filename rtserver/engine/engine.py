"""The engine: synchronous, deterministic, and with no clock of its own."""

from collections import Counter
from typing import Any

import numpy as np

from filters.models.sky import Sky
from filters.network.network import Network
from filters.network.state import NetworkState
from protocols.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from protocols.gnss.jit import Records
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import MODELLED_SYSTEMS, PER_SYSTEM, SYSTEMS
from protocols.gnss.station import Station
from protocols.gnss.time import SECOND
from protocols.rtcm.decoder import Event, Message
from rtserver.engine.dating import DatedStream
from rtserver.engine.screening_counts import ScreeningCounts
from rtserver.engine.setup import Setup
from rtserver.engine.station_registry import StationRegistry
from rtserver.engine.status import describe
from rtserver.engine.synchronisation import EpochSynchroniser, NetworkEpoch


def _copy(records: Records) -> Records:
    """As bytes: NumPy would go field by field, twenty times slower."""
    return records.view(np.uint8).copy().view(records.dtype)


class Engine:
    """Feed it bytes with their arrival times, or push it events in time order; each call returns the states
    that have become complete. Times are GPS nanoseconds. The station "" carries ephemerides only.
    """

    def __init__(self, setup: Setup, run: int = 0) -> None:
        self.sky = Sky(setup.antennas)
        self.run = run
        self.time: int | None = None  # of the last state
        self.refused: Counter[str] = Counter()  # ephemerides, by reason
        self._systems = np.array([letter in setup.systems for letter in SYSTEMS[:MODELLED_SYSTEMS]])
        self.network = Network(self._systems, len(setup.stations))
        self.registry = StationRegistry(setup, self.network)
        self.synchroniser = EpochSynchroniser(round(setup.deadline * SECOND))
        self.streams: dict[str, DatedStream] = {}
        self.screening = ScreeningCounts()
        self._near: int | None = None
        self._era: int | None = None

    def date(self, near: int) -> None:
        """Say from about when the streams are, if they are not of today and carry no ephemerides."""
        self._near = near

    def feed(self, station: str, data: bytes, arrival: int) -> list[NetworkState]:
        """Take a piece of a station's RTCM 3 stream. Arrival times never go backwards."""
        states = self.tick(arrival)
        stream = self.streams.get(station)
        if stream is None:
            stream = self.streams[station] = DatedStream(self._near, observes=bool(station))
        for event in stream.feed(data, arrival, self._era):
            states += self._take(station, event, arrival)
        return states

    def tick(self, now: int) -> list[NetworkState]:
        """Close the epochs whose deadline has passed. No bytes with an earlier arrival may follow."""
        return [self._step(epoch) for epoch in self.synchroniser.due(now)]

    def push(self, station: str, event: Event) -> list[NetworkState]:
        return self._take(station, event, None)

    def finish(self) -> list[NetworkState]:
        """Close what is still open, at the end of the input."""
        return [self._step(epoch) for epoch in self.synchroniser.finish()]

    def remove(self, station: str) -> None:
        self.streams.pop(station, None)
        self.synchroniser.remove(station)
        self.registry.remove(station)

    def survey(self, stations: dict[str, Station]) -> None:
        """Replace the surveyed stations. Only those that change start afresh."""
        self.registry.survey(stations)

    def status(self) -> dict[str, Any]:
        """Stations, baselines, satellites and alarms, ready for JSON."""
        return describe(self)

    def _take(self, station: str, event: Event, arrival: int | None) -> list[NetworkState]:
        if isinstance(event, Epoch):
            if station:
                return [self._step(epoch) for epoch in self.synchroniser.add(station, event, arrival)]
        elif isinstance(event, KeplerEphemeris | GlonassEphemeris):
            system = event.satellite // PER_SYSTEM
            if self._era is None and isinstance(event, KeplerEphemeris):
                self._era = event.toe
            if system < MODELLED_SYSTEMS and self._systems[system] and (reason := self.sky.add(event)):
                self.refused[reason] += 1
        elif station and not isinstance(event, Message):
            self.registry.hear(station, event)
        return []

    def _step(self, epoch: NetworkEpoch) -> NetworkState:
        if epoch.afresh:
            self.network, self.run = Network(self._systems, len(self.registry.names)), self.run + 1
            self.registry.move_to(self.network)
        epochs = {}
        for name in sorted(epoch.epochs):
            row = self.registry.row(name)
            if row is None:
                self.synchroniser.timings[name].dropped["no position"] += 1
            else:
                epochs[row] = epoch.epochs[name]
        sky = self.sky
        sky.update(epoch.time)
        table, forcing = _copy(sky.table), _copy(sky.forcing)
        stations, satellites, links = self.network.step(epoch.time, epochs, table, forcing)
        self.screening.update(self.network.links.receivers, self.network.now)
        self.time = epoch.time
        self._era = epoch.time if len(self.network.visible) else self._era
        names = self.registry.names + ("",) * (len(stations) - len(self.registry.names))
        return NetworkState(
            self.time, self.run, names, stations, satellites, links, table, forcing, sky.in_use
        )
