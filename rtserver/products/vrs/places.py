"""Streams for places that are known beforehand, as a replay and a validation need them."""

from collections.abc import Iterator
from dataclasses import dataclass

from filters.network.state import NetworkState
from protocols.gnss.ephemeris import Vector
from rtserver.products.vrs.coverage import Coverage, coverage
from rtserver.products.vrs.stations import BESIDE, Distances, VirtualStations


@dataclass(eq=False)
class PlacedStream:
    place: Vector
    msm: int = 7
    distances: Distances = BESIDE
    coverage: Coverage | None = None  # with which it began; until then the best so far of the last epoch
    group: str | None = None  # of stations, whose states it is made from
    handle: int = -1
    time: int = 0  # of its last frames, or of the last look at its coverage


class PlacedStreams:
    """Each begins as a live rover's does, at the first state that covers it.

    It stays with that state's group of stations, unless that gives it nothing and another covers it.
    """

    def __init__(self, streams: list[PlacedStream]) -> None:
        self._streams = streams
        self._stations: dict[str, VirtualStations] = {}
        self._times: dict[str, int] = {}

    def encode(self, state: NetworkState) -> Iterator[tuple[PlacedStream, bytes]]:
        """The streams that have frames in this state."""
        if not self._streams:
            return
        stations = self._stations.get(state.group) or self._stations.setdefault(
            state.group, VirtualStations()
        )
        before = self._times.get(state.group, 0)
        self._times[state.group] = state.time
        for stream in self._streams:
            if stream.group is None or (stream.group != state.group and stream.time < before):
                self._offer(stream, state, stations)
        frames = stations.encode(state)
        for stream in self._streams:
            if stream.group == state.group and frames[stream.handle]:
                stream.time = state.time
                yield stream, frames[stream.handle]

    def _offer(self, stream: PlacedStream, state: NetworkState, stations: VirtualStations) -> None:
        found = coverage(state, stream.place)
        known = stream.coverage
        if found.served:
            if stream.group is not None:
                self._stations[stream.group].remove(stream.handle)
            stream.handle = stations.add(stream.place, stream.msm, distances=stream.distances)
            stream.group = state.group
            stream.coverage = found
            stream.time = state.time
        elif stream.group is None and (not known or stream.time != state.time or found.sigma < known.sigma):
            stream.coverage = found
            stream.time = state.time
