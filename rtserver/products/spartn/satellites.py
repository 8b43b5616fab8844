"""A state's corrections as the satellite blocks of OCB messages."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from filters.models.satellite import SatelliteArray
from filters.models.site import SITE
from filters.network.state import LinkStateArray, NetworkState, StationStateArray
from protocols.gnss.jit import Bools, Floats, kernel
from protocols.gnss.signals import GLONASS, MODELLED_SATELLITES, PER_SYSTEM, SIGNAL_COUNT, SIGNAL_SYSTEM
from protocols.gnss.time import MINUTE, SECOND
from protocols.spartn.fields import CODE_BIAS, CORRECTION
from protocols.spartn.ocb_packing import OCB_ROW, OcbRowArray, OcbRowRecord
from rtserver.products.continuity import Continuity, ContinuityArray, ContinuityRecord
from rtserver.products.corrections import SatelliteCorrectionArray, SatelliteCorrectionRecord
from rtserver.products.spartn.orbits import held_clock, renew_orbit
from rtserver.products.spartn.ranging import (
    begin_satellite,
    is_unsteered,
    ranged_clock,
    ranged_code,
    ranged_phase,
    steer,
    unsteered_systems,
)
from rtserver.products.spartn.tracks import (
    SLOT_BANDS,
    SLOTS,
    SPARTN_TRACK,
    SharedArray,
    SharedRecord,
    TrackArray,
    TrackRecord,
    fill_slots,
)

FULL_INTERVAL = 10 * SECOND  # of orbits and biases; clocks go out at every epoch
# A continuity is rounded down. Until it can reach back to the last full block, every block is full.
_YOUNG = 10 * SECOND
_LONGEST_GAP = 2 * MINUTE  # across which a satellite's yaw can be unwrapped
_LARGEST_CORRECTION = CORRECTION.limit
_LARGEST_CODE_BIAS = CODE_BIAS.limit
# Any signal may fill a slot, so the coming or going of each is news. Its id is its number within its system.
_IDS = (np.arange(SIGNAL_COUNT) - SIGNAL_SYSTEM.searchsorted(SIGNAL_SYSTEM)).reshape(-1, 1)


class Epoch(NamedTuple):
    rows: OcbRowArray
    broken: Bools  # by satellite: a phase that had been sent has just had a discontinuity


class SatelliteBlocks:
    """Follows one run of states."""

    def __init__(self, dropped: Counter[str]) -> None:
        self._dropped = dropped
        self._continuity = Continuity(_IDS)
        self._tracks: TrackArray = np.zeros(MODELLED_SATELLITES, SPARTN_TRACK)
        self._shared = unsteered_systems()
        self._steered = 0

    @property
    def ionosphere(self) -> Floats:
        """By satellite, what must be added to the network's ionosphere to suit the biases."""
        offsets: Floats = self._tracks["ionosphere"]
        return offsets

    def make(self, state: NetworkState, corrections: SatelliteCorrectionArray, everything: bool) -> Epoch:
        """Orbits and biases are added where they are due, or for `everything`."""
        time = state.time
        tracks = self._tracks
        shared = self._shared
        news = self._continuity.follow(corrections)
        unsteered = _follow(corrections, state.sky, self._continuity.table, time, tracks, shared)
        due = everything or unsteered or time // FULL_INTERVAL != self._steered // FULL_INTERVAL
        season = float(state.forcing["season"][0])
        _hold_orbits(corrections, state.stations, state.links, state.sky, season, due or news, tracks)
        if due:
            seconds = min(time - self._steered, MINUTE) / SECOND
            self._steered = time
            steer(corrections["satellite"].copy(), tracks, shared, seconds)
        rows = np.zeros(len(corrections), OCB_ROW)
        if beyond := _fill_rows(corrections, bool(state.glonass_aligned), tracks, shared, rows):
            self._dropped["signal whose correction is out of SPARTN's range"] += beyond
        return Epoch(rows, tracks["broken"].copy())


@kernel
def _follow(
    corrections: SatelliteCorrectionArray,
    sky: SatelliteArray,
    continuity: ContinuityArray,
    time: int,
    tracks: TrackArray,
    shared: SharedArray,
) -> bool:
    """Bring the tracks up to date. Says whether a system or a signal has not been steered yet."""
    for s in range(len(tracks)):
        tracks[s].broken = False
        if not continuity[s].sent:
            tracks[s].whole = False
    unsteered = False
    for correction in corrections:
        s = correction.satellite
        system = s // PER_SYSTEM
        track = tracks[s]
        fill_slots(correction, sky[s], track)
        lost = abs(time - track.seen) > _LONGEST_GAP
        afresh = _follow_phases(track, continuity[s], system, time, lost)
        yaw = correction.yaw / math.tau
        if afresh:
            begin_satellite(track, shared[system], system)
            track.since = time
            track.yaw = yaw
        else:
            track.yaw = yaw + np.rint(track.yaw - yaw)
        if lost or track.iod != correction.iod:
            track.iod = correction.iod
            track.iod_since = time
        track.seen = time
        unsteered = unsteered or is_unsteered(track, shared[system])
    return unsteered


@kernel
def _follow_phases(track: TrackRecord, known: ContinuityRecord, system: int, time: int, lost: bool) -> bool:
    """Set `new` and `broken`, and say whether the satellite begins afresh, with no phase that goes on."""
    begun = False
    goes_on = False
    for slot in range(SLOTS):
        present = math.isfinite(track.phase[slot])
        track.new[slot] = present and (lost or known.counter[SLOT_BANDS[system, slot]] != track.counter[slot])
        if track.new[slot]:
            begun = True
            if track.counter[slot] >= 0:
                track.broken = True
        elif present:
            goes_on = True
    afresh = (begun or lost) and not goes_on
    if afresh:
        track.broken = True
    for slot in range(SLOTS):
        if track.new[slot]:
            track.counter[slot] = known.counter[SLOT_BANDS[system, slot]]
            track.slot_since[slot] = time
        elif afresh:
            track.counter[slot] = -1
    return afresh


@kernel
def _hold_orbits(
    corrections: SatelliteCorrectionArray,
    stations: StationStateArray,
    links: LinkStateArray,
    sky: SatelliteArray,
    season: float,
    everything: bool,
    tracks: TrackArray,
) -> None:
    """Renew the orbits of the blocks that must be full, and give each track a clock to suit its orbit."""
    site = np.empty(1, SITE)[0]
    site.season = season
    for correction in corrections:
        model = sky[correction.satellite]
        track = tracks[correction.satellite]
        latest = track.iod_since
        for slot in range(SLOTS):
            latest = max(latest, track.slot_since[slot])
        track.full = everything or not track.whole or track.seen - latest < _YOUNG
        if track.full:
            renew_orbit(correction, stations, links, model, site, track.orbit)
        track.clock = held_clock(correction, model, track.orbit)


@kernel
def _fill_rows(
    corrections: SatelliteCorrectionArray,
    glonass_aligned: bool,
    tracks: TrackArray,
    shared: SharedArray,
    rows: OcbRowArray,
) -> int:
    """Returns how many signals are left out because their fields cannot hold them."""
    beyond = 0
    for index in range(len(corrections)):
        correction = corrections[index]
        row = rows[index]
        system = correction.satellite // PER_SYSTEM
        track = tracks[correction.satellite]
        clock, excess = ranged_clock(track, shared[system])
        # A receiver allows for its own bias between GLONASS's channels, but cannot know of ours.
        integer = (glonass_aligned or system != GLONASS) and not correction.turning
        beyond += _fill_biases(correction, track, shared[system], excess, integer, row)
        row.satellite = correction.satellite
        row.usable = row.phase_slots != 0
        row.continuity = (track.seen - track.since) / SECOND
        row.has_clock = True
        row.iod_continuity = (track.seen - track.iod_since) / SECOND
        row.clock = clock
        row.accuracy = math.hypot(correction.accuracy, track.orbit.misfit)
        row.has_orbit = track.full or excess != 0
        row.has_biases = row.has_orbit
        row.iod = track.iod
        for axis in range(3):
            row.offset[axis] = track.orbit.offset[axis]
        track.whole = row.usable and excess == 0
    return beyond


@kernel
def _fill_biases(
    correction: SatelliteCorrectionRecord,
    track: TrackRecord,
    shared: SharedRecord,
    excess: float,
    integer: bool,
    row: OcbRowRecord,
) -> int:
    """Returns how many slots have a signal that does not fit. None does where the orbit does not."""
    orbit_fits = True
    for axis in range(3):
        orbit_fits = orbit_fits and abs(correction.orbit[axis]) < _LARGEST_CORRECTION
    beyond = 0
    for slot in range(SLOTS):
        phase = ranged_phase(track, slot, excess)
        code = ranged_code(track, shared, slot, excess)
        if orbit_fits and abs(phase) < _LARGEST_CORRECTION and abs(code) < _LARGEST_CODE_BIAS:
            row.phase_slots |= 1 << slot
            row.integer[slot] = integer
            row.phase_continuity[slot] = (track.seen - track.slot_since[slot]) / SECOND
            row.phase_bias[slot] = phase
            row.code_bias[slot] = code
        elif math.isfinite(phase):
            beyond += 1
    row.code_slots = row.phase_slots
    return beyond
