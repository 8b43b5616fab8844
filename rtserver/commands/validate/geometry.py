"""Where the stations stand, and how each lies among the others."""

import math
from typing import NamedTuple

import numpy as np

from filters.positioning.rtk.receiver import RtkReceiver
from protocols.files.antex import find_antenna
from protocols.gnss.ephemeris import Ephemeris, Vector
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import local_axes
from protocols.gnss.jit import Floats
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Antenna, OceanLoading
from rtserver.commands.replay.states import engine_for
from rtserver.ingest.files import Inputs

_ON_THE_EDGE = 1.0  # m


class Place(NamedTuple):
    point: Vector  # of the antenna
    antenna: Antenna | None
    loading: OceanLoading | None

    def receiver(self) -> RtkReceiver:
        return RtkReceiver(self.point, self.antenna, self.loading)


class NetworkGeometry(NamedTuple):
    places: dict[str, Place]
    start: int
    end: int

    def nearest(self, name: str) -> tuple[str, float]:
        """The nearest other station, and its distance."""
        here = self.places[name].point
        distance, other = min((math.dist(p.point, here), n) for n, p in self.places.items() if n != name)
        return other, distance

    def outside(self, name: str) -> float:
        here = self.places[name].point
        others = np.array([place.point for other, place in self.places.items() if other != name])
        return distance_outside((others - here) @ local_axes(here)[:2].T)


def distance_outside(points: Floats) -> float:
    """From the origin to the convex hull of points in a plane; 0 inside it."""
    angles = np.sort(np.arctan2(points[:, 1], points[:, 0]))
    if np.diff(angles, append=angles[0] + 2 * np.pi).max() <= np.pi:
        return 0.0
    sides = points[None] - points[:, None]
    along = -(points[:, None] * sides).sum(axis=2) / np.maximum((sides**2).sum(axis=2), 1e-9)
    distance = float(np.linalg.norm(points[:, None] + along.clip(0, 1)[..., None] * sides, axis=2).min())
    return distance if distance > _ON_THE_EDGE else 0.0


def read_layout(inputs: Inputs) -> NetworkGeometry:
    """Places the stations just as the network does."""
    registry = engine_for(inputs).registry
    observed = set()
    start = 0
    end = 0
    for name, event in inputs.events():
        if isinstance(event, Epoch):
            observed.add(name)
            start = start or event.time
            end = event.time
        elif not isinstance(event, Ephemeris):
            registry.hear(name, event)
    places = {}
    for name in sorted(observed):
        registry.settle(name)
        entry = registry.entry(name)
        if entry.point is None:
            inputs.note(
                f"{name} has no position, and takes no part. List it in a stations file (--stations CSV)."
            )
            continue
        if not entry.calibrated:
            inputs.note(
                f"{name}: its antenna ({entry.antenna or 'not named'}) has no calibration. "
                + ("Check its name in the ANTEX file." if inputs.antennas else "Give --antex FILE.")
            )
        places[name] = Place(
            entry.point, find_antenna(inputs.antennas, entry.antenna), inputs.loading.get(name)
        )
    if len(places) < 2:
        raise InputError("validation needs the observations and positions of two stations or more.")
    return NetworkGeometry(places, start, end)
