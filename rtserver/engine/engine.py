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
from rtserver.engine.gathering import Gathered, Gatherer
from rtserver.engine.roster import Roster
from rtserver.engine.setup import Setup
from rtserver.engine.status import describe
from rtserver.engine.streams import Stream
from rtserver.engine.upsets import Upsets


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
        self.roster = Roster(setup, self.network)
        self.gatherer = Gatherer(round(setup.deadline * SECOND))
        self.streams: dict[str, Stream] = {}
        self.upsets = Upsets()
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
            stream = self.streams[station] = Stream(self._near, observes=bool(station))
        for event in stream.feed(data, arrival, self._era):
            states += self._take(station, event, arrival)
        return states

    def tick(self, now: int) -> list[NetworkState]:
        """Close the epochs whose deadline has passed. No bytes with an earlier arrival may follow."""
        return [self._step(gathered) for gathered in self.gatherer.due(now)]

    def push(self, station: str, event: Event) -> list[NetworkState]:
        return self._take(station, event, None)

    def finish(self) -> list[NetworkState]:
        """Close what is still open, at the end of the input."""
        return [self._step(gathered) for gathered in self.gatherer.finish()]

    def remove(self, station: str) -> None:
        self.streams.pop(station, None)
        self.gatherer.remove(station)
        self.roster.remove(station)

    def survey(self, stations: dict[str, Station]) -> None:
        """Replace the surveyed stations. Only those that change start afresh."""
        self.roster.survey(stations)

    def status(self) -> dict[str, Any]:
        """Stations, baselines, satellites and alarms, ready for JSON."""
        return describe(self)

    def warm_up(self) -> None:
        """Compile every kernel, or load it from the cache, so that live data need not wait for that."""
        from rtserver.engine.rehearsal import rehearse

        rehearse(Engine(Setup()))

    def _take(self, station: str, event: Event, arrival: int | None) -> list[NetworkState]:
        if isinstance(event, Epoch):
            if station:
                return [self._step(gathered) for gathered in self.gatherer.add(station, event, arrival)]
        elif isinstance(event, KeplerEphemeris | GlonassEphemeris):
            system = event.satellite // PER_SYSTEM
            if self._era is None and isinstance(event, KeplerEphemeris):
                self._era = event.toe
            if system < MODELLED_SYSTEMS and self._systems[system] and (reason := self.sky.add(event)):
                self.refused[reason] += 1
        elif station and not isinstance(event, Message):
            self.roster.hear(station, event)
        return []

    def _step(self, gathered: Gathered) -> NetworkState:
        if gathered.afresh:
            self.network, self.run = Network(self._systems, len(self.roster.names)), self.run + 1
            self.roster.move_to(self.network)
        epochs = {}
        for name in sorted(gathered.epochs):
            row = self.roster.row(name)
            if row is None:
                self.gatherer.paces[name].dropped["no position"] += 1
            else:
                epochs[row] = gathered.epochs[name]
        sky = self.sky
        sky.update(gathered.time)
        table, forcing = _copy(sky.table), _copy(sky.forcing)
        stations, satellites, links = self.network.step(gathered.time, epochs, table, forcing)
        self.upsets.update(self.network.links.receivers, self.network.now)
        self.time = gathered.time
        self._era = gathered.time if len(self.network.visible) else self._era
        names = self.roster.names + ("",) * (len(stations) - len(self.roster.names))
        return NetworkState(
            self.time, self.run, names, stations, satellites, links, table, forcing, sky.in_use
        )
