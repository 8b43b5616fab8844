"""What the caster knows, as plain values for the status page, the metrics and the broker."""

import math
from typing import Any

from rtserver.caster.relay import Relay
from rtserver.caster.router import INTERRUPTED, WARMING_UP
from rtserver.caster.server import Caster


def caster_facts(caster: Caster, rovers: bool) -> dict[str, Any]:
    streams, clients = caster.router.streams, caster.router.clients.values()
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
