"""The whole configuration file, as its sections. The reference is made from these."""

import datetime
from typing import Any

from pydantic import field_validator

from rtserver.config.caster import CasterOptions, Limits, UserOptions
from rtserver.config.frames import FrameOptions, MountpointOptions
from rtserver.config.network import EphemerisOptions, NetworkOptions, OrbitOptions, StationOptions
from rtserver.config.operations import (
    AlarmOptions,
    ArchiveOptions,
    HistoryOptions,
    LogOptions,
    MqttOptions,
    RecordingOptions,
    WebOptions,
)
from rtserver.config.products import ForwardOptions, RoverOptions, SsrOptions
from rtserver.config.section import Section, option
from rtserver.config.values import (
    File,
)

VERSION = 1


class Config(Section):
    """These come before the first section."""

    version: int = option(VERSION, "Of this file's format.")
    date: datetime.date | None = option(None, "The day of streams that are not live, such as `2021-01-01`.")
    ca_file: File | None = option(None, "Trust these PEM authorities, not the system's, when we call out.")
    caster: CasterOptions = CasterOptions()
    station: tuple[StationOptions, ...] = ()
    network: NetworkOptions = NetworkOptions()
    ephemeris: tuple[EphemerisOptions, ...] = ()
    orbits: OrbitOptions = OrbitOptions()
    user: tuple[UserOptions, ...] = ()
    frame: FrameOptions = FrameOptions()
    mountpoint: tuple[MountpointOptions, ...] = ()
    rovers: RoverOptions = RoverOptions()
    ssr: SsrOptions = SsrOptions()
    limits: Limits = Limits()
    forward: tuple[ForwardOptions, ...] = ()
    recording: RecordingOptions = RecordingOptions()
    archive: ArchiveOptions = ArchiveOptions()
    history: HistoryOptions = HistoryOptions()
    alarms: AlarmOptions = AlarmOptions()
    mqtt: MqttOptions = MqttOptions()
    web: WebOptions = WebOptions()
    log: LogOptions = LogOptions()

    @property
    def stateless(self) -> bool:
        """A caster that takes its states from a broker, and runs no engine."""
        return bool(self.mqtt.broker) and not self.station

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version != VERSION:
            raise ValueError(f"this rtserver reads version {VERSION}: upgrade it, or rewrite the file")
        return version

    @field_validator("station", "user", "mountpoint")
    @classmethod
    def _names_differ(cls, entries: tuple[Any, ...]) -> tuple[Any, ...]:
        seen: set[str] = set()
        for entry in entries:
            if entry.name in seen:
                raise ValueError(f"two have the name {entry.name!r}: remove or rename one")
            seen.add(entry.name)
        return entries
