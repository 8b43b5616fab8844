"""Reads the body of one observation message into rows: MSM4 to MSM7, and the legacy 1004 and 1012.

Each reader takes the bits `start` to `end` of a payload, appends at `rows[count]`, and returns the new count
or MALFORMED. Rows for a signal or satellite that is not in our tables have the signal UNKNOWN_SIGNAL.
"""

import numpy as np

from protocols.gnss.jit import Bytes, Floats, Ints, kernel
from protocols.gnss.observations import HALF_CYCLE, ObservationArray, ObservationRecord
from protocols.gnss.signals import (
    GLONASS,
    GPS,
    LIGHT_SPEED,
    NO_CHANNEL,
    PER_SYSTEM,
    SBAS,
    SIGNAL_INDEX,
    SIGNAL_MSM,
    SIGNAL_SYSTEM,
    SYSTEMS,
    frequency,
)
from protocols.rtcm.msm_fields import (
    CHANNEL_OFFSET,
    CODE,
    FIRST_SATELLITE,
    HALF,
    LAST_CHANNEL,
    LOCK,
    MASKS_AT,
    MOST_CELLS,
    NO_RANGE,
    PHASE,
    RATE,
    RATE_STEP,
    ROUGH_STEP,
    STRENGTH,
    WIDTHS,
    lock_time,
    steps,
)
from protocols.rtcm.words import mask, measured, ones, unsigned

MALFORMED = -1
UNKNOWN_SIGNAL = 255
FEWEST_BITS_A_ROW = 48


def _msm_signals() -> Ints:
    table = np.full((len(SYSTEMS), 33), UNKNOWN_SIGNAL)
    table[SIGNAL_SYSTEM, SIGNAL_MSM] = np.arange(len(SIGNAL_MSM))
    return table[:, 1:].copy()


_SIGNAL = _msm_signals()  # by system and place in the signal mask
_CELL_BITS = WIDTHS.sum(axis=1)
_BITS_BEFORE = WIDTHS.cumsum(axis=1) - WIDTHS

# By system, band and code indicator.
_LEGACY_CODES = {GPS: ("1C 1P", "2X 2P 2D 2W"), GLONASS: ("1C 1P", "2C 2P"), SBAS: ("1C 1C", "")}
_LEGACY_SIGNAL = np.full((len(SYSTEMS), 2, 4), UNKNOWN_SIGNAL)
for _system, _bands in _LEGACY_CODES.items():
    for _band, _codes in enumerate(_bands):
        for _indicator, _code in enumerate(_codes.split()):
            _LEGACY_SIGNAL[_system, _band, _indicator] = SIGNAL_INDEX[_system, _code]
# Seconds, by indicator: the step doubles after every 24.
_LEGACY_LOCK = np.minimum(np.cumsum([0] + [1 << indicator // 24 for indicator in range(127)]), 937)
_LEGACY_ROLLOVER = 1500  # cycles
_FIRST_LEGACY_SBAS = 40  # the satellite id of S20


@kernel
def learn_channel(channels: Ints, number: int, field: int) -> None:
    """Note the frequency channel that a message gives for GLONASS satellite `number`, counted from 0."""
    if number >= 0 and field - CHANNEL_OFFSET <= LAST_CHANNEL:
        channels[number] = field - CHANNEL_OFFSET


@kernel
def _field_at(body: int, cells: int, cell: int, msm: int, field: int) -> tuple[int, int]:
    """First bit and width. A message holds all cells' codes, then all their phases, and so on."""
    return body + cells * _BITS_BEFORE[msm, field] + cell * WIDTHS[msm, field], WIDTHS[msm, field]


@kernel
def _read_fine(data: Bytes, body: int, cells: int, msm: int, rows: ObservationArray, first: int) -> None:
    """Add each cell's fine values to the rough ones in its row."""
    code_step, phase_step, strength_step = steps(msm)
    for cell in range(cells):
        row = rows[first + cell]
        row.code += measured(data, *_field_at(body, cells, cell, msm, CODE)) * code_step
        row.phase += measured(data, *_field_at(body, cells, cell, msm, PHASE)) * phase_step
        row.lock = lock_time(unsigned(data, *_field_at(body, cells, cell, msm, LOCK)), msm)
        row.flags = HALF_CYCLE * unsigned(data, *_field_at(body, cells, cell, msm, HALF))
        level = unsigned(data, *_field_at(body, cells, cell, msm, STRENGTH))
        row.strength = level * strength_step if level else np.nan
        if msm & 1:
            row.rate += measured(data, *_field_at(body, cells, cell, msm, RATE)) * RATE_STEP


@kernel
def _read_rough(data: Bytes, body: int, satellites: int, column: int, msm: int) -> tuple[float, float, int]:
    """One satellite's rough range (m), rough rate (m/s) and extended information."""
    with_rates = msm & 1
    rough = unsigned(data, body + 8 * column, 8) << 10
    rough |= unsigned(data, body + (8 + 4 * with_rates) * satellites + 10 * column, 10)
    metres = rough * ROUGH_STEP if 0 < rough < NO_RANGE else np.nan
    if not with_rates:
        return metres, np.nan, 15
    rate = measured(data, body + 22 * satellites + 14 * column, 14)
    return metres, rate, unsigned(data, body + 8 * satellites + 4 * column, 4)


@kernel
def read_msm(
    data: Bytes,
    start: int,
    end: int,
    system: int,
    msm: int,
    rows: ObservationArray,
    count: int,
    channels: Ints,
) -> int:
    cells_at = start + MASKS_AT + 96
    if cells_at > end:
        return MALFORMED
    satellite_mask = mask(data, start + MASKS_AT, 64)
    signal_mask = mask(data, start + MASKS_AT + 64, 32)
    satellites = ones(satellite_mask)
    places = ones(satellite_mask) * ones(signal_mask)
    if places > MOST_CELLS or cells_at + places > end:
        return MALFORMED
    cell_mask = mask(data, cells_at, places)
    body = cells_at + places
    cells = ones(cell_mask)
    fine = body + satellites * (36 if msm & 1 else 18)
    if fine + cells * _CELL_BITS[msm] > end:
        return MALFORMED
    first = count
    column = 0
    for place in range(PER_SYSTEM):
        if satellite_mask << place >= 0:
            continue
        number = place + FIRST_SATELLITE[system]
        rough, rate, info = _read_rough(data, body, satellites, column, msm)
        column += 1
        if system == GLONASS:
            learn_channel(channels, number, info)
        for signal in range(32):
            if signal_mask << signal >= 0:
                continue
            if cell_mask < 0:
                row = rows[count]
                row.satellite = system * PER_SYSTEM + number
                row.code = rough
                row.phase = rough
                row.rate = rate
                row.signal = _SIGNAL[system, signal] if number < PER_SYSTEM else UNKNOWN_SIGNAL
                row.channel = channels[number] if system == GLONASS else NO_CHANNEL
                count += 1
            cell_mask <<= 1
    _read_fine(data, fine, cells, msm, rows, first)
    return count


@kernel
def _read_legacy_phase(
    data: Bytes, bit: int, row: ObservationRecord, band: int, code: float, leads: Floats
) -> None:
    """Phase and lock time. The sender keeps phase minus code in range by steps of 1500 cycles: undo them."""
    system = row.satellite // PER_SYSTEM
    number = row.satellite % PER_SYSTEM
    rollover = _LEGACY_ROLLOVER * LIGHT_SPEED / frequency(system, band, row.channel)
    lead = measured(data, bit, 20) * 0.0005
    if system <= GLONASS and not np.isnan(lead + rollover):
        if leads[system, number, band]:
            lead += np.rint((leads[system, number, band] - lead) / rollover) * rollover
        leads[system, number, band] = lead
    row.phase = code + lead
    row.lock = _LEGACY_LOCK[unsigned(data, bit + 20, 7)]
    row.rate = np.nan
    row.flags = 0


@kernel
def _legacy_strength(data: Bytes, bit: int) -> float:
    level = unsigned(data, bit, 8)
    return level / 4 if level else np.nan


@kernel
def read_legacy(
    data: Bytes,
    start: int,
    end: int,
    system: int,
    rows: ObservationArray,
    count: int,
    channels: Ints,
    leads: Floats,
) -> int:
    """`leads` holds the last phase minus code, by system, satellite and band."""
    glonass = int(system == GLONASS)
    head = 64 - 3 * glonass
    size = 125 + 5 * glonass
    if start + head > end or start + head + size * unsigned(data, start + head - 9, 5) > end:
        return MALFORMED
    for index in range(unsigned(data, start + head - 9, 5)):
        at = start + head + size * index
        one = rows[count]
        two = rows[count + 1]
        own = system
        number = unsigned(data, at, 6) - 1
        if number < 0:
            continue
        if glonass:
            learn_channel(channels, number, unsigned(data, at + 7, 5))
        elif number + 1 >= _FIRST_LEGACY_SBAS:
            own = SBAS
            number = number + 1 - _FIRST_LEGACY_SBAS + FIRST_SATELLITE[SBAS]
        one.satellite = two.satellite = own * PER_SYSTEM + number
        one.channel = two.channel = channels[number] if glonass else NO_CHANNEL
        one.signal = _LEGACY_SIGNAL[own, 0, unsigned(data, at + 6, 1)]
        phase_at = at + 31 + 6 * glonass
        second = at + size - 51
        whole = unsigned(data, phase_at + 27, 8 - glonass) * (1 + glonass) * (LIGHT_SPEED / 1000)
        one.code = whole + unsigned(data, at + 7 + 5 * glonass, 24 + glonass) * 0.02
        two.signal = _LEGACY_SIGNAL[own, 1, unsigned(data, second, 2)]
        two.code = one.code + measured(data, second + 2, 14) * 0.02
        one.strength = _legacy_strength(data, second - 8)
        two.strength = _legacy_strength(data, second + 43)
        for band in range(2):
            bit = second + 16 if band else phase_at
            _read_legacy_phase(data, bit, rows[count + band], band, one.code, leads)
        count += 2
    return count
