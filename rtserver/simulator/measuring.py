"""One epoch of every receiver, in compiled code: first as observations, then as MSM."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from filters.models.antennas import PatternArray
from filters.models.forcing import ForcingArray, ForcingRecord
from filters.models.link import LINK, LinkRecord, elevation_sine, observe
from filters.models.placement import move_site
from filters.models.satellite import SatelliteArray, SatelliteRecord
from filters.models.site import SiteArray, SiteRecord
from filters.models.vectors import dot, vector
from protocols.gnss.jit import Bytes, Ints, Record, Records, kernel
from protocols.gnss.observations import ObservationArray, ObservationRecord
from protocols.gnss.signals import BAND_COUNT, GLONASS, LIGHT_SPEED, SIGNAL_BAND
from protocols.rtcm.msm import work_table, write_epoch
from rtserver.simulator.atmosphere import TrueAtmosphere, ionospheric_delay, wet_excess
from rtserver.simulator.receivers import (
    MOST_SIGNALS,
    ReceptionArray,
    ReceptionRecord,
    SimulatedReceiverArray,
    SimulatedReceiverRecord,
)

# Standard deviations in metres, to be multiplied by √(1 + 1/sin² elevation).
_CODE_NOISE = 0.10
_CODE_MULTIPATH = 0.17
_PHASE_NOISE = 0.0005
_PHASE_MULTIPATH = 0.0011
_CLOCK_WANDER = 3.0
_CLOCK_MEMORY = 300.0
MILLISECOND_OF_LIGHT = LIGHT_SPEED / 1000

# One receiver following one satellite.
SIMULATED_LINK = np.dtype(
    [
        ("tracked", "?"),
        ("since", "f8"),
        ("windup", "f8"),
        ("cycles", "f4", BAND_COUNT),  # the ambiguity
        ("multipath", "f4", (BAND_COUNT, 2)),  # of code and phase, in standard deviations
    ],
    align=True,
)
SimulatedLinkRecord: TypeAlias = Record
SimulatedLinkArray: TypeAlias = Records


class World(NamedTuple):
    satellites: Ints  # those that there are; the columns of `receptions` and `tracks`
    table: SatelliteArray
    forcing: ForcingArray
    air: TrueAtmosphere
    sites: SiteArray
    pattern: PatternArray  # of the null antenna, which all have
    receivers: SimulatedReceiverArray
    receptions: ReceptionArray
    tracks: SimulatedLinkArray
    bands: int  # how many have multipath
    mask: float  # the sine of the lowest elevation


class _Ray(NamedTuple):
    range: float  # all that is not dispersive, the receiver's clock included
    rate: float
    ionosphere: float
    sine: float  # of the elevation


@kernel
def true_delays(
    air: TrueAtmosphere, site: SiteRecord, link: LinkRecord, forcing: ForcingRecord, seconds: float
) -> tuple[float, float]:
    """The troposphere beyond the a-priori one, and the ionosphere on L1, along an observed LINK."""
    direction = vector(link.direction)
    wet = link.mapping * wet_excess(air, site, direction, seconds)
    return wet, ionospheric_delay(air, site, direction, vector(forcing.sun), seconds)


@kernel
def _follow(
    track: SimulatedLinkRecord, seconds: float, kept: float, bands: int, random: np.random.Generator
) -> None:
    """Lock on with new ambiguities, or let the multipath drift: `kept` of it stays."""
    if not track.tracked:
        track.tracked = True
        track.since = seconds
        kept = 0.0
        for band in range(BAND_COUNT):
            track.cycles[band] = np.rint(20 * random.standard_normal())
    fresh = math.sqrt(1 - kept * kept)
    for band in range(bands):
        for kind in range(2):
            track.multipath[band, kind] = (
                kept * track.multipath[band, kind] + fresh * random.standard_normal()
            )


@kernel
def _measure_signal(
    row: ObservationRecord,
    slot: int,
    ray: _Ray,
    receiver: SimulatedReceiverRecord,
    reception: ReceptionRecord,
    satellite: SatelliteRecord,
    track: SimulatedLinkRecord,
    random: np.random.Generator,
) -> None:
    band = SIGNAL_BAND[reception.signal[slot]]
    system = satellite.system
    wavelength = satellite.wavelength[band]
    delay = satellite.mu[band] * ray.ionosphere
    code = ray.range + delay + satellite.group_delay[band]
    code += reception.code_bias[slot] + receiver.code_bias[system, slot]
    cycles = (
        track.windup + track.cycles[band] + reception.phase_bias[slot] + receiver.phase_bias[system, band]
    )
    phase = ray.range - delay + wavelength * cycles
    if system == GLONASS:
        # The receiver hides its code-phase bias with whole cycles. Their length depends on the channel.
        phase += wavelength * np.rint(receiver.glonass_bias / wavelength) - receiver.glonass_bias
        code += receiver.glonass_code_slope * satellite.channel
    scale = receiver.noise * math.sqrt(1 + 1 / ray.sine**2)
    code += scale * (_CODE_MULTIPATH * track.multipath[band, 0] + _CODE_NOISE * random.standard_normal())
    phase += scale * (_PHASE_MULTIPATH * track.multipath[band, 1] + _PHASE_NOISE * random.standard_normal())
    row.code = code
    row.phase = phase
    row.rate = ray.rate
    row.strength = 35 + 15 * ray.sine
    row.signal = reception.signal[slot]
    row.channel = satellite.channel
    row.flags = 0


@kernel
def _tick(
    receiver: SimulatedReceiverRecord, seconds: float, step: float, random: np.random.Generator
) -> float:
    """The receiver's clock in metres. One that drifts jumps back by a millisecond."""
    kept = math.exp(-step / _CLOCK_MEMORY)
    receiver.wander *= kept
    receiver.wander += _CLOCK_WANDER * math.sqrt(1 - kept * kept) * random.standard_normal()
    free = receiver.clock + receiver.drift * seconds
    return (
        free - MILLISECOND_OF_LIGHT * np.rint(free / MILLISECOND_OF_LIGHT) + receiver.wander + receiver.jumps
    )


@kernel
def measure(
    world: World, seconds: float, step: float, random: np.random.Generator, rows: ObservationArray, ends: Ints
) -> None:
    """Fill `rows` with observations; receiver r's run from `ends[r]` to `ends[r + 1]`."""
    link = np.zeros(1, LINK)[0]
    count = 0
    air = world.air
    for r in range(len(world.sites)):
        site = world.sites[r]
        receiver = world.receivers[r]
        move_site(site, world.forcing[0])
        clock = _tick(receiver, seconds, step, random)
        kept = math.exp(-step / receiver.multipath_memory)
        for column in range(len(world.satellites)):
            satellite = world.table[world.satellites[column]]
            track = world.tracks[r, column]
            sine = elevation_sine(site, satellite)
            if sine < world.mask:
                track.tracked = False
                continue
            _follow(track, seconds, kept, world.bands, random)
            link.windup = track.windup
            observe(site, world.pattern[0], satellite, link)
            track.windup = link.windup
            wet, ionosphere = true_delays(air, site, link, world.forcing[0], seconds)
            rate = link.rate - dot(vector(receiver.velocity), vector(link.direction))
            # A clock that is ahead reads the tag early.
            ray = _Ray(
                link.range + wet + clock * (1 - rate / LIGHT_SPEED), rate + receiver.drift, ionosphere, sine
            )
            reception = world.receptions[receiver.make, column]
            for slot in range(MOST_SIGNALS):
                if reception.signal[slot] >= 0:
                    _measure_signal(rows[count], slot, ray, receiver, reception, satellite, track, random)
                    rows[count].satellite = world.satellites[column]
                    rows[count].lock = seconds - track.since
                    count += 1
        ends[r + 1] = count


@kernel
def encode(rows: ObservationArray, ends: Ints, times: Ints, msm: int, out: Bytes, stops: Ints) -> None:
    """Receiver r's frames, tagged `times[r]`, run from `stops[r]` to `stops[r + 1]`."""
    for r in range(len(times)):
        stops[r + 1] = write_epoch(
            out, stops[r], rows[ends[r] : ends[r + 1]], times[r], r + 1, msm, work_table()
        )
