"""Find the slips that a receiver did not flag, and start new arcs.

Each link follows its phases as geometric − μ·dispersive. The dispersive part must move smoothly (the
geometry-free test). The geometric part, with the median clocks of receiver and satellite taken off, must stay
put (the time-differenced test). The codes must keep their distance from both (Melbourne-Wübbena).
"""

import math

import numpy as np

from filters.integrity.quality.noise import learn_noise
from filters.models.satellite import SatelliteArray, SatelliteRecord
from filters.network.tables import (
    CODE_OUTLIER,
    DIFFERENCED_SLIP,
    GEOMETRY_FREE_SLIP,
    WIDE_LANE_SLIP,
    CarrierRecord,
    Links,
    ReceiverRecord,
    TrackRecord,
    end_arc,
    median,
)
from protocols.gnss.jit import Floats, Ints, kernel, lean_kernel
from protocols.gnss.signals import BAND_COUNT, MODELLED_SYSTEMS, PER_SYSTEM, SIGNAL_COUNT

_SAMPLE = 15  # stations asked for a satellite's clock
_WIDE_LANE_MEMORY = 20


@lean_kernel
def first_two(track: TrackRecord, continuing: bool) -> tuple[int, int]:
    """The first two bands with a phase now, or with one that continues an arc; -1 where there is none."""
    first = -1
    for band in range(BAND_COUNT):
        carrier = track.carriers[band]
        if math.isfinite(carrier.phase) and not (continuing and math.isnan(carrier.offset)):
            if first >= 0:
                return first, band
            first = band
    return first, -1


@lean_kernel
def _restart_carrier(carrier: CarrierRecord) -> None:
    signal = carrier.signal
    end_arc(carrier)
    if math.isfinite(carrier.phase) and math.isfinite(carrier.code):
        carrier.signal = signal
    else:
        carrier.phase = np.nan


@lean_kernel
def _restart(track: TrackRecord) -> None:
    """End every arc of a link; those with a phase at this epoch start anew."""
    track.continuing, track.wide_lane_count, track.noise.samples = False, 0, 0
    for band in range(BAND_COUNT):
        if not math.isnan(track.carriers[band].offset):
            _restart_carrier(track.carriers[band])
    track.present = first_two(track, False)[1] >= 0


@lean_kernel
def _follow_ionosphere(receiver: ReceiverRecord, track: TrackRecord, satellite: SatelliteRecord) -> None:
    """Split the change of a link's phases, and test the dispersive part and every further band."""
    f, g = first_two(track, True)
    if g < 0:
        _restart(track)
        return
    one, two, mu = track.carriers[f], track.carriers[g], satellite.mu
    dispersive = ((one.phase - one.offset) - (two.phase - two.offset)) / (mu[g] - mu[f])
    geometric = one.phase - one.offset + mu[f] * dispersive
    error = dispersive - track.dispersive - track.dispersive_rate * track.gap
    # Neighbouring carriers magnify the noise; scale it back to that of L1 and L2.
    gain = max(1.0, 0.6 / abs(mu[g] - mu[f]))
    stretch = max(1.0, track.gap / max(receiver.interval, 10.0))
    young = math.isnan(track.roughness)
    limit = 0.1 + 0.02 * track.gap if young else min(0.03 + 4.5 * math.sqrt(track.roughness), 0.3) * stretch
    smoothing = 1.0 if young else 1 - math.exp(-max(track.gap, 3.0) / 40)
    if young:
        track.roughness = 0.02**2
    else:
        track.roughness += 0.1 * (min(abs(error) / gain, limit) ** 2 / stretch**2 - track.roughness)
    if not abs(error) <= limit * gain:
        receiver.counts[GEOMETRY_FREE_SLIP] += 1
        # It may be the rate that is wrong: learn it afresh if this goes on.
        track.roughness = np.nan if track.wide_lane_count < 2 else track.roughness
        _restart(track)
        return
    track.dispersive_rate += smoothing * error / max(track.gap, 1.0)
    track.dispersive, track.change, track.continuing = dispersive, geometric - track.geometric, True
    for band in range(g + 1, BAND_COUNT):
        carrier = track.carriers[band]
        misfit = carrier.phase - carrier.offset - geometric + mu[band] * dispersive
        if abs(misfit) > min(0.03 + 0.008 * math.sqrt(track.variance_factor), 0.07) * gain:
            receiver.counts[GEOMETRY_FREE_SLIP] += 1
            _restart_carrier(carrier)
        elif math.isfinite(misfit):
            carrier.offset += 0.3 * misfit


@lean_kernel
def _receiver_clock(links: Links, station: int, satellites: Ints, sample: Floats) -> None:
    count = 0
    for number in satellites:
        if links.tracks[station, number].continuing:
            sample[count] = links.tracks[station, number].change - links.transmitters[number].screen_clock
            count += 1
    links.receivers[station].phase_clock = median(sample, count)


@lean_kernel
def _satellite_clock(links: Links, number: int, sample: Floats) -> tuple[float, int]:
    """The median change of a satellite's clock over some stations, and how many those are."""
    count, stations = 0, len(links.receivers)
    stride = 1 + stations // (4 * _SAMPLE)
    for start in range(stride):
        for station in range(start, stations, stride):
            track = links.tracks[station, number]
            if track.continuing and count < _SAMPLE:
                sample[count] = track.change - links.receivers[station].phase_clock
                count += 1
        if count == _SAMPLE:
            break
    return median(sample, count) - links.transmitters[number].screen_clock if count else 0.0, count


@kernel
def _test_geometry(links: Links, satellites: Ints) -> None:
    sample, witnesses = np.empty(len(satellites) + _SAMPLE), np.zeros(len(satellites), np.int64)
    changes = np.zeros(len(satellites))
    for station in range(len(links.receivers)):
        if links.receivers[station].present:
            _receiver_clock(links, station, satellites, sample)
    for index, number in enumerate(satellites):
        changes[index], witnesses[index] = _satellite_clock(links, number, sample)
        if witnesses[index] == 1 and abs(changes[index]) > 0.4:  # more than a clock does: a slip
            changes[index] = 0.0
        links.transmitters[number].screen_clock += changes[index]
    for station in range(len(links.receivers)):
        receiver = links.receivers[station]
        for index, number in enumerate(satellites):
            track = links.tracks[station, number]
            if not track.continuing:
                continue
            error = track.change - receiver.phase_clock - links.transmitters[number].screen_clock
            limit = (0.04 + 0.012 * math.sqrt(track.variance_factor)) * (1 + track.gap / 120)
            track.geometric += error
            # Of two stations, the median leaves each half of their difference.
            if abs(error) * (2 if witnesses[index] == 2 else 1) > limit:
                receiver.counts[DIFFERENCED_SLIP] += 1
                _restart(track)


@kernel
def _start_arcs(links: Links, station: int, satellites: Ints, sky: SatelliteArray) -> None:
    """Bring each new phase as near to its code as the station's older arcs are to theirs."""
    receiver = links.receivers[station]
    sums, counts = np.zeros((MODELLED_SYSTEMS, BAND_COUNT)), np.zeros((MODELLED_SYSTEMS, BAND_COUNT))
    for number in satellites:
        track = links.tracks[station, number]
        for band in range(BAND_COUNT * track.continuing):
            carrier = track.carriers[band]
            if math.isfinite(carrier.phase - carrier.code + carrier.offset):
                sums[number // PER_SYSTEM, band] += carrier.phase - carrier.code
                counts[number // PER_SYSTEM, band] += 1
    for number in satellites:
        track, system = links.tracks[station, number], number // PER_SYSTEM
        geometric = track.geometric + receiver.phase_clock + links.transmitters[number].screen_clock
        for band in range(BAND_COUNT * track.present):
            carrier, wavelength = track.carriers[band], sky[number].wavelength[band]
            if math.isnan(carrier.phase) or not math.isnan(carrier.offset):
                continue
            lead = sums[system, band] / counts[system, band] if counts[system, band] else 0.0
            cycles = wavelength * np.rint((carrier.phase - carrier.code - lead) / wavelength)
            carrier.cycles += cycles
            carrier.phase -= cycles
            carrier.offset = carrier.phase - geometric + sky[number].mu[band] * track.dispersive


@lean_kernel
def _wide_lane(
    receiver: ReceiverRecord, track: TrackRecord, satellite: SatelliteRecord, system: int, now: float
) -> None:
    """Form a link's Melbourne-Wübbena combination, and learn the station's noise from the same bands."""
    f, g = first_two(track, False)
    one, two = track.carriers[f], track.carriers[g]
    high, low = 1 / satellite.wavelength[f], 1 / satellite.wavelength[g]
    track.wide_lane_now = (high * one.phase - low * two.phase) / (high - low)
    track.wide_lane_now -= (high * one.code + low * two.code) / (high + low)
    key = (one.code_signal * SIGNAL_COUNT + two.code_signal) * 4096 + (one.arc + two.arc) % 4096
    if math.isnan(track.wide_lane_now):
        return
    if key != track.wide_lane_key:
        track.wide_lane_key, track.wide_lane_count, track.noise.samples = key, 0, 0
    learn_noise(
        receiver.noise[system],
        track.noise,
        now,
        one.code - two.code,
        one.phase - two.phase,
        track.variance_factor,
    )


@kernel
def _test_codes(links: Links, station: int, satellites: Ints, sky: SatelliteArray, now: float) -> None:
    """One jump of the combination is a bad code; two in a row are a slip."""
    receiver, sample, count = links.receivers[station], np.empty(len(satellites)), 0
    for number in satellites:
        track = links.tracks[station, number]
        if track.present:
            _wide_lane(receiver, track, sky[number], number // PER_SYSTEM, now)
            sample[count] = track.wide_lane_now - track.wide_lane
            count += track.wide_lane_count > 0 and math.isfinite(sample[count])
    common = median(sample, count)  # a clock that jumps in the codes alone
    for number in satellites:
        track = links.tracks[station, number]
        error = track.wide_lane_now - common - track.wide_lane
        if not track.present or math.isnan(error):
            continue
        limit = 1.0 + 6 * math.sqrt(receiver.noise[number // PER_SYSTEM].code * track.variance_factor)
        if track.wide_lane_count == 0 or abs(error) <= limit:
            track.wide_lane_count = min(track.wide_lane_count + 1, _WIDE_LANE_MEMORY)
            track.wide_lane += error / track.wide_lane_count
            track.wide_lane_strikes = 0
        elif (track.wide_lane_strikes + 1) * receiver.interval < 45 or track.wide_lane_strikes == 0:
            receiver.counts[CODE_OUTLIER] += 1
            track.wide_lane_strikes += 1
            for band in range(BAND_COUNT):
                if not math.isnan(track.carriers[band].offset):
                    track.carriers[band].code = np.nan
        else:
            receiver.counts[WIDE_LANE_SLIP] += 1
            _restart(track)


@lean_kernel
def screen(links: Links, satellites: Ints, sky: SatelliteArray, now: float) -> None:
    """Test every present link of the given satellites."""
    for station in range(len(links.receivers)):
        for number in satellites:
            if links.tracks[station, number].present:
                _follow_ionosphere(links.receivers[station], links.tracks[station, number], sky[number])
    _test_geometry(links, satellites)
    for station in range(len(links.receivers)):
        if links.receivers[station].present:
            _start_arcs(links, station, satellites, sky)
            _test_codes(links, station, satellites, sky, now)
