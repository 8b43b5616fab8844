"""Every virtual station's messages as RTCM 3, in one compiled call."""

from typing import TypeAlias

import numpy as np

from filters.interpolation.neighbourhood import DISPERSIVE, GEOMETRIC
from filters.vrs.synthesis import SynthesisWork, VrsEpoch, synthesise
from filters.vrs.tables import VirtualStationArray, VirtualStationRecord
from filters.vrs.tracks import VrsTrackArray
from protocols.gnss.jit import Bytes, Ints, Record, Records, lean_kernel
from protocols.gnss.signals import GLONASS, GPS, PER_SYSTEM
from protocols.gnss.time import MILLISECOND, SECOND
from protocols.rtcm.framing import HEADER, seal
from protocols.rtcm.legacy import LEGACY, write_legacy
from protocols.rtcm.msm import room_for, write_epoch
from protocols.rtcm.timetags import to_tag
from protocols.rtcm.words import put
from rtserver.products.vrs.coverage import FEWEST_SATELLITES
from rtserver.products.vrs.description import write_description

# Between repeats of the station's description and of its predicted errors.
REPEAT = 10 * SECOND
# Virtual stations take the upper half of the 4,096 station ids, and the real ones behind them the lower.
IDS = 2048
_SIGMA_STEP = 0.0005
_MOST_RESIDUALS = 31
REPEAT_ROOM = 1024  # bytes

VRS_STREAM = np.dtype(
    [
        ("open", "?"),
        ("msm", "i8"),  # or LEGACY
        ("station_id", "i8"),
        ("due", "i8"),  # GPS time of the next repeat
    ],
    align=True,
)
VrsStreamRecord: TypeAlias = Record
VrsStreamArray: TypeAlias = Records


@lean_kernel
def write_streams(
    streams: VrsStreamArray,
    virtual_stations: VirtualStationArray,
    tracks: VrsTrackArray,
    scene: VrsEpoch,
    work: SynthesisWork,
    table: Ints,
    out: Bytes,
    ends: Ints,
    first: int,
) -> int:
    """Write the streams from `first` on while `out` has room, noting where each ends.

    `table` is a `work_table`. Returns the first that is still to do.
    """
    at = 0
    reserve = room_for(len(work.rows)) + REPEAT_ROOM
    for slot in range(first, len(ends)):
        if at + reserve > len(out):
            return slot
        stream = streams[slot]
        station = virtual_stations[slot]
        bases = station.bases
        count = synthesise(station, tracks[slot], scene, work) if stream.open else 0
        if bases and station.bases != bases:
            stream.station_id = IDS + (stream.station_id + 1) % IDS
            stream.due = 0
        if count:
            if not 0 < stream.due - scene.time <= REPEAT:
                # A rover is not switched to a stream of too few satellites, and has heard none of it.
                stream.due = scene.time + REPEAT if station.satellites >= FEWEST_SATELLITES else 0
                at = _describe(out, at, stream, station, tracks[slot], scene)
            if stream.msm == LEGACY:
                at = write_legacy(out, at, work.rows[:count], scene.time, stream.station_id, table)
            else:
                at = write_epoch(out, at, work.rows[:count], scene.time, stream.station_id, stream.msm, table)
        ends[slot] = at
    return len(ends)


@lean_kernel
def _describe(
    out: Bytes,
    at: int,
    stream: VrsStreamRecord,
    station: VirtualStationRecord,
    tracks: VrsTrackArray,
    scene: VrsEpoch,
) -> int:
    nearest = station.hood.rows[0]
    here = station.site.position
    there = scene.stations[nearest].position
    at = write_description(out, at, stream.station_id, here, nearest % IDS, there, scene.glonass_aligned)
    for system in (GPS, GLONASS):
        at = _write_sigmas(out, at, tracks, system, scene, stream.station_id, station.hood.count)
    return at


@lean_kernel
def _write_sigmas(
    out: Bytes, at: int, tracks: VrsTrackArray, system: int, scene: VrsEpoch, station_id: int, references: int
) -> int:
    """1030 or 1031. The σ are those at the rover, so only the constant terms are used."""
    first = system * PER_SYSTEM
    count = 0
    for number in range(PER_SYSTEM - 1):
        count += tracks[first + number].seen == scene.epoch
    count = min(count, _MOST_RESIDUALS)
    if count == 0:
        return at
    tag = to_tag(system, scene.time) & (1 << (27 if system == GLONASS else 30)) - 1
    cursor = put(out, (8 * (at + HEADER), 0), 12, 1031 if system == GLONASS else 1030)
    cursor = put(out, cursor, 17 if system == GLONASS else 20, tag * MILLISECOND // SECOND)
    cursor = put(out, cursor, 24, (station_id << 7 | references) << 5 | count)
    for number in range(PER_SYSTEM - 1):
        track = tracks[first + number]
        if track.seen == scene.epoch and count:
            geometric = min(round(track.sigma[GEOMETRIC] / _SIGMA_STEP), 255)
            dispersive = min(round(track.sigma[DISPERSIVE] / _SIGMA_STEP), 1023)
            cursor = put(out, cursor, 49, ((number + 1 << 8 | geometric) << 25 | dispersive) << 10)
            count -= 1
    return seal(out, at, (cursor[0] + 7 >> 3) - at - HEADER)
