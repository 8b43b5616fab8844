"""A virtual station's correction for each satellite: trusted or left out, and continuous or restarted.

From one epoch to the next a correction should change as the links that are levelled at both do. What new
stations or new weights add to that is a step. It goes into a carry that fades, or restarts the lock time.
"""

import math
from typing import TypeAlias

import numpy as np

from filters.interpolation.links import LinkEstimateRecord
from filters.interpolation.neighbourhood import DISPERSIVE, GEOMETRIC, PARTS, subset
from filters.network.state import LinkStateArray
from filters.vrs.tables import SightArray, SightRecord, VirtualStationRecord
from protocols.gnss.jit import Floats, Record, Records, kernel, lean_kernel
from protocols.gnss.signals import BAND_COUNT

# The time constants with which carries fade, s. A satellite's own carry is an error in a rover's double
# differences, so it fades quickly. The carry common to a system cancels in them, so it can fade slowly.
OWN_FADING = 120.0
COMMON_FADING = 1800.0
# A carry beyond both of these, in m and in σ, is a larger error than the rover should bear. The satellite's
# lock time restarts instead.
_LARGEST_CARRY = 0.015
_LARGEST_CARRY_SIGMAS = 2.0
# The lock time also restarts when a carry, or a loss of stations, may put a phase off by more than this, m.
# It is under a quarter of the shortest wavelength.
LARGEST_STEP = 0.04
_WIDEST_BAND = 1.8  # L5's ionospheric delay over L1's
# The largest σ with which a satellite is sent, m: of the ionosphere, and of the rest. Stricter limits here
# and below do not help rovers: see docs/evidence/rtk.md.
LARGEST_SIGMA = (0.25, 0.08)
# A satellite is left out when its σ exceeds the one that is usual at its elevation by too much. Each limit is
# in m, and in multiples of the usual σ; the larger holds. _LACK limits what is added by stations that have
# yet to level the satellite. _LOSS limits all that is added, also by stations that lack its system or
# disagree on it.
_LACK = (0.008, 1.2)
_LOSS = (0.02, 2.5)
# A satellite comes in at this share of the variance at which it goes out, so that it does not flicker.
_ENTRY = 0.6
# A satellite that is being sent is not dropped merely because the others get better, as when a near station
# returns. It stays while the variance that the stations' geometry gives it is within this factor of what it
# was.
_NO_WORSE = 1.3

VRS_TRACK = np.dtype(
    [
        ("since", "i8"),  # GPS time at which its lock began
        ("seen", "i4"),  # the last epoch at which it was sent
        ("windup", "f4"),
        ("mapping", "f4"),
        ("field", "f4"),  # the dispersive one, when it was last as good as the others
        ("spread", "f4", PARTS),  # the `field` of its LINK_ESTIMATE
        ("value", "f4", PARTS),  # as interpolated, without carries
        ("carry", "f4", PARTS),
        ("sigma", "f4", PARTS),
        ("shift", "i2", BAND_COUNT),  # blocks of whole cycles that keep the phase near the code
        ("complete", "?"),  # levelled at every neighbour that has its system
    ],
    align=True,
)
VrsTrackRecord: TypeAlias = Record
VrsTrackArray: TypeAlias = Records


@kernel
def judge(
    estimate: LinkEstimateRecord,
    station: VirtualStationRecord,
    own_scale: float,
    was_sent: bool,
    track: VrsTrackRecord,
) -> bool:
    """Set the track's σ, and say whether to send the satellite, whose ionosphere has `own_scale`."""
    share = 1.0 if was_sent else _ENTRY
    total = 0.0
    usual = 0.0
    expected = 0.0
    lack = 0.0
    for part in range(PARTS):
        regional = station.noise_scale * station.hood.scale[part]
        noise = station.noise_scale * estimate.noise[part]
        variance = (own_scale if part == DISPERSIVE else regional) * estimate.field[part] + noise
        if not (variance <= share * LARGEST_SIGMA[part] ** 2 and math.isfinite(estimate.value[part])):
            return False
        track.sigma[part] = math.sqrt(variance)
        total = total + variance
        usual = usual + regional * estimate.ideal[part] + noise
        expected += regional * estimate.field[part] + noise
        lack += regional * (estimate.field[part] - estimate.best[part])
    if _tolerable(lack / share, usual, _LACK) and _tolerable((total - usual) / share, usual, _LOSS):
        track.field = estimate.field[DISPERSIVE]
        return True
    no_worse = was_sent and estimate.field[DISPERSIVE] <= _NO_WORSE * track.field
    return no_worse and _tolerable(total - expected, expected, _LOSS)


@kernel
def _tolerable(added: float, usual: float, limits: tuple[float, float]) -> bool:
    return added <= max(limits[0] ** 2, limits[1] ** 2 * usual)


@kernel
def has_lost_accuracy(
    track: VrsTrackRecord, estimate: LinkEstimateRecord, own_scale: float, station: VirtualStationRecord
) -> bool:
    """Whether the links that have gone since the last epoch add more than LARGEST_STEP to a phase's σ."""
    scale = station.noise_scale * station.hood.scale[GEOMETRIC]
    added = _WIDEST_BAND**2 * own_scale * (estimate.field[DISPERSIVE] - track.spread[DISPERSIVE])
    return added + scale * (estimate.field[GEOMETRIC] - track.spread[GEOMETRIC]) > LARGEST_STEP**2


@lean_kernel
def measure_step(
    station: VirtualStationRecord, now: LinkStateArray, before: LinkStateArray, mask: int, sight: SightRecord
) -> bool:
    """Add to `sight.step` how the links in `mask` have moved. False if none of them was levelled before."""
    hood = station.hood
    satellite = sight.satellite
    mask &= station.known
    for i in range(hood.count):
        if mask >> i & 1 and not before[hood.rows[i], satellite].levelled:
            mask ^= 1 << i
    if mask == 0:
        return False
    entry = subset(hood, mask)
    for i in range(hood.count):
        if mask >> i & 1:
            new = now[hood.rows[i], satellite]
            old = before[hood.rows[i], satellite]
            geometric = new.residual - old.residual + sight.link.mapping * station.zenith_change[i]
            sight.step[DISPERSIVE] += hood.weights[entry, DISPERSIVE, i] * (new.ionosphere - old.ionosphere)
            sight.step[GEOMETRIC] += hood.weights[entry, GEOMETRIC, i] * geometric
    return math.isfinite(sight.step[DISPERSIVE] + sight.step[GEOMETRIC])


@lean_kernel
def carry_steps(
    sights: SightArray, count: int, tracks: VrsTrackArray, common: Floats, elapsed: float
) -> None:
    """Share one system's steps between its `common` carry and each satellite's, or end `continues`."""
    own_fading = math.exp(-elapsed / OWN_FADING)
    for part in range(PARTS):
        total = 0.0
        mean = 0.0
        for k in range(count):
            if sights[k].continues:
                total += sights[k].weight
                mean += sights[k].weight * sights[k].step[part]
        mean = mean / total if total > 0 else 0.0
        common[part] = (common[part] + mean) * math.exp(-elapsed / COMMON_FADING) if total > 0 else 0.0
        for k in range(count):
            track = tracks[sights[k].satellite]
            carry = track.carry[part] + sights[k].step[part] - mean
            if abs(carry) > max(_LARGEST_CARRY, _LARGEST_CARRY_SIGMAS * track.sigma[part]):
                sights[k].continues = False
            track.carry[part] = carry * own_fading
    for k in range(count):
        carry = tracks[sights[k].satellite].carry
        if _WIDEST_BAND * abs(carry[DISPERSIVE]) + abs(carry[GEOMETRIC]) > LARGEST_STEP:
            sights[k].continues = False


@kernel
def restart(track: VrsTrackRecord, time: int) -> None:
    track.since = time
    for part in range(PARTS):
        track.carry[part] = 0.0
