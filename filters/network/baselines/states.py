"""The states of a baseline filter: which there are, and how they move from one update to the next.

One filter serves one system on one edge. The states that the systems have in common come first; they are
handed from filter to filter, which costs far less than one filter for all. Then each satellite has an
ionosphere, a non-dispersive error (orbit, turbulence, slow multipath), a code bias between the two receivers,
and an ambiguity on each band, until its integer is held.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.estimation.kalman import observe_state, predict, reset_state
from filters.estimation.marginal import replace_marginal
from filters.models.elevation import obliquity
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
    PairRecord,
    ReceiverRecord,
    TrackArray,
    TrackRecord,
    is_fixed,
    is_held,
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

_AMBIGUITY_VARIANCE = 1e6  # cycles²
# Correlation times, s.
_IONOSPHERE_TIME = 3000.0
_VERTICAL_TIME = 3600.0
_GEOMETRY_TIME = 600.0
_GRADIENT_TIME = 3 * 3600.0
_ZENITH_TIME = 4 * 3600.0
_POSITION_TIME = 12 * 3600.0
_CODE_BIAS_TIME = 6 * 3600.0
# s that an arc must last before it is fixed or learned from. Those of a station that sends nonsense do not.
LEAST_AGE = 25.0
_MEMORY = 1200.0  # of the learned variances: a travelling wave's period, or a shower's life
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
    """An edge's records, as one system's filter sees them. Arrays go by satellite."""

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
def _learn(
    work: BaselineWork, ends: Ends, kind: int, variance: float, sums: Floats, gain: float, now: float
) -> None:
    """Take in the states of one kind that the data have reached. None counts for more than 4σ."""
    # A float's ionosphere rests on the code alone, and would teach that code's errors.
    squares = 0.0
    shares = 0.0
    reached = 0.5 if kind == IONOSPHERE else 0.9
    for number in ends.satellites:
        state = work.where[number, kind]
        if (
            state >= 0
            and work.p[state, state] < reached * variance
            and now - ends.pairs[number].since > LEAST_AGE
        ):
            squares += min(work.x[state] ** 2, 16 * variance)
            shares += 1 - work.p[state, state] / variance
    if shares > 0:
        sums[0] += gain * (squares - sums[0])
        sums[1] += gain * (shares - sums[1])


@lean_kernel
def learn_atmosphere(work: BaselineWork, ends: Ends, elapsed: float, now: float) -> None:
    edge = ends.edge
    gain = min(elapsed / min(edge.age + elapsed, _MEMORY), 1.0)
    _learn(work, ends, IONOSPHERE, ionosphere_variance(edge), edge.level, gain, now)
    _learn(work, ends, GEOMETRY, weather_variance(edge), edge.weather, gain, now)


@lean_kernel
def _loosen(work: BaselineWork, ends: Ends, number: int, variance: float) -> None:
    """Widen the prior of a float satellite's ionosphere, along the line on which its ambiguities follow."""
    pair = ends.pairs[number]
    line = work.spare[0]
    n = work.size[0]
    for state in range(n):
        line[state] = state == work.where[number, IONOSPHERE]
    for band in range(BAND_COUNT):
        if is_held(pair, ends.a[number], ends.b[number], band):
            return
        if work.where[number, AMBIGUITY + band] >= 0:
            slant = ends.sky[number].mu[band] * obliquity(ends.sight_a[number].elevation)
            line[work.where[number, AMBIGUITY + band]] = slant / ends.sky[number].wavelength[band]
    for i in range(n):
        for j in range(n * (line[i] != 0)):
            work.p[i, j] += variance * (line[i] * line[j])


@lean_kernel
def refit_ionospheres(work: BaselineWork, ends: Ends) -> None:
    """Keep a float satellite's prior at the edge's level, or at its own if it has moved farther."""
    common = ionosphere_variance(ends.edge)
    for number in ends.satellites:
        state = work.where[number, IONOSPHERE]
        pair = ends.pairs[number]
        if state < 0:
            continue
        moved = (pair.dispersive - pair.first_dispersive) / obliquity(ends.sight_a[number].elevation)
        pair.reach = max(pair.reach, moved**2)
        level = max(common, pair.reach)
        if level < 0.7 * pair.level and work.p[state, state] > 0.5 * level:
            extra = 1 / (1 / level - 1 / pair.level)
            observe_state(work.x, work.p, work.size[0], state, 0.0, extra, work.spare[0])
            pair.level = level
        elif pair.reach > 1.3 * pair.level:
            _loosen(work, ends, number, level - pair.level)
            pair.level = level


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
def _shared_variance(edge: EdgeRecord, state: int) -> float:
    if state == ZENITH:
        return 0.15**2
    if state == ZENITH_DIFFERENCE:
        return min(0.002**2 + 1e-8 * edge.length + (4e-5 * edge.rise) ** 2, 0.2**2)
    if state in (GRADIENT_EAST, GRADIENT_NORTH):
        return gradient_variance(edge, edge.x[GRADIENT_EAST] ** 2 + edge.x[GRADIENT_NORTH] ** 2)
    if state == VERTICAL:
        return 5.0**2
    if state == VERTICAL_DIFFERENCE:
        return 2 * ionosphere_variance(edge)
    if state < SLOPE:  # a survey's errors, loading that is not modelled, and the antennas
        return (0.012**2 if state == UP else 0.005**2) * (1 if edge.calibrated else 16)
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
        reset_state(work.x, work.p, state + 1, state, 0.0, _shared_variance(ends.edge, state))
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
def _ionosphere_noise(pair: PairRecord, a: TrackRecord, b: TrackRecord, elapsed: float) -> float:
    """The slant ionosphere's recent mean square step, from the geometry-free phases themselves."""
    dispersive = a.dispersive - b.dispersive
    if a.present and b.present:
        step = max((dispersive - pair.dispersive) ** 2 - 2e-5 * a.variance_factor, 0.0) / max(elapsed, 1.0)
        pair.dispersive = dispersive
        pair.activity += 0.2 * (step - pair.activity)
        return max(pair.activity, step / 4 if a.continuing and b.continuing else step) * elapsed
    return pair.activity * elapsed


@lean_kernel
def _common_process(edge: EdgeRecord, state: int) -> tuple[float, float]:
    """A common state's variance and correlation time."""
    variance = _shared_variance(edge, state)
    if state < GRADIENT_EAST:
        # However large the zenith delays, in fair weather they wander by no more than 15 mm in an hour.
        time = max(_ZENITH_TIME, 2 * 3600 * variance / 0.015**2)
        return variance * (
            max(weather_variance(edge), 1.0) ** 0.5 if state == ZENITH_DIFFERENCE else 1.0
        ), time
    return (
        variance,
        _GRADIENT_TIME if state < VERTICAL else _VERTICAL_TIME if state < EAST else _POSITION_TIME,
    )


@lean_kernel
def advance(work: BaselineWork, ends: Ends, elapsed: float) -> None:
    """The time update."""
    decay = work.spare[0]
    noise = work.spare[1]
    n = work.size[0]
    level = ionosphere_variance(ends.edge)
    weather = weather_variance(ends.edge)
    for state in range(n):
        number, kind = divmod(work.owner[state], KINDS)
        variance = 0.0
        time = np.inf
        least = 0.0
        if state < SLOPE:
            variance, time = _common_process(ends.edge, state)
        elif state < SHARED:
            least = 1e-12 * elapsed
        elif kind == IONOSPHERE:
            variance = level
            time = _IONOSPHERE_TIME
            least = _ionosphere_noise(ends.pairs[number], ends.a[number], ends.b[number], elapsed)
            least /= obliquity(ends.sight_a[number].elevation) ** 2
        elif kind == GEOMETRY:
            variance = weather
            time = _GEOMETRY_TIME
        elif kind == CODE_BIAS:
            variance = code_bias_variance(number // PER_SYSTEM, ends.pairs[number].code_key)
            time = _CODE_BIAS_TIME * (20 if ends.system == GLONASS else 1)  # by channel, and so lasting
        decay[state] = math.exp(-elapsed / time)
        noise[state] = max(variance * (1 - decay[state] ** 2), least)
    predict(work.x, work.p, n, decay, noise)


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
    count = 0
    for band in range(BAND_COUNT * (a.present and b.present)):
        count += math.isfinite(a.carriers[band].phase - b.carriers[band].phase)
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
        if gone or (kind >= AMBIGUITY and pair.arcs[band] != a.carriers[band].arc + b.carriers[band].arc):
            drop(work, number, kind)


@lean_kernel
def geometry_variance(ends: Ends, number: int, risen: bool) -> float:
    """The prior of a satellite's non-dispersive state, whose unit is `geometry_sigma`."""
    sigma = geometry_sigma(ends.edge.length, ends.sky[number], ends.sight_a[number].elevation)
    return weather_variance(ends.edge) + risen * (_GRAZING / sigma) ** 2


@lean_kernel
def _admit_satellite(work: BaselineWork, ends: Ends, number: int, key: int) -> None:
    pair = ends.pairs[number]
    a = ends.a[number]
    b = ends.b[number]
    level = ionosphere_variance(ends.edge)
    variance = code_bias_variance(number // PER_SYSTEM, key)
    _add(work, number, IONOSPHERE, 0.0, level)
    risen = ends.edge.age > 2 * CORRELATION_TIME and not pair.spoiled
    _add(work, number, GEOMETRY, 0.0, geometry_variance(ends, number, risen))
    if key == pair.code_key and pair.code_variance > 0:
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
            ends.receiver_a.counts[NO_ROOM] += 1
            ends.receiver_b.counts[NO_ROOM] += 1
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
