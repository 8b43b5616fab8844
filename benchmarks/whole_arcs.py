"""The yardstick: a baseline's integers from all of its data at once.

It shares only the observation model and the integer search with the network. It cuts its own arcs, and
adjusts three combinations by least squares with a clock per epoch: the ionosphere-free phase, the
Melbourne-Wübbena combination, and the geometry-free phase, which is taken to average zero as nearly as the
day's own ionosphere allows.
"""

from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array, diags_array, hstack

from filters.estimation.ambiguity.search import integer_least_squares
from filters.models.elevation import gradient_mapping, obliquity, variance_factor
from protocols.gnss.signals import BEIDOU, GLONASS, PER_SYSTEM

# One satellite at one epoch, station a less station b, on its first two bands. Metres, less the model.
DIFFERENCE = np.dtype(
    [
        ("time", "f8"),
        ("satellite", "i8"),
        ("channel", "i8"),
        ("wavelength", "f8", 2),
        ("phase", "f8", 2),
        ("code", "f8", 2),
        ("elevation", "f8"),
        ("azimuth", "f8"),
        ("mapping", "f8", 2),  # at a and at b
        ("integer", "f8", 2),  # what the network held at that time, or NaN
    ]
)

SPACING = 30.0  # s between the epochs that are used
_LONGEST_GAP = 300.0
# A slip that moves the ionosphere-free phase by less than the first moves the geometry-free by more than the
# second: the nearest are (4, 5) and (3, 4) cycles, with 5 and 41 cm.
_STEP, _GEOMETRY_FREE_STEP = 0.045, 0.35
_BRIDGED = 0.035, 0.018  # a third of what a cycle on both bands makes in those two
_SHORTEST_ARC = 10  # epochs
_LEAST_LEAD = 2 * np.log(1e4)
_WORST_NORM = 16.0
_NEAR = np.array(list(product(range(-2, 3), repeat=2)))


def _numbered(*keys):
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def _columns(column, value):
    return csr_array((value, (np.arange(len(column)), column)))


def _weights(rows):
    """Of the two phases in each combination: ionosphere-free, wide lane, and the first band's ionosphere."""
    one, two = rows["wavelength"].T
    free = np.column_stack([two**2, -(one**2)]) / (two**2 - one**2)[:, None]
    wide = np.column_stack([two, -one]) / (two - one)[:, None]
    return free, wide, np.column_stack([one**2, -(one**2)]) / (two**2 - one**2)[:, None]


def _clock_free_steps(rows, epoch):
    """Of the ionosphere-free phase from row to row, less each epoch's median."""
    steps = np.diff((_weights(rows)[0] * rows["phase"]).sum(axis=1))
    usual = (np.diff(rows["satellite"]) == 0) & (np.diff(epoch) == 1)
    clock, order = (
        np.zeros(epoch.max() + 1),
        np.flatnonzero(usual)[np.argsort(epoch[1:][usual], kind="stable")],
    )
    for group in np.split(order, np.flatnonzero(np.diff(epoch[1:][order])) + 1):
        clock[epoch[1:][group[:1]]] = np.median(steps[group]) if len(group) else 0.0
    return steps - np.diff(clock.cumsum()[epoch])


def _arcs(rows, epoch):
    """For rows by satellite and time: the number of the arc, and the cycles that it has slipped by.

    A slip is bridged where one pair of integers explains both its steps, given the drift before and after.
    """
    free, gaps = _clock_free_steps(rows, epoch), np.diff(rows["time"])
    apart = np.diff(rows["phase"] @ [1, -1])
    near = (np.diff(rows["satellite"]) == 0) & (gaps <= _LONGEST_GAP)
    joined = near & (np.abs(free) < _STEP) & (np.abs(apart) < _GEOMETRY_FREE_STEP)
    slips = np.zeros((len(rows), 2))
    for at in np.flatnonzero(near & ~joined):
        around = np.arange(max(at - 5, 0), min(at + 6, len(gaps)))
        around = around[joined[around] & (rows["satellite"][around] == rows["satellite"][at])]
        around = around[~slips[around + 1].any(axis=1)]
        if len(around) < 2:
            continue
        drift = np.median(apart[around] / gaps[around]) * gaps[at]
        effects = np.array([_weights(rows[at : at + 1])[0][0], [1, -1]]) * rows["wavelength"][at]
        steps = np.array([free[at], apart[at] - drift])
        candidates = np.rint(np.linalg.solve(effects, steps)) + _NEAR
        fits = (np.abs(candidates @ effects.T - steps) < _BRIDGED).all(axis=1)
        if fits.any():
            joined[at], slips[at + 1] = True, candidates[fits][0]
    return np.append(0, np.cumsum(~joined)), slips.cumsum(axis=0)


def _adjust(values, sigmas, clock, arc, design, prior):
    """Each arc's constant and their covariance. `prior` is the information on the design's unknowns."""
    means, weight = np.bincount(arc, values) / np.bincount(arc), sigmas**-2.0
    full = csr_array(hstack([_columns(arc, np.ones(len(arc))), design, (values - means[arc])[:, None]]))
    sums = _columns(clock, weight).T @ full
    normal = full.T @ diags_array(weight) @ full - sums.T @ diags_array(1 / np.bincount(clock, weight)) @ sums
    normal, count = normal.toarray(), len(means)
    covariance = np.linalg.inv(normal[:-1, :-1] + block_diag(np.eye(count) / 200.0**2, prior))
    return means + (covariance @ normal[:-1, -1])[:count], covariance[:count, :count]


def _wandering(time, partial, spacing, first, step):
    """A random walk that is linear between knots, and its information."""
    knot, past = np.divmod((time - time.min()) / spacing, 1.0)
    knot, lines = knot.astype(int), np.tile(np.arange(len(time)), 2)
    design = csr_array((np.append(partial * (1 - past), partial * past), (lines, np.append(knot, knot + 1))))
    knots = np.arange(design.shape[1])
    return design, np.linalg.inv(first**2 + step**2 * np.minimum.outer(knots, knots))


def _geometry(rows, length):
    time, elevation, azimuth = rows["time"], rows["elevation"], rows["azimuth"]
    weather, tilt = min(length / 50e3, 9.0) ** 0.5, gradient_mapping(elevation)
    level = np.cos(elevation)
    direction = np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])
    blocks = [
        (csr_array(direction), np.eye(3) / 0.02**2),
        _wandering(time, rows["mapping"] @ [0.5, 0.5], 900.0, 0.04 * weather, 0.007 * weather),
        _wandering(time, rows["mapping"] @ [1.0, -1.0], 3600.0, 0.15, 0.015),
        _wandering(time, tilt * np.sin(azimuth), 1800.0, 5e-4 * weather, 4e-4 * weather),
        _wandering(time, tilt * np.cos(azimuth), 1800.0, 5e-4 * weather, 4e-4 * weather),
    ]
    return hstack([design for design, _ in blocks]), block_diag(*(prior for _, prior in blocks))


def _floats(rows, arc, length):
    """The arcs' two ambiguities in cycles, an arc after the other, and their covariance."""
    system, shape = rows["satellite"] // PER_SYSTEM, np.sqrt(variance_factor(rows["elevation"]))
    clock, heads = _numbered(rows["time"], system), rows[np.unique(arc, return_index=True)[1]]
    free, wide, dispersive = ((weights * rows["phase"]).sum(axis=1) for weights in _weights(rows))
    narrow = (rows["code"] * rows["wavelength"][:, ::-1]).sum(axis=1) / rows["wavelength"].sum(axis=1)
    counts, own = np.bincount(arc), heads["satellite"] // PER_SYSTEM
    slant, low = np.bincount(arc, obliquity(rows["elevation"])) / counts, np.bincount(arc, shape) / counts
    # The ionosphere's level is what it wanders by along the longer arcs, and as much again that stays.
    spread = np.bincount(arc, (dispersive - (np.bincount(arc, dispersive) / counts)[arc]) ** 2) / counts
    hours = np.abs(heads["time"][:, None] - rows["time"][::20]) < 3 * 3600
    level = np.sqrt(hours @ (spread / slant**2)[arc[::20]] / np.maximum(hours.sum(axis=1), 1))
    level = np.maximum(2 * level, 0.005 + 1e-6 * length)
    nothing = csr_array(np.zeros((len(rows), 1))), np.eye(1)
    # The σ of one epoch allow for errors that last several. The biases are what no averaging removes.
    parts = (
        (_adjust(free, 0.02 * shape, clock, arc, *_geometry(rows, length)), 0.004 * low),
        (
            _adjust(wide - narrow, 0.5 * shape, clock, arc, *nothing),
            np.select([own == GLONASS, own == BEIDOU], [1.5, 0.2], 0.1),
        ),
        (_adjust(dispersive, 2 * level[arc] * shape, clock, arc, *nothing), level * slant),
    )
    # Unknowns: the ambiguities, then a GLONASS slope for each band. The origins are the three clocks'.
    normal, right = np.zeros((2 * len(heads) + 2,) * 2), np.zeros(2 * len(heads) + 2)
    start = np.rint(
        np.column_stack([np.bincount(arc, one) for one in (rows["phase"] - rows["code"]).T])
        / counts[:, None]
        / heads["wavelength"]
    )
    for ((values, covariance), biases), weights in zip(parts, _weights(heads), strict=True):
        slopes = weights * (heads["channel"] * (own == GLONASS))[:, None]
        design = np.hstack([block_diag(*(weights * heads["wavelength"])), slopes])
        weighted = np.linalg.solve(covariance + np.diag(biases**2), design).T
        normal += weighted @ design
        right += weighted @ (values - design[:, :-2] @ start.ravel())
    normal[-2:, -2:] += np.linalg.inv(0.03**2 + 0.002**2 * np.eye(2))
    covariance = np.linalg.inv(normal)
    return start.ravel() + (covariance @ right)[:-2], covariance[:-2, :-2]


def _each_alone(floats, blocks):
    """For arcs' two floats and their covariances: the best integers, and their lead over the second best."""
    # Around the nearest wide lanes, and the first band's float given each.
    cross, lane, wide = blocks[:, 0, 0] - blocks[:, 0, 1], blocks @ [1, -1] @ [1, -1], floats @ [1, -1]
    lanes = np.rint(wide)[:, None] + _NEAR[:, 0]
    given = floats[:, :1] + (cross / lane)[:, None] * (lanes - wide[:, None])
    first, rest = np.rint(given) + _NEAR[:, 1], blocks[:, 0, 0] - cross**2 / lane
    norms = (lanes - wide[:, None]) ** 2 / lane[:, None] + (first - given) ** 2 / rest[:, None]
    (best, second), pick = np.sort(norms)[:, :2].T, (np.arange(len(norms)), norms.argmin(axis=1))
    integers = np.column_stack([first[pick], first[pick] - lanes[pick]])
    return integers, np.where(best < _WORST_NORM, second - best, 0.0)


def _next_integers(floats, covariance, open_, counts):
    """The surest arc and its integers; or an origin; or else long arcs that are sure together; or none."""
    cells = 2 * open_[:, None] + np.arange(2)
    blocks = covariance[cells[:, :, None], cells[:, None, :]]
    integers, leads = _each_alone(floats[cells], blocks)
    loose = blocks @ [1, -1] @ [1, -1] > 4.0**2  # no fixed arc shares a clock with these
    if leads.max() >= _LEAST_LEAD or loose.any():
        at = leads.argmax() if leads.max() >= _LEAST_LEAD else (counts[open_] * loose).argmax()
        return cells[at], integers[at]
    for most in (24, 16, 12, 8, 4):  # GLONASS's slopes need several channels at once
        some = cells[np.argsort(-counts[open_])[:most]].ravel()
        best, first, second, _ = integer_least_squares(floats[some], covariance[np.ix_(some, some)])
        if first < _WORST_NORM + len(some) and second - first >= _LEAST_LEAD:
            return some, best
    return None


def _bootstrap(floats, covariance, counts):
    """Each arc's two integers, the surest first. NaN for the arcs that stay float."""
    integers = np.full(len(floats), np.nan)
    while (open_ := np.flatnonzero(np.isnan(integers[::2]))).size:
        if not (found := _next_integers(floats, covariance, open_, counts)):
            break
        cells, integers[found[0]] = found
        gain = np.linalg.solve(covariance[np.ix_(cells, cells)], covariance[cells]).T
        floats = floats + gain @ (integers[cells] - floats[cells])
        covariance = covariance - gain @ covariance[cells]
    return integers.reshape(-1, 2)


def whole_arc_integers(rows, length):
    """For each DIFFERENCE of one baseline, its two integers up to an origin per system; NaN if in doubt."""
    order = np.lexsort((rows["time"], rows["satellite"]))
    arc, slips = _arcs(rows[order], _numbered(rows["time"])[order])
    long = np.bincount(arc)[arc] >= _SHORTEST_ARC
    order, arc, integers = order[long], _numbered(arc[long]), np.full((len(rows), 2), np.nan)
    if len(order):
        mended = rows[order]
        mended["phase"] -= slips[long] * mended["wavelength"]
        whole = _bootstrap(*_floats(mended, arc, length), np.bincount(arc))
        integers[order] = whole[arc] + slips[long]
    return integers


def compare(rows, integers):
    """Which rows have integers of both kinds and a partner, and which of those differ from most others."""
    differences = (rows["integer"] - integers) @ [1, 2**24]
    both = np.flatnonzero(np.isfinite(differences))
    checked, differing = np.zeros((2, len(rows)), bool)
    if len(both):
        group = _numbered(rows["time"][both], rows["satellite"][both] // PER_SYSTEM)
        party = _numbered(group, differences[both])
        # Of equal parties, one is the origin.
        votes, most = np.bincount(party)[party] + party / len(both), np.zeros(group.max() + 1)
        np.maximum.at(most, group, votes)
        checked[both], differing[both] = np.bincount(group)[group] > 1, votes < most[group]
    return checked, differing
