"""From shifts of vectors to shifts of stations.

A station that has moved shows in all its vectors, and each neighbour sees it in one. So the station to blame
is the one whose shift explains more than any neighbour's would. That holds only while most stations agree.
"""

from typing import NamedTuple

import numpy as np

from filters.integrity.position_watch.vectors import PACE, WatchedVectorArray
from filters.network.topology import components
from protocols.gnss.jit import Bools, Floats, Ints

# A filter without an update for this long is not used, s. It is one PACE more than an idle float filter
# waits.
_STALE = 270.0
# A fixed filter whose last update is this much older than the float one's has lost its integers, s.
_OUTRUN = 45.0
# What the filters cannot see, as σ of a vector: a constant, and a part per metre for orbits and weather.
_LASTING = 0.001
_LASTING_PER_METRE = 1.5e-8
# A float shift that is larger than the fixed one by this many metres, and this many σ, shows wrong integers.
_OVERRULING = 0.03
_OVERRULING_SIGMAS = 3.5
_WRONG_INTEGER = 0.11  # m, in the ionosphere-free phase
# A float filter's variance is doubled at this age, s. It sees a shift only as a drift of the phases, and slow
# multipath and weather make such drifts too: uninflated, shifts were over 5 σ off after a quarter of an hour.
_FLOAT_YOUTH = 900.0
# A station is blamed only if its shift explains this much more χ² than any neighbour's, which is 2 σ.
_MARGIN = 4.0


class Shifts(NamedTuple):
    """By station. NaN where nothing is known."""

    shift: Floats  # east, north, up, m
    sigma: Floats
    blamed: Bools  # its shift explains clearly more than any neighbour's
    paired: Bools  # it and its only neighbour have no other, and nothing says which of them has moved


class VectorShifts(NamedTuple):
    """By vector: how far station a is from its coordinates, less how far b is."""

    a: Ints
    b: Ints
    shift: Floats  # ECEF, m
    covariance: Floats
    fresh: Bools  # it has been observed lately


def _filter_shifts(vectors: WatchedVectorArray, name: str, scale: Floats) -> tuple[Floats, Floats]:
    own = vectors[name]
    lasting = (_LASTING**2 + (_LASTING_PER_METRE * vectors["length"]) ** 2)[:, None, None] * np.eye(3)
    return own["x"][:, :3], own["p"][:, :3, :3] * scale[:, None, None] + lasting


def float_shifts(vectors: WatchedVectorArray, now: float, youth: float = _FLOAT_YOUTH) -> VectorShifts:
    """Their variance is doubled at the age of `youth` seconds, and raised far more before that."""
    age = np.maximum(now - vectors["started"], PACE)
    inflation = 1 + (youth / age) ** 4
    scale = np.maximum(vectors["free"]["roughness"], 1) * inflation
    fresh = now - vectors["free"]["updated"] < _STALE
    return VectorShifts(vectors["a"], vectors["b"], *_filter_shifts(vectors, "free", scale), fresh)


def vector_shifts(vectors: WatchedVectorArray, now: float, youth: float = _FLOAT_YOUTH) -> VectorShifts:
    """From the better of each vector's two filters."""
    # With few satellites beyond the four that it solves for, most of the fixed filter's errors go into its
    # shift. The roughness that it still sees then stands for more. A jump that it was handed is not affected.
    spare = np.where(now < vectors["distrusted"], 4, np.clip(vectors["levelled"] - 4, 1, 4))
    excess = np.maximum(vectors["fixed"]["roughness"] - 1, 0)
    fixed, fixed_p = _filter_shifts(vectors, "fixed", 1 + excess * 4 / spare)
    _, _, free, free_p, _ = float_shifts(vectors, now, youth)
    has_fixed, has_free = (now - vectors[name]["updated"] < _STALE for name in ("fixed", "free"))
    has_fixed &= ~has_free | (vectors["free"]["updated"] <= vectors["fixed"]["updated"] + _OUTRUN)
    apart = free - fixed
    misfit = np.einsum("ei,eij,ej->e", apart, np.linalg.inv(fixed_p + free_p), apart)
    larger = np.linalg.norm(free, axis=1) > np.linalg.norm(fixed, axis=1) + _OVERRULING
    # The fixed filter follows a move sooner, so it counts until its σ is twice the other's. That does not
    # hold where the two are as far apart as a wrong integer makes them.
    preference = np.where(np.linalg.norm(apart, axis=1) > _WRONG_INTEGER, 1, 4)
    better = np.trace(fixed_p, axis1=1, axis2=2) < preference * np.trace(free_p, axis1=1, axis2=2)
    use_fixed = has_fixed & ~(has_free & (~better | larger & (misfit > _OVERRULING_SIGMAS**2)))
    covariance = np.where(use_fixed[:, None, None], fixed_p, free_p)
    shift = np.where(use_fixed[:, None], fixed, free)
    return VectorShifts(vectors["a"], vectors["b"], shift, covariance, has_fixed | has_free)


def youth_factors(vectors: WatchedVectorArray, count: int, now: float) -> Floats:
    """By station, the factor on its σ for turbulence that even its oldest vector has yet to average out."""
    ages = np.full(count, PACE)
    for end in "ab":
        np.maximum.at(ages, vectors[end], now - vectors["started"])
    return np.sqrt(1 + _FLOAT_YOUTH / 2 / ages)


def _summed(station: Ints, values: Floats, count: int) -> Floats:
    sums = np.zeros((count, *values.shape[1:]))
    np.add.at(sums, station, values)
    return sums


def station_shifts(
    vectors: VectorShifts, axes: Floats, suspicion: Ints, credit: Ints, places: Ints
) -> Shifts:
    """`axes` are the stations' east, north and up, and `places` are the same for those that are one witness.

    `suspicion` is 1 for a station whose vectors are a last resort, as those within one place are. It is 2 for
    one that is no witness at all. Of a pair, that with less `credit` is blamed.
    """
    count = len(axes)
    shift = vectors.shift
    weight = np.linalg.inv(vectors.covariance).astype(float)
    fresh = vectors.fresh
    a = vectors.a[fresh]
    b = vectors.b[fresh]
    station = np.append(a, b)
    witness = np.append(b, a)
    shift = np.vstack([shift[fresh], -shift[fresh]])
    weight = np.vstack([weight[fresh]] * 2)
    elsewhere = places[station] != places[witness]
    asked = elsewhere | (np.bincount(station, elsewhere, count)[station] == 0)
    # The vectors from a station to one place share one vote.
    _, pair, repeats = np.unique(station * count + places[witness], return_inverse=True, return_counts=True)
    votes = np.where(asked, 1 / repeats[pair], 0.0)
    weight *= votes[:, None, None]
    neighbours = np.rint(np.bincount(station, votes, count))
    heard = asked & (suspicion[witness] == 0)
    heard |= asked & (suspicion[witness] == 1) & (np.bincount(station, heard, count)[station] == 0)
    unheard = np.bincount(station, heard, count) == 0
    normal = _summed(station[heard], weight[heard], count)
    normal[unheard] = np.eye(3)  # so that it can be inverted; the result is not used
    vector = _summed(station[heard], np.einsum("eij,ej->ei", weight[heard], shift[heard]), count)
    covariance = np.linalg.inv(normal)
    mean = np.einsum("sij,sj->si", covariance, vector)
    explained = (mean * vector).sum(axis=1)
    rival = np.zeros(count)
    np.maximum.at(rival, station[heard], explained[witness[heard]])
    # A station's own errors are half of each of its vectors', and do not average out.
    share = np.where(heard, np.einsum("eij,eji->e", covariance[station], weight) / 3, 0.0)
    shared = (1 + 1 / np.bincount(station, share**2, count).clip(1e-9))[:, None] / 2
    known = np.where(unheard, np.nan, 1.0)[:, None]
    paired = (neighbours == 1) & (np.rint(np.bincount(station, votes * neighbours[witness], count)) == 1)
    lead = np.bincount(station, heard * (credit[station] - credit[witness]), count)
    return Shifts(
        known * np.einsum("sij,sj->si", axes, mean),
        known * np.sqrt(np.einsum("sij,sjk,sik->si", axes, covariance, axes) * shared),
        np.where(paired, lead < 0, explained > rival + _MARGIN),
        paired & (lead == 0),
    )


def outvoted(
    vectors: VectorShifts, agreeing: Bools, disputed: Bools, credit: Ints, places: Ints
) -> tuple[Bools, bool]:
    """The stations that the majority contradicts, and whether there is no majority: then that is all of them.

    A party is a set of stations joined by `agreeing` vectors. Only parties in some dispute have a vote, and
    they have one for each of their `places`. A station of negative `credit` has none. Without a majority, a
    party that alone has the most credit wins.
    """
    count = len(places)
    if not disputed.any() or credit.max() < 0:
        return np.zeros(count, np.bool_), False
    party = components(count, vectors.a[agreeing], vectors.b[agreeing])
    voting = np.isin(party, party[np.append(vectors.a[disputed], vectors.b[disputed])])
    voters = np.unique((party * count + places)[voting & (credit >= 0)])
    votes = np.bincount(voters // count, minlength=2)
    second, first = np.sort(votes)[-2:]
    if first > second and 2 * first >= len(voters):
        return voting & (party != votes.argmax()), False
    best = np.unique(party[voting & (credit == credit[voting].max())])
    return (voting & (party != best[0]), False) if len(best) == 1 else (voting, True)
