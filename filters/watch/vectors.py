"""How far the vector between two stations is from the one that their coordinates give.

Two filters follow it on the ionosphere-free phase. The fixed one uses the network's integers and sees a
centimetre within minutes. The float one has ambiguities of its own, so it also works on a station that is too
far off to fix, or that fixes wrongly for that reason.
"""

import math

import numpy as np

from filters.kalman import ROW, add_term, begin_row, eliminating_update, predict, reset_state
from filters.network.tables import Links
from protocols.gnss.jit import Floats, Record, Records, kernel
from protocols.gnss.signals import BAND_COUNT, GLONASS, MODELLED_SATELLITES, PER_SYSTEM

PACE = 30.0  # s between a vector's updates

# States: ECEF shift of a minus that of b; difference and mean of the zenith delays; difference of the east
# and north gradients. The float filter then has one ambiguity per slot.
_SHIFT, _ZENITH, _MEAN_ZENITH, _GRADIENT, _COMMON = 0, 3, 4, 5, 7
_SLOTS, _CLOCKS, _FREE = 28, 6, -1
_MASK = math.radians(10)
_LONGEST_GAP = 300.0
_UNKNOWN_SHIFT, _UNKNOWN_AMBIGUITY, _JUMP = 3.0**2, 10.0**2, 0.5**2  # m²
_FIXED_WANDER, _FLOAT_WANDER = 1.2e-8, 2e-9  # m²/s: the fixed filter forgets in about ten minutes
_WEATHER_MEMORY = 8 * 3600.0
# One station's phase at the zenith is good to 3 mm, but its errors last for four updates.
_PHASE_VARIANCE = 4 * 0.003**2
_ORBIT_ERROR = 4e-8  # of a broadcast orbit, per metre of baseline
_OUTLIER = 2.5  # in σ of that inflated variance
_LEAST_FIXED, _LEAST_FOR_A_JUMP = 5, 7  # rows


def _filter(states: int) -> np.dtype[np.void]:
    room = states + _CLOCKS
    return np.dtype([("x", "f8", room), ("p", "f8", (room, room)), ("updated", "f8")], align=True)


_SLOT = np.dtype(
    [("satellite", "i4"), ("bands", "i4"), ("seen", "f8"), ("origin", "f8"), ("running", "?")], align=True
)
VECTOR = np.dtype(
    [
        ("a", "i8"),
        ("b", "i8"),
        ("length", "f8"),
        ("due", "f8"),
        ("time", "f8"),  # of the states; NaN before the first update
        ("fixed", _filter(_COMMON)),
        ("free", _filter(_COMMON + _SLOTS)),
        ("slots", _SLOT, _SLOTS),
    ],
    align=True,
)


@kernel
def _advance(x: Floats, p: Floats, n: int, elapsed: float, wander: float, length: float) -> None:
    """An infinite `elapsed` starts the filter."""
    decay, noise = np.ones(n), np.zeros(n)
    kept = math.exp(-elapsed / _WEATHER_MEMORY)
    for state in range(_ZENITH, _COMMON):
        reach, sigma = (3.5e6, 0.05) if state == _ZENITH else (3e5, 0.0006)
        variance = 0.1**2 if state == _MEAN_ZENITH else 2 * sigma**2 * (1 - math.exp(-length / reach))
        decay[state], noise[state] = kept, variance * (1 - kept * kept)
    for state in range(_SHIFT, _ZENITH):
        noise[state] = min(wander * elapsed, _UNKNOWN_SHIFT)
    # Multipath and orbit errors drift, by this much in an hour.
    drift = (0.003**2 + (_ORBIT_ERROR * length) ** 2) / 3600
    for state in range(_COMMON, n):
        noise[state] = drift * min(elapsed, _LONGEST_GAP)
    predict(x, p, n, decay, noise)


@kernel
def _bands(one: Record, other: Record, satellite: Record) -> tuple[int, int]:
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
def _add_geometry(row: Record, one: Record, other: Record) -> None:
    for axis in range(3):
        add_term(row, _SHIFT + axis, -(one.direction[axis] + other.direction[axis]) / 2)
    add_term(row, _ZENITH, (one.mapping + other.mapping) / 2)
    add_term(row, _MEAN_ZENITH, one.mapping - other.mapping)
    tilt = one.mapping / math.tan(one.elevation)
    add_term(row, _GRADIENT, tilt * math.sin(one.azimuth))
    add_term(row, _GRADIENT + 1, tilt * math.cos(one.azimuth))


@kernel
def _slot_of(vector: Record, number: int, bands: int, now: float) -> int:
    """The satellite's slot, or else a vacant one; -1 when all are taken."""
    vacant = -1
    for index in range(_SLOTS):
        slot = vector.slots[index]
        if slot.satellite != _FREE and now - slot.seen > _LONGEST_GAP:
            slot.satellite = _FREE
        if slot.satellite == number:
            slot.running, slot.bands, slot.seen = slot.running and slot.bands == bands, bands, now
            return index
        if slot.satellite == _FREE:
            vacant = index
    if vacant >= 0:
        slot = vector.slots[vacant]
        slot.satellite, slot.bands, slot.seen, slot.running = number, bands, now, False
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
def _differences(one: Record, other: Record, satellite: Record, f: int, g: int) -> tuple[float, float]:
    """Ionosphere-free: the phase as received, and less its integers (NaN without them).

    The first runs on where the screening has ended an arc, as it does when an antenna is moved.
    """
    received, levelled = one.stepped - other.stepped, 0.0
    for band, partner in ((f, g), (g, f)):
        a, b = one.carriers[band], other.carriers[band]
        share = satellite.mu[partner] / (satellite.mu[partner] - satellite.mu[band])
        received += share * (a.phase + a.cycles - b.phase - b.cycles)
        integers = (
            satellite.wavelength[band] * (a.integer - b.integer) if a.levelled and b.levelled else np.nan
        )
        levelled += share * (a.phase - b.phase - integers)
    return received, levelled


@kernel
def _write_rows(vector: Record, links: Links, sky: Records, rows: Records, now: float) -> tuple[int, int]:
    """Fills rows[0] for the float filter, labelled by slot, and rows[1] for the fixed. Returns the counts."""
    floats, fixed, keys = 0, 0, np.full(_CLOCKS, -1.0)
    for number in range(MODELLED_SATELLITES):
        if not sky[number].usable:
            continue
        one, other = links.tracks[vector.a, number], links.tracks[vector.b, number]
        here, there = links.geometry[vector.a, number], links.geometry[vector.b, number]
        if not (one.present and other.present and min(here.elevation, there.elevation) > _MASK):
            continue
        f, g = _bands(one, other, sky[number])
        key = (number // PER_SYSTEM * BAND_COUNT + f) * BAND_COUNT + g
        clock = _clock_of(keys, key) if g >= 0 else -1
        if clock < 0:
            continue
        received, levelled = _differences(one, other, sky[number], f, g)
        variance = _PHASE_VARIANCE * (one.spread + other.spread)
        slot = _slot_of(vector, number, key, now)
        if slot >= 0:
            row, floats = rows[0, floats], floats + 1
            begin_row(row, received - vector.slots[slot].origin, variance, clock, slot)
            _add_geometry(row, here, there)
            add_term(row, _COMMON + slot, 1.0)
            row.used = vector.slots[slot].running
        # GLONASS's integers rest on a slope that a shift would partly hide in.
        if math.isfinite(levelled) and number // PER_SYSTEM != GLONASS:
            row, fixed = rows[1, fixed], fixed + 1
            orbit = 0.0 if sky[number].precise else _ORBIT_ERROR * vector.length
            begin_row(row, levelled, variance + 4 * orbit * orbit, clock, number)
            _add_geometry(row, here, there)
    return floats, fixed


@kernel
def _copy(x: Floats, p: Floats, n: int, to_x: Floats, to_p: Floats) -> None:
    for i in range(n):
        to_x[i] = x[i]
        for j in range(n):
            to_p[i, j] = p[i, j]


@kernel
def _outlier(x: Floats, p: Floats, n: int, rows: Records) -> int:
    """Update, and name the worst row if it is an outlier; else -1."""
    worst = eliminating_update(x, p, n, rows, _CLOCKS)
    return worst if worst >= 0 and abs(rows[worst].score) > _OUTLIER else -1


@kernel
def _update(x: Floats, p: Floats, n: int, rows: Records) -> int:
    """Update without the outliers, unless a jump of the antenna explains them. Returns the rows used."""
    before_x, before_p, used = np.empty(n), np.empty((n, n)), 0
    _copy(x, p, n, before_x, before_p)
    for row in rows:
        used += row.used
    first = worst = _outlier(x, p, n, rows)
    while worst >= 0:
        _copy(before_x, before_p, n, x, p)
        if first >= 0 and worst != first and used >= _LEAST_FOR_A_JUMP - 1:  # one slip is not the cause
            rows[first].used = True
            for state in range(_SHIFT, _ZENITH):
                p[state, state] += _JUMP
            if _outlier(x, p, n, rows) < 0:
                return used + 1
            _copy(before_x, before_p, n, x, p)
            rows[first].used, first = False, -1
        rows[worst].used, used = False, used - 1
        worst = _outlier(x, p, n, rows)
    return used


@kernel
def _follow(vector: Record, links: Links, sky: Records, rows: Records, now: float) -> None:
    free, fixed, size = vector.free, vector.fixed, _COMMON + _SLOTS
    elapsed = np.inf if math.isnan(vector.time) else now - vector.time
    vector.time = now
    _advance(free.x, free.p, size, elapsed, _FLOAT_WANDER, vector.length)
    _advance(fixed.x, fixed.p, size - _SLOTS, elapsed, _FIXED_WANDER, vector.length)
    floats, levelled = _write_rows(vector, links, sky, rows, now)
    if (
        levelled >= _LEAST_FIXED
        and _update(fixed.x, fixed.p, size - _SLOTS, rows[1, :levelled]) >= _LEAST_FIXED
    ):
        fixed.updated = now
    if _update(free.x, free.p, size, rows[0, :floats]) >= _LEAST_FIXED:
        free.updated = now
    for row in rows[0, :floats]:
        if not row.used:  # a new arc, or one that slipped: it starts level with the others
            slot = vector.slots[row.label]
            slot.origin, slot.running = slot.origin + row.value - free.x[size + row.nuisance], True
            reset_state(free.x, free.p, size, _COMMON + row.label, 0.0, _UNKNOWN_AMBIGUITY)


@kernel
def follow_vectors(vectors: Records, links: Links, sky: Records, now: float) -> None:
    """Update each vector that is due and has both its stations at this epoch."""
    rows = np.empty((2, MODELLED_SATELLITES), ROW)
    for index, vector in enumerate(vectors):
        if now > vector.due - 0.1 and links.receivers[vector.a].present and links.receivers[vector.b].present:
            _follow(vector, links, sky, rows, now)
            # Each has its own second of the period, which spreads the work over the epochs of fast data.
            vector.due = now + PACE - (now - index + 0.5) % PACE + 0.5


def new_vectors(count: int) -> Records:
    vectors = np.zeros(count, VECTOR)
    vectors["time"], vectors["slots"]["satellite"] = np.nan, _FREE
    vectors["free"]["updated"] = vectors["fixed"]["updated"] = -np.inf
    return vectors
