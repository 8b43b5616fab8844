"""What the caster knows, as plain values for the status page, the metrics and the broker."""

import math
from collections import Counter
from typing import Any

from rtserver.caster.relay import Relay
from rtserver.caster.server import Caster
from rtserver.products.siting import INTERRUPTED, WARMING_UP


def caster_facts(caster: Caster, rovers: bool) -> dict[str, Any]:
    streams = caster.router.streams
    clients = caster.router.clients.values()
    regions = streams.regions.values()
    live = [region for region in regions if region.liveness.fresh]
    healthy = any(region.serving for region in live)
    return {
        "healthy": healthy,
        "problem": "" if healthy else INTERRUPTED if regions and not live else WARMING_UP,
        "regions": {
            region.name: {
                "time": region.time,
                "age": round(region.liveness.age, 1),
                "fresh": region.liveness.fresh,
            }
            for region in regions
        },
        "sources": {name: _source(relay) for name, relay in sorted(streams.relays.items())},
        "rovers": [client.status() for client in clients] if rovers else [],
        "counters": {
            "connections": caster.connections,
            "clients": len(clients),
            "bytes_sent": caster.sent + sum(client.sent for client in clients),
        },
    }


def explained(facts: dict[str, Any]) -> str:
    """While the network warms up, what most stations wait for says more than that."""
    problem = facts["problem"]
    engine = facts["engine"]
    sources = facts["sources"].values()
    if problem == WARMING_UP and sources and all(source["age"] is None for source in sources):
        return "no station has sent observations yet"
    reasons = Counter(
        station["reason"] for station in engine.get("stations", {}).values() if station.get("reason")
    )
    return f"{problem}: {reasons.most_common(1)[0][0]}" if problem == WARMING_UP and reasons else problem


def alarm_text(alarm: dict[str, str]) -> str:
    return f"{alarm['station']}: {alarm['text']}" if alarm["station"] else alarm["text"]


def alarms_by_station(facts: dict[str, Any]) -> list[dict[str, str]]:
    """All of a snapshot's alarms in the form of the engine's, which come first."""
    alarms = list(facts["engine"].get("alarms", ()))
    for text in facts["alarms"][len(alarms) :]:
        name, _, rest = text.partition(": ")
        alarms.append(
            {"station": name, "text": rest} if name in facts["sources"] else {"station": "", "text": text}
        )
    return alarms


def _source(relay: Relay) -> dict[str, Any]:
    """Where the station has a connection of ours, that fills in the rest."""
    fresh = relay.liveness.fresh
    return {
        "address": "",
        "connected": fresh,
        "problem": "" if fresh else "no observations",
        "bytes": relay.received,
        "connections": 0,
        "age": round(relay.liveness.age, 1) if math.isfinite(relay.liveness.age) else None,
        "healthy": relay.healthy,
        "listeners": len(relay.listeners),
    }
