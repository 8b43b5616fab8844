"""Fix a baseline filter's ambiguities, a satellite's bands together and the most precise satellites first.

The clock of each band makes only differences between satellites observable. So one ambiguity a band, the
anchor, takes an arbitrary integer; the others are then double differences against it.
"""

import math

import numpy as np

from filters.estimation.ambiguity.acceptance import passes_ratio
from filters.estimation.ambiguity.search import integer_least_squares
from filters.estimation.kalman import condition
from filters.network.baselines.states import AMBIGUITY, KINDS, SLOPE, BaselineWork, Ends, drop
from filters.network.tables import PairRecord, TrackRecord, holds
from protocols.gnss.jit import Bools, Ints, kernel, lean_kernel
from protocols.gnss.signals import BAND_COUNT, PER_SYSTEM

_FAILURE_RATE = 1e-3
_LEAST_SUCCESS = 0.9
_LEAST_RATIO = 2.5
# Between the two best squared norms, by system. It is widest where a wrong fix is hardest to find later: on
# Galileo's E1 and E5, (3, 4) cycles are exactly an ionosphere.
_LEAST_MARGIN = np.array([14.0, 11.0, 18.0, 14.0, 14.0])
_WIDEST = 0.2  # geometric mean of the conditional σ in cycles, above which no search is worth its time
FIRST_FIX = 4  # satellites, so that the troposphere cannot make up for a wrong integer
_LEAST_AGE = 25.0
# A low satellite whose fix was released waits: what made it misfit would lead the next fix astray.
_LOW, _REST = math.radians(15), 600.0
_RESCUE_PATIENCE = 600.0
_ANCHOR_PATIENCE = 900.0


@lean_kernel
def _floor(work: BaselineWork, state: int) -> float:
    """Antennas are not calibrated on every band, so beyond the first two no ambiguity is better than this."""
    return 0.04**2 if work.owner[state] % KINDS >= AMBIGUITY + 2 else 0.0


@lean_kernel
def _hold(work: BaselineWork, ends: Ends, place: int, band: int, integer: float, now: float) -> None:
    condition(work.x, work.p, work.size[0], work.where[place, AMBIGUITY + band], integer, work.spare[0])
    drop(work, place, AMBIGUITY + band)
    pair = ends.pairs[place]
    pair.fixed[band], pair.integer[band], pair.fixed_at = True, integer, now


@lean_kernel
def _set_anchor(work: BaselineWork, ends: Ends, anchor: int, band: int, now: float) -> None:
    """Turn the band's floats into differences against one of them, plus that one's nearest integer."""
    x, p, n, pivot = work.x, work.p, work.size[0], work.where[anchor, AMBIGUITY + band]
    integer = np.rint(x[pivot])
    for place in range(PER_SYSTEM):
        state = work.where[place, AMBIGUITY + band]
        if state >= 0 and state != pivot:
            x[state] += integer - x[pivot]
            for j in range(n):
                p[state, j] -= p[pivot, j]
            p[state, state] -= p[state, pivot]
            for j in range(n):
                p[j, state] = p[state, j]
    p[pivot, pivot] = 0.0
    if band < 2:  # another anchor is another origin of the GLONASS integers, and that looks like a slope
        p[SLOPE + band, SLOPE + band] += 0.001**2
    _hold(work, ends, anchor, band, integer, now)


@lean_kernel
def keep_anchors(work: BaselineWork, ends: Ends, observed: Bools, now: float) -> None:
    """Anchor each band that has no fixed ambiguity on its highest satellite."""
    most = 0
    for band in range(BAND_COUNT):
        fixed, last, highest = 0, -1, -1
        for place in range(PER_SYSTEM):
            if ends.a[place].live and holds(ends.pairs[place], ends.a[place], ends.b[place], band):
                fixed, last = fixed + 1, place
            elif observed[place] and work.where[place, AMBIGUITY + band] >= 0:
                higher = highest < 0 or ends.sight_a[place].elevation > ends.sight_a[highest].elevation
                highest = place if higher else highest
        most = max(most, fixed)
        if fixed == 1 and most == 1 and highest >= 0 and now - ends.baseline.anchored > _ANCHOR_PATIENCE:
            # Nothing fixes against this anchor. It may be half a cycle off: try another.
            ends.pairs[last].fixed[band], fixed = False, 0
        if fixed == 0 and highest >= 0:
            _set_anchor(work, ends, highest, band, now)
    if most != 1 or now - ends.baseline.anchored > _ANCHOR_PATIENCE:
        ends.baseline.anchored = now


@lean_kernel
def inherit(pair: PairRecord, a: TrackRecord, b: TrackRecord, now: float) -> None:
    """Give a pair the integers that its two links have from the rest of the network, and no others."""
    for band in range(BAND_COUNT):
        one, other = a.carriers[band], b.carriers[band]
        pair.fixed[band], pair.fixed_at = one.levelled and other.levelled, now
        pair.integer[band], pair.arcs[band] = one.integer - other.integer, one.arc + other.arc


@lean_kernel
def rescue(ends: Ends, now: float) -> None:
    """Start a filter that has long fixed nothing afresh, from what shorter edges have found."""
    if ends.baseline.count == 0 or now - ends.baseline.anchored < _RESCUE_PATIENCE:
        return
    known = 0
    for place in range(PER_SYSTEM):
        known += ends.a[place].valued and ends.b[place].valued
    if known >= FIRST_FIX:
        ends.baseline.count, ends.baseline.anchored = 0, now
        for place in range(PER_SYSTEM):
            inherit(ends.pairs[place], ends.a[place], ends.b[place], now)


@kernel
def _try(work: BaselineWork, ends: Ends, places: Ints, now: float) -> bool:
    """Search for the integers of these satellites, and hold them if they pass."""
    states, count = np.empty(len(places) * BAND_COUNT, np.int64), 0
    for place in places:
        for band in range(BAND_COUNT):
            states[count] = work.where[place, AMBIGUITY + band]
            count += states[count] >= 0
    floats, covariance = np.empty(count), np.empty((count, count))
    for i in range(count):
        floats[i] = work.x[states[i]]
        for j in range(count):
            covariance[i, j] = work.p[states[i], states[j]]
        covariance[i, i] += _floor(work, states[i])
    best, first, second, success = integer_least_squares(floats, covariance)
    fits = first < count + 4 * math.sqrt(2 * count) and second > first + _LEAST_MARGIN[ends.system]
    if not (fits and success > _LEAST_SUCCESS):
        return False
    if not passes_ratio(first, second, success, _FAILURE_RATE, _LEAST_RATIO):
        return False
    for i in range(count):
        owner = work.owner[states[i]]
        work.p[states[i], states[i]] += _floor(work, states[i])
        _hold(work, ends, owner // KINDS, owner % KINDS - AMBIGUITY, best[i], now)
    return True


@kernel
def _candidates(work: BaselineWork, ends: Ends, observed: Bools, now: float) -> tuple[Ints, int]:
    """The satellites with floats, most precise first, and the number of those without."""
    places, widths, count, fixed = np.empty(PER_SYSTEM, np.int64), np.empty(PER_SYSTEM), 0, 0
    for place in range(PER_SYSTEM):
        width = 0.0
        for band in range(BAND_COUNT * observed[place]):
            state = work.where[place, AMBIGUITY + band]
            width = max(width, work.p[state, state]) if state >= 0 else width
        fixed += observed[place] and width == 0
        pair, low = ends.pairs[place], ends.sight_a[place].elevation < _LOW
        if width > 0 and now - pair.since >= _LEAST_AGE and not (low and now - pair.released_at < _REST):
            at = count
            while at > 0 and widths[at - 1] > width:
                places[at], widths[at] = places[at - 1], widths[at - 1]
                at -= 1
            places[at], widths[at] = place, width
            count += 1
    return places[:count], fixed


@kernel
def _promising(work: BaselineWork, places: Ints) -> int:
    """How many of the leading satellites are precise enough, taken together, to be worth a search."""
    room = len(places) * BAND_COUNT
    states, root = np.empty(room, np.int64), np.empty((room, room))
    count, logarithm, most = 0, 0.0, 0
    for index, place in enumerate(places):
        for band in range(BAND_COUNT):
            states[count] = work.where[place, AMBIGUITY + band]
            if states[count] < 0:
                continue
            for j in range(count + 1):  # one more row of the Cholesky factor
                rest = work.p[states[count], states[j]]
                for k in range(j):
                    rest -= root[count, k] * root[j, k]
                root[count, j] = rest / root[j, j] if j < count else math.sqrt(rest)
            logarithm += math.log(root[count, count])
            count += 1
        if logarithm < count * math.log(_WIDEST):
            most = index + 1
    return most


@kernel
def fix(work: BaselineWork, ends: Ends, observed: Bools, settled: bool, now: float) -> None:
    """`settled` says that another system has fixed the edge."""
    places, fixed = _candidates(work, ends, observed, now)
    if fixed >= FIRST_FIX or (settled and fixed > 1):
        # What the satellites share is known by now. One by one, a biased one holds up no other.
        for index in range(len(places)):
            if _promising(work, places[index : index + 1]):
                _try(work, ends, places[index : index + 1], now)
        return
    least = max(min(2 if settled else FIRST_FIX, observed.sum()) - fixed, 1)
    if ends.baseline.updates % 2 and len(places) > least:
        # Every other time, do without one of them in turn.
        for index in range(ends.baseline.updates // 2 % len(places), len(places) - 1):
            places[index] = places[index + 1]
        places = places[:-1]
    count = _promising(work, places)
    while count >= least and not _try(work, ends, places[:count], now):
        count = max(count - 1 - count // 4, least) if count > least else 0
