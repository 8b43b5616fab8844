"""The states of a baseline filter: which there are, and when they come and go.

One filter serves one system on one edge. The states that the systems have in common come first; they are
handed from filter to filter, which costs far less than one filter for all. Then each satellite has an
ionosphere, a non-dispersive error (orbit, turbulence, slow multipath), a code bias between the two receivers,
and an ambiguity on each band, until its integer is held.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.estimation.kalman import reset_state
from filters.estimation.marginal import replace_marginal
from filters.models.link import LinkArray
from filters.models.satellite import SatelliteArray
from filters.network.baselines.priors import (
    code_bias_variance,
    geometry_sigma,
    gradient_variance,
    ionosphere_variance,
    weather_variance,
)
from filters.network.tables import (
    COMMON_STATES,
    CORRELATION_TIME,
    FLOAT,
    MOST_STATES,
    NO_ROOM,
    NO_SIGNAL,
    SHARED_SIGNAL,
    UNSTATED,
    BaselineRecord,
    EdgeRecord,
    Graph,
    PairArray,
    ReceiverRecord,
    TrackArray,
    TrackRecord,
    is_fixed,
)
from protocols.gnss.jit import Floats, Ints, kernel, lean_kernel
from protocols.gnss.signals import BAND_COUNT, GLONASS, MODELLED_SATELLITES, PER_SYSTEM, SIGNAL_COUNT

# Mean and difference of the wet zenith delays, and the difference of their gradients; mean and difference of
# the vertical ionospheres; the error of the baseline's coordinates; and then, not in common, the GLONASS
# slopes of two bands.
ZENITH, ZENITH_DIFFERENCE, GRADIENT_EAST, GRADIENT_NORTH, VERTICAL, VERTICAL_DIFFERENCE = range(6)
EAST, NORTH, UP, SLOPE = range(6, COMMON_STATES + 1)
SHARED = SLOPE + 2
IONOSPHERE, GEOMETRY, CODE_BIAS, AMBIGUITY = range(4)
KINDS = AMBIGUITY + BAND_COUNT
UNOWNED = -1
NUISANCES = 24  # a clock per band, and one per pair of code signals

_AMBIGUITY_VARIANCE = 1e6  # cycles²: wide enough to say nothing, and narrow enough to cost no precision
# s that an arc must last before it is fixed or learned from. Those of a station that sends nonsense do not.
LEAST_AGE = 25.0
# m. A satellite that has just come into view grazes what hid it, and diffraction delays it for some minutes.
_GRAZING = 0.03


class BaselineWork(NamedTuple):
    """One filter, unpacked."""

    x: Floats
    p: Floats
    owner: Ints  # of each state: number · KINDS + kind, or UNOWNED for one that is shared or to be dropped
    where: Ints  # (MODELLED_SATELLITES, KINDS): the inverse, -1 where there is no such state
    size: Ints  # one element: the number of states
    spare: Floats  # (2, states)


class Ends(NamedTuple):
    """An edge's records, as one system's filter sees them. Arrays go by satellite.

    Only `edge`, `baseline` and `pairs` may be written. Edges on other threads read the rest.
    """

    system: int
    satellites: Ints  # those on its datum that both stations track, the highest first
    edge: EdgeRecord
    baseline: BaselineRecord
    pairs: PairArray
    sky: SatelliteArray
    a: TrackArray  # tracks
    b: TrackArray
    sight_a: LinkArray  # the model's links
    sight_b: LinkArray
    receiver_a: ReceiverRecord
    receiver_b: ReceiverRecord


@kernel
def new_work() -> BaselineWork:
    room = MOST_STATES + NUISANCES
    return BaselineWork(
        np.zeros(room),
        np.empty((room, room)),
        np.empty(room, np.int64),
        np.empty((MODELLED_SATELLITES, KINDS), np.int64),
        np.zeros(1, np.int64),
        np.empty((2, room)),
    )


@lean_kernel
def unpack(work: BaselineWork, ends: Ends, packed: Floats) -> None:
    x = work.x
    p = work.p
    where = work.where
    baseline = ends.baseline
    for number in ends.satellites:
        for kind in range(KINDS):
            where[number, kind] = -1
    work.size[0] = baseline.count
    at = 0
    for i in range(baseline.count):
        x[i] = baseline.x[i]
        work.owner[i] = baseline.owner[i]
        if baseline.owner[i] != UNOWNED:
            where[baseline.owner[i] // KINDS, baseline.owner[i] % KINDS] = i
        for j in range(i + 1):
            p[i, j] = p[j, i] = packed[at + j]
        at += i + 1


@lean_kernel
def pack(work: BaselineWork, baseline: BaselineRecord, packed: Floats) -> None:
    """Store the filter without its dropped states."""
    x = work.x
    p = work.p
    owner = work.owner
    count = 0
    at = 0
    for i in range(work.size[0]):
        if i >= SHARED and owner[i] == UNOWNED:
            continue
        baseline.x[count] = x[i]
        baseline.owner[count] = owner[i]
        count += 1
        for j in range(i + 1):
            if j < SHARED or owner[j] != UNOWNED:
                packed[at] = p[i, j]
                at += 1
    baseline.count = count


@lean_kernel
def drop(work: BaselineWork, number: int, kind: int) -> None:
    if work.where[number, kind] >= 0:
        work.owner[work.where[number, kind]] = UNOWNED
        work.where[number, kind] = -1


@lean_kernel
def _add(work: BaselineWork, number: int, kind: int, mean: float, variance: float) -> None:
    state = work.size[0]
    work.size[0] += 1
    work.owner[state] = number * KINDS + kind
    work.where[number, kind] = state
    reset_state(work.x, work.p, state + 1, state, mean, variance)


@lean_kernel
def shared_variance(edge: EdgeRecord, state: int) -> float:
    """The prior of a state that belongs to no satellite, m²."""
    if state == ZENITH:  # the wet delay lies between 0 and 0.4 m, and the a-priori one knows no weather
        return 0.15**2
    if state == ZENITH_DIFFERENCE:
        # 2 mm side by side, 2 cm at 40 km, 4 mm per 100 m of height; at most that of two unrelated delays.
        return min(0.002**2 + 1e-8 * edge.length + (4e-5 * edge.rise) ** 2, 0.2**2)
    if state in (GRADIENT_EAST, GRADIENT_NORTH):
        return gradient_variance(edge, edge.x[GRADIENT_EAST] ** 2 + edge.x[GRADIENT_NORTH] ** 2)
    if state == VERTICAL:  # no model is subtracted, and 5 m is an ordinary day's 30 TECU
        return 5.0**2
    if state == VERTICAL_DIFFERENCE:
        return 2 * ionosphere_variance(edge)
    if state < SLOPE:  # a survey's errors, loading that is not modelled, and the antennas
        variance = 0.012**2 if state == UP else 0.005**2
        return variance if edge.calibrated else 16 * variance
    return 0.0015**2  # what the bands' slopes differ by


@lean_kernel
def _add_to_slopes(work: BaselineWork, variance: float) -> None:
    """A delay in the receiver makes the same slope, in metres, on both bands."""
    for i in range(SLOPE, SHARED):
        for j in range(SLOPE, SHARED):
            work.p[i, j] += variance


@lean_kernel
def doubt_slopes(work: BaselineWork) -> None:
    """Allow for a GLONASS code-phase bias that is not known: makes differ by up to 3 cm a channel."""
    _add_to_slopes(work, 0.02**2)


@lean_kernel
def start(work: BaselineWork, ends: Ends) -> None:
    work.size[0] = SHARED
    for state in range(SHARED):
        work.owner[state] = UNOWNED
        reset_state(work.x, work.p, state + 1, state, 0.0, shared_variance(ends.edge, state))
    _add_to_slopes(work, 0.0025**2)  # what a stated bias misses, or another anchor changes
    if ends.system == GLONASS and ends.baseline.glonass_ifb_variance > 0:  # remembered from an earlier run
        work.x[SLOPE] = ends.baseline.glonass_ifb[0]
        work.x[SLOPE + 1] = ends.baseline.glonass_ifb[1]
        _add_to_slopes(work, ends.baseline.glonass_ifb_variance)
    elif min(ends.receiver_a.glonass_trust, ends.receiver_b.glonass_trust) == UNSTATED:
        doubt_slopes(work)


@lean_kernel
def take_common(work: BaselineWork, edge: EdgeRecord) -> None:
    """Adopt what all systems have found of the common states."""
    if edge.p[0, 0] > 0:
        replace_marginal(work.x, work.p, work.size[0], edge.x, edge.p)


@lean_kernel
def give_common(work: BaselineWork, edge: EdgeRecord) -> None:
    for i in range(COMMON_STATES):
        edge.x[i] = work.x[i]
        for j in range(COMMON_STATES):
            edge.p[i, j] = work.p[i, j]


def shift_station(graph: Graph, row: int, shift: Floats) -> None:
    """Follow a small correction to a station's coordinates: east, north and up, m."""
    for end, sign in (("a", 1), ("b", -1)):
        own = graph.edges["used"] & (graph.edges[end] == row)
        graph.edges["x"][own, EAST : UP + 1] += sign * shift
        graph.baselines["x"][own, :, EAST : UP + 1] += sign * shift


@lean_kernel
def _code_key(track: TrackRecord, f: int, g: int) -> int:
    one = track.carriers[f].code_signal
    two = track.carriers[g].code_signal
    return SHARED_SIGNAL[one] * SIGNAL_COUNT + SHARED_SIGNAL[two]


@lean_kernel
def code_bands(a: TrackRecord, b: TrackRecord) -> tuple[int, int, int]:
    """The first two bands on which both ends have code, and a key of the four signals; -1 without them."""
    first = -1
    for band in range(BAND_COUNT):
        if math.isfinite(a.carriers[band].code - b.carriers[band].code):
            if first >= 0:
                key = _code_key(a, first, band) * SIGNAL_COUNT**2 + _code_key(b, first, band)
                return first, band, key
            first = band
    return -1, -1, -1


@lean_kernel
def shared_bands(a: TrackRecord, b: TrackRecord) -> int:
    """On how many bands both tracks have a phase at this epoch."""
    if not (a.present and b.present):
        return 0
    count = 0
    for band in range(BAND_COUNT):
        if math.isfinite(a.carriers[band].phase - b.carriers[band].phase):
            count += 1
    return count


@lean_kernel
def retire(work: BaselineWork, ends: Ends) -> None:
    """Drop the states of satellites that have set or were fixed wrongly, and of arcs that have ended."""
    for state in range(SHARED, work.size[0]):
        number, kind = divmod(work.owner[state], KINDS)
        pair = ends.pairs[number]
        a = ends.a[number]
        b = ends.b[number]
        band = max(kind - AMBIGUITY, 0)
        gone = pair.spoiled or not (a.live and b.live)
        if gone and kind == CODE_BIAS:
            pair.code_bias = work.x[state]
            pair.code_variance = 0.0 if pair.spoiled else work.p[state, state]
        slipped = kind >= AMBIGUITY and pair.arcs[band] != a.carriers[band].arc + b.carriers[band].arc
        if gone or slipped:
            drop(work, number, kind)


@lean_kernel
def geometry_variance(ends: Ends, number: int, risen: bool) -> float:
    """The prior of a satellite's non-dispersive state, whose unit is `geometry_sigma`."""
    variance = weather_variance(ends.edge)
    if risen:
        sigma = geometry_sigma(ends.edge.length, ends.sky[number], ends.sight_a[number].elevation)
        variance += (_GRAZING / sigma) ** 2
    return variance


@lean_kernel
def _admit_satellite(work: BaselineWork, ends: Ends, number: int, key: int) -> None:
    pair = ends.pairs[number]
    a = ends.a[number]
    b = ends.b[number]
    level = ionosphere_variance(ends.edge)
    variance = code_bias_variance(number // PER_SYSTEM, key)
    _add(work, number, IONOSPHERE, 0.0, level)
    # On a new edge every satellite is new, and a spoiled one starts again in the open sky.
    risen = ends.edge.age > 2 * CORRELATION_TIME and not pair.spoiled
    _add(work, number, GEOMETRY, 0.0, geometry_variance(ends, number, risen))
    if key == pair.code_key and pair.code_variance > 0:  # known from its last pass, but it may have drifted
        _add(work, number, CODE_BIAS, pair.code_bias, min(pair.code_variance + variance / 10, variance))
    else:
        _add(work, number, CODE_BIAS, 0.0, variance)
    pair.code_key = key
    pair.spoiled = False
    pair.activity = 0.0
    pair.level = level
    pair.dispersive = pair.first_dispersive = a.dispersive - b.dispersive
    pair.stepped = a.stepped - b.stepped
    pair.reach = 0.0


@lean_kernel
def admit(work: BaselineWork, ends: Ends, number: int, now: float) -> bool:
    """Give a satellite the states that its observations need. Returns whether they can be used."""
    pair = ends.pairs[number]
    a = ends.a[number]
    b = ends.b[number]
    bands = shared_bands(a, b)
    if bands < 2:
        return False
    key = code_bands(a, b)[2]
    if work.where[number, IONOSPHERE] < 0:
        if key < 0:
            return False
        if work.size[0] + AMBIGUITY + bands > MOST_STATES:
            ends.edge.counts_a[NO_ROOM] += 1
            ends.edge.counts_b[NO_ROOM] += 1
            return False
        _admit_satellite(work, ends, number, key)
    elif key >= 0 and key != pair.code_key:
        pair.code_key = key
        state = work.where[number, CODE_BIAS]
        reset_state(work.x, work.p, work.size[0], state, 0.0, code_bias_variance(number // PER_SYSTEM, key))
    for band in range(BAND_COUNT):
        one = a.carriers[band]
        other = b.carriers[band]
        if one.signal == NO_SIGNAL or other.signal == NO_SIGNAL or is_fixed(pair, a, b, band):
            continue
        if work.where[number, AMBIGUITY + band] < 0 and work.size[0] < MOST_STATES:
            _add(work, number, AMBIGUITY + band, 0.0, _AMBIGUITY_VARIANCE)
            if pair.since != now:
                pair.repairable = pair.fixed[band] != FLOAT and now - pair.since > LEAST_AGE
            pair.fixed[band] = FLOAT
            pair.arcs[band] = one.arc + other.arc
            pair.since = now
    return True
