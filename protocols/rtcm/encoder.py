"""Writes a receiver's events as one RTCM 3 stream, keeping the lock times that a file does not state."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from protocols.gnss.jit import Records, kernel
from protocols.gnss.observations import SLIP, Epoch, ObservationArray
from protocols.gnss.signals import LIGHT_SPEED, PER_SYSTEM, SIGNAL_BAND, SIGNAL_COUNT, frequency
from protocols.gnss.station import Equipment, GlonassBiases, Position
from protocols.gnss.time import MILLISECOND, SECOND
from protocols.rtcm.ephemerides import encode_ephemeris
from protocols.rtcm.events import ReceiverEvent
from protocols.rtcm.msm import encode_epoch, rough_range
from protocols.rtcm.msm_fields import NO_RANGE, PHASE_REACH, ROUGH_STEP
from protocols.rtcm.stations import encode_equipment, encode_glonass_biases, encode_position

# When a signal's lock began (zero before its first phase), and the whole cycles taken off its phase, in m.
_PHASE_ARC = np.dtype([("start", "i8"), ("removed", "f8")])
_PhaseArcArray: TypeAlias = Records
# How far a phase may be from the rough range, m. The margin keeps rounding from overflowing the field.
_REACH = PHASE_REACH - 1.0


@kernel
def _continue_arcs(rows: ObservationArray, time: int, arcs: _PhaseArcArray) -> None:
    """Bring each phase within reach of its code, and set its lock time. A shift restarts the lock."""
    rough = np.nan
    for index in range(len(rows)):
        row = rows[index]
        if index == 0 or row.satellite != rows[index - 1].satellite:
            whole = rough_range(rows, index)
            rough = whole * ROUGH_STEP if whole < NO_RANGE else np.nan
        arc = arcs[row.signal, row.satellite % PER_SYSTEM]
        if np.isnan(row.phase):
            arc.start = 0 if row.flags & SLIP else arc.start
            continue
        if row.flags & SLIP or not 0 < arc.start <= time or abs(row.phase - arc.removed - rough) > _REACH:
            arc.start = time
            arc.removed = 0.0
            if abs(row.phase - rough) > _REACH:
                system = row.satellite // PER_SYSTEM
                channel = row.channel
                wavelength = LIGHT_SPEED / frequency(system, SIGNAL_BAND[row.signal], channel)
                arc.removed = np.rint((row.phase - rough) / wavelength) * wavelength
                arc.start = 0 if np.isnan(wavelength) else time
        row.phase -= arc.removed
        row.lock = (time - arc.start) / SECOND


class Encoder:
    """One station's stream."""

    def __init__(self, station_id: int = 0, msm: int = 7) -> None:
        self._station_id = station_id
        self._msm = msm
        self._arcs = np.zeros((SIGNAL_COUNT, PER_SYSTEM), _PHASE_ARC)

    def encode(self, event: ReceiverEvent) -> bytes:
        if isinstance(event, Epoch):
            return self._encode_epoch(event)
        if isinstance(event, Position):
            return encode_position(replace(event, station_id=self._station_id))
        if isinstance(event, Equipment):
            return encode_equipment(event, self._station_id)
        if isinstance(event, GlonassBiases):
            return encode_glonass_biases(event, self._station_id)
        return encode_ephemeris(event)

    def _encode_epoch(self, epoch: Epoch) -> bytes:
        time = (epoch.time + MILLISECOND // 2) // MILLISECOND * MILLISECOND
        rows = epoch.rows.copy()
        if (
            time != epoch.time
        ):  # Tags are whole milliseconds, and to move a tag is to set the receiver's clock.
            for name in ("code", "phase"):
                rows[name] += (time - epoch.time) / SECOND * LIGHT_SPEED
        _continue_arcs(rows, time, self._arcs)
        return encode_epoch(Epoch(time, rows), self._station_id, self._msm)
