"""A network state as corrections to the broadcast ephemerides, in no format's terms.

Every broadcast is built from this one record. Its signs are those of `protocols/gnss/corrections.py`. The
orbit is that of the first band's phase centre. The rest of the satellite's antenna model goes, as seen from
the middle of the network, into the clock and the biases: a rover needs no model of it.
"""

import math
from collections import Counter
from typing import NamedTuple, TypeAlias

import numpy as np

from filters.models.antennas import add_satellite_delays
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
# No format's fields reach beyond these, m. A satellite or a signal that does is left out of every broadcast.
_LARGEST_CORRECTION = 209.7
_LARGEST_PHASE_BIAS = 52.4

SATELLITE_CORRECTION = np.dtype(
    [
        ("satellite", "i8"),
        ("iod", "i8"),  # names the ephemeris that is corrected
        ("orbit", "f8", 3),  # radial, along, cross; m
        ("clock", "f8"),  # m
        ("accuracy", "f8"),  # σ of the range, m, rounded up to the finest classes that any format has
        ("yaw", "f8"),  # rad, for which the phase biases hold
        ("yaw_rate", "f8"),
        ("turning", "?"),  # its attitude is not modelled now, so its phases are not integer
        ("signal", "i2", SIGNAL_SLOTS),  # −1 in an empty slot
        ("code_bias", "f8", SIGNAL_SLOTS),  # of the signal in the same slot, m
        ("phase_bias", "f8", BAND_COUNT),  # m; it holds where a slot has a signal of that band
        ("discontinuity", "i8", BAND_COUNT),  # changes whenever the band's phase may have jumped
    ],
    align=True,
)
SatelliteCorrectionRecord: TypeAlias = Record
SatelliteCorrectionArray: TypeAlias = Records


class StateCorrections(NamedTuple):
    """Of one state. Nothing in it changes once it is made."""

    satellites: SatelliteCorrectionArray  # those that can be corrected, in ascending order
    out_of_range: int  # how many others are left out for that reason
    unnamed: int  # and for want of an ephemeris that a correction can name

    def count_left_out(self, dropped: Counter[str]) -> None:
        if self.out_of_range:
            dropped["correction out of range"] += self.out_of_range
        if self.unnamed:
            dropped["no ephemeris that a correction can name"] += self.unnamed


class CorrectionSource:
    """Shared by the broadcasts of one stream of states. The first to ask about a state does the work."""

    def __init__(self) -> None:
        self._latest: tuple[NetworkState, StateCorrections] | None = None
        self._ephemerides: dict[int, Ephemeris] = {}
        self._iods = np.full(MODELLED_SATELLITES, -1)

    def of(self, state: NetworkState) -> StateCorrections:
        if self._latest is None or self._latest[0] is not state:
            self._latest = state, self._make(state)
        return self._latest[1]

    def _make(self, state: NetworkState) -> StateCorrections:
        if state.ephemerides is not self._ephemerides:
            self._ephemerides = state.ephemerides
            self._iods[:] = -1
            for satellite, ephemeris in state.ephemerides.items():
                if getattr(ephemeris, "message", "") != "FNAV":  # Galileo's corrections name I/NAV
                    self._iods[satellite] = issue_of_data(ephemeris)
        rows = np.empty(MODELLED_SATELLITES, SATELLITE_CORRECTION)
        count, out_of_range, unnamed = _correct(state.stations, state.satellites, state.sky, self._iods, rows)
        return StateCorrections(rows[:count], out_of_range, unnamed)


@kernel
def _correct(
    stations: StationStateArray,
    satellites: SatelliteStateArray,
    sky: SatelliteArray,
    iods: Ints,
    rows: SatelliteCorrectionArray,
) -> tuple[int, int, int]:
    """Fill `rows`. Returns their number, and those of the satellites out of range and unnamed."""
    middle = _middle(stations)
    antenna = np.empty(BAND_COUNT)
    count = 0
    out_of_range = 0
    unnamed = 0
    for s in range(len(satellites)):
        if satellites[s].stations == 0 or not sky[s].usable:
            continue
        if iods[s] < 0:
            unnamed += 1
            continue
        out = rows[count]
        out.satellite = s
        out.iod = iods[s]
        _antenna_delays(sky[s], middle, antenna)
        if _orbit_and_clock(satellites[s], sky[s], antenna[0], out):
            _biases(satellites[s], sky[s], antenna, out)
            count += 1
        else:
            out_of_range += 1
    return count, out_of_range, unnamed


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
def _antenna_delays(model: SatelliteRecord, place: Vector, delays: Floats) -> None:
    """Each band's delay beyond the first band's phase centre."""
    for band in range(BAND_COUNT):
        delays[band] = 0.0
    if model.calibrated:
        down = unit(plus(place, vector(model.position), -1.0))
        body = dot(row(model.axes, 0), down), dot(row(model.axes, 1), down), dot(row(model.axes, 2), down)
        add_satellite_delays(delays, model, body)
        for band in range(BAND_COUNT):
            for axis in range(3):
                delays[band] += model.offset[0, axis] * body[axis]


@kernel
def _orbit_and_clock(
    network: SatelliteStateRecord, model: SatelliteRecord, antenna: float, out: SatelliteCorrectionRecord
) -> bool:
    """Says whether they are within range. `antenna` is the first band's delay."""
    broadcast = vector(model.broadcast_position)
    offset = plus(broadcast, vector(model.position), -1.0)
    for axis in range(3):
        offset = plus(offset, row(model.axes, axis), -np.float64(model.offset[0, axis]))
    axes = track_axes(broadcast, vector(model.broadcast_velocity))
    out.clock = model.clock - model.broadcast_clock - network.clock - antenna
    fits = abs(out.clock) < _LARGEST_CORRECTION
    for axis in range(3):
        out.orbit[axis] = dot(offset, axes[axis])
        fits = fits and abs(out.orbit[axis]) < _LARGEST_CORRECTION
    sigma = math.hypot(network.sigma, TURNING_SIGMA) if model.turning else network.sigma
    step = 1
    while step < len(ACCURACIES) - 1 and not sigma <= ACCURACIES[step]:
        step += 1
    out.accuracy = ACCURACIES[step]
    return fits


@kernel
def _biases(
    network: SatelliteStateRecord, model: SatelliteRecord, antenna: Floats, out: SatelliteCorrectionRecord
) -> None:
    out.yaw = model.yaw
    out.yaw_rate = model.yaw_rate
    out.turning = model.turning
    for band in range(BAND_COUNT):
        out.phase_bias[band] = -(network.phase_bias[band] + (antenna[band] - antenna[0]))
        out.discontinuity[band] = network.discontinuity[band]
    for slot in range(SIGNAL_SLOTS):
        signal = network.signal[slot]
        out.signal[slot] = -1
        out.code_bias[slot] = np.nan
        if signal < 0:
            continue
        band = SIGNAL_BAND[signal]
        if abs(out.phase_bias[band]) < _LARGEST_PHASE_BIAS:
            out.signal[slot] = signal
            out.code_bias[slot] = -(network.code_bias[slot] + (antenna[band] - antenna[0]))
