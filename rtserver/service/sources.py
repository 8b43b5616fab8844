"""The set of sources, kept in step with the configuration."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from protocols.gnss.ephemeris import Vector
from protocols.ntrip.url import Url
from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition
from rtserver.ingest.live.follow import follow
from rtserver.ingest.live.intake import Intake
from rtserver.monitoring.snapshot import Snapshot, SourceStatus
from rtserver.service.core import Service


class SourcePlan(NamedTuple):
    """For one source."""

    origin: Url | str  # its address, or else the password that it uploads with
    sink: Callable[[bytes, list[bytes]], None]


class Sources:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._origins: dict[str, Url | str] = {}
        self._intakes: dict[str, Intake] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._ending: set[asyncio.Task[None]] = set()

    def arrange(self, plans: dict[str, SourcePlan]) -> None:
        """A source whose origin stays the same keeps its connection."""
        for name, origin in list(self._origins.items()):
            if name not in plans or plans[name].origin != origin:
                self._stop(name)
        for name, plan in plans.items():
            if name not in self._origins:
                self._start(name, plan)

    async def close(self) -> None:
        self.arrange({})
        await asyncio.gather(*self._ending, return_exceptions=True)

    def report(self, snapshot: Snapshot) -> None:
        for name, intake in self._intakes.items():
            # A source of ephemerides or orbits has no relay, and so is not in the snapshot yet.
            relayed = snapshot.sources.get(name) or SourceStatus(healthy=intake.connected)
            source = replace(relayed, **intake.status())
            source.problem = intake.problem or relayed.problem
            snapshot.sources[name] = source
            if source.problem:
                snapshot.conditions.append(Condition(Code.SOURCE_PROBLEM, name, {"problem": source.problem}))

    def _start(self, name: str, plan: SourcePlan) -> None:
        service = self._service
        url = plan.origin if isinstance(plan.origin, Url) else None
        intake = Intake(name, str(url or "upload"), plan.sink, service.config.limits, service.dropped)
        self._origins[name] = plan.origin
        self._intakes[name] = intake
        if url:
            self._tasks[name] = asyncio.create_task(
                follow(url, intake, service.config.ca_file, partial(self._position, name))
            )
        else:
            service.caster.intakes[name] = intake

    def _position(self, name: str) -> Vector | None:
        relay = self._service.streams.relays.get(name)
        return relay.position if relay else None

    def _stop(self, name: str) -> None:
        del self._origins[name], self._intakes[name]
        if task := self._tasks.pop(name, None):
            task.cancel()
            self._ending.add(task)
            task.add_done_callback(self._ending.discard)
        else:
            del self._service.caster.intakes[name]
            self._service.caster.end_upload(name)
