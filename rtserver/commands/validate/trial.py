"""One run of the network without a station, which plays the rover instead."""

import math
from collections import deque
from typing import Any

from filters.network.state import NetworkState
from filters.positioning.rtk.receiver import RtkReceiver
from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Position
from protocols.gnss.time import HOUR, MILLISECOND
from protocols.rtcm.decoder import Decoder
from rtserver.commands.replay.states import engine_for
from rtserver.commands.validate.geometry import NetworkGeometry
from rtserver.commands.validate.score import Score
from rtserver.ingest.files import Inputs
from rtserver.products.places import PlacedStream, PlacedStreams
from rtserver.products.vrs.stations import net_distances

BASES = NET, VRS, NEAREST = "net", "network", "nearest"  # their keys in validation.json
# A rover asks for its virtual station where its own code solution puts it: east, north, up, m.
_ASKED_OFF = (2.0, -2.0, 1.0)
_SAME_EPOCH = 5 * MILLISECOND
_KEPT = 256  # epochs of a station that wait for their state


def warm_up_time(layout: NetworkGeometry) -> int:
    """How long the network runs before anything is scored."""
    return min(HOUR, (layout.end - layout.start) // 4)


class _Listener:
    """One of the network's streams as a rover hears it, through RTCM 3."""

    def __init__(self, start: int) -> None:
        self.base: RtkReceiver | None = None
        self.epoch: Epoch | None = None
        self.time = 0  # of the state that it came from
        self._decoder = Decoder(start)
        self._point = (0.0, 0.0, 0.0)

    def hear(self, data: bytes, time: int) -> None:
        self._decoder.near = self.time = time
        for event in self._decoder.feed(data):
            if isinstance(event, Position) and event.reference_point != self._point:
                self.base = RtkReceiver(event.reference_point)
                self._point = event.reference_point
            elif isinstance(event, Epoch):
                self.epoch = event


class Trial:
    def __init__(self, name: str, layout: NetworkGeometry) -> None:
        self.name = name
        self.outside = layout.outside(name)
        self.nearest, self.distance = layout.nearest(name)
        self.scores = {base: Score(layout.places[name]) for base in BASES}
        self._scored_from = layout.start + warm_up_time(layout)
        self._epochs: dict[str, deque[Epoch]] = {own: deque(maxlen=_KEPT) for own in (name, self.nearest)}
        self._real = layout.places[self.nearest].receiver()
        asked = displaced(layout.places[name].point, _ASKED_OFF)
        self._streams = {NET: PlacedStream(asked, distances=net_distances()), VRS: PlacedStream(asked)}
        self._listeners = {stream: _Listener(layout.start) for stream in self._streams.values()}
        self._network = PlacedStreams(list(self._streams.values()))

    def run(self, inputs: Inputs) -> None:
        engine = engine_for(inputs)
        waiting = deque[NetworkState]()
        for name, event in inputs.events():
            if isinstance(event, Epoch):
                # Only now is it certain that the rover's own epoch has come, if there is one.
                self._score_until(waiting, event.time - _SAME_EPOCH)
                if name in self._epochs:
                    self._epochs[name].append(event)
            if name != self.name or not isinstance(event, Epoch):
                waiting += engine.push(name, event)
        waiting += engine.finish()
        self._score_until(waiting, math.inf)

    def summary(self) -> dict[str, Any]:
        found = self._streams[VRS].coverage
        return {
            "station": self.name,
            "epochs": len(self.scores[VRS].samples),
            "nearest_station": self.nearest,
            "distance": self.distance,
            "outside": self.outside,
            "refused": found.reason if found else "the other stations gave no epoch",
            **{base: score.summary() for base, score in self.scores.items()},
        }

    def _score_until(self, waiting: deque[NetworkState], end: float) -> None:
        """An epoch has a state for each group of stations."""
        while waiting and waiting[0].time < end:
            state = waiting.popleft()
            for stream, data in self._network.encode(state):
                self._listeners[stream].hear(data, state.time)
            if not waiting or waiting[0].time != state.time:
                self._score(state)

    def _score(self, state: NetworkState) -> None:
        own = self._epoch_at(self.name, state.time)
        if own is None or state.time < self._scored_from:
            return
        self.scores[NEAREST].add(state, own, self._real, self._epoch_at(self.nearest, state.time))
        for base, stream in self._streams.items():
            heard = self._listeners[stream]
            self.scores[base].add(state, own, heard.base, heard.epoch if heard.time == state.time else None)

    def _epoch_at(self, name: str, time: int) -> Epoch | None:
        epochs = self._epochs[name]
        while epochs and epochs[0].time < time - _SAME_EPOCH:
            epochs.popleft()
        return epochs[0] if epochs and epochs[0].time <= time + _SAME_EPOCH else None
