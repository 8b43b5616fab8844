"""Gathers what every part of the service knows of itself into one snapshot."""

import time
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

from filters.network.state import NetworkState
from rtserver.caster.server import Caster
from rtserver.monitoring.snapshot import alarm_text, caster_facts, explained
from rtserver.service.compiling import Compilation
from rtserver.service.worker import Worker


class Health:
    """It belongs to the event loop. Only `note_state`, `states` and `late` are for another thread."""

    def __init__(
        self, caster: Caster, compilation: Compilation, held: Collection[str], dropped: Counter[str]
    ) -> None:
        self.reporters: list[Callable[[dict[str, Any]], None]] = []  # each adds what it knows to a snapshot
        self.workers: list[Worker] = []  # whose internal errors are alarms
        self.states = 0  # that have come for publishing
        self.late = 0  # of those, the ones that came too late
        self.delay = 0.0  # s from an epoch's last input to the rovers' sockets
        self._caster = caster
        self._streams = caster.router.streams
        self._compilation = compilation
        self._held = held
        self._dropped = dropped
        self._engine_status: dict[str, Any] = {}
        self._distrust: dict[str, str] = {}  # by region, as its last state says
        self._started = time.monotonic()

    def note_state(self, region: str, state: NetworkState) -> None:
        """`region` is the state's own, with its group."""
        self._distrust[region] = state.distrust

    def forget(self, region: str) -> None:
        self._distrust.pop(region, None)

    def note_engine(self, status: dict[str, Any]) -> None:
        self._engine_status = status
        for name, relay in self._streams.relays.items():
            relay.faulty = status["stations"].get(name, {}).get("faulty", self.awaits_survey(name))
        self._streams.place_stations(status["stations"])

    def awaits_survey(self, name: str) -> bool:
        """Until the engine says otherwise, such a station's position may be metres off."""
        return bool(self._held) and name not in self._held

    def snapshot(self, rovers: bool = True) -> dict[str, Any]:
        """All that there is to know, ready for JSON. `rovers` are personal data, and can be left out."""
        facts: dict[str, Any] = caster_facts(self._caster, rovers) | {
            "uptime": round(time.monotonic() - self._started),
            "engine": self._engine_status,
            "delay": round(self.delay, 4),
            "dropped": self._dropped + Counter({"epoch that was ready too late": self.late}),
            "forwards": {},
            "recording": {"recording": False},
            "alarms": [alarm_text(alarm) for alarm in self._engine_status.get("alarms", ())],
        }
        if faults := sum(worker.faults for worker in self.workers):
            facts["alarms"].append(f"{faults} internal errors: see the log")
        facts["problem"] = explained(facts)
        for name, region in facts["regions"].items():
            region["distrust"] = self._distrust.get(name, "")
            if region["distrust"] and region["fresh"]:
                facts["healthy"] = False
                facts["problem"] = region["distrust"]
        facts["counters"]["states"] = self.states
        facts["compiled"] = round(self._compilation.share, 2)
        if not self._compilation.done:
            facts["problem"] = (
                f"compiling, {self._compilation.share:.0%} done; real stations are relayed meanwhile"
            )
        for report in self.reporters:
            report(facts)
        return facts
