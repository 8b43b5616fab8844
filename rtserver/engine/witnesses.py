"""Which of an engine's sources of ephemerides are independent of each other."""

from collections.abc import Hashable

import numpy as np

from filters.integrity.ephemeris_vote.vote import Evidence
from filters.network.witnesses import witness_labels
from protocols.gnss.observations import Epoch
from rtserver.engine.station_registry import StationRegistry

_OBSERVERS = 3  # stations whose codes are asked. One may be faulty, and each costs a millisecond.


def find_evidence(registry: StationRegistry, epochs: dict[str, Epoch]) -> Evidence:
    """Stations are one witness if they stand at one place, or send the very same codes."""
    points = {name: entry.point for name, entry in sorted(registry.entries.items()) if entry.point}
    labels = witness_labels(np.array(list(points.values())).reshape(-1, 3)).tolist()
    witnesses: dict[str, Hashable] = dict(zip(points, labels, strict=True))
    senders: dict[bytes, str] = {}
    for name, epoch in sorted(epochs.items()):
        first = senders.setdefault(epoch.rows["code"].tobytes(), name)
        if first != name and len(epoch.rows):
            witnesses[name] = witnesses.get(first, first)
    observers = {witnesses[name]: name for name in points if name in epochs}
    chosen = sorted(observers.values(), key=lambda name: -len(epochs[name].rows))[:_OBSERVERS]
    return Evidence(witnesses, [(points[name], epochs[name]) for name in chosen])
