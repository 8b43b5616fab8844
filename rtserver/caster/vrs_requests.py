"""What passes between the caster, on the event loop, and the thread that makes the corrections."""

import threading
from dataclasses import dataclass, field
from typing import NamedTuple

from filters.models.satellite import SatelliteArray
from protocols.gnss.corrections import BroadcastKind
from protocols.gnss.jit import Floats
from protocols.nmea import Gga
from rtserver.products.vrs.stations import BESIDE, Distances


class VrsRequest(NamedTuple):
    """For a virtual station."""

    gga: Gga
    msm: int
    distances: Distances = BESIDE


class VrsRequests:
    """Only a client's latest request counts, so there are never more of them than clients."""

    def __init__(self) -> None:
        # Of SSR. Another is made from when it is first asked for.
        self.flavours: frozenset[BroadcastKind] = frozenset(["igs"])
        self._lock = threading.Lock()
        self._pending: dict[int, VrsRequest | None] = {}
        self._requested: set[int] = set()
        self._lost: set[str] = set()

    @property
    def pending(self) -> bool:
        return bool(self._pending or self._lost)

    def place(self, client: int, request: VrsRequest) -> None:
        with self._lock:
            self._pending[client] = request

    def cancel(self, client: int) -> None:
        with self._lock:
            if client in self._requested:
                self._pending[client] = None
            else:
                self._pending.pop(client, None)

    def lose(self, region: str) -> None:
        """Its state has gone stale, and its rovers have left their virtual stations."""
        with self._lock:
            self._lost.add(region)

    def take(self) -> tuple[dict[int, VrsRequest | None], set[str]]:
        """The requests by client, with None for one that has gone; and the lost regions."""
        with self._lock:
            taken = (self._pending, self._lost)
            self._pending = {}
            self._lost = set()
            for client, request in taken[0].items():
                self._requested.add(client) if request else self._requested.discard(client)
        return taken


@dataclass(frozen=True, slots=True)
class VrsFrames:
    region: str
    time: int
    arrival: float  # of the input that completed it, by `time.monotonic`
    stations: Floats  # (n, 3): those that serve
    frames: dict[int, bytes] = field(default_factory=dict)  # by client
    opened: frozenset[int] = frozenset()  # the clients whose frames begin a new virtual station
    part: int = 0  # an epoch for many rovers comes in several
    sky: SatelliteArray | None = None


@dataclass(frozen=True, slots=True)
class SsrEpoch:
    region: str
    flavour: BroadcastKind
    data: bytes
    greeting: bytes


@dataclass(frozen=True, slots=True)
class Refusals:
    reasons: dict[int, str]  # by client: why it has no virtual station


Delivery = VrsFrames | SsrEpoch | Refusals
