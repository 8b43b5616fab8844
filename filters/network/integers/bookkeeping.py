"""Runs triangle closure and levelling on the network's tables, and passes on what they decide."""

import numpy as np

from filters.network.integers.levelling import MAY_START, MAY_STAY, MUST_END, NONE, Band, level
from filters.network.integers.triangles import new_scratch, open_satellites
from filters.network.tables import (
    ACCEPTED,
    FLOAT,
    HELD,
    NO_SIGNAL,
    OPEN_TRIANGLE,
    Graph,
    Links,
    PairRecord,
    in_view,
    is_fixed,
    release,
    report_release,
)
from protocols.gnss.jit import Bools, Ints, kernel, lean_kernel
from protocols.gnss.signals import BAND_COUNT, GLONASS, MODELLED_SATELLITES, MODELLED_SYSTEMS

# s for which a link carries on after the last fixed edge to it has ended. That bridges a neighbour's slip and
# new fix, but meanwhile no baseline checks the link.
_LONE_GRACE = 120.0


@kernel
def _gather(links: Links, graph: Graph, satellites: Ints) -> tuple[Ints, Bools]:
    """The edges' integers by band, edge and satellite, and the bands that anyone tracks."""
    tracks = links.tracks
    edges = graph.edges
    pairs = graph.pairs
    fixed = np.full((BAND_COUNT, len(edges), len(satellites)), NONE)
    bands = np.zeros(BAND_COUNT, np.bool_)
    for station in range(len(tracks)):
        for number in satellites:
            track = tracks[station, number]
            if not track.live:
                continue
            for band in range(BAND_COUNT):
                if track.carriers[band].signal != NO_SIGNAL:
                    bands[band] = True
    for index, edge in enumerate(edges):
        if not edge.used:
            continue
        for place, number in enumerate(satellites):
            pair = pairs[index, number]
            a = tracks[edge.a, number]
            b = tracks[edge.b, number]
            for band in range(BAND_COUNT):
                if is_fixed(pair, a, b, band):
                    fixed[band, index, place] = pair.integer[band]
    return fixed, bands


@lean_kernel
def _release(links: Links, graph: Graph, index: int, number: int, now: float) -> None:
    edge = graph.edges[index]
    pair = graph.pairs[index, number]
    release(pair, now)
    report_release(pair, links.tracks[edge.a, number], links.tracks[edge.b, number])
    links.receivers[edge.a].counts[OPEN_TRIANGLE] += 1
    links.receivers[edge.b].counts[OPEN_TRIANGLE] += 1


@lean_kernel
def _standing(pair: PairRecord) -> int:
    for fixed in pair.fixed:
        if fixed == ACCEPTED:
            return ACCEPTED
    return HELD


@lean_kernel
def _close(links: Links, graph: Graph, triangle: Ints, number: int, withdrawn: Bools, now: float) -> None:
    """Release the edges of an open triangle: those that are only accepted, or else all three."""
    weakest = HELD
    for index in triangle:
        weakest = min(weakest, _standing(graph.pairs[index, number]))
    for index in triangle:
        if _standing(graph.pairs[index, number]) == weakest:
            _release(links, graph, index, number, now)
            withdrawn[index] = True


@kernel
def _close_triangles(
    links: Links, graph: Graph, satellites: Ints, fixed: Ints, bands: Bools, now: float
) -> None:
    sums, found = new_scratch(len(satellites))
    withdrawn = np.zeros(len(graph.edges), np.bool_)
    for band in range(BAND_COUNT):
        if not bands[band]:
            continue
        for triangle in graph.triangles:
            if not open_satellites(fixed[band], triangle, sums, found):
                continue
            for place in range(len(satellites)):
                if found[place]:
                    _close(links, graph, triangle, satellites[place], withdrawn, now)
                for index in triangle:
                    if not withdrawn[index]:
                        continue
                    for other in range(BAND_COUNT):
                        fixed[other, index, place] = NONE
                    withdrawn[index] = False


@lean_kernel
def _read(links: Links, band: Band, satellites: Ints, f: int, lone_station: int, now: float) -> None:
    tracks = links.tracks
    integers = band.integers
    alone = band.alone
    for station in range(len(tracks)):
        member = links.receivers[station].member and lone_station in (-1, station)
        for place, number in enumerate(satellites):
            track = tracks[station, number]
            carrier = track.carriers[f]
            integers[station, place] = carrier.integer if member and carrier.levelled else NONE
            alone[station, place] = MAY_STAY if now - track.tied <= _LONE_GRACE else MUST_END
            if track.doubted:
                alone[station, place] = MUST_END
            elif station == lone_station and carrier.signal != NO_SIGNAL:
                alone[station, place] = MAY_START


@kernel
def _write(links: Links, band: Band, satellites: Ints, system: int, f: int, now: float) -> None:
    """Store the integers. A station or satellite that kept none has a new datum, and so needs a new bias."""
    tracks = links.tracks
    integers = band.integers
    kept = np.zeros(len(satellites), np.bool_)
    for station in range(len(tracks)):
        keeps = False
        for place, number in enumerate(satellites):
            track = tracks[station, number]
            levelled = integers[station, place] != NONE
            carrier = track.carriers[f]
            if levelled and carrier.levelled and carrier.integer == integers[station, place]:
                keeps = True
                kept[place] = True
            carrier.levelled = levelled
            carrier.integer = integers[station, place] if levelled else 0
            if band.tied[station, place]:
                track.tied = now
        if not keeps:
            links.receivers[station].bias[system, f] = np.nan
            if system == GLONASS and f < 2:
                links.receivers[station].glonass_ifb[f] = np.nan
    for place, number in enumerate(satellites):
        if not kept[place]:
            links.transmitters[number].bias[f] = np.nan


@kernel
def _level_system(links: Links, graph: Graph, ends: Ints, system: int, lone_station: int, now: float) -> None:
    satellites = in_view(links.transmitters, system, now)
    fixed, bands = _gather(links, graph, satellites)
    _close_triangles(links, graph, satellites, fixed, bands, now)
    by_link = (len(links.tracks), len(satellites))
    by_pair = (len(ends), len(satellites))
    integers = np.empty(by_link, np.int64)
    alone = np.empty(by_link, np.int64)
    tied = np.empty(by_link, np.bool_)
    datums = np.empty(len(ends), np.int64)
    refuted = np.zeros(by_pair, np.bool_)
    for f in range(BAND_COUNT):
        if not bands[f]:
            continue
        band = Band(ends, fixed[f], integers, alone, datums, tied, refuted)
        _read(links, band, satellites, f, lone_station, now)
        level(band)
        _write(links, band, satellites, system, f, now)
        for index in range(len(ends)):
            if system == GLONASS and f < 2:
                graph.edges[index].datum[f] = np.nan if datums[index] == NONE else datums[index]
            for place in range(len(satellites)):
                if refuted[index, place]:
                    _release(links, graph, index, satellites[place], now)
                    refuted[index, place] = False
    for station in range(len(links.tracks)):
        for number in satellites:
            links.tracks[station, number].doubted = False


@kernel
def close_and_level(links: Links, graph: Graph, systems: Bools, lone_stations: Ints, now: float) -> None:
    """A system's lone station, unless it is -1, serves by itself: its links need no fixed edge."""
    ends = np.empty((len(graph.edges), 2), np.int64)
    for index, edge in enumerate(graph.edges):
        ends[index, 0] = edge.a
        ends[index, 1] = edge.b
    for system in range(MODELLED_SYSTEMS):
        if systems[system]:
            _level_system(links, graph, ends, system, lone_stations[system], now)


@lean_kernel
def inherit_integers(links: Links, graph: Graph, index: int) -> None:
    """Start a new edge from the integers that its ends already have."""
    edge = graph.edges[index]
    for number in range(MODELLED_SATELLITES):
        pair = graph.pairs[index, number]
        a = links.tracks[edge.a, number]
        b = links.tracks[edge.b, number]
        for band in range(BAND_COUNT):
            one = a.carriers[band]
            other = b.carriers[band]
            pair.fixed[band] = HELD if one.levelled and other.levelled else FLOAT
            pair.integer[band] = one.integer - other.integer
            pair.arcs[band] = one.arc + other.arc
