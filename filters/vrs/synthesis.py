"""One virtual station's observations at one epoch: the model at its place, plus the corrections."""

import math
from typing import NamedTuple

import numpy as np

from filters.interpolation.calibration import SAMPLING_INTERVAL, CalibrationArray
from filters.interpolation.links import (
    LINK_ESTIMATE,
    SYSTEM_VIEW,
    CandidatesArray,
    LinkEstimateArray,
    SystemViewArray,
    estimate_link,
    view_system,
)
from filters.interpolation.neighbourhood import (
    DISPERSIVE,
    GEOMETRIC,
    PARTS,
    fill_covariances,
    find_neighbours,
    measure_offsets,
    reweigh,
)
from filters.interpolation.shares import prepare_calibrated_weights, satellite_scale, share_out
from filters.models.forcing import ForcingArray
from filters.models.link import observe_point
from filters.models.placement import move_site
from filters.models.satellite import SatelliteArray, SatelliteRecord
from filters.models.vectors import norm, plus, vector
from filters.network.state import LinkStateArray, StationStateArray, StationStateRecord
from filters.vrs.announced_base import follow_rover, look_from_rover, review_base
from filters.vrs.signals import MOST_SIGNALS, SignalPlanArray, SignalPlanRecord
from filters.vrs.tables import SIGHT, SightArray, SightRecord, VirtualStationRecord
from filters.vrs.tracks import (
    VrsTrackArray,
    VrsTrackRecord,
    carry_steps,
    has_lost_accuracy,
    judge,
    measure_step,
    restart,
)
from protocols.gnss.jit import Floats, kernel, lean_kernel
from protocols.gnss.observations import ObservationArray, blank_observations
from protocols.gnss.signals import MODELLED_SATELLITES, MODELLED_SYSTEMS, PER_SYSTEM, SIGNAL_BAND
from protocols.gnss.time import SECOND

# Lower satellites are not sent. This is below the usual masks of rovers, which can then apply their own.
LOWEST_ELEVATION = math.radians(5)
# Beyond this turn in one epoch, in cycles, the stations may have unwrapped the wind-up the other way.
_LARGEST_TURN = 0.4
# 1004 holds a phase within 262 m of L1's code. Beyond _FARTHEST_PHASE it is moved by blocks of cycles.
_FARTHEST_PHASE = 200.0
_BLOCK_CYCLES = 1024
# A satellite that some neighbour lacks has steps of its own, and says little of the common one.
_INCOMPLETE_WEIGHT = 0.01
# Self-survey moves a station by less than this between two states, m. That is no change of station.
_SLEW = 0.01
# Rovers mask and weigh by signal strength, so it is that of a good station: dB-Hz, and per radian up to one.
_HORIZON_STRENGTH = 38.0
_STRENGTH_GAIN = 12.0


class VrsEpoch(NamedTuple):
    """What all virtual stations share at one epoch."""

    time: int
    epoch: int  # counts the states, and skips where they are not continuous
    elapsed: float  # since the previous one, s
    interval: float  # at which they come, gaps aside; 0 at the first
    moved: bool  # the serving stations have changed, or the states are not continuous
    stations: StationStateArray
    links: LinkStateArray
    previous_stations: StationStateArray
    previous_links: LinkStateArray
    sky: SatelliteArray
    forcing: ForcingArray
    candidates: CandidatesArray
    plan: SignalPlanArray
    calibration: CalibrationArray
    noise: Floats
    glonass_aligned: bool


class SynthesisWork(NamedTuple):
    system: SystemViewArray
    estimate: LinkEstimateArray
    sights: SightArray
    rows: ObservationArray  # the result


def make_work() -> SynthesisWork:
    rows = blank_observations(MODELLED_SATELLITES * MOST_SIGNALS)
    return SynthesisWork(
        np.zeros(1, SYSTEM_VIEW), np.zeros(1, LINK_ESTIMATE), np.zeros(PER_SYSTEM, SIGHT), rows
    )


@lean_kernel
def synthesise(
    station: VirtualStationRecord, tracks: VrsTrackArray, scene: VrsEpoch, work: SynthesisWork
) -> int:
    """Fill `work.rows` and return how many there are. `tracks` is the rover's TRACK of each satellite."""
    hood = station.hood
    view = work.system[0]
    count = 0
    station.satellites = 0
    followed = station.longest > 0 and follow_rover(station, scene.elapsed, scene.interval)
    if followed and hood.count and scene.elapsed:
        _move_corrections(station, tracks, scene, work)
    # New weights once in a SAMPLING_INTERVAL, and not for every rover at the same epoch.
    turn = (
        scene.time + int(abs(station.site.position[0])) % (SAMPLING_INTERVAL // SECOND) * SECOND
    ) // SAMPLING_INTERVAL + 1
    if scene.moved or station.round != turn:
        station.round = turn
        _place(station, scene.stations, scene.calibration, scene.noise)
    if hood.count == 0 or (station.shortest < station.longest and not scene.interval):  # no base can be put
        return 0
    if station.longest and review_base(station, scene.stations[hood.rows[0]].position, scene.interval):
        _place(station, scene.stations, scene.calibration, scene.noise)
        for satellite in range(len(tracks)):
            tracks[satellite].seen = -1
    _follow_zenith(station, scene.stations, scene.previous_stations)
    move_site(station.site, scene.forcing[0])
    for system in range(station.systems):
        view_system(hood, scene.stations, scene.links, scene.candidates[system], view)
        if view.count == 0:
            continue
        sighted = _sight_system(station, tracks, scene, work, station.everyone[system] == view.everyone)
        station.everyone[system] = view.everyone
        station.satellites += sighted
        carry_steps(work.sights, sighted, tracks, station.common[system], scene.elapsed)
        for k in range(sighted):
            sight = work.sights[k]
            track = tracks[sight.satellite]
            if not sight.continues:
                restart(track, scene.time)
            track.seen = scene.epoch
            common = station.common[system, DISPERSIVE], station.common[system, GEOMETRIC]
            satellite = scene.sky[sight.satellite]
            plan = scene.plan[sight.satellite]
            count = _write_rows(work.rows, count, sight, track, common, satellite, plan, scene.time)
    return count


@lean_kernel
def _place(
    station: VirtualStationRecord, stations: StationStateArray, calibration: CalibrationArray, noise: Floats
) -> None:
    hood = station.hood
    find_neighbours(hood, station.rover, stations, -1)
    for system in range(MODELLED_SYSTEMS):
        station.everyone[system] = 0
    if hood.count:
        fill_covariances(hood)
        share_out(hood, station.shares)
        dispersive, _, noise_scale = prepare_calibrated_weights(hood, station.shares, calibration, noise)
        station.noise_scale = noise_scale
        station.sigma = math.sqrt(dispersive * hood.ideal[DISPERSIVE])


@lean_kernel
def _move_corrections(
    station: VirtualStationRecord, tracks: VrsTrackArray, scene: VrsEpoch, work: SynthesisWork
) -> None:
    """Restate the last epoch's values for the rover's new place, with the same neighbours and scales.

    What the move changes is the rover's real atmosphere. So it is no step, and must not be carried.
    """
    hood = station.hood
    view = work.system[0]
    estimate = work.estimate[0]
    link = work.sights[0].link
    measure_offsets(hood, station.rover, scene.previous_stations)
    reweigh(hood)
    for system in range(station.systems):
        view_system(hood, scene.previous_stations, scene.previous_links, scene.candidates[system], view)
        for k in range(view.count):
            track = tracks[view.satellites[k]]
            if view.masks[k] and track.seen == scene.epoch - 1:
                link.mapping = track.mapping
                link.elevation = 1.0  # It enters only the σ, which is not used here.
                estimate_link(hood, scene.previous_links, view, k, link, estimate)
                for part in range(PARTS):
                    track.value[part] = estimate.value[part]


@kernel
def same_place(a: StationStateRecord, b: StationStateRecord) -> bool:
    return norm(plus(vector(a.position), vector(b.position), -1.0)) < _SLEW


@lean_kernel
def _follow_zenith(
    station: VirtualStationRecord, stations: StationStateArray, previous: StationStateArray
) -> None:
    station.known = 0
    for i in range(station.hood.count):
        row = station.hood.rows[i]
        if row < len(previous) and previous[row].serving and same_place(stations[row], previous[row]):
            station.known |= 1 << i
            station.zenith_change[i] = stations[row].zenith - previous[row].zenith


@lean_kernel
def _sight_system(
    station: VirtualStationRecord, tracks: VrsTrackArray, scene: VrsEpoch, work: SynthesisWork, steady: bool
) -> int:
    """Fill `work.sights` with the trusted satellites of `work.system`, and return how many there are.

    While the system is `steady`, a satellite that all neighbours have keeps its weights, and so has no step.
    """
    hood = station.hood
    view = work.system[0]
    estimate = work.estimate[0]
    count = 0
    # The tracks are in no cache. Read in a loop of their own, they are all fetched at once.
    sent = were_complete = 0
    for k in range(view.count):
        track = tracks[view.satellites[k]]
        sent |= (track.seen == scene.epoch - 1) << k
        were_complete |= track.complete << k
    for k in range(view.count):
        satellite = view.satellites[k]
        mask = view.masks[k]
        sight = work.sights[count]
        track = tracks[satellite]
        link = sight.link
        was_sent = sent >> k & 1 != 0
        was_complete = were_complete >> k & 1 != 0
        if mask == 0 or scene.plan[satellite].count == 0:
            continue
        link.windup = track.windup if was_sent else 0.0
        observe_point(station.site, scene.sky[satellite], link)
        if not link.elevation >= LOWEST_ELEVATION:
            continue
        if station.longest:
            look_from_rover(station, scene.sky[satellite].position, link)
        estimate_link(hood, scene.links, view, k, link, estimate)
        scale = satellite_scale(hood, station.shares, scene.calibration, satellite)
        if not judge(estimate, station, scale, was_sent, track):
            continue
        complete = mask == view.everyone
        sight.satellite = satellite
        sight.continues = was_sent and abs(link.windup - track.windup) < _LARGEST_TURN
        sight.weight = link.elevation**2 * (1.0 if complete and was_complete else _INCOMPLETE_WEIGHT)
        sight.step[DISPERSIVE] = sight.step[GEOMETRIC] = 0.0
        if sight.continues and not (steady and complete and was_complete):
            sight.step[DISPERSIVE] = track.value[DISPERSIVE] - estimate.value[DISPERSIVE]
            sight.step[GEOMETRIC] = track.value[GEOMETRIC] - estimate.value[GEOMETRIC]
            sight.step[GEOMETRIC] += (link.mapping - track.mapping) * view.zenith
            sight.continues = measure_step(station, scene.links, scene.previous_links, mask, sight)
            sight.continues &= not has_lost_accuracy(track, estimate, scale, station)
        for part in range(PARTS):
            track.value[part] = estimate.value[part]
            track.spread[part] = estimate.field[part]
        track.windup = link.windup
        track.mapping = link.mapping
        track.complete = complete
        count += 1
    return count


@lean_kernel
def _write_rows(
    rows: ObservationArray,
    at: int,
    sight: SightRecord,
    track: VrsTrackRecord,
    common: tuple[float, float],
    satellite: SatelliteRecord,
    plan: SignalPlanRecord,
    time: int,
) -> int:
    link = sight.link
    ionosphere = common[DISPERSIVE] + track.value[DISPERSIVE] + track.carry[DISPERSIVE]
    distance = link.range + common[GEOMETRIC] + track.value[GEOMETRIC] + track.carry[GEOMETRIC]
    for k in range(plan.count):
        row = rows[at + k]
        band = SIGNAL_BAND[plan.signal[k]]
        wavelength = satellite.wavelength[band]
        delay = satellite.mu[band] * ionosphere
        row.code = distance + link.antenna[band] + plan.code[k] + delay
        row.phase = distance + link.antenna[band] + plan.phase[band] - delay + wavelength * link.windup
        block = wavelength * _BLOCK_CYCLES
        if abs(row.phase - block * track.shift[band] - row.code) > _FARTHEST_PHASE:
            track.shift[band] = round((row.phase - row.code) / block)
            track.since = time
        row.phase -= block * track.shift[band]
    for k in range(plan.count):
        row = rows[at + k]
        row.satellite = sight.satellite
        row.signal = plan.signal[k]
        row.channel = satellite.channel
        row.rate = link.rate
        row.strength = _HORIZON_STRENGTH + _STRENGTH_GAIN * min(link.elevation, 1.0)
        row.lock = (time - max(track.since, plan.since[SIGNAL_BAND[plan.signal[k]]])) / SECOND
    return at + plan.count
