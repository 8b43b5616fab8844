"""A state's corrections as the rows of RTCM's SSR messages."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from filters.network.state import SIGNAL_SLOTS
from protocols.gnss.jit import Floats, Ints, Record, Records, kernel
from protocols.gnss.signals import MODELLED_SATELLITES, SIGNAL_BAND
from protocols.rtcm.ssr import MATRIX_ROWS
from protocols.rtcm.ssr_layouts import ACCURACIES
from rtserver.products.continuity import Continuity, ContinuityArray, ContinuityRecord
from rtserver.products.corrections import SatelliteCorrectionArray, SatelliteCorrectionRecord

_LARGEST_YAW_RATE = 127 * math.pi / 8192  # that its field holds, rad/s
_FIRST_WIDE_LANE_GROUP = 2

_BIASES = MODELLED_SATELLITES * SIGNAL_SLOTS
SSR_ROWS = np.dtype(
    [
        ("combined", MATRIX_ROWS["combined"], MODELLED_SATELLITES),
        ("accuracy", MATRIX_ROWS["accuracy"], MODELLED_SATELLITES),
        ("code", MATRIX_ROWS["code_bias"], _BIASES),
        ("phase", MATRIX_ROWS["phase_bias"], _BIASES),
    ]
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

    def __init__(self, ids: Ints) -> None:
        self.continuity = Continuity(ids)
        self._ids = ids
        self._rows = np.zeros(1, SSR_ROWS)
        tables = (self._rows[name][0] for name in ("combined", "accuracy", "code", "phase"))
        self._matrices = [table.view(float).reshape(len(table), -1) for table in tables]

    def fill(self, corrections: SatelliteCorrectionArray) -> Matrices:
        news = self.continuity.follow(corrections)
        biases = _fill(corrections, self.continuity.table, self._ids, self._rows)
        satellites = len(corrections)
        combined, accuracy, code, phase = self._matrices
        return Matrices(combined[:satellites], accuracy[:satellites], code[:biases], phase[:biases], news)


@kernel
def _fill(
    corrections: SatelliteCorrectionArray, continuity: ContinuityArray, ids: Ints, result: SsrRowsArray
) -> int:
    """Returns the number of rows of biases. The rates stay zero, because every epoch is sent."""
    out = result[0]
    biases = 0
    for row in range(len(corrections)):
        correction = corrections[row]
        combined = out.combined[row]
        combined.satellite = correction.satellite
        combined.iod = correction.iod
        combined.clock[0] = correction.clock
        for axis in range(3):
            combined.offset[axis] = correction.orbit[axis]
        code = 1
        while ACCURACIES[code] < correction.accuracy:
            code += 1
        out.accuracy[row].satellite = correction.satellite
        out.accuracy[row].sigma = code
        biases = _add_biases(correction, continuity[correction.satellite], ids, out, biases)
    return biases


@kernel
def _add_biases(
    correction: SatelliteCorrectionRecord, known: ContinuityRecord, ids: Ints, out: SsrRowsRecord, row: int
) -> int:
    """From `row` on; returns the next. A signal stands in only for an id that has no signal of its own."""
    taken = 0
    for stand_in in range(2):
        for slot in range(SIGNAL_SLOTS):
            signal = correction.signal[slot]
            number = ids[signal, stand_in] if signal >= 0 else -1
            if number < 0 or taken >> number & 1:
                continue
            taken |= 1 << number
            code = out.code[row]
            code.satellite = correction.satellite
            code.signal = number
            code.bias = correction.code_bias[slot]
            phase = out.phase[row]
            phase.satellite = correction.satellite
            phase.yaw = correction.yaw
            phase.yaw_rate = min(max(correction.yaw_rate, -_LARGEST_YAW_RATE), _LARGEST_YAW_RATE)
            phase.signal = number
            phase.integer = not correction.turning
            phase.wide_lane = _FIRST_WIDE_LANE_GROUP
            phase.discontinuity = known.counter[SIGNAL_BAND[signal]]
            phase.bias = correction.phase_bias[SIGNAL_BAND[signal]]
            row += 1
    return row
