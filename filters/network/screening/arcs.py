"""From a station's observations to its links' carriers: subtract the model, and follow each phase's arc."""

import math

import numpy as np

from filters.models.elevation import variance_factor
from filters.models.forcing import ForcingArray
from filters.models.link import LinkRecord, observe
from filters.models.placement import move_site
from filters.models.satellite import SatelliteArray, SatelliteRecord
from filters.models.site import SiteRecord
from filters.network.tables import (
    FLAGGED_SLIP,
    GROSS,
    LONGEST_GAP,
    NO_ORBIT,
    NO_SIGNAL,
    ONE_BAND,
    SHARED_SIGNAL,
    TOO_LOW,
    CarrierRecord,
    Links,
    ReceiverRecord,
    TrackRecord,
    end_arc,
    median,
)
from protocols.gnss.jit import Bools, Floats, Ints, kernel, lean_kernel
from protocols.gnss.observations import HALF_CYCLE, SLIP, ObservationArray, ObservationRecord
from protocols.gnss.signals import (
    BAND_COUNT,
    LIGHT_SPEED,
    MODELLED_SATELLITES,
    MODELLED_SYSTEMS,
    PER_SYSTEM,
    SIGNAL_BAND,
)

# Lower rays suffer more from multipath and the mapping functions' errors than they add. Rovers mask at 10°
# or 15°, which leaves a rising satellite time to be fixed before they want it.
ELEVATION_MASK = math.radians(5)
# m between a code and the model. Ionosphere, group delays and the offsets between systems stay far below.
_GROSS_ERROR = 300.0
# Measurements in a row that must contradict a signal's quarter-cycle offset before it is changed. That is
# about one epoch's satellites, so that one bad phase cannot end all the signal's arcs.
_QUARTER_VOTES = 8


@lean_kernel
def _has_phase(row: ObservationRecord) -> bool:
    return math.isfinite(row.phase) and not row.flags & HALF_CYCLE


@lean_kernel
def _age(track: TrackRecord, site: SiteRecord, satellite: SatelliteRecord, now: float) -> None:
    """Open the epoch for a live track: forget its last values, and follow a change of ephemeris."""
    track.present = track.solved = track.continuing = track.suspect = False
    step = squares = 0.0
    for axis in range(3):
        along = satellite.position[axis] - site.position[axis]
        step += along * satellite.step_position[axis]
        squares += along * along
    step = step / math.sqrt(squares) if satellite.usable else 0.0
    track.stepped += step
    track.geometric -= step - satellite.step_clock
    track.residual -= step
    track.live = satellite.usable and now - track.seen <= LONGEST_GAP
    for band in range(BAND_COUNT):
        carrier = track.carriers[band]
        carrier.phase = carrier.code = np.nan
        if not track.live or now - carrier.seen > LONGEST_GAP:
            end_arc(carrier)
    track.valued = track.valued and track.live


@lean_kernel
def _measure_quarters(receiver: ReceiverRecord, rows: ObservationArray, satellite: SatelliteRecord) -> None:
    """Compare the signals that one satellite has on the same band."""
    for row in rows:
        best = row
        for other in rows:
            same = SIGNAL_BAND[other.signal] == SIGNAL_BAND[row.signal]
            if same and other.signal < best.signal and _has_phase(other):
                best = other
        if best.signal == row.signal or not _has_phase(row):
            continue
        ahead = row.phase + receiver.alignment[row.signal] - best.phase - receiver.alignment[best.signal]
        ahead /= satellite.wavelength[SIGNAL_BAND[row.signal]]
        if not math.isfinite(ahead):
            continue
        quarters = (round(4 * (ahead % 1.0)) + receiver.quarters[best.signal]) % 4
        if quarters == receiver.quarters[row.signal]:
            receiver.quarter_votes[row.signal] = 0
        elif receiver.quarter_votes[row.signal] < _QUARTER_VOTES:
            receiver.quarter_votes[row.signal] += 1
        else:
            # Arcs on this signal now jump, and the screening ends them.
            receiver.quarters[row.signal] = quarters
            receiver.quarter_votes[row.signal] = 0


@lean_kernel
def _take_band(
    receiver: ReceiverRecord,
    carrier: CarrierRecord,
    rows: ObservationArray,
    band: int,
    wavelength: float,
    model: float,
) -> None:
    """Set a carrier's code from the preferred signal, and its phase from the arc's signal while it lasts."""
    chosen = -1
    carrier.code_signal = NO_SIGNAL
    for index in range(len(rows)):
        row = rows[index]
        if SIGNAL_BAND[row.signal] != band:
            continue
        if math.isfinite(row.code) and (carrier.code_signal == NO_SIGNAL or row.signal < carrier.code_signal):
            carrier.code = row.code - model
            carrier.code_signal = row.signal
        if row.signal == carrier.signal and row.flags & (SLIP | HALF_CYCLE):
            receiver.counts[FLAGGED_SLIP] += 1
            end_arc(carrier)
        if not _has_phase(row) or (chosen >= 0 and rows[chosen].signal == carrier.signal):
            continue
        if chosen < 0 or row.signal == carrier.signal or row.signal < rows[chosen].signal:
            chosen = index
    if chosen < 0:
        return
    row = rows[chosen]
    if row.signal != carrier.signal:
        end_arc(carrier)
        if not math.isfinite(carrier.code):
            return
        carrier.signal = row.signal
        carrier.cycles = 0.0
    carrier.phase = row.phase + receiver.alignment[row.signal] - model - carrier.cycles
    # QZSS has no P(Y) code on L2 to measure its civil signals against. GPS's namesakes tell.
    measured = SHARED_SIGNAL[row.signal] if band == 1 else row.signal
    carrier.phase -= wavelength * receiver.quarters[measured] / 4


@lean_kernel
def _take_satellite(
    receiver: ReceiverRecord,
    track: TrackRecord,
    link: LinkRecord,
    satellite: SatelliteRecord,
    rows: ObservationArray,
    now: float,
) -> None:
    if not track.live:
        track.seen = now
        track.dispersive_rate = 0.0
        track.roughness = np.nan
        track.tied = -np.inf
        track.geometric = track.dispersive = 0.0
    _measure_quarters(receiver, rows, satellite)
    found = 0
    for band in range(BAND_COUNT):
        carrier = track.carriers[band]
        wavelength = satellite.wavelength[band]
        if not track.live:
            carrier.phase = carrier.code = np.nan
        if math.isfinite(wavelength):
            _take_band(receiver, carrier, rows, band, wavelength, track.model + link.antenna[band])
            carrier.phase -= wavelength * link.windup
            if math.isfinite(carrier.phase):
                found += 1
    track.present = found >= 2
    track.live = True
    if track.present:
        track.gap = now - track.seen
        track.seen = now
        track.variance_factor = variance_factor(link.elevation)
    else:
        receiver.counts[ONE_BAND] += 1
    for band in range(BAND_COUNT):
        carrier = track.carriers[band]
        if track.present and math.isfinite(carrier.phase):
            carrier.seen = now
        elif math.isnan(carrier.offset):
            end_arc(carrier)


@lean_kernel
def _sight(
    links: Links, station: int, sky: SatelliteArray, rows: ObservationArray, spans: Ints, misfits: Floats
) -> int:
    """Model the satellites in `rows`. Lists the usable ones' first and end rows, and code minus model."""
    receiver = links.receivers[station]
    count = 0
    first = 0
    while first < len(rows):
        number = rows[first].satellite
        end = first
        code = np.nan
        while end < len(rows) and rows[end].satellite == number:
            if not math.isfinite(code):
                code = rows[end].code
            end += 1
        if number >= MODELLED_SATELLITES or not sky[number].usable:
            receiver.counts[NO_ORBIT] += 1
        else:
            link = links.geometry[station, number]
            observe(links.sites[station], links.patterns[receiver.pattern], sky[number], link)
            if not link.elevation >= ELEVATION_MASK:
                receiver.counts[TOO_LOW] += 1
            elif count < len(misfits):
                spans[count, 0] = first
                spans[count, 1] = end
                misfits[count] = code - link.range
                count += 1
        first = end
    return count


@kernel
def _take_station(
    links: Links, station: int, sky: SatelliteArray, rows: ObservationArray, systems: Bools, now: float
) -> None:
    receiver = links.receivers[station]
    spans = np.empty((MODELLED_SATELLITES, 2), np.int64)
    misfits = np.empty(MODELLED_SATELLITES)
    count = _sight(links, station, sky, rows, spans, misfits)
    sample = np.empty(count)
    size = 0
    for index in range(count):
        if math.isfinite(misfits[index]):
            sample[size] = misfits[index]
            size += 1
    receiver.code_clock = median(sample, size)
    delay = receiver.tag - receiver.code_clock / LIGHT_SPEED  # of the reception after the epoch
    receiver.satellites = receiver.gross = 0
    for index in range(count):
        own = rows[spans[index, 0] : spans[index, 1]]
        number = own[0].satellite
        track = links.tracks[station, number]
        link = links.geometry[station, number]
        if not systems[number // PER_SYSTEM] or track.present:
            continue
        track.model = link.range + link.rate * delay + receiver.code_clock
        if abs(misfits[index] + link.range - track.model) > _GROSS_ERROR:
            receiver.counts[GROSS] += 1
            receiver.gross += 1
            for band in range(BAND_COUNT):
                end_arc(track.carriers[band])
            continue
        _take_satellite(receiver, track, link, sky[number], own, now)
        links.transmitters[number].seen = now
        if track.present:
            receiver.satellites += 1


@lean_kernel
def take_observations(
    links: Links,
    sky: SatelliteArray,
    forcing: ForcingArray,
    rows: ObservationArray,
    systems: Bools,
    now: float,
) -> None:
    """Open an epoch. Each present receiver names its stretch of `rows`."""
    for number in range(MODELLED_SYSTEMS * PER_SYSTEM):
        transmitter = links.transmitters[number]
        transmitter.clock += sky[number].step_clock
        if math.isinf(transmitter.seen):
            continue
        for station in range(len(links.receivers)):
            if links.tracks[station, number].live:
                _age(links.tracks[station, number], links.sites[station], sky[number], now)
        if now - transmitter.seen > LONGEST_GAP:
            transmitter.seen = -np.inf
    for station in range(len(links.receivers)):
        receiver = links.receivers[station]
        if receiver.present:
            move_site(links.sites[station], forcing[0])
            _take_station(links, station, sky, rows[receiver.first_row : receiver.end_row], systems, now)
