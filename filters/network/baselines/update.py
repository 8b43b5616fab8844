"""Stage 1: a Kalman filter per edge and system, on between-station differences of the uncombined signals."""

import math

import numpy as np

from filters.estimation.kalman import (
    EQUATION,
    EquationArray,
    EquationRecord,
    add_term,
    begin_row,
    eliminating_update,
)
from filters.models.elevation import gradient_mapping, obliquity
from filters.models.satellite import SatelliteArray
from filters.network.baselines.anchors import keep_anchors
from filters.network.baselines.fixing import FIRST_FIX, fix
from filters.network.baselines.priors import further_band_variance, geometry_sigma, young_code_variance
from filters.network.baselines.review import give_up, review, tally
from filters.network.baselines.states import (
    AMBIGUITY,
    CODE_BIAS,
    EAST,
    GEOMETRY,
    GRADIENT_EAST,
    GRADIENT_NORTH,
    IONOSPHERE,
    KINDS,
    NORTH,
    NUISANCES,
    SLOPE,
    UP,
    VERTICAL,
    VERTICAL_DIFFERENCE,
    ZENITH,
    ZENITH_DIFFERENCE,
    BaselineWork,
    Ends,
    admit,
    code_bands,
    give_common,
    new_work,
    pack,
    retire,
    start,
    take_common,
    unpack,
)
from filters.network.baselines.time_update import advance, learn_atmosphere, refit_ionospheres
from filters.network.tables import (
    CODE_OUTLIER,
    CORRELATION_TIME,
    LONGEST_GAP,
    MOST_STATES,
    EdgeRecord,
    Graph,
    Links,
    in_view,
    is_fixed,
    phase_variance,
)
from protocols.gnss.jit import Bools, Floats, Ints, kernel, lean_kernel
from protocols.gnss.signals import BAND_COUNT, GLONASS, MODELLED_SATELLITES, MODELLED_SYSTEMS, PER_SYSTEM

_WORST_SCORE = 5.0  # σ. Lower, and multipath would cost a fix every few hours
_CODE_CORRELATION = 1.5  # a factor on the code's variance, as its multipath outlasts CORRELATION_TIME
_DISPERSIVE_TERMS = 3  # the last ones that `_trace` writes
_CODE = BAND_COUNT  # in a row's label, where a phase has its band


@lean_kernel
def _trace(path: EquationRecord, work: BaselineWork, ends: Ends, number: int) -> None:
    """Write the terms that all of a satellite's rows have, the dispersive ones for μ = 1."""
    a = ends.sight_a[number]
    b = ends.sight_b[number]
    slant_a = obliquity(a.elevation)
    slant_b = obliquity(b.elevation)
    level = math.cos(a.elevation)
    lower = min(a.elevation, b.elevation)
    path.terms = 0
    sigma = geometry_sigma(ends.edge.length, ends.sky[number], lower)
    add_term(path, work.where[number, GEOMETRY], sigma)
    add_term(path, EAST, level * math.sin(a.azimuth))
    add_term(path, NORTH, level * math.cos(a.azimuth))
    add_term(path, UP, math.sin(a.elevation))
    add_term(path, ZENITH, a.mapping - b.mapping)
    add_term(path, ZENITH_DIFFERENCE, (a.mapping + b.mapping) / 2)
    add_term(path, GRADIENT_EAST, gradient_mapping(lower) * math.sin(a.azimuth))
    add_term(path, GRADIENT_NORTH, gradient_mapping(lower) * math.cos(a.azimuth))
    add_term(path, VERTICAL, slant_a - slant_b)
    add_term(path, VERTICAL_DIFFERENCE, (slant_a + slant_b) / 2)
    add_term(path, work.where[number, IONOSPHERE], (slant_a + slant_b) / 2)


@lean_kernel
def _add_path(row: EquationRecord, path: EquationRecord, mu: float) -> None:
    """`mu` is the ionosphere's factor, with its sign."""
    for k in range(path.terms):
        coefficient = path.coefficient[k]
        if k >= path.terms - _DISPERSIVE_TERMS:
            coefficient *= mu
        add_term(row, path.state[k], coefficient)


@lean_kernel
def _phase_rows(
    rows: EquationArray, count: int, work: BaselineWork, ends: Ends, number: int, inflation: float
) -> int:
    pair = ends.pairs[number]
    a = ends.a[number]
    b = ends.b[number]
    satellite = ends.sky[number]
    path = rows[-1]
    variance = phase_variance(ends.receiver_a, a, ends.system)
    variance += phase_variance(ends.receiver_b, b, ends.system)
    for band in range(BAND_COUNT):
        value = a.carriers[band].phase - b.carriers[band].phase
        state = work.where[number, AMBIGUITY + band]
        if math.isnan(value) or (state < 0 and not is_fixed(pair, a, b, band)):
            continue
        row = rows[count]
        wavelength = satellite.wavelength[band]
        count += 1
        if state < 0:  # its integer is held
            value -= wavelength * pair.integer[band]
        further = further_band_variance(ends.edge, satellite, band, a.variance_factor)
        begin_row(row, value, (variance + further) * inflation, band, number * KINDS + band)
        _add_path(row, path, -satellite.mu[band])
        if state >= 0:
            add_term(row, state, wavelength)
        if ends.system == GLONASS and band < 2:
            add_term(row, SLOPE + band, float(satellite.channel))
    return count


@lean_kernel
def _code_row(
    row: EquationRecord,
    path: EquationRecord,
    work: BaselineWork,
    ends: Ends,
    number: int,
    inflation: float,
    keys: Ints,
    now: float,
) -> bool:
    """The narrow-lane code. Each combination of signals has a clock of its own, found in `keys`."""
    a = ends.a[number]
    b = ends.b[number]
    satellite = ends.sky[number]
    f, g, key = code_bands(a, b)
    clock = BAND_COUNT
    while clock < NUISANCES and keys[clock] >= 0 and keys[clock] != key:
        clock += 1
    if key < 0 or clock == NUISANCES:
        return False
    keys[clock] = key
    share = satellite.wavelength[g] / (satellite.wavelength[f] + satellite.wavelength[g])
    value = share * (a.carriers[f].code - b.carriers[f].code)
    value += (1 - share) * (a.carriers[g].code - b.carriers[g].code)
    variance = ends.receiver_a.noise[ends.system].code * a.variance_factor
    variance += ends.receiver_b.noise[ends.system].code * b.variance_factor
    variance = max(variance, young_code_variance(now - ends.pairs[number].since) * a.variance_factor)
    begin_row(row, value, variance * inflation * _CODE_CORRELATION, clock, number * KINDS + _CODE)
    _add_path(row, path, share * satellite.mu[f] + (1 - share) * satellite.mu[g])
    add_term(row, work.where[number, CODE_BIAS], 1.0)
    return True


@kernel
def _observe(
    rows: EquationArray, work: BaselineWork, ends: Ends, observed: Bools, elapsed: float, now: float
) -> tuple[int, int]:
    """Write the epoch's rows. Returns their number, and that of their clocks."""
    inflation = max(1.0, CORRELATION_TIME / elapsed)
    count = 0
    keys = np.full(NUISANCES, -1)
    for number in ends.satellites:
        if not observed[number]:
            continue
        first = count
        pair = ends.pairs[number]
        _trace(rows[-1], work, ends, number)  # the last row is scratch
        count = _phase_rows(rows, count, work, ends, number, inflation)
        if _code_row(rows[count], rows[-1], work, ends, number, inflation, keys, now):
            count += 1
        if count > first:
            # A new ephemeris steps the orbit error. That is in the GEOMETRY state, each row's first term.
            stepped = ends.a[number].stepped - ends.b[number].stepped
            work.x[rows[first].state[0]] -= (stepped - pair.stepped) / rows[first].coefficient[0]
            pair.stepped = stepped
    clocks = BAND_COUNT
    while clocks < NUISANCES and keys[clocks] >= 0:
        clocks += 1
    return count, clocks


@lean_kernel
def _update(
    work: BaselineWork,
    ends: Ends,
    rows: EquationArray,
    clocks: int,
    packed: Floats,
    observed: Bools,
    now: float,
) -> None:
    """Update, and start over without the worst row for as long as that fails its test."""
    while True:
        worst = eliminating_update(work.x, work.p, work.size[0], rows, clocks)
        if worst < 0 or abs(rows[worst].score) <= _WORST_SCORE:
            return
        number, band = divmod(rows[worst].label, KINDS)
        rows[worst].used = False
        if band == _CODE:
            ends.edge.counts_a[CODE_OUTLIER] += 1
        else:
            give_up(ends, number, now)
            observed[number] = False
            for row in rows:
                if row.label // KINDS == number:
                    row.used = False
        unpack(work, ends, packed)


@lean_kernel
def _shared_satellites(links: Links, edge: EdgeRecord, satellites: Ints, found: Ints) -> int:
    """List in `found` those that both ends track, the highest first. Returns their number."""
    count = 0
    sights = links.geometry[edge.a]
    for number in satellites:
        if links.tracks[edge.a, number].live and links.tracks[edge.b, number].live:
            at = count
            while at > 0 and sights[found[at - 1]].elevation < sights[number].elevation:
                found[at] = found[at - 1]
                at -= 1
            found[at] = number
            count += 1
    return count


@lean_kernel
def _must_wait(ends: Ends) -> bool:
    """Whether the two ends track satellites of this system, but have none of them together at this epoch."""
    for number in ends.satellites:
        if ends.a[number].present and ends.b[number].present:
            return False
    return len(ends.satellites) > 0 and ends.baseline.count > 0


@lean_kernel
def _prepare(
    work: BaselineWork, ends: Ends, packed: Floats, observed: Bools, first: bool, now: float
) -> float:
    """Bring a filter to the present, with the states that this epoch needs. Returns the time elapsed.

    The common states are of the last epoch for the `first` system of an edge, and of this one for the rest.
    """
    baseline = ends.baseline
    elapsed = now - baseline.updated if baseline.count else CORRELATION_TIME
    unpack(work, ends, packed)
    if baseline.count == 0:
        start(work, ends)
    retire(work, ends)
    if work.size[0] > 0.75 * MOST_STATES:  # it is nearly full, so free the room of what was dropped
        pack(work, baseline, packed)
        unpack(work, ends, packed)
    if first:
        take_common(work, ends.edge)
    advance(work, ends, elapsed)
    if not first:
        take_common(work, ends.edge)
    for number in ends.satellites:
        observed[number] = ends.a[number].present and admit(work, ends, number, now)
    keep_anchors(work, ends, observed, now)
    refit_ionospheres(work, ends)
    pack(work, baseline, packed)  # to start over from, should a row fail
    if baseline.count < work.size[0]:
        unpack(work, ends, packed)
    return elapsed


@lean_kernel
def _filter(
    work: BaselineWork,
    ends: Ends,
    packed: Floats,
    rows: EquationArray,
    observed: Bools,
    first: bool,
    settled: bool,
    now: float,
) -> None:
    baseline = ends.baseline
    elapsed = _prepare(work, ends, packed, observed, first, now)
    if first:
        ends.edge.age += min(elapsed, CORRELATION_TIME)
    count, clocks = _observe(rows, work, ends, observed, elapsed, now)
    for state in range(baseline.count):
        baseline.x[state] = work.x[state]
    _update(work, ends, rows[:count], clocks, packed, observed, now)
    fix(work, ends, observed, settled, now)
    review(work, ends, observed, now)
    learn_atmosphere(work, ends, elapsed, now)
    give_common(work, ends.edge)
    pack(work, baseline, packed)
    baseline.glonass_ifb[0] = work.x[SLOPE]
    baseline.glonass_ifb[1] = work.x[SLOPE + 1]
    baseline.glonass_ifb_variance = work.p[SLOPE, SLOPE]
    baseline.updated = now
    baseline.updates += 1


@kernel
def update_baselines(
    links: Links, graph: Graph, sky: SatelliteArray, chosen: Ints, systems: Bools, now: float
) -> None:
    """Update and fix the chosen edges, both of whose stations are present.

    Each system is updated once in an edge's turn, which began at `edge.updated`. One that a station sends
    less often than the others waits for the first epoch of the turn at which both ends have it.

    It writes nothing but those edges' rows of the graph, and reads no other rows. So threads may each take
    some edges. `report_to_stations` must follow when all have finished.
    """
    work = new_work()
    observed = np.zeros(MODELLED_SATELLITES, np.bool_)
    shared = np.empty(PER_SYSTEM, np.int64)
    rows = np.empty(PER_SYSTEM * (BAND_COUNT + 1) + 1, EQUATION)
    visible = [in_view(links.transmitters, system, now) for system in range(MODELLED_SYSTEMS)]
    for index in chosen:
        edge = graph.edges[index]
        leading = edge.updated == now
        settled = False
        for baseline in graph.baselines[index]:
            if baseline.fixed >= FIRST_FIX and now - baseline.updated <= LONGEST_GAP:
                settled = True
        for system in range(MODELLED_SYSTEMS):
            own = graph.baselines[index, system]
            if not systems[system] or (own.count > 0 and own.updated >= edge.updated):
                continue
            count = _shared_satellites(links, edge, visible[system], shared)
            observed.fill(False)
            ends = Ends(
                system,
                shared[:count],
                edge,
                own,
                graph.pairs[index],
                sky,
                links.tracks[edge.a],
                links.tracks[edge.b],
                links.geometry[edge.a],
                links.geometry[edge.b],
                links.receivers[edge.a],
                links.receivers[edge.b],
            )
            if _must_wait(ends):
                continue
            _filter(work, ends, graph.covariances[index, system], rows, observed, leading, settled, now)
            tally(ends, graph.baselines[index])
            leading = False
