"""Stage 4: the epoch's clocks of one system, and what they leave on each link.

    total = clock[station] + clock[satellite] + m·zenith[station] + residual
    slant_ionosphere = dispersive[station] + ionosphere

The satellite clocks move on from the last epoch's, so their common offset never steps. A link whose station
is slower than the network, or late, keeps its residual and its distance from the others' ionosphere.
"""

import math

import numpy as np

from filters.models.satellite import SatelliteArray
from filters.network.clocks.phase_biases import (
    code_split,
    follow_further_bands,
    forget_lost_datums,
    split,
    start_satellite,
)
from filters.network.integers.glonass_ifb import follow_slopes
from filters.network.tables import (
    CORRELATION_TIME,
    Graph,
    Links,
    ReceiverRecord,
    TrackRecord,
    TransmitterRecord,
    in_view,
    median,
)
from protocols.gnss.jit import Bools, Floats, Ints, kernel, lean_kernel
from protocols.gnss.signals import BAND_COUNT, GLONASS, MODELLED_SYSTEMS

# s for which a link's values are held over at least. It bridges a few late or lost epochs at 1 Hz, in which
# the atmosphere moves by about a millimetre.
_LEAST_HOLD = 5.0
# s over which a station's ionospheres are brought level with its neighbours'. It is slow, so that a satellite
# that rises or sets makes no step in the others.
_DISPERSIVE_TIME = 300.0
# The relative weight of a link whose residual is not known yet. It counts only where there is no other.
_NEWCOMER = 1e-4
_SHORTEST_EDGE = 1e3  # m, added to an edge's length, so that a neighbour on the same roof has a finite weight


@lean_kernel
def _excess(links: Links, station: int, number: int) -> float:
    """What a solved link's `total` has beyond the zenith delay and the satellite's clock."""
    wet = links.geometry[station, number].mapping * links.receivers[station].zenith
    return links.tracks[station, number].total - wet - links.transmitters[number].clock


@lean_kernel
def _weight_and_residual(track: TrackRecord) -> tuple[float, float]:
    """A solved link's weight in the clocks, and the residual that it is expected to have."""
    if track.valued:
        return 1.0 / track.variance_factor, track.residual
    return _NEWCOMER / track.variance_factor, 0.0


@lean_kernel
def _receiver_clock(links: Links, station: int, satellites: Ints, system: int) -> bool:
    total = weights = 0.0
    for number in satellites:
        track = links.tracks[station, number]
        if track.solved:
            weight, residual = _weight_and_residual(track)
            total += weight * (_excess(links, station, number) - residual)
            weights += weight
    if weights > 0:
        links.receivers[station].clock[system] = total / weights
    return weights > 0


@kernel
def _advance_clocks(links: Links, satellites: Ints, system: int) -> None:
    """Least squares for both kinds of clock with the residuals as they were, by alternating means."""
    sums = np.empty((len(satellites), 2))
    for _ in range(2):
        sums.fill(0.0)
        for station, receiver in enumerate(links.receivers):
            if not (receiver.present and _receiver_clock(links, station, satellites, system)):
                continue
            for place, number in enumerate(satellites):
                track = links.tracks[station, number]
                if track.solved:
                    weight, residual = _weight_and_residual(track)
                    rest = _excess(links, station, number) - receiver.clock[system]
                    sums[place, 0] += weight * (rest - residual)
                    sums[place, 1] += weight
        for place, number in enumerate(satellites):
            if sums[place, 1] > 0:
                links.transmitters[number].clock += sums[place, 0] / sums[place, 1]


@kernel
def _code_clock(links: Links, station: int, satellites: Ints, sky: SatelliteArray) -> float:
    """A station's clock from its codes: the start of a system that has no satellite clock yet."""
    sample = np.empty(len(satellites))
    count = 0
    links.receivers[station].code_bias.fill(0.0)
    for number in satellites:
        if links.tracks[station, number].present:
            total, _ = code_split(links.receivers[station], links.tracks[station, number], sky[number])
            if math.isfinite(total):
                sample[count] = total
                count += 1
    return median(sample, count)


@lean_kernel
def _take_in_satellites(
    links: Links, satellites: Ints, sky: SatelliteArray, system: int, held: Bools
) -> None:
    """Start the satellites without biases, each at the clock that it broadcasts."""
    started = False
    for band in range(BAND_COUNT):
        if held[band]:
            started = True
    for station, receiver in enumerate(links.receivers):
        if not receiver.present:
            continue
        for number in satellites:
            track = links.tracks[station, number]
            if track.present and not track.solved:
                split(receiver, track, links.transmitters[number], sky[number], system, held)
        if not _receiver_clock(links, station, satellites, system):
            if started:
                continue
            receiver.clock[system] = _code_clock(links, station, satellites, sky)
        for number in satellites:
            track = links.tracks[station, number]
            transmitter = links.transmitters[number]
            if track.present and not track.solved and _is_new(transmitter):
                total = receiver.clock[system] + links.geometry[station, number].mapping * receiver.zenith
                start_satellite(receiver, track, transmitter, sky[number], system, total, held)
                if track.solved:
                    started = True


@lean_kernel
def _is_new(transmitter: TransmitterRecord) -> bool:
    for bias in transmitter.bias:  # noqa: SIM110 (numba has no generator expressions)
        if math.isfinite(bias):
            return False
    return True


@lean_kernel
def _may_hold(receiver: ReceiverRecord, track: TrackRecord, now: float) -> bool:
    levelled = 0
    for band in range(BAND_COUNT):
        if track.carriers[band].levelled:
            levelled += 1
    # A station may send one system less often than the others.
    interval = max(receiver.interval, min(track.gap, CORRELATION_TIME))
    return levelled >= 2 and now - track.solved_at <= max(1.1 * interval, _LEAST_HOLD)


@kernel
def _store_links(links: Links, satellites: Ints, system: int, now: float) -> None:
    drifts = np.zeros((len(satellites), 2))
    for station, receiver in enumerate(links.receivers):
        for place, number in enumerate(satellites):
            track = links.tracks[station, number]
            if not track.solved:
                continue
            ionosphere = track.slant_ionosphere - receiver.dispersive[system]
            if track.valued:
                drifts[place, 0] += (ionosphere - track.ionosphere) / track.variance_factor
                drifts[place, 1] += 1 / track.variance_factor
            track.residual = _excess(links, station, number) - receiver.clock[system]
            track.ionosphere = ionosphere
            track.solved_at = now
            track.valued = math.isfinite(ionosphere)
    for station, receiver in enumerate(links.receivers):
        for place, number in enumerate(satellites):
            track = links.tracks[station, number]
            if track.valued and not track.solved:
                track.valued = _may_hold(receiver, track, now)
                if drifts[place, 1] != 0:
                    track.ionosphere += drifts[place, 0] / drifts[place, 1]


@lean_kernel
def _compare_neighbours(links: Links, graph: Graph, satellites: Ints, system: int, sums: Floats) -> None:
    """By station: the weighted sum of its slants less its neighbours' ionospheres, and the sum of weights."""
    sums.fill(0.0)
    tracks = links.tracks
    for edge in graph.edges:
        if not edge.used:
            continue
        for number in satellites:
            for own, other in ((edge.a, edge.b), (edge.b, edge.a)):
                here = tracks[own, number]
                there = tracks[other, number]
                if here.solved and there.valued:
                    weight = (
                        1 / (here.variance_factor + there.variance_factor) / (_SHORTEST_EDGE + edge.length)
                    )
                    sums[own, 0] += weight * (here.slant_ionosphere - there.ionosphere)
                    sums[own, 1] += weight


@kernel
def _follow_dispersive(links: Links, graph: Graph, satellites: Ints, system: int) -> None:
    """Keep each station's ionospheres level with its neighbours', on the mean over the satellites."""
    sums = np.empty((len(links.receivers), 2))
    known = False
    _compare_neighbours(links, graph, satellites, system, sums)
    for receiver in links.receivers:
        if math.isfinite(receiver.dispersive[system]):
            known = True
    for station, receiver in enumerate(links.receivers):
        level = sums[station, 0] / sums[station, 1] if sums[station, 1] else np.nan
        if math.isfinite(level + receiver.dispersive[system]):
            gain = 0.5 * (1 - math.exp(-receiver.interval / _DISPERSIVE_TIME))
            receiver.dispersive[system] += gain * (level - receiver.dispersive[system])
        elif math.isnan(receiver.dispersive[system]):
            for number in satellites:
                track = links.tracks[station, number]
                if track.solved and (math.isfinite(level) or not known):
                    if not known:  # the first station of all chooses the zero
                        level = 0.0
                    known = True
                    receiver.dispersive[system] = level
                    track.ionosphere = track.slant_ionosphere - level
                    track.valued = True


@lean_kernel
def recentre(links: Links, satellites: Ints) -> None:
    """Move what a satellite's or a station's residuals have in common into the clocks.

    Satellites come first. A station's mean is dropped, so it must hold no share of a new ephemeris's step.
    """
    tracks = links.tracks
    for number in satellites:
        total = weights = 0.0
        for station in range(len(tracks)):
            track = tracks[station, number]
            if track.valued:
                total += track.residual / track.variance_factor
                weights += 1 / track.variance_factor
        if weights > 0:
            links.transmitters[number].clock += total / weights
            for station in range(len(tracks)):
                tracks[station, number].residual -= total / weights
    for station in range(len(tracks)):
        total = weights = 0.0
        for number in satellites:
            track = tracks[station, number]
            if track.valued:
                total += track.residual / track.variance_factor
                weights += 1 / track.variance_factor
        for number in satellites:
            if tracks[station, number].valued:
                tracks[station, number].residual -= total / weights


@kernel
def solve_clocks(
    links: Links, graph: Graph, sky: SatelliteArray, systems: Bools, now: float, elapsed: float
) -> None:
    for system in range(MODELLED_SYSTEMS):
        if not systems[system]:
            continue
        satellites = in_view(links.transmitters, system, now)
        if system == GLONASS:
            follow_slopes(links, graph, satellites, elapsed)
        held = forget_lost_datums(links, satellites, system)
        for station, receiver in enumerate(links.receivers):
            for number in satellites:
                if links.tracks[station, number].present:
                    split(
                        receiver,
                        links.tracks[station, number],
                        links.transmitters[number],
                        sky[number],
                        system,
                        held,
                    )
        _advance_clocks(links, satellites, system)
        _take_in_satellites(links, satellites, sky, system, held)
        _store_links(links, satellites, system, now)
        _follow_dispersive(links, graph, satellites, system)
        recentre(links, satellites)
        follow_further_bands(links, satellites, sky, system, elapsed)
