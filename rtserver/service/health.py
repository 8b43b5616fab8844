"""Gathers what every part of the service knows of itself into one snapshot."""

import math
import time
from collections import Counter
from collections.abc import Callable, Collection

from filters.network.state import NetworkState
from protocols.gnss.time import from_unix
from rtserver.caster.relay import Relay
from rtserver.caster.server import Caster
from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition, Onsets
from rtserver.engine.status.records import EngineStatus
from rtserver.monitoring.snapshot import Counters, RegionStatus, Snapshot, SourceStatus
from rtserver.service.compiling import Compilation
from rtserver.service.staleness import as_of_now


class Health:
    """It belongs to the event loop. Only `note_state`, `states` and `late` are for another thread."""

    def __init__(self, caster: Caster, compilation: Compilation, dropped: Counter[str]) -> None:
        self.reporters: list[Callable[[Snapshot], None]] = []  # each adds its sections and its conditions
        self.states = 0  # that have come for publishing
        self.late = 0  # of those, the ones that came too late
        self.delay = 0.0  # s from an epoch's last input to the rovers' sockets
        # Stations whose position may be far off, until the engine says otherwise.
        self.unplaced: Collection[str] = ()
        self._caster = caster
        self._streams = caster.router.streams
        self._compilation = compilation
        self._dropped = dropped
        self._engine: EngineStatus | None = None
        self._distrust: dict[str, str] = {}  # by region, as its last state says
        self._onsets = Onsets()
        self._started = time.monotonic()

    def note_state(self, region: str, state: NetworkState) -> None:
        """`region` is the state's own, with its group."""
        self._distrust[region] = state.distrust

    def forget(self, region: str) -> None:
        self._distrust.pop(region, None)

    def note_engine(self, status: EngineStatus) -> None:
        self._engine = status
        for name, relay in self._streams.relays.items():
            station = status.stations.get(name)
            relay.faulty = station.faulty if station else name in self.unplaced
        self._streams.place_stations(status.points)

    def snapshot(self, rovers: bool = True) -> Snapshot:
        """All that there is to know. `rovers` are personal data, and can be left out."""
        clients = self._caster.router.clients.values()
        engine = self._engine and as_of_now(self._engine, self._streams)
        snapshot = Snapshot(
            regions=self._regions(),
            sources={name: _source(relay) for name, relay in sorted(self._streams.relays.items())},
            rovers=[client.status() for client in clients] if rovers else [],
            refused=self._caster.refused.status() if rovers else [],
            counters=Counters(
                connections=self._caster.connections,
                clients=len(clients),
                bytes_sent=self._caster.sent + sum(client.sent for client in clients),
                states=self.states,
            ),
            uptime=round(time.monotonic() - self._started),
            engine=engine,
            delay=round(self.delay, 4),
            dropped=self._dropped + Counter({"epoch that was ready too late": self.late}),
            compiled=round(self._compilation.share, 2),
            conditions=list(engine.conditions) if engine else [],
        )
        snapshot.problem = self._why_unhealthy(snapshot)
        snapshot.healthy = snapshot.problem is None
        if not self._compilation.done:
            snapshot.problem = Condition(Code.COMPILING, values={"progress": self._compilation.share})
        for report in self.reporters:
            report(snapshot)
        snapshot.conditions = self._onsets.stamp(snapshot.conditions, from_unix(time.time_ns()))
        return snapshot

    def _regions(self) -> dict[str, RegionStatus]:
        return {
            region.name: RegionStatus(
                time=region.time,
                age=round(region.liveness.age, 1),
                fresh=region.liveness.fresh,
                distrust=self._distrust.get(region.name, ""),
            )
            for region in self._streams.regions.values()
        }

    def _why_unhealthy(self, snapshot: Snapshot) -> Condition | None:
        for status in reversed(snapshot.regions.values()):
            if status.fresh and status.distrust:
                return Condition(Code.CORRECTIONS_WITHHELD, values={"reason": status.distrust})
        live = [region for region in self._streams.regions.values() if region.liveness.fresh]
        if any(region.serving for region in live):
            return None
        if snapshot.regions and not live:
            return Condition(Code.INTERRUPTED)
        return _warming_up(snapshot)


def _warming_up(snapshot: Snapshot) -> Condition:
    """While the network warms up, what most stations wait for says more than that."""
    if snapshot.sources and all(source.age is None for source in snapshot.sources.values()):
        return Condition(Code.NOTHING_HEARD)
    reasons = [station.reason for station in snapshot.stations.values() if station.reason]
    if not reasons:
        return Condition(Code.WARMING_UP)
    counts = Counter(reason.code for reason in reasons)
    commonest = max(reasons, key=lambda reason: counts[reason.code])
    return Condition(Code.WAITING_FOR_STATIONS, values={"reason": commonest})


def _source(relay: Relay) -> SourceStatus:
    """Where the station has a connection of ours, that fills in the rest."""
    fresh = relay.liveness.fresh
    return SourceStatus(
        connected=fresh,
        problem="" if fresh else "no observations",
        bytes=relay.received,
        age=round(relay.liveness.age, 1) if math.isfinite(relay.liveness.age) else None,
        healthy=relay.healthy,
        listeners=len(relay.listeners),
        position=relay.position,
    )
