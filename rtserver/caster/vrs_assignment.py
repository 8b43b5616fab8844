"""Giving each rover a virtual station in a region that covers it. This runs on the engine's thread."""

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

from filters.network.state import NetworkState
from protocols.gnss.ephemeris import Vector
from protocols.gnss.time import SECOND
from protocols.nmea import Gga
from rtserver.caster.router import INTERRUPTED, WARMING_UP
from rtserver.caster.vrs_requests import Delivery, Refusals, VrsFrames, VrsRequest, VrsRequests
from rtserver.products.vrs.coverage import coverage
from rtserver.products.vrs.stations import BESIDE, VirtualStations

# Opening a station costs ten epochs of it. A crowd that comes at once must not hold up those being served.
_TRIES = 1000  # rovers that are looked at for one epoch
_CHECK_EVERY = 60  # epochs, in which every served rover's coverage is looked at once
# A change of base costs the rover its fix. So a short lapse is sat out, and the way back is slow.
_GRACE = 5 * SECOND
_HOLD_OFF = 30 * SECOND
# A network stream's rover that has come so far, m, is offered to all regions again, as one on VRS would be.
_RESITE = 5_000.0
_UNTRUSTED = "too few satellites' corrections are trusted here"


@dataclass(slots=True, eq=False)
class _Rover:
    client: int
    request: VrsRequest
    region: "_Region | None" = None
    handle: int = -1
    position: Vector = (0.0, 0.0, 0.0)
    sited: Vector = (0.0, 0.0, 0.0)  # where its region was chosen
    opened: bool = False
    reason: str = ""  # the last that it was given
    lapsed: int | None = None  # when its virtual station began to fail, or was given up


@dataclass(slots=True, eq=False)
class _Region:
    stations: VirtualStations = field(default_factory=VirtualStations)
    state: NetworkState | None = None
    rovers: OrderedDict[int, _Rover] = field(
        default_factory=OrderedDict
    )  # by handle, next to be checked first
    doubted: set[_Rover] = field(default_factory=set)


class VrsAssignment:
    def __init__(self, requests: VrsRequests, deliver: Callable[[Delivery], None]) -> None:
        self._requests = requests
        self._deliver = deliver
        self._regions: dict[str, _Region] = {}
        self._rovers: dict[int, _Rover] = {}
        self._waiting: OrderedDict[int, _Rover] = OrderedDict()
        self._refusals: dict[int, str] = {}
        self._tries = 0  # since the last state

    def attend(self) -> None:
        """Carry out the caster's requests. A station that is opened now begins with the next state."""
        wanted, lost = self._requests.take()
        for region in (self._regions[name] for name in lost if name in self._regions):
            region.state = None
            for rover in self._waiting.values():
                rover.reason = ""  # the caster has put its own in place of ours
            for rover in list(region.rovers.values()):
                self._refuse(rover, INTERRUPTED)
        for client, request in wanted.items():
            if request:
                rover = self._rovers.setdefault(client, _Rover(client, request))
                rover.request = request
                if self._follow(rover):
                    continue
                if rover.region or self._tries < _TRIES:
                    self._site(rover)
                else:
                    self._waiting[client] = rover
            elif client in self._rovers:
                self._close(self._rovers.pop(client))
                self._waiting.pop(client, None)
        self._send_refusals()

    def serve(self, name: str, state: NetworkState, arrival: float) -> None:
        self.attend()
        region = self._regions.get(name) or self._regions.setdefault(name, _Region())
        region.state = state
        for rover in list(islice(self._waiting.values(), max(_TRIES - self._tries, _TRIES // 10))):
            self._waiting.move_to_end(rover.client)
            if rover.lapsed is None or abs(state.time - rover.lapsed) >= _HOLD_OFF:
                self._site(rover)
        self._tries = 0
        self._send_refusals()
        serving = state.stations["position"][state.stations["serving"]]
        silent = set()
        for part, batch in enumerate(region.stations.batches(state)):
            frames = {}
            opened = set()
            starved = region.stations.starved(batch)
            for handle, data in batch.items():
                rover = region.rovers[handle]
                if not data or handle in starved:
                    silent.add(rover)
                    if not (data and rover.opened):  # a real station is not left for too few satellites
                        continue
                frames[rover.client] = data
                if not rover.opened:
                    rover.opened = True
                    rover.reason = ""
                    opened.add(rover.client)
            self._deliver(
                VrsFrames(name, state.time, arrival, serving, frames, frozenset(opened), part, state.sky)
            )
        self._check(region, state, silent)

    def _follow(self, rover: _Rover) -> bool:
        """Move the corrections of a network stream that is open. False if the rover must be sited."""
        region = rover.region
        if rover.request.distances == BESIDE or not region or not region.state:
            return False
        rover.position = _position(rover.request.gga, region.state)
        region.stations.move(rover.handle, rover.position)
        return math.dist(rover.position, rover.sited) < _RESITE

    def _site(self, rover: _Rover) -> None:
        offers = []
        self._tries += 1
        for region in self._regions.values():
            if region.state:
                position = _position(rover.request.gga, region.state)
                offers.append((coverage(region.state, position), position, region))
        if not offers:
            self._refuse(rover, INTERRUPTED if self._regions else WARMING_UP)
            return
        # A network stream stays with its region while that serves: another would cost the rover its fix.
        held = None if rover.request.distances == BESIDE else rover.region
        found, position, region = min(
            offers, key=lambda offer: (not offer[0].served, offer[2] is not held, offer[0].sigma)
        )
        if not found.served:
            self._refuse(rover, found.reason)
            return
        rover.sited = position
        if region is held:
            return
        old = rover.handle if rover.region is region else None
        handle = region.stations.add(
            position, rover.request.msm, replacing=old, distances=rover.request.distances
        )
        self._close(rover)
        self._waiting.pop(rover.client, None)
        rover.region = region
        rover.handle = handle
        rover.position = position
        rover.opened = False
        region.rovers[handle] = rover

    def _check(self, region: _Region, state: NetworkState, silent: set[_Rover]) -> None:
        due = list(islice(region.rovers.values(), math.ceil(len(region.rovers) / _CHECK_EVERY)))
        for rover in due:
            region.rovers.move_to_end(rover.handle)
        for rover in region.doubted.union(silent, due):
            found = coverage(state, rover.position)
            if found.served and rover not in silent:
                region.doubted.discard(rover)
                rover.lapsed = None
            elif rover.lapsed is None:
                region.doubted.add(rover)
                rover.lapsed = state.time
            elif abs(state.time - rover.lapsed) >= _GRACE:
                self._refuse(rover, found.reason or _UNTRUSTED)
                rover.lapsed = state.time
        self._send_refusals()

    def _refuse(self, rover: _Rover, reason: str) -> None:
        self._close(rover)
        self._waiting[rover.client] = rover
        if reason != rover.reason:
            rover.reason = self._refusals[rover.client] = reason

    def _close(self, rover: _Rover) -> None:
        if region := rover.region:
            region.stations.remove(rover.handle)
            del region.rovers[rover.handle]
            region.doubted.discard(rover)
        rover.region = rover.lapsed = None

    def _send_refusals(self) -> None:
        if self._refusals:
            self._deliver(Refusals(self._refusals))
            self._refusals = {}


def _position(gga: Gga, state: NetworkState) -> Vector:
    """A rover that gives no height is taken to be as high as the nearest station."""
    if gga.height is not None or not state.stations["serving"].any():
        return gga.position(0.0)
    stations = state.stations[state.stations["serving"]]
    nearest = ((stations["position"] - gga.position(0.0)) ** 2).sum(axis=1).argmin()
    return gga.position(float(stations["height"][nearest]))
