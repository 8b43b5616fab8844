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
from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition
from rtserver.config.options import Config
from rtserver.engine.status.records import EngineStatus
from rtserver.monitoring.alarm_log import AlarmLog, Notice, Unended
from rtserver.monitoring.history.keeper import HistoryKeeper
from rtserver.monitoring.snapshot import Snapshot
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
        snapshot: Callable[[bool], Snapshot],
        dropped: Counter[str],
    ) -> None:
        self.history: HistoryKeeper | None = None
        self._snapshot = snapshot
        self._alarms = AlarmLog()
        self._has_served = False
        self._was_down = False  # when the last run ended
        self._webhook = None
        if config.alarms.webhook:
            self._webhook = Webhook(
                config.alarms.webhook, config.caster.network, config.ca_file, dropped, config.alarms.format
            )
        if config.history.enabled and config.history.file:
            self.history = HistoryKeeper(config.history.file, config.history, caster.access.rovers, dropped)
            caster.refused.on_note = self.history.note_refusal
            caster.on_join = self.history.sessions.begin
            caster.on_leave = self._note_session
        self._restarts: dict[str, int] = {}
        self._surveys: dict[str, str] = {}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Enter it before the caster, so that the last sessions' ends are kept."""
        if self.history:
            self._take_over(await self.history.resume())
        self.event(f"rtserver {__version__} started")
        try:
            async with background(
                self._watch(), *(part.run() for part in (self.history, self._webhook) if part)
            ):
                yield
        finally:
            self.event("stopped")
            if self.history:
                self._hand_on(self.history)
                await self.history.write(stopped=True)

    def _take_over(self, unfinished: dict[str, list[Any]]) -> None:
        alarms = [Unended(*alarm) for alarm in unfinished.get("alarms", [])]
        self._alarms.inherit(alarms, time.monotonic())
        self._was_down = any(alarm.code == Code.NOT_SERVING.name for alarm in alarms)
        if self._webhook:
            for when, *notice in unfinished.get("webhook", []):
                self._webhook.note(Notice(*notice), when)

    def _hand_on(self, history: HistoryKeeper) -> None:
        """What the next run must finish, should this one end now."""
        history.hand_on("alarms", [list(alarm) for alarm in self._alarms.unended()])
        waiting = self._webhook.waiting if self._webhook else ()
        history.hand_on("webhook", [[when, *notice] for when, notice in waiting])

    def event(self, text: str, station: str = "") -> None:
        if self.history:
            self.history.note(Notice("event", station, text))

    def report(self, snapshot: Snapshot) -> None:
        if self.history and self.history.problem:
            values = {"file": str(self.history.path), "problem": self.history.problem}
            snapshot.conditions.append(Condition(Code.CANNOT_KEEP_HISTORY, values=values))
        if self.history and self.history.damaged_copy:
            snapshot.conditions.append(
                Condition(Code.HISTORY_DAMAGED, values={"file": self.history.damaged_copy})
            )
        if self._webhook and self._webhook.problem:
            snapshot.conditions.append(
                Condition(Code.WEBHOOK_PROBLEM, values={"problem": self._webhook.problem})
            )

    def look(self, now: float, seconds: float) -> None:
        """`seconds` have passed since the last look."""
        snapshot = self._snapshot(False)
        alarms = snapshot.alarms
        self._has_served |= snapshot.healthy
        should_serve = self._has_served or snapshot.uptime > _FIRST_FIX
        if (should_serve or self._was_down) and not snapshot.healthy and snapshot.problem:
            alarms.append(Condition(Code.NOT_SERVING, values={"reason": snapshot.problem}))
        for notice in self._alarms.update(alarms, now, should_serve):
            for part in (self.history, self._webhook):
                if part:
                    part.note(notice)
        if self.history:
            if snapshot.engine:
                self._note_changes(snapshot.engine)
            self.history.note_status(snapshot, seconds)
            self._hand_on(self.history)

    def _note_changes(self, engine: EngineStatus) -> None:
        for group in engine.groups:
            if group.restarts > self._restarts.get(group.name, 0):
                text = "its group started afresh" if group.name else "the network started afresh"
                self.event(text, group.name)
            self._restarts[group.name] = group.restarts
        for name, station in engine.stations.items():
            state = station.survey.state if station.survey else ""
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
