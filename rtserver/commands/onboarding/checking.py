"""Tries all that a configuration names, without serving or uploading anything."""

import asyncio
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from protocols.gnss.errors import InputError
from protocols.ntrip.url import Url
from protocols.rtcm.decoder import Message
from rtserver.caster.sockets import allow_open_files, listen, server_context
from rtserver.commands.onboarding.findings import (
    Finding,
    layout_findings,
    point_of,
    source_findings,
    station_findings,
)
from rtserver.commands.onboarding.listening import Listener
from rtserver.config.options import Config
from rtserver.engine.setup import Setup
from rtserver.ingest.files.opening import noon_of
from rtserver.ingest.live import broker as mqtt
from rtserver.ingest.live.client import connect
from rtserver.ingest.orbits.folder import OrbitFolder
from rtserver.service.network_setup import read_setup

_POLL = 0.05  # s
_SPARE_FILES = 100


class Check:
    """Listens to all sources at once, for `seconds` or until each has shown all that it should."""

    def __init__(self, config: Config, seconds: float) -> None:
        self._config = config
        self._seconds = seconds
        near = noon_of(config.date) if config.date else None
        self._stations = {s.name: Listener(s.source, near) for s in config.station if s.source}
        self._feeds = {f"ephemeris[{n}]": Listener(e.source, near) for n, e in enumerate(config.ephemeris, 1)}
        self._orbits = {"orbits.ssr": Listener(config.orbits.ssr, near)} if config.orbits.ssr else {}
        self._started: float | None = None

    def progress(self) -> float:
        return 0.0 if self._started is None else (time.monotonic() - self._started) / self._seconds

    async def run(self) -> list[Finding]:
        config = self._config
        findings = [*_port_findings(config), *_file_findings(config)]
        try:
            setup = read_setup(config)
        except InputError as error:
            return [*findings, Finding("error", "network", str(error))]
        for name, listener in self._stations.items():
            listener.position = point_of(name, {}, setup)
        outlets = {f"forward[{n}]": forward.to for n, forward in enumerate(config.forward, 1)}
        outlets |= {"mqtt.broker": config.mqtt.broker} if config.mqtt.broker else {}
        _, *reached = await asyncio.gather(self._listen(), *(self._reach(*item) for item in outlets.items()))
        return [*findings, *self._source_findings(setup), *filter(None, reached)]

    async def _listen(self) -> None:
        listeners = [*self._stations.values(), *self._feeds.values(), *self._orbits.values()]
        allow_open_files(len(listeners) + _SPARE_FILES)
        self._started = time.monotonic()
        ca_file = self._config.ca_file
        async with asyncio.TaskGroup() as group:
            tasks = {one: group.create_task(one.listen(2 * self._seconds, ca_file)) for one in listeners}
            while self.progress() < 1 and not self._has_enough(lambda listener: tasks[listener].done()):
                await asyncio.wait(tasks.values(), timeout=_POLL)
            for task in tasks.values():
                task.cancel()

    def _has_enough(self, ended: Callable[[Listener], bool]) -> bool:
        carriers = [*self._stations.values(), *self._feeds.values()]
        return (
            all(ended(one) or one.knows_station for one in self._stations.values())
            and all(ended(one) or one.has_ephemerides for one in self._feeds.values())
            and all(ended(one) or Message in one.heard for one in self._orbits.values())
            and (any(one.has_ephemerides for one in carriers) or all(map(ended, carriers)))
        )

    async def _reach(self, subject: str, url: Url) -> Finding:
        try:
            if url.scheme.startswith("mqtt"):
                async with mqtt.connect(url, self._config.ca_file, Counter()):
                    return Finding("ok", subject, f"{url} takes our login")
            async with connect(url, self._seconds, self._config.ca_file):
                return Finding("ok", subject, f"{url} answers; the login is not tried, as that would upload")
        except InputError as error:
            return Finding("error", subject, str(error))

    def _source_findings(self, setup: Setup) -> Iterator[Finding]:
        config = self._config
        points = {}
        for station in config.station:
            listener = self._stations.get(station.name)
            if listener:
                yield from station_findings(station.name, listener, setup)
            else:
                yield Finding("ok", station.name, "uploads to us, and so cannot be tried")
            if point := point_of(station.name, listener.tally.report() if listener else {}, setup):
                points[station.name] = point
            if config.network.stations and station.name not in setup.stations:
                yield Finding("warning", station.name, "is not in the station list, so its stream places it")
        for subject, listener in (self._feeds | self._orbits).items():
            yield from source_findings(subject, listener) or [self._feed_finding(subject, listener)]
        yield from layout_findings(points, config)
        carriers = [one for one in (self._stations | self._feeds | self._orbits).values() if one.bytes]
        if carriers and not any(listener.has_ephemerides for listener in carriers):
            advice = "turn on 1019, 1020, 1042 and 1046 at a station, or add an [[ephemeris]] source"
            yield Finding(
                "warning", "network", f"no ephemeris came, and without them nothing is served: {advice}"
            )
        if config.station and not setup.antennas:
            yield Finding("warning", "network.antex", "is not set, so mixed antennas will cost centimetres")

    def _feed_finding(self, subject: str, listener: Listener) -> Finding:
        what = "ephemerides"
        came = listener.has_ephemerides
        if subject in self._orbits:
            what = "corrections"
            came = Message in listener.heard
        if came:
            return Finding("ok", subject, f"{listener.url} sends {what}")
        return Finding("error", subject, f"{listener.url} sent no {what}: check the mountpoint")


def _port_findings(config: Config) -> Iterator[Finding]:
    """Only warnings, because the server itself may be running there."""
    addresses = {"caster.listen": config.caster.listen, "caster.tls_listen": config.caster.tls_listen}
    addresses["web.listen"] = config.web.listen if config.web.enabled else None
    for subject, address in addresses.items():
        try:
            if address:
                listen(address).close()
        except InputError as error:
            yield Finding("warning", subject, f"{error} Or is rtserver running already?")


def _file_findings(config: Config) -> Iterator[Finding]:
    caster = config.caster
    try:
        if caster.certificate:
            server_context(caster.certificate, caster.key)
    except InputError as error:
        yield Finding("error", "caster.certificate", str(error).removeprefix("caster.certificate: "))
    for subject, folder in {
        "recording.folder": config.recording.folder,
        "archive.folder": config.archive.folder,
        "network.state": config.network.state,
    }.items():
        if folder and not _is_writable(folder):
            yield Finding("error", subject, f"cannot write to {folder}: check the path and its permissions")
    if config.history.enabled and (file := config.history.file) and not _is_writable(file.parent):
        yield Finding("warning", "history.file", f"cannot write to {file.parent}, so no history will be kept")
    if config.orbits.sp3 and OrbitFolder(config.orbits.sp3).poll() is None:
        yield Finding("warning", "orbits.sp3", "holds no SP3 file, so broadcast orbits will be used")


def _is_writable(folder: Path) -> bool:
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    return existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)
