"""The engine: synchronous, deterministic, and with no clock of its own."""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from filters.integrity.ephemeris_vote.vote import EphemerisVote
from filters.models.sky import Sky
from filters.network.network import Network
from filters.network.state import NetworkState
from protocols.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import MODELLED_SYSTEMS, PER_SYSTEM, SYSTEMS
from protocols.gnss.station import Station
from protocols.gnss.time import SECOND
from protocols.rtcm.dated_stream import DatedStream
from protocols.rtcm.decoder import Event, Message
from rtserver.engine.group import SkyEpoch, copy_records
from rtserver.engine.groups import Groups
from rtserver.engine.latency_tiers import LatencyTiers
from rtserver.engine.restart import Restart
from rtserver.engine.saved_state import SavedState
from rtserver.engine.self_survey import SelfSurvey
from rtserver.engine.setup import Setup
from rtserver.engine.station_registry import StationRegistry
from rtserver.engine.status.gathering import gather_status
from rtserver.engine.status.records import EngineStatus
from rtserver.engine.synchronisation import NetworkEpoch
from rtserver.engine.witnesses import find_evidence


class Engine:
    """Feed it bytes with their arrival times, or push it events in time order; each call returns the states
    that have become complete, one for each epoch and group. Times are GPS nanoseconds.
    The station "" carries ephemerides only.
    """

    def __init__(self, setup: Setup, run: int = 0) -> None:
        self.sky = Sky(setup.antennas)
        self.antennas = setup.antennas
        self.time: int | None = None  # of the last state
        self.ephemerides = EphemerisVote(self.sky)
        self._systems = np.array([letter in setup.systems for letter in SYSTEMS[:MODELLED_SYSTEMS]])
        self.registry = StationRegistry(setup)
        self.self_survey = SelfSurvey(self.registry)
        self.groups = Groups(self._systems, run, self.registry, self.self_survey)
        self.restart = Restart(self.sky, self.registry, self.groups)
        self.synchroniser = LatencyTiers(
            round(setup.deadline * SECOND), self.registry, lambda: self.groups.precise
        )
        self.streams: dict[str, DatedStream] = {}
        self._near: int | None = None
        self._era: int | None = None
        self._arrival = 0

    @property
    def network(self) -> Network:
        """That of the first group."""
        return self.groups.all[0].network

    def date(self, near: int) -> None:
        """Say from about when the streams are, if they are not of today and carry no ephemerides."""
        self._near = near

    def feed(self, station: str, data: bytes, arrival: int) -> list[NetworkState]:
        """Take a piece of a station's RTCM 3 stream. Arrival times never go backwards."""
        states = self.tick(arrival)
        self._arrival = arrival
        stream = self.streams.get(station)
        if stream is None:
            stream = self.streams[station] = DatedStream(self._near, observes=bool(station))
        for event in stream.feed(data, arrival, self._era or self.restart.era(arrival)):
            states += self._take(station, event, arrival)
        return states

    def tick(self, now: int) -> list[NetworkState]:
        """Close the epochs whose deadline has passed. No bytes with an earlier arrival may follow."""
        return self._step(self.synchroniser.due(now))

    def push(self, station: str, event: Event) -> list[NetworkState]:
        return self._take(station, event, None)

    def finish(self) -> list[NetworkState]:
        """Close what is still open, at the end of the input."""
        return self._step(self.synchroniser.finish())

    def remove(self, station: str) -> None:
        self.streams.pop(station, None)
        self.synchroniser.remove(station)
        self.groups.remove(station)
        self.ephemerides.remove(station)
        self.registry.entries.pop(station, None)
        self.registry.means.forget(station)

    def survey(self, stations: dict[str, Station]) -> None:
        """Replace the surveyed stations. Only those that change start afresh."""
        self.registry.survey(stations)

    def save(self) -> SavedState | None:
        """What it has learned; None as long as that could be less than it was given."""
        return self.restart.save(self.time, self._arrival) if self.time and self.groups.all else None

    def restore(self, saved: SavedState, names: Collection[str]) -> None:
        """Carry on from what an engine had learned of these stations. Call it before any data."""
        self.restart.load(saved, names)
        for ephemeris in saved.lasting.ephemerides:
            if self._systems[ephemeris.satellite // PER_SYSTEM]:
                self.sky.add(ephemeris)  # They are no source, and have no vote against today's.
        self._era = None

    def describe(self) -> EngineStatus:
        """Stations, groups, baselines, satellites and conditions."""
        return gather_status(self)

    def status(self) -> dict[str, Any]:
        """What `describe` gives, as the released JSON."""
        return self.describe().to_json()

    def _take(self, station: str, event: Event, arrival: int | None) -> list[NetworkState]:
        if isinstance(event, Epoch):
            if station:
                return self._step(self.synchroniser.add(station, event, arrival))
        elif isinstance(event, KeplerEphemeris | GlonassEphemeris):
            system = event.satellite // PER_SYSTEM
            if self._era is None and isinstance(event, KeplerEphemeris):
                self._era = event.toe
            if system < MODELLED_SYSTEMS and self._systems[system]:
                self.ephemerides.hear(station, event)
        elif station and not isinstance(event, Message):
            self.registry.hear(station, event)
        return []

    def _step(self, epochs: list[NetworkEpoch]) -> list[NetworkState]:
        states = []
        for epoch in epochs:
            self.registry.time = epoch.time
            if epoch.afresh:
                self.groups.clear()
            if epoch.afresh or self.time is None:
                self.restart.begin(epoch.time)
            self.restart.bridge(epoch.epochs)
            sky = self.sky
            self.time = epoch.time
            placed = self._placed(epoch.epochs)
            self.ephemerides.count(epoch.time, partial(find_evidence, self.registry, epoch.epochs))
            sky.update(epoch.time)
            tables = SkyEpoch(epoch.time, copy_records(sky.table), copy_records(sky.forcing), sky.in_use)
            states += self.groups.step(tables, placed)
            if any(len(group.network.visible) for group in self.groups.all):
                self._era = epoch.time
        return states

    def _placed(self, epochs: dict[str, Epoch]) -> dict[str, Epoch]:
        """Those of the stations whose position is known."""
        placed = {}
        for name in sorted(epochs):
            entry = self.registry.entry(name)
            if entry.stale:
                self.groups.renew(name, self.registry.settle(name))
            if entry.point:
                placed[name] = epochs[name]
            else:
                self.synchroniser.timings[name].dropped["no position"] += 1
        return placed
