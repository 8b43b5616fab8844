"""The SPARTN stream: one broadcast for any number of rovers. docs/reference/spartn.md specifies it."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from filters.interpolation.calibration import Calibration
from filters.interpolation.grid import GridInterpolator
from filters.network.state import NetworkState
from protocols.gnss.grids import Area
from protocols.gnss.signals import MODELLED_SATELLITES, PER_SYSTEM
from protocols.gnss.time import SECOND, WEEK
from protocols.spartn.codec import Content, Message, encode_message
from protocols.spartn.fields import ephemeris_type
from protocols.spartn.framing import FIRST_TIME
from protocols.spartn.hpac import WET, AreaBlock, Hpac, Troposphere, fit_planes, node_terms
from protocols.spartn.ocb import Ocb, SatelliteBlock
from rtserver.products.broadcasts import CannotCarryError, CodecContext
from rtserver.products.spartn.atmosphere import AtmosphereMessages, standard_delays
from rtserver.products.spartn.satellites import SatelliteBlocks
from rtserver.products.ssr.stream import group_number
from rtserver.products.warm_up import blank_state

# The atmosphere comes at the shortest of these intervals, s, that keeps it to this rate; else at the last.
_INTERVALS = (10, 20, 30)
ATMOSPHERE_BYTES_PER_SECOND = 200
_ISSUES = 512


class SpartnStream:
    """Follows one stream of states. `greeting` may be called from another thread than `encode`."""

    def __init__(self, regional: bool = False, calibration: Calibration | None = None) -> None:
        """`regional` says that the states are in a frame other than ITRF."""
        self._regional = regional
        self.dropped: Counter[str] = Counter()
        self._atmosphere = AtmosphereMessages(calibration or Calibration())
        self._satellites = SatelliteBlocks(self.dropped)
        self._run: int | None = None
        self._issue = 0
        self._interval = _INTERVALS[0]
        self._air_time = 0
        self._air = b""
        self._listed: list[int] = []  # the satellites of the latest corrections
        self._waiting = np.zeros(MODELLED_SATELLITES, bool)  # for an atmosphere that suits their new biases

    def greeting(self) -> bytes:
        """The areas and the latest atmosphere. It holds no clock, and so corrects nothing by itself."""
        return self._air

    def encode(self, state: NetworkState) -> bytes:
        """One epoch's frames. SPARTN counts whole seconds, so a state in between gives none."""
        if state.time % SECOND:
            return b""
        if state.time < FIRST_TIME:
            raise CannotCarryError("SPARTN's time tags begin in 2010")
        if state.distrust:
            self._run = None
            self._air = b""
            return self._frames(state, self._by_system([SatelliteBlock(s) for s in self._listed]))
        if state.run != self._run:
            self._run = state.run
            self._satellites = SatelliteBlocks(self.dropped)
            self._air_time = 0
        period = self._interval * SECOND
        due = state.time // period != self._air_time // period
        blocks, broken = self._satellites.make(state, everything=due)
        if not any(block.usable for block in blocks):
            self._air = b""
            self._air_time = 0
            due = False
        self._waiting = (self._waiting | broken) & self._atmosphere.sent & (not due)
        air = self._renew_atmosphere(state, blocks) if due else b""
        self._listed = [block.satellite for block in blocks] or self._listed
        blocks = [SatelliteBlock(b.satellite) if self._waiting[b.satellite] else b for b in blocks]
        # The clocks come last: whoever has them has everything that changed with them.
        return air + self._frames(state, self._by_system(blocks))

    def _renew_atmosphere(self, state: NetworkState, blocks: list[SatelliteBlock]) -> bytes:
        usable = np.zeros(MODELLED_SATELLITES, bool)
        usable[[block.satellite for block in blocks if block.usable]] = True
        self._issue = (self._issue + 1) % _ISSUES
        self._air_time = state.time
        offsets = self._satellites.ranging.ionosphere
        self._air = air = self._frames(state, self._atmosphere.make(state, self._issue, usable, offsets))
        affordable = (i for i in _INTERVALS if len(air) <= i * ATMOSPHERE_BYTES_PER_SECOND)
        self._interval = next(affordable, _INTERVALS[-1])
        return air

    def _by_system(self, blocks: list[SatelliteBlock]) -> list[Ocb]:
        """A message names one type of ephemeris, so BeiDou may take two."""
        parts: dict[tuple[int, int], list[SatelliteBlock]] = {}
        for block in blocks:
            parts.setdefault((block.satellite // PER_SYSTEM, ephemeris_type(block.satellite)), []).append(
                block
            )
        return [
            Ocb(system, self._issue, some, ephemeris, number == len(parts), self._regional)
            for number, ((system, ephemeris), some) in enumerate(parts.items(), 1)
        ]

    @staticmethod
    def _frames(state: NetworkState, contents: Iterable[Content]) -> bytes:
        solution = group_number(state.group, 7)
        return b"".join(encode_message(Message(state.time, content, solution)) for content in contents)


def open_stream(context: CodecContext) -> SpartnStream:
    return SpartnStream(context.regional, context.calibration)


def warm_up() -> None:
    """Compile, or load from the cache, every kernel of `SpartnStream`."""
    state = blank_state(2000 * WEEK)
    interpolator = GridInterpolator(Calibration())
    SpartnStream().encode(state)
    interpolator.follow(state)
    interpolator.at(np.ones((1, 3)))
    hydrostatic, wet = standard_delays(np.zeros((1, 1)), np.zeros((1, 1))).ravel()
    plane = fit_planes(node_terms(Area(1, 0.0, 0.0, 2, 2, 1.0, 1.0)), np.full((1, 4), wet), WET)
    block = AreaBlock(1, 4, Troposphere(0.0, hydrostatic, plane), None)
    encode_message(Message(state.time, Hpac(0, 0, 0, [block])))
