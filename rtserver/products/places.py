"""Streams for places that are known beforehand, as a replay and a validation need them."""

from collections.abc import Iterator
from dataclasses import dataclass

from filters.network.state import NetworkState
from protocols.gnss.ephemeris import Vector
from rtserver.products.deliveries import Fault, VrsFrames
from rtserver.products.fall_back import NearestBase
from rtserver.products.pipeline import Pipeline
from rtserver.products.requests import VrsRequest
from rtserver.products.vrs.coverage import Coverage
from rtserver.products.vrs.stations import BESIDE, Distances


@dataclass(eq=False)
class PlacedStream:
    place: Vector
    msm: int = 7
    distances: Distances = BESIDE
    falls_back: bool = False  # With it, the nearest healthy station takes over where a live rover's would.
    coverage: Coverage | None = None  # with which it began; until then the best on offer
    region: str | None = None  # whose states it is made from
    refusal: str = ""  # why it has no virtual station now


class PlacedStreams:
    """Each is a client of the pipeline, under its index, and is sited as a live rover is."""

    def __init__(self, streams: list[PlacedStream], pipeline: Pipeline | None = None) -> None:
        self._streams = streams
        self._pipeline = pipeline or Pipeline()
        self._bases = {own: NearestBase(own.place, own.msm) for own in streams if own.falls_back}
        for client, stream in enumerate(streams):
            request = VrsRequest(stream.place, stream.msm, stream.distances, stream.falls_back)
            self._pipeline.requests.place(client, request)

    def encode(self, state: NetworkState) -> Iterator[tuple[PlacedStream, bytes]]:
        """Run the pipeline for these streams alone, and give those that have frames in this state."""
        for delivery in self._pipeline.run(state):
            if isinstance(delivery, VrsFrames):
                yield from self.take(state, delivery)
            elif isinstance(delivery, Fault):
                raise delivery.error

    def take(self, state: NetworkState, delivery: VrsFrames) -> list[tuple[PlacedStream, bytes]]:
        """For a caller that runs the pipeline itself. It also brings each stream's site up to date."""
        for client, stream in enumerate(self._streams):
            stream.region, stream.coverage, stream.refusal = self._pipeline.siting.site_of(client)
        sent = [(self._streams[client], data) for client, data in delivery.frames.items()]
        for stream, base in self._bases.items() if delivery.part == 0 else ():
            if not stream.refusal:
                base.leave()
            elif frames := base.encode(state):
                sent.append((stream, frames))
        return sent
