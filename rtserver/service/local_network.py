"""A network of our own: its sources, its engine, and what is kept of their data."""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from filters.integrity.position_watch.standing import Role, Standing
from filters.network.state import NetworkState
from protocols.gnss.ephemeris import PreciseOrbits
from protocols.gnss.station import Station
from protocols.gnss.time import from_unix
from protocols.rtcm.ephemerides import EPHEMERIS_TYPES
from protocols.rtcm.relay import frame_type
from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition
from rtserver.config.options import Config
from rtserver.engine.self_survey import SelfSurvey
from rtserver.engine.station_registry import StationRegistry, role_of
from rtserver.ingest.orbits.folder import follow_folder
from rtserver.ingest.orbits.upstream import UpstreamOrbits
from rtserver.monitoring.snapshot import Snapshot
from rtserver.mqtt.publisher import Publisher
from rtserver.products.rinex_archive import Archive
from rtserver.recording.recorder import RecordedEngine
from rtserver.service.core import Service
from rtserver.service.network_setup import read_setup
from rtserver.service.remote_networks import publish_status, report_link
from rtserver.service.sources import SourcePlan, Sources
from rtserver.service.state_folder import StateFolder
from rtserver.service.worker import SHARE, Worker
from rtserver.tasks import background

_TICK = 0.05  # s
_STATUS_EVERY = 1.0
_STATUS_SHARE = 0.02  # of the engine's time at most, so a large network's status comes less often
# s. With a stop of a minute and the time to connect, the gap stays within what an arc outlasts.
_SAVE_EVERY = 20.0
_RECORD_EVERY = 1.0  # s between looks for new coordinates, the engine's or the operator's

log = logging.getLogger(__name__)


class _Clock:
    """GPS time that never goes back: it follows the system's clock forwards only."""

    def __init__(self) -> None:
        self._offset = -(1 << 63)

    def now(self) -> int:
        steady = time.monotonic_ns()
        self._offset = max(self._offset, from_unix(time.time_ns()) - steady)
        return steady + self._offset


class LocalNetwork:
    """Arrival times are taken on the event loop, and reach the engine's thread in that order."""

    def __init__(self, service: Service) -> None:
        """Reads the models. It calls no kernel: the ports are to open before those are compiled."""
        self._service = service
        config = service.config
        setup = read_setup(config)
        recording = config.recording
        mqtt = config.mqtt
        keep = None if recording.keep is None else round(recording.keep * 1e9)
        self._engine = RecordedEngine(setup, secrets.randbits(31), recording.folder, recording.rotate, keep)
        service.streams.models.antennas = setup.antennas
        self._near = service.streams.date
        self._survey = setup.stations
        if self._near is not None:
            self._engine.date(self._near)
        self._upstream = UpstreamOrbits(self._engine, config.orbits.reference)
        self._archive = config.archive.folder and Archive(config.archive.folder, config.archive, self._near)
        self._archivist = Worker("archive", service.dropped, service.gate)
        self._saver = Worker("saved state", service.dropped)
        self._publisher = mqtt.broker and Publisher(
            mqtt.broker, mqtt.prefix, mqtt.region, config.ca_file, config.limits.stale
        )
        self._clock = _Clock()
        self._sources = Sources(service)
        self._recording: dict[str, Any] = self._engine.status()
        service.health.reporters += [self._sources.report, self._report]
        service.health.reporters += [self._archivist.report, self._saver.report]
        self._folder = config.network.state and StateFolder(
            config.network.state, config.frame.year(config.date)
        )
        self._setup = setup
        self._record = self._folder.read_record() if self._folder else []
        self._written = len(self._record)  # of the entries of the engine's record
        if self._folder:
            service.health.reporters.append(self._folder.report)
        elif setup.hold:
            log.warning("Without network.state, the stations are surveyed anew after every restart.")

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        service = self._service
        config = self._service.config
        jobs = [self._tick(), self._watch()]
        if config.orbits.sp3:
            jobs.append(follow_folder(config.orbits.sp3, self._take_orbits))
        if publisher := self._publisher:
            jobs += [publisher.run(), publish_status(publisher, service)]
            service.publish_on(publisher)
            service.health.reporters.append(partial(report_link, publisher))
        async with AsyncExitStack() as stack:
            stack.push_async_callback(service.worker.call, self._engine.close)
            if folder := self._folder:
                self._record += folder.take_requests()
                names = [station.name for station in config.station]
                service.worker.submit(partial(self._restore, folder, names), "saved state", 0)
                await stack.enter_async_context(self._saver)
                stack.push_async_callback(self._save, folder)
                stack.push_async_callback(self._write_record, folder)
                jobs += [self._keep_saving(folder), self._keep_record(folder)]
            if self._archive:
                await stack.enter_async_context(self._archivist)
                stack.push_async_callback(self._archivist.call, self._archive.close)
            await stack.enter_async_context(background(*jobs))
            stack.push_async_callback(self._sources.close)
            self._arrange(config, self._survey)
            self._place_from_record(config)
            yield

    async def reload(self, config: Config, survey: dict[str, Station]) -> None:
        service = self._service
        gone = service.streams.relays.keys() - {station.name for station in config.station}
        new = {station.name for station in config.station} - service.streams.relays.keys()
        roles = config.network.hold, config.network.believe
        changed = survey != self._survey or roles != (self._setup.hold, self._setup.believe)
        self._setup = replace(self._setup, hold=roles[0], believe=roles[1])
        self._survey = survey
        self._arrange(config, survey)
        self._withhold({name for name in new if role_of(name, *roles) is Role.SURVEYED})
        for name in gone:
            service.router.remove_station(name)
        for name in sorted(gone):
            await service.worker.attempt(partial(self._engine.remove, name))
            if self._archive:
                await self._archivist.attempt(partial(self._archive.remove, name))
        if changed:
            await service.worker.attempt(partial(self._reconfigure, survey, *roles))

    def _reconfigure(
        self, survey: dict[str, Station], hold: tuple[str, ...], believe: tuple[str, ...]
    ) -> None:
        """In one job, so that no epoch sees half of the change."""
        self._engine.survey(survey)
        self._engine.assign(hold, believe)

    def _place_from_record(self, config: Config) -> None:
        """The relays and the archive need the coordinates before the engine has had an epoch."""
        registry = StationRegistry(self._setup)
        registry.take(self._record)
        entries = {station.name: registry.entry(station.name) for station in config.station}
        for name in entries:
            registry.settle(name)
        survey = SelfSurvey(registry)
        self._withhold(
            {n for n, own in entries.items() if survey.withholds(n) or own.standing is Standing.ASIDE}
        )
        points = {
            name: own.point for name, own in entries.items() if own.point and not survey.withholds(name)
        }
        self._service.streams.place_stations(points)
        if self._archive:
            self._archive.points = points

    def _withhold(self, names: set[str]) -> None:
        """Offer these to no rover until the engine has judged them."""
        health = self._service.health
        health.unplaced = {*health.unplaced, *names}
        for name in names:
            self._service.streams.relay(name).faulty = True

    def _arrange(self, config: Config, survey: dict[str, Station]) -> None:
        plans = {}
        for station in config.station:
            relay = self._service.streams.relay(station.name)
            relay.survey(survey.get(station.name))
            if self._publisher and config.mqtt.stations:
                relay.tap = partial(self._publisher.station, station.name)
            plans[station.name] = SourcePlan(
                station.source or station.password, partial(self._observe, station.name)
            )
        for number, entry in enumerate(config.ephemeris, 1):
            plans[f"ephemeris[{number}]"] = SourcePlan(entry.source, self._take_ephemerides)
        if config.orbits.ssr:
            plans["orbits.ssr"] = SourcePlan(config.orbits.ssr, self._take_ssr)
        if self._archive:
            self._archive.stations = survey
        self._sources.arrange(plans)

    def _observe(self, name: str, data: bytes, frames: list[bytes]) -> None:
        arrival = self._clock.now()
        self._submit(partial(self._engine.feed, name, data, arrival), name, len(data))
        self._service.streams.relays[name].take(frames, arrival)
        if self._archive:
            job = partial(self._archive.feed, name, data, arrival, self._engine.engine.time)
            self._archivist.submit(job, name, len(data))

    def _take_ephemerides(self, _: bytes, frames: list[bytes]) -> None:
        if data := b"".join(frame for frame in frames if frame_type(frame) in EPHEMERIS_TYPES):
            self._submit(partial(self._engine.feed, "", data, self._clock.now()), "ephemeris", len(data))
            if self._archive:
                job = partial(self._archive.feed, "", data, self._clock.now(), self._engine.engine.time)
                self._archivist.submit(job, "ephemeris", len(data))

    def _take_ssr(self, data: bytes, _: list[bytes]) -> None:
        self._submit(partial(self._upstream.feed, data, self._near or self._clock.now()), "orbits", len(data))

    def _take_orbits(self, orbits: PreciseOrbits) -> None:
        self._service.worker.submit(partial(self._engine.use_precise, orbits), "orbits", SHARE // 4)

    def _submit(self, step: Callable[[], list[NetworkState]], source: str, size: int) -> None:
        self._service.worker.submit(partial(self._run, step, time.monotonic()), source, size)

    def _run(self, step: Callable[[], list[NetworkState]], arrival: float) -> None:
        service = self._service
        for state in step():
            if self._publisher and not service.is_late(arrival):
                self._publisher.state(state)
            service.publish(service.config.mqtt.region, [state], arrival)

    async def _tick(self) -> None:
        while True:
            # Straight into the queue, so that no later arrival can overtake it.
            self._submit(partial(self._engine.tick, self._clock.now()), "tick", 0)
            await asyncio.sleep(_TICK)

    async def _watch(self) -> None:
        service = self._service
        cost = 0.0

        def look() -> None:
            nonlocal cost
            began = time.thread_time()
            self._recording = self._engine.status()
            status = self._engine.engine.describe()
            cost = time.thread_time() - began
            service.worker.post(partial(service.health.note_engine, status))
            if self._archive:
                self._archive.points = self._archive.points | status.points

        while True:
            await service.worker.attempt(look)
            await asyncio.sleep(max(_STATUS_EVERY, cost / _STATUS_SHARE))

    def _restore(self, folder: StateFolder, names: list[str]) -> None:
        self._engine.take_coordinates(self._record)
        if saved := folder.read(from_unix(time.time_ns())):
            self._engine.restore(saved, names)

    async def _keep_record(self, folder: StateFolder) -> None:
        while True:
            await self._write_record(folder)
            await asyncio.sleep(_RECORD_EVERY)
            if requests := await self._saver.call(folder.take_requests):
                await self._service.worker.attempt(partial(self._engine.take_coordinates, requests))

    async def _write_record(self, folder: StateFolder) -> None:
        """The record is only ever added to, so any thread may read the entries that are there."""
        entries = self._engine.engine.registry.record.entries

        def write() -> None:
            new = entries[self._written :]
            self._written += len(new)
            folder.extend_record(new)

        await self._saver.attempt(write)

    async def _keep_saving(self, folder: StateFolder) -> None:
        while True:
            await asyncio.sleep(_SAVE_EVERY)
            await self._save(folder)

    async def _save(self, folder: StateFolder) -> None:
        """The engine's thread only copies. Another packs and writes."""
        engine = self._engine.engine
        jobs = list[Callable[[], None]]()

        def take() -> None:
            if state := engine.save():
                jobs.append(partial(folder.write, state, engine.self_survey.result()))

        await self._service.worker.attempt(take)
        for job in jobs:
            await self._saver.attempt(job)

    def _report(self, snapshot: Snapshot) -> None:
        snapshot.recording = self._recording
        if problem := self._recording.get("problem"):
            snapshot.conditions.append(Condition(Code.CANNOT_RECORD, values={"problem": problem}))
        if self._archive:
            snapshot.dropped.update(dict(self._archive.dropped))
            if problem := self._archive.problem:
                values = {"folder": str(self._service.config.archive.folder), "problem": problem}
                snapshot.conditions.append(Condition(Code.CANNOT_ARCHIVE, values=values))
