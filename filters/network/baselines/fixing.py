"""Fix a baseline filter's ambiguities, a satellite's bands together and the most precise satellites first.

One rule decides: the odds of the best integers against the second best, given the floats. Integers that are
only accepted stay float in the filter, so that a wrong one bends nothing and loses its lead as data come in.
"""

import math

import numpy as np

from filters.estimation.ambiguity.acceptance import is_safe_to_hold
from filters.estimation.ambiguity.search import integer_least_squares
from filters.estimation.kalman import condition
from filters.network.baselines.priors import further_band_variance
from filters.network.baselines.review import count_release
from filters.network.baselines.states import AMBIGUITY, KINDS, LEAST_AGE, BaselineWork, Ends, drop
from filters.network.tables import ACCEPTED, FLOAT, HELD, is_fixed
from protocols.gnss.jit import Bools, Floats, Ints, kernel, lean_kernel
from protocols.gnss.signals import BAND_COUNT, PER_SYSTEM

# Integers are accepted if the probability that they are wrong is below this. A larger one fixes a hard
# baseline sooner, but lets wrong integers through: see docs/reference/ambiguities.md.
ACCEPT_RATE = 1e-3
# Below this they are held. That takes them out of the filter for good, so it must almost never be wrong.
HOLD_RATE = 1e-6
# Above this accepted ones are released. It is far from ACCEPT_RATE so that noise does not switch a fix on
# and off. Integers that the other edges already imply are accepted at this rate too.
RELEASE_RATE = 0.1
# Odds mean nothing if even the best integers are far from the floats. Their χ² may lie this many of its own
# σ above its mean when they are accepted.
_WORST_FIT = 4.0
_WORST_KEPT_FIT = 8.0  # and this many afterwards, so that passing multipath does not cost the fix
FIRST_FIX = 4  # satellites, so that the troposphere cannot make up for a wrong integer
_SETTLED_FIRST_FIX = 2  # satellites, once another system has found the troposphere: one double difference
_REST = 600.0  # s after a release in which only HOLD_RATE will do: what misled the filter lasts that long
_WIDEST = 0.25  # geometric mean of the conditional σ in cycles, above which no search can pass


@lean_kernel
def is_guest(ends: Ends, number: int) -> bool:
    """QZSS in GPS's filter. Some receivers put its L2 half a cycle from GPS's, so no fix may rest on it."""
    return number // PER_SYSTEM != ends.system


@lean_kernel
def hold(work: BaselineWork, ends: Ends, number: int, band: int, integer: float) -> None:
    condition(work.x, work.p, work.size[0], work.where[number, AMBIGUITY + band], integer, work.spare[0])
    drop(work, number, AMBIGUITY + band)
    ends.pairs[number].fixed[band] = HELD
    ends.pairs[number].integer[band] = integer


@lean_kernel
def _owner(work: BaselineWork, state: int) -> tuple[int, int]:
    """An ambiguity's satellite and band."""
    return work.owner[state] // KINDS, work.owner[state] % KINDS - AMBIGUITY


@lean_kernel
def _floor(work: BaselineWork, ends: Ends, state: int) -> float:
    """The variance of an ambiguity's bias, which no averaging removes; cycles²."""
    number, band = _owner(work, state)
    variance = further_band_variance(ends.edge, ends.sky[number], band, ends.a[number].variance_factor)
    return variance / ends.sky[number].wavelength[band] ** 2


@lean_kernel
def _levelled_difference(ends: Ends, number: int, band: int) -> float:
    one = ends.a[number].carriers[band]
    other = ends.b[number].carriers[band]
    return one.integer - other.integer if one.levelled and other.levelled else np.nan


@lean_kernel
def _from_network(ends: Ends, number: int, band: int) -> float:
    """The integer that the other edges imply, or NaN."""
    own = _levelled_difference(ends, number, band)
    if not math.isfinite(own):
        return np.nan
    for other in ends.satellites:
        origin = _levelled_difference(ends, other, band) - ends.pairs[other].integer[band]
        if math.isfinite(origin) and is_fixed(ends.pairs[other], ends.a[other], ends.b[other], band):
            return own - origin
    return np.nan


@kernel
def _search(work: BaselineWork, ends: Ends, numbers: Ints) -> tuple[Ints, Floats, float, float]:
    """These satellites' float states, their best integers, the lead of those, and their χ² in its own σ."""
    states = np.empty(len(numbers) * BAND_COUNT, np.int64)
    count = 0
    for number in numbers:
        for band in range(BAND_COUNT):
            state = work.where[number, AMBIGUITY + band]
            if state >= 0:
                states[count] = state
                count += 1
    floats = np.empty(count)
    covariance = np.empty((count, count))
    for i in range(count):
        floats[i] = work.x[states[i]]
        for j in range(count):
            covariance[i, j] = work.p[states[i], states[j]]
        covariance[i, i] += _floor(work, ends, states[i])
    best, first, second, _ = integer_least_squares(floats, covariance)
    lead = second - first
    misfit = (first - count) / math.sqrt(2 * count)  # χ² of n degrees has mean n and variance 2n
    return states[:count], best, lead, misfit


@lean_kernel
def _compare(work: BaselineWork, ends: Ends, states: Ints, best: Floats) -> tuple[bool, bool, bool]:
    """Whether some were accepted before, whether `best` contradicts those, and whether all of it is known."""
    accepted = False
    contradicted = False
    known = True
    for i, state in enumerate(states):
        number, band = _owner(work, state)
        if ends.pairs[number].fixed[band] == ACCEPTED:
            accepted = True
            if ends.pairs[number].integer[band] != best[i]:
                contradicted = True
        elif known and best[i] != _from_network(ends, number, band):
            known = False
    return accepted, contradicted, known


@lean_kernel
def _take(work: BaselineWork, ends: Ends, states: Ints, best: Floats, held: bool) -> None:
    for i, state in enumerate(states):
        number, band = _owner(work, state)
        ends.pairs[number].fixed[band] = ACCEPTED
        ends.pairs[number].integer[band] = best[i]
        if held:
            work.p[state, state] += _floor(work, ends, state)
            hold(work, ends, number, band, best[i])


@kernel
def _judge(work: BaselineWork, ends: Ends, numbers: Ints, now: float) -> bool:
    """Accept, hold or release the integers of the one satellite in `numbers`. Returns whether it is held."""
    states, best, lead, misfit = _search(work, ends, numbers)
    accepted, contradicted, known = _compare(work, ends, states, best)
    if accepted and (contradicted or misfit > _WORST_KEPT_FIT or not is_safe_to_hold(lead, RELEASE_RATE)):
        count_release(ends, numbers[0], now)
        return False
    if now - ends.pairs[numbers[0]].released_at < _REST:
        rate = HOLD_RATE
    elif known:
        rate = RELEASE_RATE
    else:
        rate = ACCEPT_RATE
    if not (misfit < _WORST_FIT and is_safe_to_hold(lead, rate)):
        return False
    held = is_safe_to_hold(lead, HOLD_RATE)
    _take(work, ends, states, best, held)
    return bool(held)


@kernel
def _fix_together(work: BaselineWork, ends: Ends, numbers: Ints) -> bool:
    """The first integers are held at once: none of them could stand a test by itself."""
    states, best, lead, misfit = _search(work, ends, numbers)
    _, contradicted, _ = _compare(work, ends, states, best)
    convincing = misfit < _WORST_FIT and is_safe_to_hold(lead, ACCEPT_RATE)
    if contradicted or not convincing:
        return False
    _take(work, ends, states, best, True)
    return True


@lean_kernel
def _width(work: BaselineWork, number: int) -> float:
    """The largest variance of a satellite's floats; 0 without any."""
    width = 0.0
    for band in range(BAND_COUNT):
        state = work.where[number, AMBIGUITY + band]
        if state >= 0:
            width = max(width, work.p[state, state])
    return width


@kernel
def _candidates(work: BaselineWork, ends: Ends, observed: Bools, singly: bool, now: float) -> Ints:
    """The satellites whose floats may be fixed, most precise first."""
    numbers = np.empty(PER_SYSTEM, np.int64)
    widths = np.empty(PER_SYSTEM)
    count = 0
    for number in ends.satellites:
        pair = ends.pairs[number]
        width = _width(work, number)
        old_enough = now - pair.since >= LEAST_AGE or (singly and pair.repairable)
        if observed[number] and width > 0 and old_enough:
            at = count
            while at > 0 and widths[at - 1] > width:
                numbers[at] = numbers[at - 1]
                widths[at] = widths[at - 1]
                at -= 1
            numbers[at] = number
            widths[at] = width
            count += 1
    return numbers[:count]


@kernel
def _promising(work: BaselineWork, numbers: Ints) -> int:
    """How many of the leading satellites are precise enough, taken together, to be worth a search."""
    room = len(numbers) * BAND_COUNT
    states = np.empty(room, np.int64)
    root = np.empty((room, room))
    count = 0
    logarithm = 0.0
    most = 0
    for index, number in enumerate(numbers):
        for band in range(BAND_COUNT):
            states[count] = work.where[number, AMBIGUITY + band]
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


@lean_kernel
def _is_claimed(ends: Ends, number: int) -> bool:
    """Whether this edge, or the rest of the network, already has integers for a satellite."""
    for band in range(BAND_COUNT):
        standing = ends.pairs[number].fixed[band]
        if standing == ACCEPTED:
            return True
        if standing == FLOAT and math.isfinite(_levelled_difference(ends, number, band)):
            return True
    return False


@kernel
def _first_fix(work: BaselineWork, ends: Ends, numbers: Ints, least: int) -> None:
    """Fix as many satellites together as will pass, but no fewer than `least`."""
    if ends.baseline.updates % 2 == 1 and len(numbers) > least:
        # Every other update leaves out one satellite in turn, so that a biased one cannot block the rest.
        left_out = ends.baseline.updates // 2 % len(numbers)
        for index in range(left_out, len(numbers) - 1):
            numbers[index] = numbers[index + 1]
        numbers = numbers[:-1]
    count = _promising(work, numbers)
    while count >= least and not _fix_together(work, ends, numbers[:count]):
        if count == least:
            return
        count = max(count - 1 - count // 4, least)  # try again without the least precise quarter


@kernel
def fix(work: BaselineWork, ends: Ends, observed: Bools, settled: bool, now: float) -> None:
    """`settled` says that another system has fixed the edge."""
    enough = _SETTLED_FIRST_FIX if settled else FIRST_FIX
    held = 0
    guests = 0
    waiting = 0
    for number in ends.satellites:
        if observed[number] and _width(work, number) == 0:
            held += 1
        if observed[number] and is_guest(ends, number):
            guests += 1
    # Once what the satellites share is known they go one by one, so that a biased one holds up no other.
    singly = held >= enough
    numbers = _candidates(work, ends, observed, singly, now)
    for index, number in enumerate(numbers):
        one = numbers[index : index + 1]
        worth_judging = _is_claimed(ends, number) or (singly and _promising(work, one) > 0)
        if worth_judging and _judge(work, ends, one, now):
            held += 1
        elif not is_guest(ends, number) or guests == observed.sum():
            numbers[waiting] = number
            waiting += 1
    if not singly:
        lacking = min(enough, observed.sum()) - held
        _first_fix(work, ends, numbers[:waiting], max(lacking, 1))
