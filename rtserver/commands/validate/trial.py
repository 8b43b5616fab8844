"""One run of the network without a station, which plays the rover instead."""

from collections import deque
from typing import Any

from filters.network.state import NetworkState
from filters.positioning.rtk.receiver import ReducedObservationArray, RtkReceiver
from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Position
from protocols.gnss.time import HOUR, MILLISECOND
from protocols.rtcm.decoder import Decoder
from rtserver.commands.replay.states import engine_for
from rtserver.commands.validate.geometry import NetworkGeometry
from rtserver.commands.validate.score import Score
from rtserver.ingest.files import Inputs
from rtserver.products.vrs.coverage import coverage
from rtserver.products.vrs.stations import VirtualStations

# A rover asks for its virtual station where its own code solution puts it: east, north, up, m.
_ASKED_OFF = (2.0, -2.0, 1.0)
_SAME_EPOCH = 5 * MILLISECOND
_KEPT = 256  # epochs of a station that wait for their state


def warm_up_time(layout: NetworkGeometry) -> int:
    """How long the network runs before anything is scored."""
    return min(HOUR, (layout.end - layout.start) // 4)


class Trial:
    """The virtual station goes through RTCM 3, as it would to a rover."""

    def __init__(self, name: str, layout: NetworkGeometry) -> None:
        self.name, self.outside = name, layout.outside(name)
        self.nearest, self.distance = layout.nearest(name)
        self.scores = {"network": Score(layout.places[name]), "nearest": Score(layout.places[name])}
        self._scored_from = layout.start + warm_up_time(layout)
        self._epochs: dict[str, deque[Epoch]] = {own: deque(maxlen=_KEPT) for own in (name, self.nearest)}
        self._real = layout.places[self.nearest].receiver()
        self._asked = displaced(layout.places[name].point, _ASKED_OFF)
        self._stations, self._decoder = VirtualStations(), Decoder(layout.start)
        self._handle: int | None = None
        self._virtual: RtkReceiver | None = None
        self._refusal = "the other stations gave no epoch"

    def run(self, inputs: Inputs) -> None:
        engine, waiting = engine_for(inputs), deque[NetworkState]()
        for name, event in inputs.events():
            if isinstance(event, Epoch):
                # Only now is it certain that the rover's own epoch has come, if there is one.
                while waiting and waiting[0].time + _SAME_EPOCH < event.time:
                    self._score(waiting.popleft())
                if name in self._epochs:
                    self._epochs[name].append(event)
            if name != self.name or not isinstance(event, Epoch):
                waiting += engine.push(name, event)
        for state in [*waiting, *engine.finish()]:
            self._score(state)

    def summary(self) -> dict[str, Any]:
        return {
            "station": self.name,
            "epochs": len(self.scores["network"].samples),
            "nearest_station": self.nearest,
            "distance": self.distance,
            "outside": self.outside,
            "refused": self._refusal,
            **{base: score.summary() for base, score in self.scores.items()},
        }

    def _score(self, state: NetworkState) -> None:
        virtual, own = self._virtual_epoch(state), self._epoch_at(self.name, state.time)
        if own is not None and state.time >= self._scored_from:
            real = self._epoch_at(self.nearest, state.time)
            self.scores["network"].add(state, own, _reduced(self._virtual, virtual, state))
            self.scores["nearest"].add(state, own, _reduced(self._real, real, state))

    def _epoch_at(self, name: str, time: int) -> Epoch | None:
        epochs = self._epochs[name]
        while epochs and epochs[0].time < time - _SAME_EPOCH:
            epochs.popleft()
        return epochs[0] if epochs and epochs[0].time <= time + _SAME_EPOCH else None

    def _virtual_epoch(self, state: NetworkState) -> Epoch | None:
        if self._handle is None:
            covered = coverage(state, self._asked)
            self._refusal = covered.reason
            self._handle = self._stations.add(self._asked, msm=7) if covered.served else None
        self._decoder.near, epoch = state.time, None
        for event in self._decoder.feed(b"".join(self._stations.encode(state).values())):
            if isinstance(event, Position):
                self._virtual = self._virtual or RtkReceiver(event.reference_point)
            elif isinstance(event, Epoch):
                epoch = event
        return epoch


def _reduced(
    base: RtkReceiver | None, epoch: Epoch | None, state: NetworkState
) -> ReducedObservationArray | None:
    return base.reduce(epoch, state.time, state.sky, state.forcing) if base and epoch else None
