"""Copies what the estimator knows into the arrays of a NetworkState."""

import math

import numpy as np

from filters.network.state import (
    SIGNAL_SLOTS,
    LinkStateArray,
    SatelliteStateArray,
    SatelliteStateRecord,
    StationStateArray,
)
from filters.network.tables import CORRELATION_TIME, NO_SIGNAL, Links, TransmitterRecord, phase_variance
from protocols.gnss.jit import Ints, kernel, lean_kernel
from protocols.gnss.signals import BAND_COUNT, PER_SYSTEM, SIGNAL_BAND

# The ionosphere-free combination of L1 and L2, from which the clock comes, has three times a phase's noise.
_IONOSPHERE_FREE_NOISE = 3
# s for which a code bias stays published: a little over the interval of a station that sends every 30 s.
_CODE_BIAS_LIFE = 1.1 * CORRELATION_TIME
# m/s by which a link's σ grows while its value is held over, since the atmosphere moves on: 6 mm in 30 s.
_AGEING = 2e-4


@lean_kernel
def _publish_satellite(transmitter: TransmitterRecord, out: SatelliteStateRecord, now: float) -> None:
    out.clock = transmitter.clock
    weight = out.sigma  # `publish` has summed its links' weights there
    out.sigma = _IONOSPHERE_FREE_NOISE / math.sqrt(weight) if out.stations else np.nan
    for band in range(BAND_COUNT):
        out.phase_bias[band] = transmitter.bias[band] - transmitter.cycles[band] if out.stations else np.nan
        out.discontinuity[band] = transmitter.discontinuity[band]
    for slot in range(SIGNAL_SLOTS):
        signal = transmitter.signal[slot]
        fresh = now - transmitter.code_seen[slot] <= _CODE_BIAS_LIFE
        tracked = signal != NO_SIGNAL and fresh and math.isfinite(out.phase_bias[SIGNAL_BAND[signal]])
        out.signal[slot] = signal if tracked else NO_SIGNAL
        out.code_bias[slot] = transmitter.code_bias[slot] if tracked else np.nan
        out.trackers[slot] = max(transmitter.trackers[slot], 1) if tracked else 0


@kernel
def publish(
    links: Links,
    visible: Ints,
    stations: StationStateArray,
    satellites: SatelliteStateArray,
    by_link: LinkStateArray,
    now: float,
) -> None:
    """Fill arrays that are all zeros. A satellite needs a link of this very epoch for its clock."""
    current = np.zeros(len(satellites), np.bool_)
    for station in range(len(stations)):
        for number in visible:
            track = links.tracks[station, number]
            if track.solved and track.valued:
                current[number] = True
    for station, out in enumerate(stations):
        receiver = links.receivers[station]
        site = links.sites[station]
        for axis in range(3):
            out.position[axis] = site.position[axis]
        out.height = site.height
        out.zenith_prior = site.zenith_prior
        out.zenith = receiver.zenith
        out.zenith_sigma = math.sqrt(receiver.zenith_variance)
        for number in visible:
            track = links.tracks[station, number]
            sight = links.geometry[station, number]
            link = by_link[station, number]
            if not (track.present or track.valued or (track.live and not receiver.present)):
                continue
            variance = phase_variance(receiver, track, number // PER_SYSTEM)
            link.elevation = sight.elevation
            link.azimuth = sight.azimuth
            link.mapping = sight.mapping
            ageing = _AGEING * (now - track.solved_at) if track.valued else 0.0
            link.sigma = math.sqrt(variance + ageing**2)
            if track.valued and current[number]:
                link.ionosphere = track.ionosphere
                link.residual = track.residual
                link.levelled = True
                satellites[number].stations += 1
                satellites[number].sigma += 1 / variance
                out.serving = True
                receiver.served = now
    for number, out in enumerate(satellites):
        _publish_satellite(links.transmitters[number], out, now)


@kernel
def count_arcs(by_link: LinkStateArray, previous: LinkStateArray, visible: Ints, epoch: int) -> None:
    """A levelled link keeps its `arc` of the `previous` state, or else takes the epoch's number."""
    for station in range(len(by_link)):
        for number in visible:
            if by_link[station, number].levelled:
                continues = station < len(previous) and previous[station, number].levelled
                by_link[station, number].arc = previous[station, number].arc if continues else epoch & 0xFFFF
