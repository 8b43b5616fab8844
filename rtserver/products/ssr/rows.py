"""A network state as the rows of SSR messages, in the columns that the codec takes.

The orbit is that of the first band's phase centre. The rest of the satellite's antenna model goes, as seen
from the middle of the network, into the clock and the biases: a rover needs no model of it.
"""

import math
from collections import Counter
from typing import NamedTuple, TypeAlias

import numpy as np

from filters.models.antennas import add_satellite_delays
from filters.models.link import LINK, LinkRecord
from filters.models.satellite import SatelliteArray, SatelliteRecord
from filters.models.vectors import dot, plus, row, track_axes, unit, vector
from filters.network.state import (
    SIGNAL_SLOTS,
    NetworkState,
    SatelliteStateArray,
    SatelliteStateRecord,
    StationStateArray,
)
from protocols.gnss.corrections import issue_of_data
from protocols.gnss.ephemeris import Ephemeris, Vector
from protocols.gnss.jit import Floats, Ints, Record, Records, kernel
from protocols.gnss.signals import BAND_COUNT, MODELLED_SATELLITES, SIGNAL_BAND
from protocols.rtcm.ssr_layouts import ACCURACIES

# What a wrong yaw can cost across a wide network, through the antenna's offset and the wind-up, m.
TURNING_SIGMA = 0.1
# The fields' ranges, m. A satellite beyond them is left out of every message.
_LARGEST_CORRECTION = 209.7
_LARGEST_PHASE_BIAS = 52.4
_LARGEST_YAW_RATE = 127 * math.pi / 8192
_FIRST_WIDE_LANE_GROUP = 2

# What is remembered of a satellite from one epoch to the next.
SSR_MEMORY = np.dtype(
    [
        ("iod", "i8"),  # of its ephemeris; −1 where corrections cannot name one
        ("sent", "?"),
        ("turning", "?"),
        ("signals", "i8"),  # a bit for each id that was sent
        ("source", "i8", BAND_COUNT),  # the network's discontinuity counter; −1 forces a step
        ("counter", "i8", BAND_COUNT),  # ours
    ],
    align=True,
)
SsrMemoryRecord: TypeAlias = Record
SsrMemoryArray: TypeAlias = Records
_BIASES = MODELLED_SATELLITES * SIGNAL_SLOTS
SSR_ROWS = np.dtype(
    [
        ("satellites", "i8"),
        ("biases", "i8"),
        ("out_of_range", "i8"),
        ("unnamed", "i8"),
        ("news", "?"),  # code biases and accuracies must not wait for their turn
        ("combined", "f8", (MODELLED_SATELLITES, 11)),
        ("accuracy", "f8", (MODELLED_SATELLITES, 2)),
        ("code", "f8", (_BIASES, 3)),
        ("phase", "f8", (_BIASES, 8)),
        ("link", LINK),
    ],
    align=True,
)
SsrRowsRecord: TypeAlias = Record
SsrRowsArray: TypeAlias = Records


class Matrices(NamedTuple):
    """One epoch's rows, in the order of the satellites. The next epoch overwrites them."""

    combined: Floats
    accuracy: Floats
    code: Floats
    phase: Floats
    news: bool  # a satellite, signal or counter has changed


class RowMaker:
    """Follows one stream of states. `ids` has each signal's own id and a stand-in, or −1."""

    def __init__(self, ids: Ints, dropped: Counter[str]) -> None:
        self.memory: SsrMemoryArray = np.zeros(MODELLED_SATELLITES, SSR_MEMORY)
        self.memory["iod"] = -1
        self._ids = ids
        self._dropped = dropped
        self._rows = np.zeros(1, SSR_ROWS)
        self._matrices = [self._rows[name][0] for name in Matrices._fields[:4]]
        self._ephemerides: dict[int, Ephemeris] = {}

    def restart(self) -> None:
        """Step every discontinuity counter."""
        self.memory["source"] = -1

    def fill(self, state: NetworkState) -> Matrices:
        if state.ephemerides is not self._ephemerides:
            self._ephemerides = state.ephemerides
            iods = self.memory["iod"]
            iods[:] = -1
            for satellite, ephemeris in state.ephemerides.items():
                if getattr(ephemeris, "message", "") != "FNAV":  # Galileo's corrections name I/NAV
                    iods[satellite] = issue_of_data(ephemeris)
        satellites, biases, out_of_range, unnamed, news = fill_rows(
            state.stations, state.satellites, state.sky, self._ids, self.memory, self._rows
        )
        if out_of_range:
            self._dropped["correction out of range"] += out_of_range
        if unnamed:
            self._dropped["no ephemeris that a correction can name"] += unnamed
        combined, accuracy, code, phase = self._matrices
        return Matrices(combined[:satellites], accuracy[:satellites], code[:biases], phase[:biases], news)


@kernel
def fill_rows(
    stations: StationStateArray,
    satellites: SatelliteStateArray,
    sky: SatelliteArray,
    ids: Ints,
    memory: SsrMemoryArray,
    result: SsrRowsArray,
) -> tuple[int, int, int, int, bool]:
    """Returns the first five fields of SSR_ROWS."""
    out = result[0]
    middle = _middle(stations)
    out.satellites = out.biases = out.out_of_range = out.unnamed = 0
    out.news = False
    for s in range(len(satellites)):
        was_sent = memory[s].sent
        memory[s].sent = False
        if satellites[s].stations == 0 or not sky[s].usable:
            continue
        if memory[s].iod < 0:
            out.unnamed += 1
        else:
            _antenna_delays(sky[s], middle, out.link)
            if _orbit_and_clock(s, satellites[s], sky[s], memory[s], out):
                _count_discontinuities(satellites[s], sky[s], memory[s], out)
                _biases(s, satellites[s], sky[s], ids, memory[s], out)
                memory[s].sent = True
                out.news = out.news or not was_sent
                out.satellites += 1
            else:
                out.out_of_range += 1
    return out.satellites, out.biases, out.out_of_range, out.unnamed, out.news


@kernel
def _middle(stations: StationStateArray) -> Vector:
    total = (0.0, 0.0, 0.0)
    count = 0
    for station in stations:
        if station.serving:
            total = plus(total, vector(station.position), 1.0)
            count = count + 1
    return plus((0.0, 0.0, 0.0), total, 1 / max(count, 1))


@kernel
def _antenna_delays(model: SatelliteRecord, place: Vector, link: LinkRecord) -> None:
    """Set `link.antenna` to each band's delay beyond the first band's phase centre."""
    for band in range(BAND_COUNT):
        link.antenna[band] = 0.0
    if model.calibrated:
        down = unit(plus(place, vector(model.position), -1.0))
        body = dot(row(model.axes, 0), down), dot(row(model.axes, 1), down), dot(row(model.axes, 2), down)
        add_satellite_delays(link.antenna, model, body)
        for band in range(BAND_COUNT):
            for axis in range(3):
                link.antenna[band] += model.offset[0, axis] * body[axis]


@kernel
def _orbit_and_clock(
    s: int, network: SatelliteStateRecord, model: SatelliteRecord, memory: SsrMemoryRecord, out: SsrRowsRecord
) -> bool:
    """Write the satellite's next rows, and say whether all fits. Rates stay zero: every epoch is sent."""
    values = out.combined[out.satellites]
    broadcast = vector(model.broadcast_position)
    offset = plus(broadcast, vector(model.position), -1.0)
    for axis in range(3):
        offset = plus(offset, row(model.axes, axis), -np.float64(model.offset[0, axis]))
    axes = track_axes(broadcast, vector(model.broadcast_velocity))
    values[0] = s
    values[1] = memory.iod
    values[8] = model.clock - model.broadcast_clock - network.clock - out.link.antenna[0]
    fits = abs(values[8]) < _LARGEST_CORRECTION
    for axis in range(3):
        values[2 + axis] = dot(offset, axes[axis])
        fits = fits and abs(values[2 + axis]) < _LARGEST_CORRECTION
    sigma = math.hypot(network.sigma, TURNING_SIGMA * model.turning)
    code = 1
    while code < len(ACCURACIES) - 1 and not sigma <= ACCURACIES[code]:
        code += 1
    out.accuracy[out.satellites, 0] = s
    out.accuracy[out.satellites, 1] = code
    return fits


@kernel
def _count_discontinuities(
    network: SatelliteStateRecord, model: SatelliteRecord, memory: SsrMemoryRecord, out: SsrRowsRecord
) -> None:
    # Through a fast turn a rover may unwrap the wind-up the other way round.
    turned = memory.turning and not model.turning
    out.news = out.news or memory.turning != model.turning
    memory.turning = model.turning
    for band in range(BAND_COUNT):
        if turned or memory.source[band] != network.discontinuity[band]:
            memory.source[band] = network.discontinuity[band]
            memory.counter[band] += 1
            out.news = True


@kernel
def _biases(
    s: int,
    network: SatelliteStateRecord,
    model: SatelliteRecord,
    ids: Ints,
    memory: SsrMemoryRecord,
    out: SsrRowsRecord,
) -> None:
    taken = 0
    for stand_in in range(2):
        for slot in range(SIGNAL_SLOTS):
            signal = network.signal[slot]
            if signal < 0 or ids[signal, stand_in] < 0 or taken >> ids[signal, stand_in] & 1:
                continue
            band = SIGNAL_BAND[signal]
            number = ids[signal, stand_in]
            antenna = out.link.antenna[band] - out.link.antenna[0]
            code = out.code[out.biases]
            phase = out.phase[out.biases]
            code[0] = s
            code[1] = number
            code[2] = -(network.code_bias[slot] + antenna)
            phase[0] = s
            phase[1] = model.yaw
            phase[3] = number
            phase[2] = min(max(model.yaw_rate, -_LARGEST_YAW_RATE), _LARGEST_YAW_RATE)
            phase[4] = not model.turning
            phase[5] = _FIRST_WIDE_LANE_GROUP
            phase[6] = memory.counter[band]
            phase[7] = -(network.phase_bias[band] + antenna)
            if abs(phase[7]) < _LARGEST_PHASE_BIAS:
                taken |= 1 << number
                out.biases += 1
    out.news = out.news or taken != memory.signals
    memory.signals = taken
