"""The states of a baseline filter: which there are, and how they move from one update to the next.

One filter serves one system on one edge. The states that the systems have in common come first; they are
handed from filter to filter, which costs far less than one filter for all. Then each satellite has an
ionosphere, a non-dispersive error (orbit, turbulence, slow multipath), a code bias between the two receivers,
and an ambiguity on each band that is still float. A fixed ambiguity leaves the state.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.estimation.kalman import observe_state, predict, reset_state
from filters.estimation.marginal import replace_marginal
from filters.models.link import LinkArray
from filters.models.satellite import SatelliteArray
from filters.network.tables import (
    COMMON_STATES,
    MOST_STATES,
    NO_SIGNAL,
    BaselineRecord,
    EdgeRecord,
    PairArray,
    PairRecord,
    ReceiverRecord,
    TrackArray,
    TrackRecord,
    holds,
)
from protocols.gnss.jit import Floats, Ints, kernel, lean_kernel
from protocols.gnss.signals import BAND_COUNT, BEIDOU, GALILEO, GLONASS, PER_SYSTEM, SIGNAL_COUNT

# Mean and difference of the wet zenith delays and of the vertical ionospheres; the error of the baseline's
# coordinates, east, north and up; and then, not in common, the GLONASS slopes of two bands.
ZENITH, ZENITH_DIFFERENCE, VERTICAL, VERTICAL_DIFFERENCE, EAST, NORTH, UP, SLOPE = range(COMMON_STATES + 1)
SHARED = SLOPE + 2
IONOSPHERE, GEOMETRY, CODE_BIAS, AMBIGUITY = range(4)
KINDS = AMBIGUITY + BAND_COUNT
UNOWNED = -1
NUISANCES = 24  # a clock per band, and one per pair of code signals

_AMBIGUITY_VARIANCE = 1e6  # cycles²
_IONOSPHERE_TIME = 2400.0
_GEOMETRY_TIME = 900.0
_ZENITH_TIME = 4 * 3600.0
_POSITION_TIME = 12 * 3600.0
_CODE_BIAS_TIME = 6 * 3600.0
# Until the data say otherwise, the ionosphere is an active one: m of vertical delay per m of baseline.
_FIRST_LEVEL = 4e-6
_FIRST_LEVEL_WEIGHT = 0.3
_LEVEL_MEMORY = 1200.0
_PROBATION = (
    45.0  # an arc must last this long to teach anything: those of a station that sends nonsense do not
)
# Of broadcast orbits, across the line of sight, by system; m.
_ORBIT_ERROR = np.array([1.0, 2.5, 0.5, 1.5, 1.5])
_ORBIT_HEIGHT = 2.2e7


class BaselineWork(NamedTuple):
    """One filter, unpacked."""

    x: Floats
    p: Floats
    owner: Ints  # of each state: place · KINDS + kind, or UNOWNED for one that is shared or to be dropped
    where: Ints  # (PER_SYSTEM, KINDS): the inverse, -1 where there is no such state
    size: Ints  # one element: the number of states
    spare: Floats  # (2, states)


class Ends(NamedTuple):
    """One system's records on an edge. Arrays go by a satellite's place in the system."""

    system: int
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
        np.empty((PER_SYSTEM, KINDS), np.int64),
        np.zeros(1, np.int64),
        np.empty((2, room)),
    )


@lean_kernel
def obliquity(elevation: float) -> float:
    """Slant over vertical delay in a thin ionosphere at 400 km."""
    return 1 / math.sqrt(1 - (0.941 * math.cos(elevation)) ** 2)


@lean_kernel
def geometry_sigma(length: float, system: int, precise: bool, elevation: float) -> float:
    """Of the error that a satellite's bands share and the zenith delays do not explain."""
    orbit = (0.05 if precise else _ORBIT_ERROR[system]) * length / _ORBIT_HEIGHT
    weather = min(length / 50e3, 4.0) ** (1 / 3)
    slant, gradient = 1 / math.sin(elevation), 1 / (math.sin(elevation) * math.tan(elevation) + 0.003)
    return math.sqrt(
        orbit**2 + (0.001**2 + (0.0015 * weather) ** 2) * slant**2 + (5e-4 * weather * gradient) ** 2
    )


@lean_kernel
def ionosphere_variance(edge: EdgeRecord) -> float:
    """Of one satellite's vertical delay difference: what the states have shown lately, after a prior."""
    prior = _FIRST_LEVEL_WEIGHT / (1 + edge.age / 200) ** 2
    squares = edge.level[0] + prior * (_FIRST_LEVEL * edge.length) ** 2
    antennas = 0.002 if edge.calibrated else 0.015  # their offsets differ by band, as an ionosphere does
    return max(squares / (edge.level[1] + prior), antennas**2 + (0.3e-6 * edge.length) ** 2)


@lean_kernel
def learn_ionosphere(work: BaselineWork, ends: Ends, elapsed: float, now: float) -> None:
    """Each state counts by the share of its variance that the data have removed."""
    edge, variance = ends.edge, ionosphere_variance(ends.edge)
    squares = weight = 0.0
    for place in range(PER_SYSTEM):
        state = work.where[place, IONOSPHERE]
        if (
            state >= 0
            and work.p[state, state] < 0.5 * variance
            and now - ends.pairs[place].since > _PROBATION
        ):
            squares += min(work.x[state] ** 2, 16 * variance)
            weight += 1 - work.p[state, state] / variance
    if weight > 0:
        share = min(elapsed / min(edge.age + elapsed, _LEVEL_MEMORY), 1.0)
        edge.level[0] += share * (squares - edge.level[0])
        edge.level[1] += share * (weight - edge.level[1])


@lean_kernel
def _loosen(work: BaselineWork, ends: Ends, place: int, variance: float) -> None:
    """Widen the prior of a float satellite's ionosphere, along the line on which its ambiguities follow."""
    pair, line, n = ends.pairs[place], work.spare[0], work.size[0]
    for state in range(n):
        line[state] = state == work.where[place, IONOSPHERE]
    for band in range(BAND_COUNT):
        if holds(pair, ends.a[place], ends.b[place], band):
            return
        if work.where[place, AMBIGUITY + band] >= 0:
            slant = ends.sky[place].mu[band] * obliquity(ends.sight_a[place].elevation)
            line[work.where[place, AMBIGUITY + band]] = slant / ends.sky[place].wavelength[band]
    for i in range(n):
        for j in range(n * (line[i] != 0)):
            work.p[i, j] += variance * (line[i] * line[j])


@lean_kernel
def refit_ionospheres(work: BaselineWork, ends: Ends) -> None:
    """Keep a float satellite's prior at the edge's level, or at its own if it has moved farther."""
    common = 2 * ionosphere_variance(ends.edge)
    for place in range(PER_SYSTEM):
        state, pair = work.where[place, IONOSPHERE], ends.pairs[place]
        if state < 0:
            continue
        moved = (pair.dispersive - pair.first_dispersive) / obliquity(ends.sight_a[place].elevation)
        pair.reach = max(pair.reach, moved**2)
        level = max(common, pair.reach)
        if level < 0.7 * pair.level and work.p[state, state] > 0.5 * level:
            extra = 1 / (1 / level - 1 / pair.level)
            observe_state(work.x, work.p, work.size[0], state, 0.0, extra, work.spare[0])
            pair.level = level
        elif pair.reach > 1.3 * pair.level:
            _loosen(work, ends, place, level - pair.level)
            pair.level = level


@lean_kernel
def unpack(work: BaselineWork, baseline: BaselineRecord, packed: Floats) -> None:
    x, p, where = work.x, work.p, work.where
    for place in range(PER_SYSTEM):
        for kind in range(KINDS):
            where[place, kind] = -1
    work.size[0], at = baseline.count, 0
    for i in range(baseline.count):
        x[i], work.owner[i] = baseline.x[i], baseline.owner[i]
        if baseline.owner[i] != UNOWNED:
            where[baseline.owner[i] // KINDS, baseline.owner[i] % KINDS] = i
        for j in range(i + 1):
            p[i, j] = p[j, i] = packed[at + j]
        at += i + 1


@lean_kernel
def pack(work: BaselineWork, baseline: BaselineRecord, packed: Floats) -> None:
    """Store the filter without its dropped states."""
    x, p, owner, count, at = work.x, work.p, work.owner, 0, 0
    for i in range(work.size[0]):
        if i >= SHARED and owner[i] == UNOWNED:
            continue
        baseline.x[count], baseline.owner[count] = x[i], owner[i]
        count += 1
        for j in range(i + 1):
            if j < SHARED or owner[j] != UNOWNED:
                packed[at] = p[i, j]
                at += 1
    baseline.count = count


@lean_kernel
def drop(work: BaselineWork, place: int, kind: int) -> None:
    if work.where[place, kind] >= 0:
        work.owner[work.where[place, kind]] = UNOWNED
        work.where[place, kind] = -1


@lean_kernel
def _add(work: BaselineWork, place: int, kind: int, mean: float, variance: float) -> None:
    state = work.size[0]
    work.size[0] += 1
    work.owner[state], work.where[place, kind] = place * KINDS + kind, state
    reset_state(work.x, work.p, state + 1, state, mean, variance)


@lean_kernel
def _shared_variance(edge: EdgeRecord, state: int) -> float:
    if state == ZENITH:
        return 0.15**2
    if state == ZENITH_DIFFERENCE:
        return min(0.002**2 + 1e-8 * edge.length + (4e-5 * edge.rise) ** 2, 0.2**2)
    if state == VERTICAL:
        return 5.0**2
    if state == VERTICAL_DIFFERENCE:
        return 2 * ionosphere_variance(edge)
    if state < SLOPE:  # a survey's errors, loading that is not modelled, and the antennas
        return (0.012**2 if state == UP else 0.005**2) * (1 if edge.calibrated else 16)
    return 0.02**2


@lean_kernel
def start(work: BaselineWork, ends: Ends) -> None:
    work.size[0] = SHARED
    for state in range(SHARED):
        work.owner[state] = UNOWNED
        reset_state(work.x, work.p, state + 1, state, 0.0, _shared_variance(ends.edge, state))
    # A delay in the receiver makes the same slope, in metres, on both bands.
    work.p[SLOPE, SLOPE + 1] = work.p[SLOPE + 1, SLOPE] = work.p[SLOPE, SLOPE] - 0.002**2 / 2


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


@lean_kernel
def code_bias_variance(system: int, key: int) -> float:
    if system == GLONASS:
        return 1.5**2
    same_signals = key // SIGNAL_COUNT**2 == key % SIGNAL_COUNT**2
    if system == GALILEO:  # its codes are the cleanest, and pilot and data agree
        return 0.1**2
    return 0.25**2 if system == BEIDOU or not same_signals else 0.12**2


@lean_kernel
def _ionosphere_noise(pair: PairRecord, a: TrackRecord, b: TrackRecord, elapsed: float) -> float:
    """The slant ionosphere's recent mean square step, from the geometry-free phases themselves."""
    dispersive = a.dispersive - b.dispersive
    if a.present and b.present:
        step = max((dispersive - pair.dispersive) ** 2 - 2e-5 * a.variance_factor, 0.0) / max(elapsed, 1.0)
        pair.dispersive = dispersive
        pair.activity += 0.2 * (step - pair.activity)
        return max(pair.activity, step / 4) * elapsed
    return pair.activity * elapsed


@lean_kernel
def advance(work: BaselineWork, ends: Ends, elapsed: float) -> None:
    """The time update."""
    decay, noise, n = work.spare[0], work.spare[1], work.size[0]
    level = ionosphere_variance(ends.edge)
    for state in range(n):
        place, kind = divmod(work.owner[state], KINDS)
        variance, time, least = 0.0, np.inf, 0.0
        if state >= SLOPE and state < SHARED:
            least = 1e-12 * elapsed
        elif state < SHARED:
            variance = _shared_variance(ends.edge, state)
            # However large the zenith delays, they wander by no more than 15 mm in an hour.
            time = max(_ZENITH_TIME, 2 * 3600 * variance / 0.015**2) if state < VERTICAL else 3600.0
            time = _POSITION_TIME if state >= EAST else time
        elif kind == IONOSPHERE:
            variance, time = level, _IONOSPHERE_TIME
            least = _ionosphere_noise(ends.pairs[place], ends.a[place], ends.b[place], elapsed)
            least /= obliquity(ends.sight_a[place].elevation) ** 2
        elif kind == GEOMETRY:
            variance, time = 1.0, _GEOMETRY_TIME
        elif kind == CODE_BIAS:
            variance, time = code_bias_variance(ends.system, ends.pairs[place].code_key), _CODE_BIAS_TIME
            time *= 20 if ends.system == GLONASS else 1
        decay[state] = math.exp(-elapsed / time)
        noise[state] = max(variance * (1 - decay[state] ** 2), least)
    predict(work.x, work.p, n, decay, noise)


@lean_kernel
def code_bands(a: TrackRecord, b: TrackRecord) -> tuple[int, int, int]:
    """The first two bands on which both ends have code, and a key of the four signals; -1 without them."""
    first = -1
    for band in range(BAND_COUNT):
        if math.isfinite(a.carriers[band].code - b.carriers[band].code):
            if first >= 0:
                key_a = a.carriers[first].code_signal * SIGNAL_COUNT + a.carriers[band].code_signal
                key_b = b.carriers[first].code_signal * SIGNAL_COUNT + b.carriers[band].code_signal
                return first, band, key_a * SIGNAL_COUNT**2 + key_b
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
    for place in range(PER_SYSTEM):
        if work.where[place, IONOSPHERE] < 0:
            continue
        pair, a, b = ends.pairs[place], ends.a[place], ends.b[place]
        gone, bias = pair.spoiled or not (a.live and b.live), work.where[place, CODE_BIAS]
        if gone:
            pair.code_bias = work.x[bias]
            pair.code_variance = 0.0 if pair.spoiled else work.p[bias, bias]
        for kind in range(KINDS):
            band = max(kind - AMBIGUITY, 0)
            if gone or (kind >= AMBIGUITY and pair.arcs[band] != a.carriers[band].arc + b.carriers[band].arc):
                drop(work, place, kind)


@lean_kernel
def _admit_satellite(work: BaselineWork, ends: Ends, place: int, key: int) -> None:
    pair, a, b = ends.pairs[place], ends.a[place], ends.b[place]
    level, variance = ionosphere_variance(ends.edge), code_bias_variance(ends.system, key)
    level *= 2  # those that have yet to fix are the low ones, and the worse
    _add(work, place, IONOSPHERE, 0.0, level)
    _add(work, place, GEOMETRY, 0.0, 1.0)
    if key == pair.code_key and pair.code_variance > 0:
        _add(work, place, CODE_BIAS, pair.code_bias, min(pair.code_variance + variance / 10, variance))
    else:
        _add(work, place, CODE_BIAS, 0.0, variance)
    pair.code_key, pair.spoiled, pair.activity, pair.level = key, False, 0.0, level
    pair.dispersive = pair.first_dispersive = a.dispersive - b.dispersive
    pair.stepped, pair.reach = a.stepped - b.stepped, 0.0


@lean_kernel
def admit(work: BaselineWork, ends: Ends, place: int, now: float) -> bool:
    """Give a satellite the states that its observations need. Returns whether they can be used."""
    pair, a, b = ends.pairs[place], ends.a[place], ends.b[place]
    bands = shared_bands(a, b)
    if bands < 2:
        return False
    key = code_bands(a, b)[2]
    if work.where[place, IONOSPHERE] < 0:
        if key < 0 or work.size[0] + AMBIGUITY + bands > MOST_STATES:
            return False
        _admit_satellite(work, ends, place, key)
    elif key >= 0 and key != pair.code_key:
        pair.code_key, state = key, work.where[place, CODE_BIAS]
        reset_state(work.x, work.p, work.size[0], state, 0.0, code_bias_variance(ends.system, key))
    for band in range(BAND_COUNT):
        one, other = a.carriers[band], b.carriers[band]
        if one.signal == NO_SIGNAL or other.signal == NO_SIGNAL or holds(pair, a, b, band):
            continue
        if work.where[place, AMBIGUITY + band] < 0 and work.size[0] < MOST_STATES:
            _add(work, place, AMBIGUITY + band, 0.0, _AMBIGUITY_VARIANCE)
            pair.fixed[band], pair.arcs[band], pair.since = False, one.arc + other.arc, now
    return True
