"""The one way from a network state to every product: live, in a replay and in a validation."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from filters.interpolation.calibration import Calibration
from filters.network.state import NetworkState
from protocols.gnss.time import MINUTE
from rtserver.products.broadcasts import CannotCarryError, Codec, CodecContext, open_broadcast
from rtserver.products.corrections import CorrectionSource
from rtserver.products.datum import state_in_frame
from rtserver.products.deliveries import BroadcastFrames, Delivery, Fault, GroupEnded, LeftOut, VrsFrames
from rtserver.products.requests import Requests
from rtserver.products.siting import Siting, serving_positions
from rtserver.registry import BROADCASTS

if TYPE_CHECKING:
    from protocols.gnss.frames import Helmert

VIRTUAL_STATIONS = "the virtual stations"  # their name in a Fault
# A further group has ended when its engine has run so long without it. The engine holds a group together
# for ten minutes of silence, and by then the caster has long closed its clients.
_ENDED = 15 * MINUTE


class _View:
    """A region's states in one reference frame, and what the broadcasts in that frame share."""

    def __init__(self, helmert: "Helmert | None") -> None:
        self.helmert = helmert
        self.corrections = CorrectionSource()
        self._latest: tuple[NetworkState, NetworkState] | None = None

    def of(self, state: NetworkState) -> NetworkState:
        if self.helmert is None:
            return state
        if self._latest is None or self._latest[0] is not state:
            self._latest = state, state_in_frame(state, self.helmert)
        return self._latest[1]


@dataclass(slots=True)
class _Region:
    engine: str
    group: str
    time: int = 0  # of its latest state
    calibration: Calibration = field(default_factory=Calibration)
    codecs: dict[str, Codec] = field(default_factory=dict)  # by broadcast
    views: dict[str, _View] = field(default_factory=dict)  # by broadcast; several may have the same


class Pipeline:
    """Takes the states of any engines and groups, on one thread, and makes what `requests` asks for.

    `frames` has the broadcasts that are sent in a reference frame other than that of the states.
    """

    def __init__(
        self, requests: Requests | None = None, atmosphere: bool = True, frames: Mapping[str, "Helmert"] = {}
    ) -> None:
        self.requests = requests or Requests()
        self.siting = Siting(self.requests)
        self._atmosphere = atmosphere
        self._frames = frames
        self._regions: dict[str, _Region] = {}
        self._dropped_by_ended: Counter[str] = Counter()

    def run(self, state: NetworkState, engine: str = "", arrival: float = 0.0) -> Iterator[Delivery]:
        """Each product as soon as it is made, the rovers' first. All must be taken.

        An internal error in one product comes out as a Fault, and the others are made all the same.
        """
        name = state.region(engine)
        if name not in self._regions:
            self._regions[name] = _Region(engine, state.group)
        region = self._regions[name]
        region.time = state.time
        yield from self._forget_ended(engine, state.time)
        yield from self._serve_rovers(name, region, state, arrival)
        wanted = self.requests.broadcasts
        for product in BROADCASTS:
            if product in wanted and (delivery := self._broadcast(product, name, region, state)):
                yield delivery

    def dropped(self) -> Counter[str]:
        """What the broadcasts have left out of their messages, by reason."""
        return sum(map(_dropped_in, self._regions.values()), self._dropped_by_ended.copy())

    def _serve_rovers(
        self, name: str, region: _Region, state: NetworkState, arrival: float
    ) -> Iterator[Delivery]:
        try:
            yield from self.siting.serve(name, state, arrival, region.calibration)
        except Exception as error:
            yield Fault(VIRTUAL_STATIONS, error)
            yield from self.siting.abandon(name, state.time)
            # Without this the caster would take the region for dead, and stop its broadcasts too.
            yield VrsFrames(name, state.time, arrival, serving_positions(state), sky=state.sky)

    def _broadcast(self, product: str, name: str, region: _Region, state: NetworkState) -> Delivery | None:
        try:
            if product not in region.codecs:
                self._open(product, region)
            codec = region.codecs[product]
            data = codec.encode(region.views[product].of(state))
            return BroadcastFrames(name, product, data, codec.greeting(), state.group) if data else None
        except CannotCarryError as error:
            return LeftOut(product, str(error))
        except Exception as error:
            # The codec is kept: a new one would reuse its counters, and so could hide a discontinuity.
            return Fault(product, error)

    def _open(self, product: str, region: _Region) -> None:
        helmert = self._frames.get(product)
        alike = (view for view in region.views.values() if view.helmert == helmert)
        view = next(alike, None) or _View(helmert)
        context = CodecContext(self._atmosphere, calibration=region.calibration, corrections=view.corrections)
        if helmert:
            context = context._replace(frame=helmert.name, regional=helmert.regional)
        region.views[product] = view
        region.codecs[product] = open_broadcast(product, context)

    def _forget_ended(self, engine: str, now: int) -> Iterator[Delivery]:
        """An engine's first group has no name, and is kept: it has the plain mountpoints and topics."""
        for name, region in list(self._regions.items()):
            if region.engine == engine and region.group and abs(now - region.time) > _ENDED:
                del self._regions[name]
                self._dropped_by_ended += _dropped_in(region)
                yield from self.siting.forget(name)
                yield GroupEnded(name, region.group)


def _dropped_in(region: _Region) -> Counter[str]:
    """Several broadcasts leave out the same satellite for the same reason, which counts once."""
    dropped: Counter[str] = Counter()
    for codec in region.codecs.values():
        dropped |= codec.dropped
    return dropped
