"""The types of the service's snapshot. The names of their fields are released keys of its JSON."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from protocols.gnss.ephemeris import Vector
from rtserver.conditions.condition import Condition, alarms_among
from rtserver.conditions.sections import Section, plain
from rtserver.conditions.wording import line, sentence
from rtserver.engine.status.records import EngineStatus, StationStatus


@dataclass(kw_only=True)
class RegionStatus(Section):
    time: int | None  # of its last state
    age: float  # s
    fresh: bool
    distrust: str  # what its rovers are told; empty while it is trusted


@dataclass(kw_only=True)
class SourceStatus(Section):
    address: str = ""
    connected: bool = False
    problem: str = ""
    bytes: int = 0
    connections: int = 0
    age: float | None = None  # s since its last data; None before the first
    healthy: bool = False
    listeners: int = 0
    position: Vector | None = None  # as it is listed, or as its stream states it


@dataclass(kw_only=True)
class Counters(Section):
    connections: int = 0
    clients: int = 0
    bytes_sent: int = 0
    states: int = 0


@dataclass
class ForwardStatus(Section):
    connected: bool
    problem: str


@dataclass(kw_only=True)
class SavedStateStatus(Section):
    enabled: bool = True
    note: str
    problem: str
    age: int | None  # s since it was saved


@dataclass(kw_only=True)
class Snapshot(Section):
    """All that the service knows of itself at one moment. A new section is a field that a reporter fills."""

    healthy: bool = False  # corrections go out, and no group is distrusted
    problem: Condition | None = None  # the top line: what the service waits for
    regions: dict[str, RegionStatus] = field(default_factory=dict)
    sources: dict[str, SourceStatus] = field(default_factory=dict)
    rovers: list[dict[str, Any]] = field(default_factory=list)  # each as `Client.status` gives it
    refused: list[dict[str, Any]] = field(default_factory=list)  # as `Refused.status` gives them
    counters: Counters = field(default_factory=Counters)
    uptime: int = 0  # s
    engine: EngineStatus | None = None  # None before its first status, and on a caster that has no engine
    delay: float = 0.0  # s from an epoch's last input to the rovers' sockets
    dropped: Counter[str] = field(default_factory=Counter)
    forwards: dict[str, ForwardStatus] = field(default_factory=dict)  # by destination
    recording: dict[str, object] = field(default_factory=lambda: {"recording": False})
    compiled: float = 0.0  # from 0 to 1
    saved_state: SavedStateStatus | None = None  # None without `network.state`
    conditions: list[Condition] = field(default_factory=list)  # all that stand, the engine's first

    @property
    def alarms(self) -> list[Condition]:
        return alarms_among(self.conditions)

    @property
    def stations(self) -> dict[str, StationStatus]:
        return self.engine.stations if self.engine else {}

    def to_json(self) -> dict[str, Any]:
        # Rovers are plain already, and there may be thousands.
        facts = {
            name: value if name in ("rovers", "refused") else plain(value)
            for name, value in vars(self).items()
        }
        facts["problem"] = sentence(self.problem)
        facts["engine"] = facts["engine"] or {}
        facts["alarms"] = [line(alarm) for alarm in self.alarms]
        if self.saved_state is None:
            del facts["saved_state"]
        return facts
