"""How far the vector between two stations is from the one that their coordinates give.

Two filters follow it on the ionosphere-free phase. The fixed one uses the network's integers and sees a
centimetre within minutes. The float one has ambiguities of its own, so it also works on a station that is too
far off to fix, or that fixes wrongly for that reason.
"""

import math
from typing import TypeAlias

import numpy as np

from filters.estimation.kalman import (
    EQUATION,
    EquationArray,
    EquationRecord,
    add_term,
    begin_row,
    eliminating_update,
    predict,
    reset_state,
)
from filters.models.link import LinkArray
from filters.models.satellite import SatelliteArray, SatelliteRecord
from filters.network.tables import ReceiverArray, TrackArray, TrackRecord
from protocols.gnss.jit import Bools, Floats, Record, Records, kernel
from protocols.gnss.signals import BAND_COUNT, GLONASS, MODELLED_SATELLITES, PER_SYSTEM

# A vector is alert while it is new or has lately seen a jump. Both its filters are then updated at this pace,
# s. Otherwise the fixed filter is updated half as often, to save work.
PACE = 30.0
# The float filter of a quiet vector is updated only often enough to keep its arcs within _LONGEST_GAP, s.
_IDLE_FLOAT_PACE = 240.0
# A new vector is alert for this long, s, while its float filter converges on coordinates that may be wrong.
_YOUTH = 2700.0
# A vector is alert for this long after a jump, s, which outlasts the two minutes that an alarm takes.
_AFTER_A_JUMP = 300.0
# After a large jump the network's integers are not used for this long, s: the time to set the station aside.
_DISTRUST = 150.0
# After a jump of this size, m, the network may fix wrong integers. It is about half of the 11 cm by which one
# shows.
_LARGE_JUMP = 0.06

# States: ECEF shift of a minus that of b; difference and mean of the zenith delays; difference of the east
# and north gradients. Then one per slot: a satellite's slow errors, and in the float filter its ambiguity.
_SHIFT = 0
_ZENITH = 3
_MEAN_ZENITH = 4
_GRADIENT = 5
_COMMON = 7
# The cost grows with the cube of the slots. The highest satellites get them, and the others are counted.
_SLOTS = 28
# One for each system and pair of bands: room for two pairs in each of five systems.
_CLOCKS = 10
_FREE = -1
# A satellite gives up its slot only to one that is higher by this, since a new one starts its ambiguity
# afresh.
_SENIORITY = math.radians(10)
_MASK = math.radians(10)
# A satellite that is unseen for this long gives up its slot, s, and a fixed filter without an update starts
# afresh.
_LONGEST_GAP = 300.0
# Variances that are wide enough to leave a state to the data, m²: of a new shift, a new ambiguity, and a
# jump.
_UNKNOWN_SHIFT = 10.0**2
_UNKNOWN_AMBIGUITY = 30.0**2  # m²
_JUMP = 0.5**2  # m²
# How fast a shift may wander, m²/s. With these the fixed filter forgets in about ten minutes.
_FIXED_WANDER = 1.2e-8
_FLOAT_WANDER = 2e-9
# An antenna that has moved may go on moving. With this the float filter keeps up with centimetres an hour.
_RESTLESS_WANDER = 4e-8
# The correlation times of the troposphere's states, and of a satellite's slow errors, s.
_WEATHER_MEMORY = 8 * 3600.0
_SLOW_MEMORY = 2 * 3600.0
# One station's phase at the zenith is good to 3 mm, but its errors last for four updates.
_PHASE_VARIANCE = 4 * 0.003**2
_ANTENNA_ERROR = 0.003  # m; this and the orbit's are a satellite's slow errors
# The error of a range for each metre of baseline. With precise orbits it is mostly uneven weather.
_BROADCAST_ERROR = 4e-8
_PRECISE_ERROR = 1e-8
_OUTLIER = 2.5  # in σ of that inflated variance
# An update needs this many satellites: three for the shift, one for the clock, and one to check them.
_LEAST_ROWS = 5
# A jump frees the shift's three states, so it takes more satellites to tell one from a slip.
_LEAST_FOR_A_JUMP = 7
_LONG = 300e3  # m; beyond, wrong integers are common, and it takes one more row to show them
_USUAL = 0.25  # χ² per row; below 1, as the variance is inflated
# The least roughness that the test for a jump assumes, so that very clean data do not make it hair-triggered.
_SMOOTHEST = 0.3
_ROUGHNESS_MEMORY = 20  # updates
# Rough data widen the outlier test only so far, or a filter that has swallowed one slip would swallow all.
_MOST_TOLERANCE = 2.0
# A float filter starts afresh after a gap this long (s), in which anything may have happened. So does one
# that sees a shift and is this rough or as long without an update. One that sees none sits out bad data.
_LOST_ROUGHNESS = 8.0
_LOST_AFTER = 600.0
# A jump must explain this many times a row's recent χ², and leave no more than this share of the misfit.
_JUMP_EVIDENCE = 26.0
_JUMP_LEAVES = 0.33
# A jump is laid to one end when that is this many σ from being the other's.
_ATTRIBUTION = 3.5
NOBODY = -1

_ROOM = _COMMON + _SLOTS + _CLOCKS
_VECTOR_FILTER = np.dtype(
    [
        ("x", "f8", _ROOM),
        ("p", "f8", (_ROOM, _ROOM)),
        ("updated", "f8"),  # when it last had enough rows
        ("time", "f8"),  # of the states
        ("roughness", "f8"),  # recent χ² over the usual; above 1, p is too small by that
    ],
    align=True,
)
_VectorFilterRecord: TypeAlias = Record
_SLOT = np.dtype(
    [
        ("satellite", "i4"),
        ("bands", "i4"),
        ("seen", "f8"),
        ("origin", "f8"),  # taken off the float filter's phase
        ("slow", "f8"),  # variance of the slow errors
        ("running", "?"),  # the float filter's arc has begun
        ("phases", "f8", 2),  # of a and b by themselves, at the last update
        ("changes", "f8", 2),  # of those since the update before; NaN without one
    ],
    align=True,
)
WATCHED_VECTOR = np.dtype(
    [
        ("a", "i8"),
        ("b", "i8"),
        ("length", "f8"),
        ("due", "f8"),
        ("wander", "f8"),  # of the float filter's shift
        ("followed", "f8"),  # when it was last updated
        ("jumper", "i8"),  # the station that made its last jump, until the watch has noted that
        ("started", "f8"),  # when the float filter last started
        ("alert", "f8"),  # it is alert until then
        ("distrusted", "f8"),  # the network's integers are not used until then
        ("levelled", "i8"),  # satellites with integers at the last update
        ("left_out", "i8"),  # satellites without a slot at the last update
        ("size", "i8"),  # of the filters: up to the highest slot that has been used
        ("fixed", _VECTOR_FILTER),
        ("free", _VECTOR_FILTER),
        ("slots", _SLOT, _SLOTS),
    ],
    align=True,
)
WatchedVectorRecord: TypeAlias = Record
WatchedVectorArray: TypeAlias = Records


@kernel
def _advance(vector: WatchedVectorRecord, own: _VectorFilterRecord, elapsed: float, fixed: bool) -> None:
    """An infinite `elapsed` starts the filter."""
    n = vector.size
    length = vector.length
    decay = np.ones(n)
    noise = np.zeros(n)
    kept = math.exp(-elapsed / _WEATHER_MEMORY)
    for state in range(_ZENITH, _COMMON):
        reach, sigma = (3.5e6, 0.05) if state == _ZENITH else (3e5, 0.0006)
        variance = 0.1**2 if state == _MEAN_ZENITH else 2 * sigma**2 * (1 - math.exp(-length / reach))
        decay[state] = kept
        noise[state] = variance * (1 - kept * kept)
    for state in range(_SHIFT, _ZENITH):
        decay[state] = 1.0 if math.isfinite(elapsed) else 0.0
        noise[state] = min((_FIXED_WANDER if fixed else vector.wander) * elapsed, _UNKNOWN_SHIFT)
    kept = math.exp(-elapsed / _SLOW_MEMORY)
    for state in range(_COMMON, n):
        decay[state] = kept if fixed else 1.0
        noise[state] = vector.slots[state - _COMMON].slow * (1 - kept * kept)
    predict(own.x, own.p, n, decay, noise)


@kernel
def _bands(one: TrackRecord, other: TrackRecord, satellite: SatelliteRecord) -> tuple[int, int]:
    """The first two that both tracks have and that are far enough apart; -1 for none."""
    first = -1
    for band in range(BAND_COUNT):
        if math.isfinite(one.carriers[band].phase - other.carriers[band].phase):
            if first < 0:
                first = band
            elif abs(satellite.mu[band] - satellite.mu[first]) > 0.3:
                return first, band
    return first, -1


@kernel
def _add_terms(row: EquationRecord, one: TrackRecord, other: TrackRecord) -> None:
    for axis in range(3):
        add_term(row, _SHIFT + axis, -(one.direction[axis] + other.direction[axis]) / 2)
    add_term(row, _ZENITH, (one.mapping + other.mapping) / 2)
    add_term(row, _MEAN_ZENITH, one.mapping - other.mapping)
    tilt = one.mapping / math.tan(one.elevation)
    add_term(row, _GRADIENT, tilt * math.sin(one.azimuth))
    add_term(row, _GRADIENT + 1, tilt * math.cos(one.azimuth))
    add_term(row, _COMMON + row.label, 1.0)


@kernel
def _slot_of(vector: WatchedVectorRecord, number: int, bands: int, precise: bool, now: float) -> int:
    """The satellite's slot, or else a vacant one; -1 when all are taken."""
    orbit = (_PRECISE_ERROR if precise else _BROADCAST_ERROR) * vector.length
    vacant = -1
    slow = _ANTENNA_ERROR**2 + orbit**2
    for index in range(_SLOTS):
        slot = vector.slots[index]
        if slot.satellite != _FREE and now - slot.seen > _LONGEST_GAP:
            slot.satellite = _FREE
        if slot.satellite == number:
            slot.running = slot.running and slot.bands == bands
            if slot.bands != bands or slot.seen != vector.followed:
                slot.phases[:] = np.nan
            slot.bands = bands
            slot.seen = now
            slot.slow = slow
            return index
        if slot.satellite == _FREE and vacant < 0:
            vacant = index
    if vacant >= 0:
        slot = vector.slots[vacant]
        slot.satellite = number
        slot.bands = bands
        slot.seen = now
        slot.running = False
        slot.phases[:] = np.nan
        slot.slow = slow
        vector.size = max(vector.size, _COMMON + vacant + 1)
        for own in (vector.fixed, vector.free):
            reset_state(own.x, own.p, vector.size, _COMMON + vacant, 0.0, slow)
    return vacant


@kernel
def _clock_of(keys: Floats, key: int) -> int:
    """The clock of a system and pair of bands; -1 when all are taken."""
    for clock in range(_CLOCKS):
        if keys[clock] < 0 or keys[clock] == key:
            keys[clock] = key
            return clock
    return -1


@kernel
def _ionosphere_free(track: TrackRecord, satellite: SatelliteRecord, f: int, g: int) -> tuple[float, float]:
    """The phase as received, and less its integers (NaN without them).

    The first runs on where the screening has ended an arc, as it does when an antenna is moved.
    """
    received = track.stepped
    levelled = 0.0
    for band, partner in ((f, g), (g, f)):
        carrier = track.carriers[band]
        share = satellite.mu[partner] / (satellite.mu[partner] - satellite.mu[band])
        received += share * (carrier.phase + carrier.cycles)
        integers = satellite.wavelength[band] * carrier.integer if carrier.levelled else np.nan
        levelled += share * (carrier.phase - integers)
    return received, levelled


@kernel
def _choose_satellites(
    vector: WatchedVectorRecord, tracks: TrackArray, geometry: LinkArray, sky: SatelliteArray
) -> Floats:
    """By satellite, a merit that is positive for those to use. The others give up their slots if need be."""
    merits = np.zeros(MODELLED_SATELLITES)
    count = 0
    for number in range(MODELLED_SATELLITES):
        if sky[number].usable and tracks[vector.a, number].present and tracks[vector.b, number].present:
            lower = min(geometry[vector.a, number].elevation, geometry[vector.b, number].elevation)
            if lower > _MASK:
                merits[number] = lower
                count += 1
    vector.left_out = max(count - _SLOTS, 0)
    if vector.left_out:
        for slot in vector.slots:
            if slot.satellite != _FREE and merits[slot.satellite] > 0:
                merits[slot.satellite] += _SENIORITY
        merits -= np.sort(merits)[-_SLOTS - 1]
        for slot in vector.slots:
            if slot.satellite != _FREE and merits[slot.satellite] <= 0:
                slot.satellite = _FREE
    return merits


@kernel
def _write_rows(
    vector: WatchedVectorRecord,
    tracks: TrackArray,
    geometry: LinkArray,
    sky: SatelliteArray,
    rows: EquationArray,
    now: float,
) -> tuple[int, int]:
    """Fills rows[0] for the float filter and rows[1] for the fixed, labelled by slot. Returns the counts."""
    floats = 0
    fixed = 0
    keys = np.full(_CLOCKS, -1.0)
    for number, merit in enumerate(_choose_satellites(vector, tracks, geometry, sky)):
        if merit <= 0:
            continue
        one = tracks[vector.a, number]
        other = tracks[vector.b, number]
        here = geometry[vector.a, number]
        there = geometry[vector.b, number]
        f, g = _bands(one, other, sky[number])
        key = (number // PER_SYSTEM * BAND_COUNT + f) * BAND_COUNT + g
        clock = _clock_of(keys, key) if g >= 0 else -1
        slot = _slot_of(vector, number, key, sky[number].precise, now) if clock >= 0 else -1
        if slot < 0:
            if g >= 0:  # It has two bands, and lacks only a slot or a clock.
                vector.left_out += 1
            continue
        at_a = _ionosphere_free(one, sky[number], f, g)
        at_b = _ionosphere_free(other, sky[number], f, g)
        for end, phase in enumerate((at_a[0], at_b[0])):
            vector.slots[slot].changes[end] = phase - vector.slots[slot].phases[end]
            vector.slots[slot].phases[end] = phase
        received = at_a[0] - at_b[0]
        levelled = at_a[1] - at_b[1]
        variance = _PHASE_VARIANCE * (one.variance_factor + other.variance_factor)
        begin_row(rows[0, floats], received - vector.slots[slot].origin, variance, clock, slot)
        _add_terms(rows[0, floats], here, there)
        rows[0, floats].used = vector.slots[slot].running
        floats = floats + 1
        # GLONASS fixes late, and its orbits and channel biases would only blur the fixed filter.
        if math.isfinite(levelled) and number // PER_SYSTEM != GLONASS:
            begin_row(rows[1, fixed], levelled, variance, clock, slot)
            _add_terms(rows[1, fixed], here, there)
            fixed += 1
    vector.followed = now
    return floats, fixed


@kernel
def _copy(source: _VectorFilterRecord, target: _VectorFilterRecord, n: int) -> None:
    for i in range(n):
        target.x[i] = source.x[i]
        for j in range(n):
            target.p[i, j] = source.p[i, j]


@kernel
def _innovation(
    row: EquationRecord, before: _VectorFilterRecord, after: _VectorFilterRecord, n: int
) -> float:
    """Against the states `before` an update, and the clock `after` it."""
    innovation = row.value - after.x[n + row.nuisance]
    for k in range(row.terms):
        innovation -= row.coefficient[k] * before.x[row.state[k]]
    return innovation


@kernel
def _attempt(
    own: _VectorFilterRecord, before: _VectorFilterRecord, n: int, rows: EquationArray, jump: float
) -> tuple[int, float]:
    """Update `own` from `before`, with `jump` added to the shift's variance.

    Returns the worst row if it is an outlier (else -1), and the innovations' χ².
    """
    misfit = 0.0
    clocks = 0
    limit = _OUTLIER * min(math.sqrt(max(own.roughness, 1.0)), _MOST_TOLERANCE)
    for row in rows:
        clocks = max(clocks, row.nuisance + 1)
    _copy(before, own, n)
    for state in range(_SHIFT, _ZENITH):
        own.p[state, state] += jump
    worst = eliminating_update(own.x, own.p, n, rows, clocks)
    for row in rows:
        if row.used:
            misfit += _innovation(row, before, own, n) * row.residual / row.variance
    return worst if worst >= 0 and abs(rows[worst].score) > limit else -1, misfit


@kernel
def _update(
    vector: WatchedVectorRecord,
    own: _VectorFilterRecord,
    before: _VectorFilterRecord,
    rows: EquationArray,
    now: float,
) -> bool:
    """Update without the outliers, unless a jump explains the misfit far better. Returns whether one does."""
    n = vector.size
    used = 0
    jumped = False
    own.time = now
    _copy(own, before, n)
    for row in rows:
        if row.used:
            used += 1
    worst, misfit = _attempt(own, before, n, rows, 0.0)
    needed = _JUMP_EVIDENCE * _USUAL * max(own.roughness, _SMOOTHEST)
    if used >= _LEAST_FOR_A_JUMP and misfit > needed:
        if worst >= 0:  # One slip is the rival explanation, so see how well the rest fit without it.
            rows[worst].used = False
            misfit = _attempt(own, before, n, rows, 0.0)[1]
            rows[worst].used = True
        rival = misfit
        worst, misfit = _attempt(own, before, n, rows, _JUMP)
        doubtful = worst >= 0 and used < 2 * _LEAST_FOR_A_JUMP  # among many rows, some are always outliers
        if doubtful or misfit > _JUMP_LEAVES * rival or rival - misfit < needed:
            worst, misfit = _attempt(own, before, n, rows, 0.0)
        else:
            jumped = True
            vector.alert = max(vector.alert, now + _AFTER_A_JUMP)
    while worst >= 0:
        rows[worst].used = False
        used = used - 1
        if used < _LEAST_ROWS:  # too few are left to tell the sound ones
            for row in rows:
                row.used = False
            jumped = False
        worst, misfit = _attempt(own, before, n, rows, _JUMP if jumped else 0.0)
    least_rows = _LEAST_ROWS + 1 if vector.length > _LONG else _LEAST_ROWS
    if used >= least_rows:
        own.updated = now
        own.roughness += (misfit / (_USUAL * used) - own.roughness) / _ROUGHNESS_MEMORY
    return jumped


@kernel
def _jumper(vector: WatchedVectorRecord, rows: EquationArray) -> int:
    """The station whose own phases have made the vector's jump, or NOBODY if that is not clear.

    The change of a's phases is regressed on that of the differences. The slope is 1 if a has jumped, and 0 if
    b has. What is left is the noise of the satellites' clocks.
    """
    changes = np.empty((2, len(rows)))
    count = 0
    for row in rows:
        at_a, at_b = vector.slots[row.label].changes
        if row.used and math.isfinite(at_a):
            changes[0, count] = at_a
            changes[1, count] = at_a - at_b
            count += 1
    if count < _LEAST_FOR_A_JUMP:
        return NOBODY
    own = changes[0, :count] - changes[0, :count].mean()
    jump = changes[1, :count] - changes[1, :count].mean()
    size = (jump * jump).sum() + 1e-12
    slope = (own * jump).sum() / size
    sigma = math.sqrt(((own - slope * jump) ** 2).sum() / (count - 2) / size)
    # The margin is the χ² by which one explanation beats the other.
    if abs(2 * slope - 1) < (_ATTRIBUTION * sigma) ** 2 or sigma > 1 / _ATTRIBUTION:
        return NOBODY
    return int(vector.a if slope > 0.5 else vector.b)


@kernel
def _follow_float(
    vector: WatchedVectorRecord, rows: EquationArray, spare: _VectorFilterRecord, now: float
) -> bool:
    free = vector.free
    failing = free.roughness > _LOST_ROUGHNESS or now - max(free.updated, vector.started) > _LOST_AFTER
    astray = free.x[_SHIFT] ** 2 + free.x[_SHIFT + 1] ** 2 + free.x[_SHIFT + 2] ** 2 > _LARGE_JUMP**2
    lost = (failing and astray) or now - free.time > _LOST_AFTER
    if lost:
        vector.alert = now + _YOUTH if math.isfinite(free.time) else vector.alert
        vector.started = now
        free.roughness = 1.0
        for slot in vector.slots:
            slot.running = False
        for row in rows:
            row.used = False
    _advance(vector, free, np.inf if lost else now - free.time, False)
    jumped = _update(vector, free, spare, rows, now)
    if jumped:
        vector.jumper = _jumper(vector, rows)
    for row in rows:
        if not row.used:  # a new arc, or one that slipped: it starts level with the others
            slot = vector.slots[row.label]
            reset_state(free.x, free.p, vector.size, _COMMON + row.label, 0.0, _UNKNOWN_AMBIGUITY)
            slot.origin = slot.origin + _innovation(row, free, free, vector.size)
            slot.running = True
    return jumped


@kernel
def _pass_on_jump(
    vector: WatchedVectorRecord, rows: EquationArray, before: _VectorFilterRecord, blind: bool, now: float
) -> None:
    """Tell the fixed filter of the float one's jump.

    After a large one the network fixes anew, to wrong integers that hide it. So the fixed filter takes the
    jump as measured, and no integers for as long as it takes to set the station aside.
    """
    free = vector.free
    fixed = vector.fixed
    # The jump alone, from the residuals. The change of the state also holds a young filter's convergence.
    jump = np.zeros(3)
    for row in rows:
        if row.used:
            jump += _JUMP * row.coefficient[:3] * row.residual / row.variance
    if (jump * jump).sum() > _LARGE_JUMP**2 and now - fixed.updated < _LONGEST_GAP:
        vector.distrusted = now + _DISTRUST
        for state in range(_SHIFT, _ZENITH):
            fixed.x[state] += jump[state]
            fixed.p[state, state] += max(free.p[state, state] - before.p[state, state], _PHASE_VARIANCE)
    elif blind:
        for state in range(_SHIFT, _ZENITH):
            fixed.p[state, state] += _JUMP


@kernel
def _follow(
    vector: WatchedVectorRecord,
    tracks: TrackArray,
    geometry: LinkArray,
    sky: SatelliteArray,
    rows: EquationArray,
    spare: _VectorFilterRecord,
    now: float,
) -> None:
    fixed = vector.fixed
    # Integers that ended may have been wrong, so nothing that they taught is kept.
    _advance(vector, fixed, now - fixed.time if now - fixed.updated < _LONGEST_GAP else np.inf, True)
    floats, levelled = _write_rows(vector, tracks, geometry, sky, rows, now)
    # With few integers, or many just lost, it is the float filter that has the satellites to see a jump.
    blind = levelled <= max(_LEAST_FOR_A_JUMP, 0.8 * vector.levelled)
    early = blind or now < vector.alert or now - vector.free.time > _IDLE_FLOAT_PACE - 1
    vector.levelled = levelled
    if early and _follow_float(vector, rows[0, :floats], spare, now):
        _pass_on_jump(vector, rows[0, :floats], spare, blind, now)
    if now < vector.distrusted:
        fixed.time = fixed.updated = now
    else:
        _update(vector, fixed, spare, rows[1, :levelled], now)
    if not early and (now < vector.alert or fixed.updated < now):
        _follow_float(vector, rows[0, :floats], spare, now)


@kernel
def follow_vectors(
    vectors: WatchedVectorArray,
    receivers: ReceiverArray,
    tracks: TrackArray,
    geometry: LinkArray,
    sky: SatelliteArray,
    now: float,
) -> bool:
    """Update each vector that is due and has both its stations. Returns whether any is alert."""
    rows = np.empty((2, _SLOTS), EQUATION)
    spare = np.empty(1, _VECTOR_FILTER)
    alert = False
    for index, vector in enumerate(vectors):
        if now > vector.due - 0.1 and receivers[vector.a].present and receivers[vector.b].present:
            _follow(vector, tracks, geometry, sky, rows, spare[0], now)
            pace = PACE if now < vector.alert else 2 * PACE
            # Each has its own second of the period, which spreads the work over the epochs of fast data.
            vector.due = now + pace - (now - index + 0.5) % PACE + 0.5
        alert = alert or now < vector.alert
    return alert


@kernel
def shift_vectors(vectors: WatchedVectorArray, geometry: LinkArray, shifts: Floats, zeniths: Floats) -> None:
    """Follow a change of the stations' coordinates (ECEF) and of their a-priori zenith delays."""
    for vector in vectors:
        a = vector.a
        b = vector.b
        for own in (vector.fixed, vector.free):
            own.x[_ZENITH] -= zeniths[a] - zeniths[b]
            for axis in range(3):
                own.x[_SHIFT + axis] -= shifts[a, axis] - shifts[b, axis]
        for slot in vector.slots:  # the rows have the mean of the two lines of sight
            if slot.satellite == _FREE:
                continue
            for axis in range(3):
                apart = (
                    geometry[a, slot.satellite].direction[axis] - geometry[b, slot.satellite].direction[axis]
                )
                slot.origin += apart * (shifts[a, axis] + shifts[b, axis]) / 2


def expect_drift(vectors: WatchedVectorArray, restless: Bools) -> None:
    """Say by station whose antenna is known to have moved."""
    either = restless[vectors["a"]] | restless[vectors["b"]]
    vectors["wander"] = np.where(either, _RESTLESS_WANDER, _FLOAT_WANDER)


def new_vectors(count: int, now: float) -> WatchedVectorArray:
    vectors = np.zeros(count, WATCHED_VECTOR)
    vectors["alert"] = now + _YOUTH
    vectors["size"] = _COMMON
    vectors["wander"] = _FLOAT_WANDER
    vectors["jumper"] = NOBODY
    vectors["slots"]["satellite"] = _FREE
    for own in (vectors["free"], vectors["fixed"]):
        own["time"] = -np.inf
        own["updated"] = -np.inf
        own["roughness"] = 1.0
    return vectors
