"""One virtual station's observations at one epoch: the model at its place, plus the corrections."""

import math
from typing import NamedTuple

import numpy as np

from filters.interpolation.calibration import SAMPLE
from filters.interpolation.links import ESTIMATE, VIEW, estimate_link, view_system
from filters.interpolation.neighbourhood import (
    DISPERSIVE,
    GEOMETRIC,
    NEIGHBOURHOOD,
    NEIGHBOURS,
    PARTS,
    find_neighbours,
    prepare_weights,
)
from filters.models.link import LINK, observe_point
from filters.models.site import SITE, move_site
from filters.virtual.signals import MOST_SIGNALS
from filters.virtual.tracks import carry_steps, judge, measure_step, restart
from protocols.gnss.jit import Floats, Record, Records, kernel, lean_kernel
from protocols.gnss.observations import blank_observations
from protocols.gnss.signals import MODELLED_SATELLITES, MODELLED_SYSTEMS, PER_SYSTEM, SIGNAL_BAND
from protocols.gnss.time import SECOND

LOWEST_ELEVATION = math.radians(5)
# Beyond this turn in one epoch, in cycles, the stations may have unwrapped the wind-up the other way.
_LARGEST_TURN = 0.4
# MSM holds a phase within 1,171 m of its code. Beyond _FARTHEST_PHASE it is moved by blocks of cycles.
_FARTHEST_PHASE, _BLOCK_CYCLES = 500.0, 1024
# Nearer than this, a station does not gain any more say in the scales, m.
_NEAR = 20_000.0
# A satellite that some neighbour lacks has steps of its own, and says little of the common one.
_INCOMPLETE_WEIGHT = 0.01
# Rovers mask and weigh by signal strength, so it is that of a good station: dB-Hz, and per radian up to one.
_HORIZON_STRENGTH, _STRENGTH_GAIN = 38.0, 12.0

ROVER = np.dtype(
    [
        ("site", SITE),
        ("hood", NEIGHBOURHOOD),
        ("round", "i8"),  # in which `hood` was set up
        ("shares", "f8", NEIGHBOURS),  # of each neighbour in the scales
        ("noise_scale", "f8"),
        ("known", "i8"),  # mask of the neighbours that served at the previous epoch
        ("zenith_change", "f8", NEIGHBOURS),  # since then
        ("everyone", "i8", MODELLED_SYSTEMS),  # of each VIEW at the previous epoch; 0 after new weights
        ("common", "f8", (MODELLED_SYSTEMS, PARTS)),  # carries
    ],
    align=True,
)

# A trusted satellite at this epoch.
_SIGHT = np.dtype(
    [
        ("satellite", "i8"),
        ("link", LINK),
        ("continues", "?"),  # its lock does
        ("step", "f8", PARTS),  # what would make its correction continuous
        ("weight", "f8"),  # in its system's common step
    ],
    align=True,
)


class Scene(NamedTuple):
    """What all virtual stations share at one epoch."""

    time: int
    epoch: int  # counts the states, and skips where they are not continuous
    elapsed: float  # since the previous one, s
    moved: bool  # the serving stations have changed, or the states are not continuous
    stations: Records
    links: Records
    previous_stations: Records
    previous_links: Records
    sky: Records
    forcing: Records
    candidates: Records
    plan: Records
    calibration: Records
    noise: Floats


class Work(NamedTuple):
    system: Records  # VIEW
    estimate: Records
    sights: Records
    rows: Records  # the result


def make_work() -> Work:
    rows = blank_observations(MODELLED_SATELLITES * MOST_SIGNALS)
    return Work(np.zeros(1, VIEW), np.zeros(1, ESTIMATE), np.zeros(PER_SYSTEM, _SIGHT), rows)


@lean_kernel
def synthesise(rover: Record, tracks: Records, scene: Scene, work: Work) -> int:
    """Fill `work.rows` and return how many there are. `tracks` is the rover's TRACK of each satellite."""
    hood, view, count = rover.hood, work.system[0], 0
    # New weights once in a SAMPLE, and not for every rover at the same epoch.
    turn = (scene.time + int(abs(rover.site.position[0])) % (SAMPLE // SECOND) * SECOND) // SAMPLE + 1
    if scene.moved or rover.round != turn:
        rover.round = turn
        _place(rover, scene.stations, scene.calibration, scene.noise)
    _follow_zenith(rover, scene.stations, scene.previous_stations)
    move_site(rover.site, scene.forcing[0])
    for system in range(MODELLED_SYSTEMS):
        view_system(hood, scene.stations, scene.links, scene.candidates[system], view)
        if view.count == 0:
            continue
        sighted = _sight_system(rover, tracks, scene, work, rover.everyone[system] == view.everyone)
        rover.everyone[system] = view.everyone
        carry_steps(work.sights, sighted, tracks, rover.common[system], scene.elapsed)
        for k in range(sighted):
            sight = work.sights[k]
            track = tracks[sight.satellite]
            if not sight.continues:
                restart(track, scene.time)
            track.seen = scene.epoch
            common = rover.common[system, DISPERSIVE], rover.common[system, GEOMETRIC]
            satellite, plan = scene.sky[sight.satellite], scene.plan[sight.satellite]
            count = _write_rows(work.rows, count, sight, track, common, satellite, plan, scene.time)
    return count


@lean_kernel
def _place(rover: Record, stations: Records, calibration: Records, noise: Floats) -> None:
    hood = rover.hood
    find_neighbours(hood, rover.site, stations, -1)
    for system in range(MODELLED_SYSTEMS):
        rover.everyone[system] = 0
    total, dispersive, geometric, rover.noise_scale = 0.0, 0.0, 0.0, 0.0
    for i in range(hood.count):
        total += 1 / (hood.distance[i] + _NEAR)
    for i in range(hood.count):
        rover.shares[i] = 1 / (hood.distance[i] + _NEAR) / total
        dispersive += rover.shares[i] * calibration[hood.rows[i]].scale[DISPERSIVE]
        geometric += rover.shares[i] * calibration[hood.rows[i]].scale[GEOMETRIC]
        rover.noise_scale += rover.shares[i] * calibration[hood.rows[i]].noise_scale
    if hood.count:  # only the ratio of field to noise matters to the weights
        prepare_weights(hood, noise, dispersive / rover.noise_scale, geometric / rover.noise_scale)


@kernel
def same_place(a: Record, b: Record) -> bool:
    return (
        a.position[0] == b.position[0] and a.position[1] == b.position[1] and a.position[2] == b.position[2]
    )


@lean_kernel
def _follow_zenith(rover: Record, stations: Records, previous: Records) -> None:
    rover.known = 0
    for i in range(rover.hood.count):
        row = rover.hood.rows[i]
        if row < len(previous) and previous[row].serving and same_place(stations[row], previous[row]):
            rover.known |= 1 << i
            rover.zenith_change[i] = stations[row].zenith - previous[row].zenith


@lean_kernel
def _sight_system(rover: Record, tracks: Records, scene: Scene, work: Work, steady: bool) -> int:
    """Fill `work.sights` with the trusted satellites of `work.system`, and return how many there are.

    While the system is `steady`, a satellite that all neighbours have keeps its weights, and so has no step.
    """
    hood, view, estimate, count = rover.hood, work.system[0], work.estimate[0], 0
    # The tracks are in no cache. Read in a loop of their own, they are all fetched at once.
    sent = were_complete = 0
    for k in range(view.count):
        track = tracks[view.satellites[k]]
        sent |= (track.seen == scene.epoch - 1) << k
        were_complete |= track.complete << k
    for k in range(view.count):
        satellite, mask, sight = view.satellites[k], view.masks[k], work.sights[count]
        track, link = tracks[satellite], sight.link
        was_sent, was_complete = sent >> k & 1 != 0, were_complete >> k & 1 != 0
        if mask == 0 or scene.plan[satellite].count == 0:
            continue
        link.windup = track.windup if was_sent else 0.0
        observe_point(rover.site, scene.sky[satellite], link)
        if not link.elevation >= LOWEST_ELEVATION:
            continue
        estimate_link(hood, scene.links, view, k, link, estimate)
        scale = 0.0
        for i in range(hood.count):
            scale += rover.shares[i] * scene.calibration[hood.rows[i]].by_satellite[satellite]
        if not judge(estimate, rover, scale, was_sent, track):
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
            sight.continues = measure_step(rover, scene.links, scene.previous_links, mask, sight)
        for part in range(PARTS):
            track.value[part] = estimate.value[part]
        track.windup, track.mapping, track.complete = link.windup, link.mapping, complete
        count += 1
    return count


@lean_kernel
def _write_rows(
    rows: Records,
    at: int,
    sight: Record,
    track: Record,
    common: tuple[float, float],
    satellite: Record,
    plan: Record,
    time: int,
) -> int:
    link = sight.link
    ionosphere = common[DISPERSIVE] + track.value[DISPERSIVE] + track.carry[DISPERSIVE]
    distance = link.range + common[GEOMETRIC] + track.value[GEOMETRIC] + track.carry[GEOMETRIC]
    for k in range(plan.count):
        row, band = rows[at + k], SIGNAL_BAND[plan.signal[k]]
        wavelength, delay = satellite.wavelength[band], satellite.mu[band] * ionosphere
        row.code = distance + link.antenna[band] + plan.code[k] + delay
        row.phase = distance + link.antenna[band] + plan.phase[band] - delay + wavelength * link.windup
        block = wavelength * _BLOCK_CYCLES
        if abs(row.phase - block * track.shift[band] - row.code) > _FARTHEST_PHASE:
            track.shift[band], track.since = round((row.phase - row.code) / block), time
        row.phase -= block * track.shift[band]
    for k in range(plan.count):
        row = rows[at + k]
        row.satellite, row.signal, row.channel = sight.satellite, plan.signal[k], satellite.channel
        row.rate, row.strength = link.rate, _HORIZON_STRENGTH + _STRENGTH_GAIN * min(link.elevation, 1.0)
        row.lock = (time - max(track.since, plan.since[SIGNAL_BAND[plan.signal[k]]])) / SECOND
    return at + plan.count
