"""What passes between the caster, on the event loop, and the thread that makes the corrections."""

import threading
from dataclasses import dataclass, field
from typing import NamedTuple

from protocols.gnss.jit import Floats
from protocols.nmea import Gga
from protocols.rtcm.ssr_layouts import Flavour


class Wish(NamedTuple):
    """For a virtual station."""

    gga: Gga
    msm: int


class Orders:
    """Only a client's latest order counts, so there are never more orders than clients."""

    def __init__(self) -> None:
        # Of SSR. Another is made from when it is first asked for.
        self.flavours: frozenset[Flavour] = frozenset(["igs"])
        self._lock = threading.Lock()
        self._wishes: dict[int, Wish | None] = {}
        self._ordered: set[int] = set()
        self._lost: set[str] = set()

    @property
    def pending(self) -> bool:
        return bool(self._wishes or self._lost)

    def place(self, client: int, wish: Wish) -> None:
        with self._lock:
            self._wishes[client] = wish

    def cancel(self, client: int) -> None:
        with self._lock:
            if client in self._ordered:
                self._wishes[client] = None
            else:
                self._wishes.pop(client, None)

    def lose(self, region: str) -> None:
        """Its state has gone stale, and its rovers have left their virtual stations."""
        with self._lock:
            self._lost.add(region)

    def take(self) -> tuple[dict[int, Wish | None], set[str]]:
        """The wishes by client, with None for one that has gone; and the lost regions."""
        with self._lock:
            taken, self._wishes, self._lost = (self._wishes, self._lost), {}, set()
            for client, wish in taken[0].items():
                self._ordered.add(client) if wish else self._ordered.discard(client)
        return taken


@dataclass(frozen=True, slots=True)
class VirtualEpoch:
    region: str
    time: int
    arrival: float  # of the input that completed it, by `time.monotonic`
    stations: Floats  # (n, 3): those that serve
    frames: dict[int, bytes] = field(default_factory=dict)  # by client
    opened: frozenset[int] = frozenset()  # the clients whose frames begin a new virtual station
    part: int = 0  # an epoch for many rovers comes in several


@dataclass(frozen=True, slots=True)
class SsrEpoch:
    region: str
    flavour: Flavour
    data: bytes
    greeting: bytes


@dataclass(frozen=True, slots=True)
class Refusals:
    reasons: dict[int, str]  # by client: why it has no virtual station


Delivery = VirtualEpoch | SsrEpoch | Refusals
