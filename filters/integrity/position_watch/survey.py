"""With some stations held, the vectors' means give the coordinates of the others.

A station is withheld until it is known well enough for its baselines to fix. From then on its coordinates
creep to each better value.
"""

from collections.abc import Sequence

import numpy as np

from filters.integrity.position_watch.blame import VectorShifts
from filters.integrity.position_watch.standing import Role, Standing, WatchedStationArray
from filters.models.site import SiteArray
from filters.positioning.survey.vector_network import MeanVectors, Vectors, adjust, path_sigmas, tied
from protocols.gnss.jit import Bools, Floats

# σ east, north and up of a vector that ties a station in, m. An error of twice this is about a third
# of the 11 cm by which a wrong integer shows.
GOOD = np.array([0.02, 0.02, 0.03])
YOUTH = 3000.0  # s; float vectors of the Dutch day were 5 σ off after half an hour, and 2 σ after one
_CREEP = 0.002  # m at a time, which is less than the noise of a rover's phases
# A good vector or a station that misses the adjusted coordinates by more than this contradicts them, m. It is
# over twice the horizontal σ of GOOD, and creeping so far would take 25 minutes.
MISFIT = 0.05


def measure(
    stations: WatchedStationArray,
    sites: SiteArray,
    means: MeanVectors,
    names: Sequence[str],
    shifts: VectorShifts,
    doubts: Floats,
    elapsed: float,
) -> None:
    """Add the vectors to their means, and put the means' covariances into `doubts`.

    A vector is settled once it joins a surveyed station that serves to another, or to a held one. Its mean
    then outlasts whatever contradicts it, and stands still while either end has an alarm.
    """
    a, b, shift, covariance, fresh = shifts
    standing = stations["standing"]
    surveyed = stations["role"] == Role.SURVEYED
    in_datum = (standing < Standing.MOVED) & (stations["role"] != Role.BELIEVED)
    settled = in_datum[a] & in_datum[b] & (surveyed[a] | surveyed[b])
    unsuspected = (standing == Standing.SOUND) | (standing == Standing.SURVEYING)
    for row in np.flatnonzero(~unsuspected).tolist():
        partners = np.flatnonzero(in_datum & in_datum[row] & (surveyed | surveyed[row])).tolist()
        means.forget(names[row], but={names[other] for other in partners if other != row})
    # A settled vector that has no mean yet starts from the coordinates, so that it cannot hide a move.
    axes = sites["axes"]
    variances = np.where(surveyed[:, None], np.nan_to_num(stations["accuracy"], nan=GOOD[0]) ** 2, 1e-8)
    own = np.einsum("ski,sk,skj->sij", axes, np.maximum(variances, 1e-8), axes)
    given = Vectors(a, b, sites["position"][a] - sites["position"][b], own[a] + own[b])
    unseeded = settled & ~means.has(names, a, b)
    if unseeded.any():
        doubts[unseeded] = means.take(names, given.only(unseeded), settled[unseeded], 0.0)
    used = fresh & unsuspected[a] & unsuspected[b]
    measured = Vectors(a, b, given.vector + shift, covariance)
    doubts[used] = means.take(names, measured.only(used), settled[used], elapsed)


def place(
    stations: WatchedStationArray, sites: SiteArray, means: MeanVectors, names: Sequence[str]
) -> tuple[Floats, bool]:
    """Take in those that are tied. Returns each station's step, and whether the held ones disagree."""
    standing = stations["standing"]
    surveyed = stations["role"] == Role.SURVEYED
    held = stations["role"] == Role.HELD
    positions = sites["position"]
    seated = np.array([bool(name) for name in names])
    vectors = means.among({name: row for row, name in enumerate(names) if name})
    good = np.asarray((vectors.sigmas(sites["axes"]) <= GOOD).all(axis=1))
    # A held station with new coordinates waits only for surveyed ones that have no other to follow. Once it
    # is tied to them, they all move to it at once.
    placed = seated & (standing < Standing.MOVED)
    awaited = (placed & surveyed).any() and not (placed & held).any()
    standing[held & (standing == Standing.SURVEYING) & (tied(vectors.only(good), placed) | (not awaited))] = (
        Standing.SOUND
    )
    placed = seated & (standing < Standing.MOVED)
    # Believed stations carry the others only where nothing else does.
    base = placed & (held | surveyed) if (placed & (held | surveyed)).any() else placed
    target, sigma = _solve(stations, sites, vectors, good, base)
    misfit = np.linalg.norm(vectors.vector - target[vectors.a] + target[vectors.b], axis=1) > MISFIT
    offsets = np.where(surveyed[:, None], target - positions, 0.0)
    size = np.linalg.norm(offsets, axis=1)
    staying = placed & (size <= MISFIT)
    tied_in = tied(vectors.only(good & ~misfit), staying & base)
    admitted = surveyed & ~staying & tied_in
    standing[surveyed & placed & ~staying] = Standing.SURVEYING
    standing[admitted] = Standing.SOUND
    # A withheld station leaps when it is far off, so that the vectors' equations stay linear.
    leaping = admitted | (size > 2 * np.maximum(MISFIT, np.linalg.norm(sigma, axis=1)))
    # An offset of a quarter of a step is left alone, so that coordinates do not follow the noise.
    creep = np.where(size > _CREEP / 4, _CREEP / np.maximum(size, _CREEP), 0.0)
    stations["pending"] = offsets
    stations["accuracy"][surveyed] = np.where(np.isfinite(sigma), sigma, np.nan)[surveyed]
    stations["progress"] = _progress(vectors, sites["axes"]) * np.isfinite(sigma[:, 0])
    steps: Floats = offsets * np.where(staying, creep, leaping)[:, None]
    return steps, bool(held.sum() > 1 and 4 * (good & misfit).sum() > good.sum())


def _solve(
    stations: WatchedStationArray, sites: SiteArray, vectors: Vectors, good: Bools, base: Bools
) -> tuple[Floats, Floats]:
    """Positions and their σ. Stations that are not of the `base` move none that is."""
    inner = vectors.only(good & base[vectors.a] & base[vectors.b])
    given = base & (stations["role"] != Role.SURVEYED)
    anchors = np.where(given[:, None], np.zeros(3), np.nan)
    known = np.where(np.isnan(stations["accuracy"]), GOOD, stations["accuracy"])
    # Cut off from the held stations, the best known of the others stands in for them.
    while len(loose := np.flatnonzero(base & ~tied(inner, np.isfinite(anchors[:, 0])))):
        best = loose[known[loose, 0].argmin()]
        anchors[best] = known[best]
    target = adjust(adjust(sites["position"], np.isfinite(anchors[:, 0]), inner), base, vectors)
    return target, path_sigmas(vectors, sites["axes"], anchors)


def _progress(vectors: Vectors, axes: Floats) -> Floats:
    """By station, from 0 to 1: the σ that is needed over that of its best vector. It grows about evenly."""
    best = np.zeros(len(axes))
    share = (GOOD / vectors.sigmas(axes)).min(axis=1)
    np.maximum.at(best, np.append(vectors.a, vectors.b), np.append(share, share))
    return np.minimum(best, 0.99)
