"""What is asked of the pipeline. One thread may ask while another runs it."""

import threading
from typing import NamedTuple

from protocols.gnss.ephemeris import Vector
from protocols.nmea import Gga
from rtserver.products.vrs.stations import BESIDE, Distances


class VrsRequest(NamedTuple):
    """For a virtual station."""

    place: Gga | Vector  # as the rover reports it, or ECEF
    msm: int
    distances: Distances = BESIDE
    # A live rover has real stations to fall back on, so it loses a virtual one that goes on failing.
    # A file has none, and takes whatever its virtual station still gives.
    falls_back: bool = True


class Requests:
    """Only a client's latest request counts, so there are never more of them than clients."""

    def __init__(self) -> None:
        self.broadcasts: frozenset[str] = frozenset()  # those to be made, by their names in the registry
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
            pending = self._pending
            lost = self._lost
            self._pending = {}
            self._lost = set()
            for client, request in pending.items():
                if request:
                    self._requested.add(client)
                else:
                    self._requested.discard(client)
        return pending, lost
