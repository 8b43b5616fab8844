"""Every stream that the caster has: the stations, and the network of each region."""

import math
import time
from typing import NamedTuple

import numpy as np

from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats
from rtserver.caster.client import Feed
from rtserver.caster.liveness import Liveness
from rtserver.caster.relay import Models, Relay
from rtserver.config.mountpoints import is_own_mount
from rtserver.registry import BROADCASTS


class BroadcastFeed(Feed):
    service = "ssr"

    def __init__(self, name: str, product: str, liveness: Liveness) -> None:
        super().__init__(name)
        self.product = product  # its name in the registry
        self.opening = b""
        self._liveness = liveness

    def greeting(self) -> bytes:
        return self.opening if self._liveness.fresh else b""


class Region:
    """One engine's network."""

    def __init__(self, name: str, stale: float) -> None:
        self.name = name
        self.liveness = Liveness(stale)
        self.live = False  # it was fresh when last looked at
        self.lost = 0.0  # when it ceased to be, by `time.monotonic`
        self.time = self.serving = 0  # of its last state
        self.stations: Floats = np.empty((0, 3))  # the last that served
        self.broadcasts = {
            product: BroadcastFeed(f"{product}_{name}", product, self.liveness) for product in BROADCASTS
        }


class Nearest(NamedTuple):
    relay: Relay | None
    distance: float


def _distances(points: Floats, position: Vector) -> Floats:
    return np.sqrt(np.square(points - position).sum(axis=1))


def least_distance(points: Floats, position: Vector) -> float:
    return float(_distances(points, position).min(initial=math.inf))


class Streams:
    def __init__(self, stale: float, date: int | None = None) -> None:
        self.stale = stale
        self.date = date  # of streams that are not live
        self.models = Models()
        self.relays: dict[str, Relay] = {}
        self.regions: dict[str, Region] = {}
        self.known: Floats = np.empty((0, 3))  # every station's position, healthy or not
        self.settled = False  # every station has stated its position, or has had the time to
        self._started = time.monotonic()
        self._healthy: list[Relay] = []
        self._points: Floats = np.empty((0, 3))
        self._seen: object = None

    def relay(self, name: str) -> Relay:
        if name not in self.relays:
            self.relays[name] = Relay(name, self.stale, self.models)
        return self.relays[name]

    def region(self, name: str) -> Region:
        if name not in self.regions:
            self.regions[name] = Region(name, self.stale)
        return self.regions[name]

    @property
    def main_regions(self) -> list[Region]:
        """One for each engine. Its further groups of stations are regions with a dot in their names."""
        return [region for name, region in self.regions.items() if "." not in name]

    def place_stations(self, positions: dict[str, Vector]) -> None:
        """Take the positions that the network uses."""
        for name, position in positions.items():
            if name in self.relays:
                self.relays[name].place(position)

    def offers(self, mountpoint: str) -> bool:
        """Whether it is one of the caster's own, and no station has taken its name."""
        return is_own_mount(mountpoint) and mountpoint not in self.relays

    def feed(self, mountpoint: str) -> Feed | None:
        """The stream of a mountpoint that does not depend on the client's position."""
        if self.offers(mountpoint):
            return None
        regional = (feed for region in self.regions.values() for feed in region.broadcasts.values())
        return self.relays.get(mountpoint) or next(
            (feed for feed in regional if feed.name == mountpoint), None
        )

    def has(self, mountpoint: str) -> bool:
        return self.offers(mountpoint) or self.feed(mountpoint) is not None

    def nearest(self, position: Vector) -> Nearest:
        """Of those that were healthy at the last `refresh`."""
        if not self._healthy:
            return Nearest(None, math.inf)
        distances = _distances(self._points, position)
        return Nearest(self._healthy[int(distances.argmin())], float(distances.min()))

    def refresh(self) -> bool:
        """Returns whether anything has changed that the choice of a client's stream depends on."""
        relays = self.relays.values()
        regions = self.regions.values()
        placed = [relay.position for relay in relays if relay.position]
        healthy = [relay for relay in relays if relay.healthy]
        self.settled = len(placed) == len(relays) or time.monotonic() - self._started > self.stale
        seen = placed, healthy, self.settled, [(region.live, len(region.stations)) for region in regions]
        if seen == self._seen:
            return False
        self._seen = seen
        self._healthy = healthy
        self._points = np.reshape([relay.position or () for relay in healthy], (-1, 3))
        self.known = np.vstack([np.reshape(placed, (-1, 3)), *(region.stations for region in regions)])
        return True
