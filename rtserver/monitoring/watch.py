"""Looks at the service every second, and tells the log, the history and the webhook what it sees."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

from rtserver import __version__
from rtserver.caster.client import Client
from rtserver.caster.server import Caster
from rtserver.config.options import Config
from rtserver.monitoring.alarm_log import AlarmLog, Notice
from rtserver.monitoring.history.keeper import HistoryKeeper
from rtserver.monitoring.snapshot import alarms_by_station
from rtserver.monitoring.webhook import Webhook
from rtserver.tasks import background

_EVERY = 1.0  # s
_LONGEST_STEP = 10.0  # a longer one means that the process stood still, and served nobody
_FIRST_FIX = 1800.0  # s after the start, from which it is an alarm that nothing has been served yet


class Watch:
    def __init__(
        self,
        config: Config,
        caster: Caster,
        snapshot: Callable[[bool], dict[str, Any]],
        dropped: Counter[str],
    ) -> None:
        self.history: HistoryKeeper | None = None
        self._snapshot = snapshot
        self._alarms = AlarmLog()
        self._has_served = False
        self._webhook = None
        if config.alarms.webhook:
            self._webhook = Webhook(config.alarms.webhook, config.caster.network, config.ca_file, dropped)
        if config.history.enabled and config.history.file:
            self.history = HistoryKeeper(config.history.file, config.history, caster.access.rovers, dropped)
            caster.on_leave = self._note_session
        self._restarts: dict[str, int] = {}
        self._surveys: dict[str, str] = {}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Enter it before the caster, so that the last sessions' ends are kept."""
        self.event(f"rtserver {__version__} started")
        try:
            async with background(
                self._watch(), *(part.run() for part in (self.history, self._webhook) if part)
            ):
                yield
        finally:
            self.event("stopped")
            if self.history:
                await self.history.write()

    def event(self, text: str, station: str = "") -> None:
        if self.history:
            self.history.note(Notice("event", station, text))

    def report(self, facts: dict[str, Any]) -> None:
        if self.history and self.history.problem:
            facts["alarms"].append(self.history.problem)
        if self._webhook and self._webhook.problem:
            facts["alarms"].append(f"webhook: {self._webhook.problem}")

    def look(self, now: float, seconds: float) -> None:
        """The engine's alarms are told at once, except that a base has not yet sent its position."""
        facts = self._snapshot(False)
        stations = facts["engine"].get("stations", {})
        weighed = facts["engine"].get("alarms", [])
        unplaced = {name for name, station in stations.items() if station["position"] is None}
        certain = [alarm for alarm in weighed if alarm["station"] not in unplaced]
        passing = [alarm for alarm in weighed if alarm["station"] in unplaced]
        passing += alarms_by_station(facts)[len(weighed) :]
        self._has_served |= facts["healthy"]
        if not facts["healthy"] and (self._has_served or facts["uptime"] > _FIRST_FIX):
            passing.append({"station": "", "text": f"not serving: {facts['problem']}"})
        for notice in self._alarms.update(certain, now, passing):
            for part in (self.history, self._webhook):
                if part:
                    part.note(notice)
        if self.history:
            self._note_changes(facts["engine"])
            self.history.note_status(facts, seconds)

    def _note_changes(self, engine: dict[str, Any]) -> None:
        for group in engine.get("groups", ()):
            if group["restarts"] > self._restarts.get(group["name"], 0):
                self.event(
                    "its group started afresh" if group["name"] else "the network started afresh",
                    group["name"],
                )
            self._restarts[group["name"]] = group["restarts"]
        for name, station in engine.get("stations", {}).items():
            state = (station.get("survey") or {}).get("state", "")
            if (self._surveys.get(name), state) == ("surveying", "surveyed"):
                self.event("its self-survey is complete", name)
            self._surveys[name] = state

    def _note_session(self, client: Client) -> None:
        if self.history:
            self.history.note_session(client, f"dropped as a {client.ended}" if client.ended else "closed")

    async def _watch(self) -> None:
        before = time.monotonic()
        while True:
            await asyncio.sleep(_EVERY)
            now = time.monotonic()
            self.look(now, min(now - before, _LONGEST_STEP))
            before = now
