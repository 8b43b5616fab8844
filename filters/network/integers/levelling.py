"""Stage 3: from the edges' integers to one integer per station and satellite, on one band of one system.

An edge from a to b says N[a,s] − N[b,s] = its own integer + a datum that is the same for all its satellites.
A spanning tree of links takes arbitrary integers and the rest follow. A link keeps its integer for as long as
its arc lasts and fixed edges bear it out, so the datum outlives any one station or satellite.
"""

from typing import NamedTuple

import numpy as np

from protocols.gnss.jit import Bools, Ints, kernel, lean_kernel

NONE = np.iinfo(np.int64).min

# What a link may do while no fixed edge joins it to another.
MUST_END, MAY_STAY, MAY_START = range(3)


class Band(NamedTuple):
    ends: Ints  # (edges, 2): stations a and b
    fixed: Ints  # (edges, satellites): the edges' integers, or NONE
    integers: Ints  # (stations, satellites): the levelled ones, or NONE; updated in place
    alone: Ints  # (stations, satellites): MUST_END, MAY_STAY or MAY_START
    datums: Ints  # (edges,): the result; NONE for an edge that is not tied in
    tied: Bools  # (stations, satellites): the result; a fixed edge bears the link out
    refuted: Bools  # (edges, satellites): the result; it contradicts a loop of other edges


@lean_kernel
def commonest(values: Ints, count: int) -> tuple[int, int]:
    """The value that most of the first `count` have, and how many have it. NONE without a majority."""
    # Boyer and Moore's vote: only a value that has a majority is sure to lead at the end.
    leader = NONE
    lead = 0
    for i in range(count):
        if lead == 0:
            leader = values[i]
        lead += 1 if values[i] == leader else -1
    votes = 0
    for i in range(count):
        if values[i] == leader:
            votes += 1
    return (leader, votes) if 2 * votes > count else (NONE, 0)


@lean_kernel
def _count(line: Ints) -> int:
    count = 0
    for value in line:
        if value != NONE:
            count += 1
    return count


@lean_kernel
def _clear(line: Ints) -> None:
    for index in range(len(line)):
        line[index] = NONE


@lean_kernel
def _root(parents: Ints, heights: Ints, station: int) -> int:
    """Union-find in which heights[r] is N[r] − N[parent of r]. Afterwards the parent is the root."""
    root = station
    height = 0
    while parents[root] != root:
        height += heights[root]
        root = parents[root]
    while station != root:
        parent = parents[station]
        own = heights[station]
        parents[station] = root
        heights[station] = height
        station = parent
        height = height - own
    return root


@lean_kernel
def _join(parents: Ints, heights: Ints, a: int, b: int, difference: int) -> bool:
    """Record N[a] − N[b]. False if that contradicts what is recorded."""
    root_a = _root(parents, heights, a)
    root_b = _root(parents, heights, b)
    if root_a == root_b:
        return heights[a] - heights[b] == difference
    parents[root_b] = root_a
    heights[root_b] = heights[a] - heights[b] - difference
    return True


@lean_kernel
def _separate(parents: Ints, heights: Ints) -> None:
    for station in range(len(parents)):
        parents[station] = station
        heights[station] = 0


@lean_kernel
def _best_group(parents: Ints, heights: Ints, held: Ints, scores: Ints) -> int:
    """The root of the largest group. One in which any `held` is not NONE counts half as much again."""
    for station in range(len(parents)):
        scores[station] = 0
    # Each station scores 4, so that a score is even until its group gets the bonus, and odd from then on.
    for station in range(len(parents)):
        scores[_root(parents, heights, station)] += 4
    for station in range(len(parents)):
        root = parents[station]
        has_bonus = scores[root] % 2 == 1
        if held[station] != NONE and not has_bonus:
            scores[root] += scores[root] // 2 + 1
    best = 0
    for station in range(len(parents)):
        if scores[station] > scores[best]:
            best = station
    return best


@lean_kernel
def _keep_one_network(band: Band, parents: Ints, heights: Ints, scratch: Ints) -> None:
    """Leave integers only to the best group of stations that fixed edges join; start it if it has none."""
    ends = band.ends
    fixed = band.fixed
    integers = band.integers
    stations, satellites = integers.shape
    _separate(parents, heights)
    for edge in range(len(ends)):
        if _count(fixed[edge]) >= 2:
            _join(parents, heights, ends[edge, 0], ends[edge, 1], 0)
        else:  # an anchor by itself says nothing
            _clear(fixed[edge])
    for station in range(stations):
        scratch[0, station] = 0 if _count(integers[station]) else NONE
    main = _best_group(parents, heights, scratch[0], scratch[1])
    held = False
    for station in range(stations):
        if parents[station] != main:
            _clear(integers[station])
        elif scratch[0, station] != NONE:
            held = True
    for edge in range(len(ends)):
        if parents[ends[edge, 0]] != main:
            _clear(fixed[edge])
        if not held and _count(fixed[edge]):
            for satellite in range(satellites):
                integers[ends[edge, 0], satellite] = 0 if fixed[edge, satellite] != NONE else NONE
            held = True


@lean_kernel
def _bring_in_stations(band: Band, counts: Ints) -> None:
    """Give each station without integers those of a neighbour, less their edge's."""
    ends = band.ends
    fixed = band.fixed
    integers = band.integers
    for station in range(len(integers)):
        counts[station] = _count(integers[station])
    grown = True
    while grown:
        grown = False
        for edge in range(len(ends)):
            a = ends[edge, 0]
            b = ends[edge, 1]
            if (counts[a] == 0) == (counts[b] == 0):
                continue
            old, new, sign = (a, b, -1) if counts[a] else (b, a, 1)
            for satellite in range(integers.shape[1]):
                if fixed[edge, satellite] != NONE and integers[old, satellite] != NONE:
                    integers[new, satellite] = integers[old, satellite] + sign * fixed[edge, satellite]
                    counts[new] += 1
                    grown = True


@lean_kernel
def _find_datums(band: Band, votes: Ints) -> None:
    ends = band.ends
    fixed = band.fixed
    integers = band.integers
    for edge in range(len(ends)):
        count = 0
        for satellite in range(integers.shape[1]):
            a = integers[ends[edge, 0], satellite]
            b = integers[ends[edge, 1], satellite]
            if a != NONE and b != NONE and fixed[edge, satellite] != NONE:
                votes[count] = a - b - fixed[edge, satellite]
                count += 1
        band.datums[edge] = commonest(votes, count)[0]


@lean_kernel
def _join_links(band: Band, satellite: int, parents: Ints, heights: Ints) -> None:
    """Group a satellite's links by fixed edges. Those that agree with the past go first and so prevail."""
    ends = band.ends
    fixed = band.fixed
    integers = band.integers
    datums = band.datums
    _separate(parents, heights)
    for agreeing in (True, False):
        for edge in range(len(ends)):
            if fixed[edge, satellite] == NONE or datums[edge] == NONE:
                continue
            a = ends[edge, 0]
            b = ends[edge, 1]
            difference = fixed[edge, satellite] + datums[edge]
            old_a = integers[a, satellite]
            old_b = integers[b, satellite]
            if agreeing == (old_a != NONE and old_b != NONE and old_a - old_b == difference):
                band.refuted[edge, satellite] = not _join(parents, heights, a, b, difference)


@lean_kernel
def _level_satellite(band: Band, satellite: int, parents: Ints, heights: Ints, scratch: Ints) -> None:
    integers = band.integers
    held = scratch[0]
    votes = scratch[1]
    _join_links(band, satellite, parents, heights)
    for station in range(len(parents)):
        held[station] = integers[station, satellite]
    main = _best_group(parents, heights, held, votes)
    size = 0
    count = 0
    for station in range(len(parents)):
        if parents[station] != main:
            continue
        size += 1
        if held[station] != NONE:
            votes[count] = held[station] - heights[station]
            count += 1
    origin = commonest(votes, count)[0] if count else 0
    for station in range(len(parents)):
        integer = origin + heights[station]
        # A link that was levelled wrongly drops out for an epoch, so that its users see the change.
        sound = parents[station] == main and origin != NONE and held[station] in (NONE, integer)
        if size == 1 and band.alone[station, satellite] == MAY_START and held[station] == NONE:
            sound = True
            integer = 0
        elif size == 1:
            sound = sound and held[station] != NONE and band.alone[station, satellite] != MUST_END
        integers[station, satellite] = integer if sound else NONE
        band.tied[station, satellite] = sound and size > 1


@kernel
def level(band: Band) -> None:
    """Bring `band.integers` up to date. A link that was levelled before and still is has the same integer."""
    stations, satellites = band.integers.shape
    parents = np.empty(stations, np.int64)
    heights = np.empty(stations, np.int64)
    scratch = np.empty((2, max(stations, satellites)), np.int64)
    _keep_one_network(band, parents, heights, scratch)
    _bring_in_stations(band, scratch[0])
    _find_datums(band, scratch[0])
    for satellite in range(satellites):
        _level_satellite(band, satellite, parents, heights, scratch)
