"""Split each link's levelled phases into a non-dispersive and a dispersive part.

    phase − λ·N = total − μ·slant_ionosphere + bias[station, band] + bias[satellite, band]

The biases of two bands at either end cannot be told from those two parts: they are chosen once and held.
Those of further bands are observable, and follow the data.
"""

import math

import numpy as np

from filters.models.satellite import SatelliteArray, SatelliteRecord
from filters.network.screening.slips import first_two
from filters.network.tables import SHARED_SIGNAL, Links, ReceiverRecord, TrackRecord, TransmitterRecord
from protocols.gnss.jit import Bools, Floats, Ints, kernel, lean_kernel
from protocols.gnss.signals import BAND_COUNT, GLONASS

# s over which a satellite's further biases follow the data. GPS L5 wanders by a decimetre in hours, and this
# keeps the lag to about a millimetre.
_SATELLITE_TIME = 60.0
_STATION_TIME = 300.0  # s, for a station's. They drift only with its temperature, so more noise is averaged
# m among a link's bands, beyond which only two of them are used: well over the noise, well under a cycle.
_WORST_MISFIT = 0.04
# The least difference in μ between two bands from which a link is solved. Bands as close as L2 and L5
# would magnify the noise seventeenfold.
_LEAST_SPREAD = 0.45
_LEAST_DETERMINANT = 0.2  # the same limit in the least squares, where two bands give the square of the spread


@lean_kernel
def _levelled(
    receiver: ReceiverRecord, track: TrackRecord, satellite: SatelliteRecord, system: int, band: int
) -> float:
    carrier = track.carriers[band]
    if not carrier.levelled:
        return np.nan
    slope = receiver.glonass_ifb[band] if system == GLONASS and band < 2 else 0.0
    return carrier.phase - satellite.wavelength[band] * carrier.integer - slope * satellite.channel


@lean_kernel
def _known(biases: Floats) -> int:
    count = 0
    for bias in biases:
        if math.isfinite(bias):
            count += 1
    return count


@lean_kernel
def _is_further(biases: Floats, band: int) -> bool:
    return _known(biases[:band]) >= 2


@lean_kernel
def _set_satellite_bias(
    transmitter: TransmitterRecord, satellite: SatelliteRecord, band: int, bias: float
) -> None:
    transmitter.bias[band] = bias
    transmitter.cycles[band] = satellite.wavelength[band] * np.rint(bias / satellite.wavelength[band])
    transmitter.discontinuity[band] += 1


@lean_kernel
def _start_receiver(
    receiver: ReceiverRecord, track: TrackRecord, satellite: SatelliteRecord, system: int
) -> None:
    """Hold two of a station's biases at zero, if this link has two levelled bands."""
    found = 0
    for band in range(BAND_COUNT):
        if math.isfinite(_levelled(receiver, track, satellite, system, band)):
            found += 1
    if found < 2:
        return
    for band in range(BAND_COUNT):
        if _known(receiver.bias[system]) < 2 and track.carriers[band].levelled:
            receiver.bias[system, band] = 0.0


@kernel
def forget_lost_datums(links: Links, satellites: Ints, system: int) -> Bools:
    """With fewer than two biases left, nothing of a station's or satellite's values carries over.

    Returns on which bands some satellite still has one.
    """
    held = np.zeros(BAND_COUNT, np.bool_)
    for station, receiver in enumerate(links.receivers):
        if _known(receiver.bias[system]) < 2:
            receiver.bias[system].fill(np.nan)
            receiver.dispersive[system] = np.nan
            for number in satellites:
                links.tracks[station, number].valued = False
    for number in satellites:
        if _known(links.transmitters[number].bias) < 2:
            links.transmitters[number].bias.fill(np.nan)
            for station in range(len(links.receivers)):
                links.tracks[station, number].valued = False
        for band in range(BAND_COUNT):
            if math.isfinite(links.transmitters[number].bias[band]):
                held[band] = True
    return held


@lean_kernel
def _fit(
    receiver: ReceiverRecord,
    track: TrackRecord,
    transmitter: TransmitterRecord,
    satellite: SatelliteRecord,
    system: int,
    most: int,
) -> float:
    """Least squares over the first `most` bands whose biases are known. Returns the squared misfit."""
    count = sum_mu = sum_mu2 = sum_y = sum_mu_y = sum_y2 = origin = 0.0
    for band in range(BAND_COUNT):
        y = _levelled(receiver, track, satellite, system, band) - receiver.bias[system, band]
        y -= transmitter.bias[band]
        if math.isfinite(y) and count < most:
            mu = satellite.mu[band]
            if count == 0:  # the sums count from the first value, so that their squares keep their precision
                origin = y
            y -= origin
            count += 1
            sum_mu += mu
            sum_mu2 += mu * mu
            sum_y += y
            sum_mu_y += mu * y
            sum_y2 += y * y
    determinant = count * sum_mu2 - sum_mu * sum_mu
    track.solved = determinant > _LEAST_DETERMINANT
    if not track.solved:
        return 0.0
    track.slant_ionosphere = (sum_mu * sum_y - count * sum_mu_y) / determinant
    total = (sum_y + sum_mu * track.slant_ionosphere) / count
    track.total = origin + total
    return sum_y2 - total * sum_y + track.slant_ionosphere * sum_mu_y


@lean_kernel
def split(
    receiver: ReceiverRecord,
    track: TrackRecord,
    transmitter: TransmitterRecord,
    satellite: SatelliteRecord,
    system: int,
    held: Bools,
) -> None:
    """Solve a link, then start the biases of its other bands.

    `held` says on which bands some satellite has a bias: only the first station to come may choose its own.
    """
    if _known(receiver.bias[system]) < 2:
        _start_receiver(receiver, track, satellite, system)
    if _fit(receiver, track, transmitter, satellite, system, BAND_COUNT) > _WORST_MISFIT**2:
        _fit(receiver, track, transmitter, satellite, system, 2)
    if not track.solved:
        return
    for band in range(BAND_COUNT):
        rest = _levelled(receiver, track, satellite, system, band) - track.total
        rest += satellite.mu[band] * track.slant_ionosphere
        if math.isnan(rest):
            continue
        if math.isnan(receiver.bias[system, band]):
            receiver.bias[system, band] = rest - transmitter.bias[band] if held[band] else 0.0
        if math.isfinite(receiver.bias[system, band]):
            held[band] = True
            if math.isnan(transmitter.bias[band]):
                _set_satellite_bias(transmitter, satellite, band, rest - receiver.bias[system, band])


@lean_kernel
def code_split(
    receiver: ReceiverRecord, track: TrackRecord, satellite: SatelliteRecord
) -> tuple[float, float]:
    """A present link's two parts as its codes and the broadcast group delays have them, or NaN."""
    f, g = first_two(track, False)
    one = track.carriers[f]
    two = track.carriers[g]
    first = one.code - satellite.group_delay[f] - receiver.code_bias[SHARED_SIGNAL[one.code_signal]]
    second = two.code - satellite.group_delay[g] - receiver.code_bias[SHARED_SIGNAL[two.code_signal]]
    slant = (second - first) / (satellite.mu[g] - satellite.mu[f])
    return first - satellite.mu[f] * slant, slant


@lean_kernel
def start_satellite(
    receiver: ReceiverRecord,
    track: TrackRecord,
    transmitter: TransmitterRecord,
    satellite: SatelliteRecord,
    system: int,
    total: float,
    held: Bools,
) -> None:
    """Choose a satellite's first biases so that this link has the given `total` and its codes' ionosphere."""
    slant = code_split(receiver, track, satellite)[1]
    found = 0
    lowest = np.inf
    highest = 0.0
    for band in range(BAND_COUNT):
        if math.isfinite(_levelled(receiver, track, satellite, system, band) - receiver.bias[system, band]):
            found += 1
            lowest = min(lowest, satellite.mu[band])
            highest = max(highest, satellite.mu[band])
    if found < 2 or highest - lowest < _LEAST_SPREAD or math.isnan(slant):
        return
    for band in range(BAND_COUNT):
        rest = _levelled(receiver, track, satellite, system, band) - receiver.bias[system, band]
        if math.isfinite(rest):
            _set_satellite_bias(transmitter, satellite, band, rest - total + satellite.mu[band] * slant)
            held[band] = True
    transmitter.clock = 0.0
    transmitter.signal.fill(-1)
    _fit(receiver, track, transmitter, satellite, system, BAND_COUNT)


@kernel
def follow_further_bands(
    links: Links, satellites: Ints, sky: SatelliteArray, system: int, elapsed: float
) -> None:
    """Move the observable biases towards the mean of what their links leave."""
    by_satellite = np.zeros((len(satellites), BAND_COUNT, 2))
    by_station = np.empty((BAND_COUNT, 2))
    for station, receiver in enumerate(links.receivers):
        by_station.fill(0.0)
        for place, number in enumerate(satellites):
            track = links.tracks[station, number]
            if not track.solved:
                continue
            for band in range(2, BAND_COUNT):
                rest = _levelled(receiver, track, sky[number], system, band) - track.total
                rest += sky[number].mu[band] * track.slant_ionosphere
                rest -= receiver.bias[system, band] + links.transmitters[number].bias[band]
                if math.isfinite(rest):
                    by_station[band, 0] += rest / track.variance_factor
                    by_station[band, 1] += 1 / track.variance_factor
                    by_satellite[place, band, 0] += rest / track.variance_factor
                    by_satellite[place, band, 1] += 1 / track.variance_factor
        _move(receiver.bias[system], by_station, 1 - math.exp(-receiver.interval / _STATION_TIME))
    for place, number in enumerate(satellites):
        _move(links.transmitters[number].bias, by_satellite[place], 1 - math.exp(-elapsed / _SATELLITE_TIME))


@lean_kernel
def _move(biases: Floats, sums: Floats, gain: float) -> None:
    for band in range(BAND_COUNT):
        if sums[band, 1] > 0 and _is_further(biases, band):
            biases[band] += gain * sums[band, 0] / sums[band, 1]
