"""Find the slips that a receiver did not flag, and start new arcs.

Each link follows its phases as geometric − μ·dispersive. The dispersive part must move smoothly (the
geometry-free test). The geometric part, with the median clocks of receiver and satellite taken off, must stay
put (the time-differenced test). The codes must keep their distance from both (Melbourne-Wübbena).

Every slip that moves the dispersive part by less than half a metre also moves the geometric part by a
decimetre or more. So a small step of the first is the ionosphere's if other stations show none in the second.
"""

import math

import numpy as np

from filters.integrity.quality.noise import learn_noise
from filters.models.satellite import SatelliteArray, SatelliteRecord
from filters.network.state import DATUM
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

_SAMPLE = 15  # stations asked for a satellite's clock: their median outvotes seven slips, at a bounded cost
# Epochs in the mean of the Melbourne-Wübbena combination. More would average out more noise, but follow the
# codes' slow multipath less.
_WIDE_LANE_MEMORY = 20
_WIDE_LANE_PATIENCE = 45  # s that a jump of it must last to be a slip, and not a burst of multipath
# m. The largest step of the ionosphere: half of what (3, 4) cycles make, which the geometric part can miss.
_LARGEST_STEP = 0.3
_MOST_FAILURES = 1 / 6  # of a station's links at once. Moving its antenna by 10 cm fails a quarter.
_FEWEST_FAILURES = 3  # links, because one or two slip together by chance
_UNMOVED = 0.04  # m, of the geometric part: well under half of the 0.107 m that a cycle on both bands makes
# m. A satellite's clock does not stray this far in an epoch, so a lone station that says so has slipped.
_LARGEST_CLOCK_STEP = 0.4
# The mean square error in predicting the ionosphere starts here (m²), and takes this share of each new
# error. Remembering ten epochs follows the onset of scintillation, and yet one step changes little.
_FIRST_ROUGHNESS = 0.02**2
_ROUGHNESS_GAIN = 0.1
_RATE_TIME = 40  # s over which the ionosphere's rate is smoothed: less is noisier, more lags behind its waves
# The share of a further band's misfit that its offset takes up at each epoch. It must follow a slow drift,
# such as that of GPS L5, but not swallow a slip.
_DRIFT_GAIN = 0.3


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
    track.continuing = False
    track.wide_lane_count = 0
    track.noise.samples = 0
    for band in range(BAND_COUNT):
        if not math.isnan(track.carriers[band].offset):
            _restart_carrier(track.carriers[band])
    track.present = first_two(track, False)[1] >= 0


@lean_kernel
def _split(track: TrackRecord, satellite: SatelliteRecord, f: int, g: int) -> tuple[float, float, float]:
    """The geometric and dispersive parts, and by how much bands f and g magnify noise beyond L1 and L2."""
    one = track.carriers[f]
    two = track.carriers[g]
    mu = satellite.mu
    dispersive = ((one.phase - one.offset) - (two.phase - two.offset)) / (mu[g] - mu[f])
    geometric = one.phase - one.offset + mu[f] * dispersive
    gain = max(1.0, 0.6 / abs(mu[g] - mu[f]))  # μ differs by a little over 0.6 between L1 and L2
    return geometric, dispersive, gain


@lean_kernel
def _end_in_slip(receiver: ReceiverRecord, track: TrackRecord) -> None:
    receiver.counts[GEOMETRY_FREE_SLIP] += 1
    if track.wide_lane_count < 2:  # the last arc was short too, so it may be the rate that is wrong
        track.roughness = np.nan
        track.dispersive_rate = 0.0
    _restart(track)


@lean_kernel
def _test_ionosphere(receiver: ReceiverRecord, track: TrackRecord, satellite: SatelliteRecord) -> None:
    """Split the change of a link's phases, and test the dispersive part by its own rate and roughness."""
    f, g = first_two(track, True)
    track.dispersive += track.dispersive_rate * track.gap  # which stands, should the arc end
    if g < 0:
        _restart(track)
        return
    geometric, dispersive, gain = _split(track, satellite, f, g)
    error = abs(dispersive - track.dispersive) / gain
    stretch = max(1.0, track.gap / max(receiver.interval, 10.0))  # the limits widen across a gap
    # An error up to `usual` is the ionosphere's, one over `largest` a slip, and one between is suspect.
    if math.isnan(track.roughness):  # the rate is not known yet, and may be 2 cm/s
        largest = 0.1 + 0.02 * track.gap
        usual = largest
    else:  # 3 cm for the phases' noise, and 4.5σ of the link's own errors
        largest = _LARGEST_STEP * stretch
        usual = min((0.03 + 4.5 * math.sqrt(track.roughness)) * stretch, largest)
    track.roughness += _ROUGHNESS_GAIN * ((min(error, usual) / stretch) ** 2 - track.roughness)
    if not error <= largest:
        _end_in_slip(receiver, track)
        return
    track.change = geometric - track.geometric
    track.continuing = True
    track.suspect = error > usual
    if not track.suspect:
        _follow_ionosphere(receiver, track, satellite)


@lean_kernel
def _follow_ionosphere(receiver: ReceiverRecord, track: TrackRecord, satellite: SatelliteRecord) -> None:
    """Take a step as the ionosphere's, and test every further band against the first two."""
    f, g = first_two(track, True)
    mu = satellite.mu
    geometric, dispersive, gain = _split(track, satellite, f, g)
    smoothing = 1 - math.exp(-max(track.gap, 3.0) / _RATE_TIME)
    if math.isnan(track.roughness):
        track.roughness = _FIRST_ROUGHNESS
        smoothing = 1.0
    track.dispersive_rate += smoothing * (dispersive - track.dispersive) / max(track.gap, 1.0)
    track.dispersive = dispersive
    # The limit grows with the noise towards the horizon, but stays under half of a cycle's 19 cm or more.
    limit = min(0.03 + 0.008 * math.sqrt(track.variance_factor), 0.07) * gain
    for band in range(g + 1, BAND_COUNT):
        carrier = track.carriers[band]
        misfit = carrier.phase - carrier.offset - geometric + mu[band] * dispersive
        if abs(misfit) > limit:
            receiver.counts[GEOMETRY_FREE_SLIP] += 1
            _restart_carrier(carrier)
        elif math.isfinite(misfit):
            carrier.offset += _DRIFT_GAIN * misfit


@lean_kernel
def _receiver_clock(links: Links, station: int, satellites: Ints, sample: Floats) -> None:
    count = 0
    for number in satellites:
        if links.tracks[station, number].continuing:
            sample[count] = links.tracks[station, number].change - links.transmitters[number].screen_clock
            count += 1
    links.receivers[station].phase_clock = median(sample, count)


@lean_kernel
def _satellite_clock(links: Links, number: int, members: bool, sample: Floats) -> tuple[float, int]:
    """The median change of a satellite's clock over some stations, and how many those are."""
    count = 0
    stations = len(links.receivers)
    stride = 1 + stations // (4 * _SAMPLE)  # spreads the sample over a large network's rows
    for start in range(stride):
        for station in range(start, stations, stride):
            track = links.tracks[station, number]
            receiver = links.receivers[station]
            if track.continuing and not track.suspect and receiver.member == members and count < _SAMPLE:
                sample[count] = track.change - receiver.phase_clock
                count += 1
        if count == _SAMPLE:
            break
    if count == 0:
        return 0.0, 0
    return median(sample, count) - links.transmitters[number].screen_clock, count


@kernel
def _follow_clocks(links: Links, satellites: Ints) -> Ints:
    """Returns on how many stations each satellite's clock rests. Members decide, where there are any."""
    sample = np.empty(len(satellites) + _SAMPLE)
    witnesses = np.zeros(len(satellites), np.int64)
    for station in range(len(links.receivers)):
        if links.receivers[station].present:
            _receiver_clock(links, station, satellites, sample)
    for index, number in enumerate(satellites):
        change, witnesses[index] = _satellite_clock(links, number, True, sample)
        if witnesses[index] == 0:
            change, witnesses[index] = _satellite_clock(links, number, False, sample)
        if witnesses[index] != 1 or abs(change) <= _LARGEST_CLOCK_STEP:
            links.transmitters[number].screen_clock += change
    return witnesses


@lean_kernel
def _test_link(links: Links, station: int, number: int, satellite: SatelliteRecord, witnesses: int) -> None:
    receiver = links.receivers[station]
    track = links.tracks[station, number]
    error = track.change - receiver.phase_clock - links.transmitters[number].screen_clock
    if track.suspect and (witnesses == 0 or abs(error) > _UNMOVED):
        _end_in_slip(receiver, track)
        return
    if track.suspect:
        _follow_ionosphere(receiver, track, satellite)
    # Half of the smallest slip's 0.107 m at the zenith, more when low, and doubled by a gap of 120 s.
    limit = (0.04 + 0.012 * math.sqrt(track.variance_factor)) * (1 + track.gap / 120)
    track.geometric += error
    if witnesses == 2 and receiver.member and not track.suspect:
        error *= 2  # the median of two stations has left each with only half of their difference
    if abs(error) > limit:
        receiver.counts[DIFFERENCED_SLIP] += 1
        _restart(track)


@kernel
def _test_geometry(links: Links, satellites: Ints, sky: SatelliteArray) -> None:
    witnesses = _follow_clocks(links, satellites)
    for station in range(len(links.receivers)):
        tracks = links.tracks[station]
        tested = 0
        failed = 0
        for index, number in enumerate(satellites):
            if tracks[number].continuing:
                _test_link(links, station, number, sky[number], witnesses[index])
                tested += 1
                if not tracks[number].continuing:
                    failed += 1
        if failed < max(_FEWEST_FAILURES, _MOST_FAILURES * tested):
            continue
        # So many small steps at once are an antenna that moved, or noise. The other links passed by chance.
        for number in satellites:
            if tracks[number].continuing:
                _restart(tracks[number])


@kernel
def _start_arcs(links: Links, station: int, satellites: Ints, sky: SatelliteArray) -> None:
    """Bring each new phase as near to its code as the station's older arcs are to theirs."""
    receiver = links.receivers[station]
    sums = np.zeros((MODELLED_SYSTEMS, BAND_COUNT))
    counts = np.zeros((MODELLED_SYSTEMS, BAND_COUNT))
    for number in satellites:
        track = links.tracks[station, number]
        if not track.continuing:
            continue
        for band in range(BAND_COUNT):
            carrier = track.carriers[band]
            if math.isfinite(carrier.phase - carrier.code + carrier.offset):
                sums[DATUM[number // PER_SYSTEM], band] += carrier.phase - carrier.code
                counts[DATUM[number // PER_SYSTEM], band] += 1
    for number in satellites:
        track = links.tracks[station, number]
        if not track.present:
            continue
        system = DATUM[number // PER_SYSTEM]
        geometric = track.geometric + receiver.phase_clock + links.transmitters[number].screen_clock
        for band in range(BAND_COUNT):
            carrier = track.carriers[band]
            wavelength = sky[number].wavelength[band]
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
    one = track.carriers[f]
    two = track.carriers[g]
    high = 1 / satellite.wavelength[f]
    low = 1 / satellite.wavelength[g]
    track.wide_lane_now = (high * one.phase - low * two.phase) / (high - low)
    track.wide_lane_now -= (high * one.code + low * two.code) / (high + low)
    # The key changes with either code's signal and with either phase's arc. The mean then starts afresh.
    key = (one.code_signal * SIGNAL_COUNT + two.code_signal) * 4096 + (one.arc + two.arc) % 4096
    if math.isnan(track.wide_lane_now):
        return
    if key != track.wide_lane_key:
        track.wide_lane_key = key
        track.wide_lane_count = 0
        track.noise.samples = 0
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
    """A short jump of the Melbourne-Wübbena combination is a bad code. One that lasts is a slip."""
    receiver = links.receivers[station]
    sample = np.empty(len(satellites))
    count = 0
    for number in satellites:
        track = links.tracks[station, number]
        if track.present:
            _wide_lane(receiver, track, sky[number], number // PER_SYSTEM, now)
            jump = track.wide_lane_now - track.wide_lane
            if track.wide_lane_count > 0 and math.isfinite(jump):
                sample[count] = jump
                count += 1
    common = median(sample, count)  # a clock that jumps in the codes alone
    for number in satellites:
        track = links.tracks[station, number]
        error = track.wide_lane_now - common - track.wide_lane
        if not track.present or math.isnan(error):
            continue
        # 1 m for multipath and 6σ of the code's noise. The phases' own tests find the smaller slips.
        limit = 1.0 + 6 * math.sqrt(receiver.noise[number // PER_SYSTEM].code * track.variance_factor)
        lasted = (track.wide_lane_strikes + 1) * receiver.interval
        if track.wide_lane_count == 0 or abs(error) <= limit:
            track.wide_lane_count = min(track.wide_lane_count + 1, _WIDE_LANE_MEMORY)
            track.wide_lane += error / track.wide_lane_count
            track.wide_lane_strikes = 0
        elif lasted < _WIDE_LANE_PATIENCE or track.wide_lane_strikes == 0:
            receiver.counts[CODE_OUTLIER] += 1
            track.wide_lane_strikes += 1
            for band in range(BAND_COUNT):
                if not math.isnan(track.carriers[band].offset):
                    track.carriers[band].code = np.nan
        else:
            receiver.counts[WIDE_LANE_SLIP] += 1
            _restart(track)


@kernel
def screen(links: Links, satellites: Ints, sky: SatelliteArray, now: float) -> None:
    """Test every present link of the given satellites."""
    for station in range(len(links.receivers)):
        for number in satellites:
            if links.tracks[station, number].present:
                _test_ionosphere(links.receivers[station], links.tracks[station, number], sky[number])
    _test_geometry(links, satellites, sky)
    for station in range(len(links.receivers)):
        if links.receivers[station].present:
            _start_arcs(links, station, satellites, sky)
            _test_codes(links, station, satellites, sky, now)
