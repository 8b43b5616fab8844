"""The SPARTN stream: one broadcast for any number of rovers. docs/reference/spartn.md specifies it."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from filters.interpolation.calibration import Calibration
from filters.network.state import NetworkState
from protocols.gnss.geodesy import EQUATORIAL_RADIUS
from protocols.gnss.jit import Ints
from protocols.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, MODELLED_SATELLITES, PER_SYSTEM, QZSS
from protocols.gnss.time import SECOND, WEEK
from protocols.spartn.codec import OCB, Payloads, encode_payloads
from protocols.spartn.fields import ephemeris_type
from protocols.spartn.framing import FIRST_TIME
from protocols.spartn.ocb_packing import OCB_ROW, OcbHeader, OcbRowArray, write_ocb_rows
from rtserver.products.broadcasts import CannotCarryError, CodecContext
from rtserver.products.corrections import CorrectionSource
from rtserver.products.spartn.atmosphere import AtmosphereMessages
from rtserver.products.spartn.satellites import SatelliteBlocks
from rtserver.products.ssr.stream import group_number
from rtserver.products.warm_up import blank_state

# The atmosphere comes at the shortest of these intervals, s, that keeps it to this rate; else at the last.
_INTERVALS = (10, 20, 30)
ATMOSPHERE_BYTES_PER_SECOND = 200
_ISSUES = 512
# By satellite: its system and its type of ephemeris, which all satellites of a message share.
_KINDS = [(s // PER_SYSTEM, ephemeris_type(s)) for s in range(MODELLED_SATELLITES)]
# The last message of a set carries the end-of-set flag, which a receiver sees only on a system that it reads.
# So those that older firmware passes over come first. PointPerfect too ends its sets on Galileo.
_SENDING_ORDER = (QZSS, BEIDOU, GPS, GLONASS, GALILEO)


class SpartnStream:
    """Follows one stream of states. `greeting` may be called from another thread than `encode`."""

    def __init__(
        self,
        regional: bool = False,
        calibration: Calibration | None = None,
        corrections: CorrectionSource | None = None,
    ) -> None:
        """`regional` says that the states are in a frame other than ITRF."""
        self._regional = regional
        self._corrections = corrections or CorrectionSource()
        self.dropped: Counter[str] = Counter()
        self._atmosphere = AtmosphereMessages(calibration or Calibration())
        self._satellites = SatelliteBlocks(self.dropped)
        self._run: int | None = None
        self._issue = 0
        self._interval = _INTERVALS[0]
        self._air_time = 0
        self._air = b""
        self._listed = np.zeros(0, np.int64)  # the satellites of the latest corrections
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
            unusable = np.zeros(len(self._listed), OCB_ROW)
            unusable["satellite"] = self._listed
            return self._frames(state, self._by_system(unusable))
        if state.run != self._run:
            self._run = state.run
            self._satellites = SatelliteBlocks(self.dropped)
            self._air_time = 0
        period = self._interval * SECOND
        due = state.time // period != self._air_time // period
        corrections = self._corrections.of(state)
        corrections.count_left_out(self.dropped)
        rows, broken = self._satellites.make(state, corrections.satellites, everything=due)
        satellites = rows["satellite"]
        usable = satellites[rows["usable"]]
        if not len(usable):
            self._air = b""
            self._air_time = 0
            due = False
        self._waiting = (self._waiting | broken) & self._atmosphere.sent & (not due)
        air = self._renew_atmosphere(state, usable) if due else b""
        if len(satellites):
            self._listed = satellites
        rows["usable"][self._waiting[satellites]] = False
        # The clocks come last: whoever has them has everything that changed with them.
        return air + self._frames(state, self._by_system(rows))

    def _renew_atmosphere(self, state: NetworkState, usable: Ints) -> bytes:
        self._issue = (self._issue + 1) % _ISSUES
        self._air_time = state.time
        messages = self._atmosphere.make(state, self._issue, usable, self._satellites.ionosphere)
        air = self._frames(state, messages)
        self._air = air
        affordable = (i for i in _INTERVALS if len(air) <= i * ATMOSPHERE_BYTES_PER_SECOND)
        self._interval = next(affordable, _INTERVALS[-1])
        return air

    def _by_system(self, rows: OcbRowArray) -> Iterator[Payloads]:
        """A message names one type of ephemeris, so BeiDou may take two."""
        parts: dict[tuple[int, int], list[int]] = {}
        for row, satellite in enumerate(rows["satellite"].tolist()):
            parts.setdefault(_KINDS[satellite], []).append(row)
        ordered = sorted(parts.items(), key=lambda part: _SENDING_ORDER.index(part[0][0]))
        for number, ((system, ephemeris), chosen) in enumerate(ordered, 1):
            header = OcbHeader(system, self._issue, ephemeris, number == len(parts), self._regional)
            yield Payloads(OCB, system, write_ocb_rows(header, rows, np.array(chosen)))

    @staticmethod
    def _frames(state: NetworkState, messages: Iterable[Payloads]) -> bytes:
        solution = group_number(state.group, 7)
        return b"".join([encode_payloads(state.time, payloads, solution) for payloads in messages])


def open_stream(context: CodecContext) -> SpartnStream:
    return SpartnStream(context.regional, context.calibration, context.corrections)


def warm_up() -> None:
    """Compile, or load from the cache, every kernel of `SpartnStream`."""
    state = blank_state(2000 * WEEK)
    state.stations["position"] = EQUATORIAL_RADIUS, 0.0, 0.0
    state.stations["serving"] = True
    stream = SpartnStream()
    stream.encode(state)
    # Without a satellite, neither an atmosphere nor a block has been written.
    stream._renew_atmosphere(state, np.zeros(1, np.int64))
    stream._frames(state, stream._by_system(np.zeros(1, OCB_ROW)))
