"""Giving each rover a virtual station in a region that covers it, and taking it away when it fails."""

import math
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from filters.interpolation.calibration import Calibration
from filters.network.state import NetworkState
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats
from protocols.gnss.time import SECOND
from protocols.nmea import Gga
from rtserver.products.deliveries import Refusals, VrsFrames
from rtserver.products.requests import Requests, VrsRequest
from rtserver.products.vrs.coverage import Coverage, coverage
from rtserver.products.vrs.stations import BESIDE, VirtualStations
from rtserver.products.vrs.usefulness import usefulness

WARMING_UP = "the network is warming up"
INTERRUPTED = "the network's data is interrupted"
_UNTRUSTED = "too few satellites' corrections are trusted here"
_FAULT = "the server has met an internal error"

# Opening a station costs ten epochs of it. A crowd that comes at once must not hold up those being served.
_TRIES = 1000  # rovers that are looked at for one epoch
_CHECK_EVERY = 60  # epochs, in which every served rover's coverage is looked at once
# A change of base costs the rover its fix. So a short lapse is sat out, and the way back is slow.
_GRACE = 5 * SECOND
_HOLD_OFF = 30 * SECOND
# A network stream's rover that has come so far, m, is offered to all regions again, as one on VRS would be.
_RESITE = 5_000.0


@dataclass(slots=True, eq=False)
class _Rover:
    client: int
    request: VrsRequest
    region: "_Region | None" = None
    coverage: Coverage | None = None  # with which it was last sited or turned away
    handle: int = -1
    position: Vector = (0.0, 0.0, 0.0)
    sited: Vector = (0.0, 0.0, 0.0)  # where its region was chosen
    opened: bool = False  # It has had frames of its present virtual station.
    heard: int = 0  # when it last had frames, or was sited
    reason: str = ""  # the last that it was given
    lapsed: int | None = None  # when its virtual station began to fail, or was given up


@dataclass(slots=True, eq=False)
class _Region:
    name: str
    stations: VirtualStations
    state: NetworkState | None = None
    # By handle, with the next to be checked first.
    rovers: OrderedDict[int, _Rover] = field(default_factory=OrderedDict)
    doubted: set[_Rover] = field(default_factory=set)


class _Offer(NamedTuple):
    """What a region's latest state would give a rover."""

    coverage: Coverage
    position: Vector
    region: _Region
    time: int


class Site(NamedTuple):
    region: str | None  # that serves the rover
    coverage: Coverage | None  # with which it began there; without a region, the best on offer
    refusal: str = ""  # why it has no virtual station, or has had no frames of its new one yet


class Siting:
    """Serves the rovers of all regions. Its generators must be run to their ends."""

    def __init__(self, requests: Requests) -> None:
        self._requests = requests
        self._regions: dict[str, _Region] = {}
        self._rovers: dict[int, _Rover] = {}
        self._waiting: OrderedDict[int, _Rover] = OrderedDict()
        self._without_fallback: dict[int, _Rover] = {}
        self._refusals: dict[int, str] = {}
        self._tries = 0  # since the last state

    def site_of(self, client: int) -> Site:
        rover = self._rovers.get(client)
        if rover is None:  # Its request has not been taken yet.
            return Site(None, None)
        return Site(rover.region.name if rover.region else None, rover.coverage, rover.reason)

    def attend(self) -> Iterator[Refusals]:
        """Carry out the requests. A station that is opened now begins with the next state."""
        wanted, lost = self._requests.take()
        for name in lost & self._regions.keys():
            self._lose(self._regions[name])
        for client, request in wanted.items():
            if request:
                self._take_request(client, request)
            elif client in self._rovers:
                self._close(self._rovers.pop(client))
                self._waiting.pop(client, None)
                self._without_fallback.pop(client, None)
        yield from self._new_refusals()

    def serve(
        self, name: str, state: NetworkState, arrival: float, calibration: Calibration
    ) -> Iterator[VrsFrames | Refusals]:
        """One epoch of the region of that name, which keeps one `calibration` while it lasts."""
        if self._requests.pending:
            yield from self.attend()
        if name not in self._regions:
            self._regions[name] = _Region(name, VirtualStations(calibration))
        region = self._regions[name]
        previous = region.state
        region.state = state
        self._site_waiting(state.time)
        if previous:
            self._take_over_silent(region, state, since=previous.time)
        yield from self._new_refusals()
        serving = serving_positions(state)
        failing: set[_Rover] = set()
        for part, batch in enumerate(region.stations.batches(state)):
            frames, opened = _address(region, batch, state.time, failing)
            placed = [] if part else [(region.rovers[h].client, p) for h, p in region.stations.placements]
            yield VrsFrames(name, state.time, arrival, serving, frames, opened, part, state.sky, placed)
        self._check(region, state, failing)
        yield from self._new_refusals()

    def abandon(self, name: str, time: int) -> Iterator[Refusals]:
        """After an internal error the region's tables may be half updated, so none is used again."""
        if region := self._regions.pop(name, None):
            for rover in list(region.rovers.values()):
                self._give_up(rover, _FAULT, time)
        yield from self._new_refusals()

    def forget(self, name: str) -> Iterator[Refusals]:
        """The region has ended."""
        if region := self._regions.pop(name, None):
            for rover in list(region.rovers.values()):
                self._refuse(rover, INTERRUPTED)
        yield from self._new_refusals()

    def _lose(self, region: _Region) -> None:
        region.state = None
        for rover in self._waiting.values():
            rover.reason = ""  # The caster has put its own in place of ours.
        for rover in list(region.rovers.values()):
            self._refuse(rover, INTERRUPTED)

    def _take_request(self, client: int, request: VrsRequest) -> None:
        rover = self._rovers.setdefault(client, _Rover(client, request))
        rover.request = request
        if not request.falls_back:
            self._without_fallback[client] = rover
        if self._follow(rover):
            return
        if rover.region or self._tries < _TRIES:
            self._site(rover)
        else:
            self._waiting[client] = rover

    def _follow(self, rover: _Rover) -> bool:
        """Move the corrections of a network stream that is open. False if the rover must be sited."""
        region = rover.region
        if rover.request.distances == BESIDE or not region or not region.state:
            return False
        rover.position = _position(rover.request.place, region.state)
        region.stations.move(rover.handle, rover.position)
        return math.dist(rover.position, rover.sited) < _RESITE

    def _site_waiting(self, time: int) -> None:
        """In turn. Some are looked at even when new requests have used up this epoch's tries."""
        for rover in list(islice(self._waiting.values(), max(_TRIES - self._tries, _TRIES // 10))):
            self._waiting.move_to_end(rover.client)
            if rover.lapsed is None or abs(time - rover.lapsed) >= _HOLD_OFF:
                self._site(rover)
        self._tries = 0

    def _take_over_silent(self, region: _Region, state: NetworkState, since: int) -> None:
        """A rover without a fall-back leaves its region only when that is silent and another covers it."""
        for rover in self._without_fallback.values():
            if rover.region and rover.region is not region and rover.heard < since:
                offer = _offer(rover, region, state)
                if offer.coverage.served:
                    self._open(rover, offer)

    def _site(self, rover: _Rover) -> None:
        self._tries += 1
        offers = [_offer(rover, region, region.state) for region in self._regions.values() if region.state]
        if not offers:
            self._refuse(rover, INTERRUPTED if self._regions else WARMING_UP)
            return
        # A network stream stays with its region while that serves: another would cost the rover its fix.
        held = None if rover.request.distances == BESIDE else rover.region
        best = min(offers, key=lambda o: (not o.coverage.served, o.region is not held, o.coverage.sigma))
        if not best.coverage.served:
            rover.coverage = best.coverage
            self._refuse(rover, best.coverage.reason)
        elif best.region is held:
            rover.sited = best.position
        else:
            self._open(rover, best)

    def _open(self, rover: _Rover, offer: _Offer) -> None:
        region = offer.region
        request = rover.request
        old = rover.handle if rover.region is region else None
        handle = region.stations.add(offer.position, request.msm, replacing=old, distances=request.distances)
        self._close(rover)
        self._waiting.pop(rover.client, None)
        rover.region = region
        rover.coverage = offer.coverage
        rover.handle = handle
        rover.position = offer.position
        rover.sited = offer.position
        rover.opened = False
        rover.heard = offer.time
        region.rovers[handle] = rover

    def _check(self, region: _Region, state: NetworkState, failing: set[_Rover]) -> None:
        """Look at the rovers that are failing or were, and at a few of the others in turn."""
        due = list(islice(region.rovers.values(), math.ceil(len(region.rovers) / _CHECK_EVERY)))
        for rover in due:
            region.rovers.move_to_end(rover.handle)
        for rover in region.doubted.union(failing, due):
            if not rover.request.falls_back:
                continue
            found = _assess(rover, state, rover.position, region)
            thin = region.stations.satellites(rover.handle) < found.fewest
            if found.served and not thin and rover not in failing:
                region.doubted.discard(rover)
                rover.lapsed = None
            elif rover.lapsed is None:
                region.doubted.add(rover)
                rover.lapsed = state.time
            elif abs(state.time - rover.lapsed) >= _GRACE:
                self._give_up(rover, found.reason or _UNTRUSTED, state.time)

    def _give_up(self, rover: _Rover, reason: str, time: int) -> None:
        """Refuse it, and leave it with its real station for a while."""
        self._refuse(rover, reason)
        if rover.request.falls_back:
            rover.lapsed = time

    def _refuse(self, rover: _Rover, reason: str) -> None:
        self._close(rover)
        self._waiting[rover.client] = rover
        if reason != rover.reason:
            rover.reason = reason
            self._refusals[rover.client] = reason

    def _close(self, rover: _Rover) -> None:
        if region := rover.region:
            region.stations.remove(rover.handle)
            del region.rovers[rover.handle]
            region.doubted.discard(rover)
        rover.region = None
        rover.lapsed = None

    def _new_refusals(self) -> Iterator[Refusals]:
        if reasons := self._refusals:
            self._refusals = {}
            yield Refusals(reasons)


def serving_positions(state: NetworkState) -> Floats:
    positions: Floats = state.stations["position"][state.stations["serving"]]
    return positions


def _address(
    region: _Region, batch: dict[int, bytes], time: int, failing: set[_Rover]
) -> tuple[dict[int, bytes], frozenset[int]]:
    """A batch's frames by client, and the clients for whom they are the first.

    Rovers that get nothing, or too few satellites for a fix, are added to `failing`.
    """
    frames = {}
    opened = set()
    starved = region.stations.starved(batch)
    for handle, data in batch.items():
        rover = region.rovers[handle]
        if not data:
            failing.add(rover)
            continue
        if handle in starved or not (rover.opened or _carries_enough(region, rover)):
            failing.add(rover)
            if rover.request.falls_back and not rover.opened:
                region.stations.begin_again(handle)  # A real station is not left for too few satellites.
                continue
        frames[rover.client] = data
        rover.heard = time
        if not rover.opened:
            rover.opened = True
            rover.reason = ""
            opened.add(rover.client)
    return frames, frozenset(opened)


def _carries_enough(region: _Region, rover: _Rover) -> bool:
    return rover.coverage is None or region.stations.satellites(rover.handle) >= rover.coverage.fewest


def _offer(rover: _Rover, region: _Region, state: NetworkState) -> _Offer:
    position = _position(rover.request.place, state)
    return _Offer(_assess(rover, state, position, region), position, region, state.time)


def _assess(rover: _Rover, state: NetworkState, position: Vector, region: _Region) -> Coverage:
    """A rover that can fall back is served only where the network is as useful as its nearest station."""
    found = coverage(state, position)
    if found.served and rover.request.falls_back:
        drawback, fewest = usefulness(state, position, on_network=rover.region is region)
        return found._replace(served=not drawback, reason=drawback, fewest=fewest)
    return found


def _position(place: Gga | Vector, state: NetworkState) -> Vector:
    """A rover that gives no height is taken to be as high as the nearest station."""
    if not isinstance(place, Gga):
        return place
    if place.height is not None or not state.stations["serving"].any():
        return place.position(0.0)
    stations = state.stations[state.stations["serving"]]
    nearest = ((stations["position"] - place.position(0.0)) ** 2).sum(axis=1).argmin()
    return place.position(float(stations["height"][nearest]))
