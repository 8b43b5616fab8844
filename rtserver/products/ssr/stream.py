"""The SSR stream: one broadcast for any number of rovers. docs/reference/ssr.md states its conventions."""

import zlib
from collections import Counter

import numpy as np

from filters.interpolation.calibration import Calibration
from filters.network.state import NetworkState
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.jit import Floats, Ints
from protocols.gnss.signals import GLONASS, GPS, QZSS, SIGNALS
from protocols.gnss.time import SECOND, WEEK
from protocols.rtcm.ssr import encode_matrix, make_header
from protocols.rtcm.ssr_layouts import ACCURACIES, ID_OF_SIGNAL, Flavour
from protocols.rtcm.stations import encode_system_parameters, encode_text
from rtserver.products.broadcasts import CodecContext
from rtserver.products.corrections import CorrectionSource
from rtserver.products.ephemerides import EphemerisFeed
from rtserver.products.ssr.atmosphere import AtmosphereFeed
from rtserver.products.ssr.rows import RowMaker
from rtserver.products.warm_up import blank_state

# No header field says any of this.
_CONVENTIONS = "Orbits: phase centre of L1/G1/E1/B1I. Frame: {}. Add the biases."
_OWN_FRAME = "that of the stations' coordinates"
_SLOW_INTERVAL = 5  # of code biases and accuracies, s
# Ephemerides are repeated when so many seconds and so many epochs have passed.
_REPEAT = 60
_REPEAT_EPOCHS = 20
# Decoders disagree on the ids of L1C and of GLONASS's CDMA signals, and some fail on them.
_DISPUTED = [
    index
    for index, (system, band, code, _) in enumerate(SIGNALS)
    if (system in (GPS, QZSS) and code in ("1S", "1L", "1X")) or (system == GLONASS and band > 1)
]


def _signal_ids(flavour: Flavour) -> Ints:
    """Each signal's id, and for a data-plus-pilot signal without one, the id of its band's pilot."""
    own = ID_OF_SIGNAL[flavour].copy()
    own[_DISPUTED] = -1
    stand_ins = np.full_like(own, -1)
    for index, signal in enumerate(SIGNALS):
        if own[index] < 0 and signal.code[1] == "X" and index not in _DISPUTED:
            stand_ins[index] = next(own[k] for k, other in enumerate(SIGNALS) if other[:2] == signal[:2])
    return np.column_stack([own, stand_ins])


def group_number(group: str, bits: int) -> int:
    """What a header says of a group of stations: 0 for the first, else a checksum of its name."""
    return 1 + zlib.crc32(group.encode()) % ((1 << bits) - 1) if group else 0


class SsrStream:
    """Follows one stream of states. `greeting` may be called from another thread than `encode`."""

    def __init__(
        self,
        flavour: Flavour = "igs",
        atmosphere: bool = True,
        frame: str = "",
        regional: bool = False,
        calibration: Calibration | None = None,
        corrections: CorrectionSource | None = None,
    ) -> None:
        self._conventions = _CONVENTIONS.format(frame or _OWN_FRAME)
        self._regional = regional
        self.dropped: Counter[str] = Counter()
        self._flavour = flavour
        self._maker = RowMaker(_signal_ids(flavour))
        self._corrections = corrections or CorrectionSource()
        self._atmosphere = AtmosphereFeed(calibration or Calibration()) if atmosphere else None
        self._feed = EphemerisFeed()
        self._ephemerides = dict[int, Ephemeris]()
        self._run: int | None = None
        self._issue = self._time = self._repeated = self._slow_time = self._provider = 0
        self._distrust = ""
        self._preface = self._orbits = self._slow = self._air = b""

    def greeting(self) -> bytes:
        """What a new client should not wait for. It holds no clock, and so corrects nothing by itself."""
        return self._preface + self._orbits + self._slow + self._air

    def encode(self, state: NetworkState) -> bytes:
        """One epoch's frames. SSR counts whole seconds, so a state in between gives none."""
        if state.time % SECOND:
            return b""
        if state.run != self._run or (self._distrust and not state.distrust):
            self._begin_run(state)
        spacing = min(max((state.time - self._time) // SECOND, 1), 60)
        self._time = state.time
        opening = self._opening(state, spacing)
        if state.distrust:
            return opening + self._withdrawal(spacing)
        corrections = self._corrections.of(state)
        corrections.count_left_out(self.dropped)
        rows = self._maker.fill(corrections.satellites)
        if not len(rows.combined):
            self._slow = self._air = b""
            return opening
        flavour = self._flavour
        header = self._header(spacing)
        slow = air = b""
        if rows.news or abs(state.time - self._slow_time) >= _SLOW_INTERVAL * SECOND:
            rare = header if spacing >= _SLOW_INTERVAL else self._header(_SLOW_INTERVAL)
            slow = encode_matrix(flavour, "accuracy", rare, rows.accuracy)
            slow += encode_matrix(flavour, "code_bias", rare, rows.code)
            self._slow = slow
            self._slow_time = state.time
        if self._atmosphere and (air := self._atmosphere.encode(state, spacing, self._issue)):
            self._air = air
        # The clock comes last: whoever has it has everything that changed with it.
        phases = encode_matrix(flavour, "phase_bias", header, rows.phase)
        clocks = encode_matrix(flavour, "combined", header, rows.combined)
        return b"".join((opening, slow, phases, air, clocks))

    def _header(self, interval: int) -> Floats:
        return make_header(self._time, interval, self._issue, self._provider, regional=self._regional)

    def _begin_run(self, state: NetworkState) -> None:
        if self._run is None:  # so that counters seldom come back to the values of an earlier process
            self._issue = hash((state.run,)) % 16
            self._maker.continuity.table["counter"] = self._issue
        self._run = state.run
        self._issue = self._issue + 1
        self._provider = group_number(state.group, 16)
        self._maker.continuity.restart()
        self._time = state.time
        self._repeated = 0
        self._air = b""

    def _opening(self, state: NetworkState, spacing: int) -> bytes:
        """New ephemerides; now and then all of them, after the date and the texts."""
        news = b""
        if state.ephemerides is not self._ephemerides:
            self._ephemerides = state.ephemerides
            news = self._feed.news(state)
            self._orbits = self._feed.everything(state)
        due = abs(state.time - self._repeated) >= max(_REPEAT, _REPEAT_EPOCHS * spacing) * SECOND
        if not due and bool(state.distrust) == bool(self._distrust):
            return news
        self._repeated = state.time
        self._distrust = state.distrust
        texts = self._conventions, state.group and f"Group of stations: {state.group}.", state.distrust
        self._preface = encode_system_parameters(state.time, 0) + b"".join(
            encode_text(text, state.time, 0) for text in texts if text
        )
        return self._preface + self._orbits

    def _withdrawal(self, spacing: int) -> bytes:
        """The worst accuracy for every satellite last sent, so that rovers do not coast on what they hold."""
        self._slow = self._air = b""
        satellites = np.flatnonzero(self._maker.continuity.table["sent"])
        rows = np.column_stack([satellites, np.full(len(satellites), len(ACCURACIES) - 1.0)])
        return encode_matrix(self._flavour, "accuracy", self._header(spacing), rows)


def open_stream(context: CodecContext, flavour: Flavour, standard: bool = False) -> SsrStream:
    """A `standard` stream has no message of our own, and so no atmosphere."""
    atmosphere = context.atmosphere and not standard
    return SsrStream(
        flavour, atmosphere, context.frame, context.regional, context.calibration, context.corrections
    )


def warm_up() -> None:
    """Compile, or load from the cache, every kernel of `SsrStream`."""
    state = blank_state(WEEK)
    SsrStream().encode(state)
    AtmosphereFeed(Calibration()).encode(state, 1, 0)
