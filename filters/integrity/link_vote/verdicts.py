"""Which links, and which whole stations, are outvoted.

A bad link also spoils what is predicted for its neighbours, but less than its own misfit. So the worst link
of a neighbourhood goes first, and the others are measured again without it. It stays out only if they then
agree with each other. Where they do not, the atmosphere itself is rough, and the lone disagreement may be
true: the link stays, and the calibration gives the satellite a larger σ.
"""

import math

from filters.integrity.link_vote.misfits import Poll, measure
from filters.interpolation.neighbourhood import PARTS
from protocols.gnss.jit import lean_kernel
from protocols.gnss.signals import MODELLED_SYSTEMS

# The χ² at which a link is outvoted. Real errors have long tails: a normal law would pass it once in 10⁸,
# and the links of clean days pass it less than once in 10⁴.
_OUTVOTED = 36.0
_AGREEING = 12.0  # and below which it agrees again. The distance between them keeps noise from toggling it.
# By how much a link's χ² must exceed a rival's for it alone to be blamed. That is odds of twenty to one.
_MARGIN = 6.0
_FEWEST_WITNESSES = 2  # other places. With one, nothing tells which of the two is wrong.
_MOST_ROUNDS = 3  # so many bad links of one satellite may stand side by side
# s for which a link must agree before it returns, and a station. A fault that comes and goes is still there.
_LINK_PROBATION = 120.0
_STATION_PROBATION = 300.0
# A station is outvoted as a whole with this share of its links. Then the fault is likely to be the station's,
# such as an antenna that has moved, and its other links agree by chance.
_MOST_OUTVOTED = 1 / 3
# s between the turns of a station. What comes faster than that is a slip, which the screening finds.
PACE = 5.0
# s over which the scales follow the atmosphere. They rise faster than they fall, as storms do.
_RISING_TIME = 120.0
_FALLING_TIME = 600.0


@lean_kernel
def _set_outvoted(poll: Poll, row: int, satellite: int, outvoted: bool, now: float) -> None:
    ballot = poll.ballots[row, satellite]
    ballot.outvoted = outvoted
    ballot.on_trial = outvoted
    ballot.disagreed = now
    poll.links[row, satellite].levelled = not outvoted
    poll.work.revision += 1


@lean_kernel
def _worst_rival(poll: Poll, row: int, system: int, satellite: int) -> int:
    """The neighbour whose link of this satellite fits worst; -1 if none has it."""
    hood = poll.voters[row].hood
    rival = -1
    for i in range(hood.count):
        other = hood.rows[i]
        if not poll.links[other, satellite].levelled:
            continue
        measure(poll, other, system)
        if rival < 0 or poll.ballots[other, satellite].misfit > poll.ballots[rival, satellite].misfit:
            rival = other
    return rival


@lean_kernel
def _accuse(poll: Poll, row: int, system: int, satellite: int, now: float) -> bool:
    """Take a link out on trial if it is the worst of its neighbourhood. Returns whether any link is amiss."""
    ballot = poll.ballots[row, satellite]
    measure(poll, row, system)
    if ballot.misfit <= _OUTVOTED or ballot.witnesses < _FEWEST_WITNESSES:
        return False
    rival = _worst_rival(poll, row, system, satellite)
    lead = ballot.misfit - poll.ballots[rival, satellite].misfit
    if lead < 0:
        return True
    _set_outvoted(poll, row, satellite, True, now)
    if lead < _MARGIN:
        # Either would explain the disagreement, and keeping the wrong one would hide it from the σ.
        _set_outvoted(poll, rival, satellite, True, now)
    return True


@lean_kernel
def _roughness(poll: Poll, row: int, system: int, satellite: int) -> float:
    """How much more than usual the neighbours' variance is on this satellite. It is one at least."""
    hood = poll.voters[row].hood
    total = 0.0
    count = 0
    for i in range(hood.count):
        if poll.links[hood.rows[i], satellite].levelled:
            measure(poll, hood.rows[i], system)
            total += poll.ballots[hood.rows[i], satellite].misfit
            count += 1
    return max(total / (PARTS * count), 1.0) if count else 1.0


@lean_kernel
def _confirm(poll: Poll, row: int, system: int, satellite: int, now: float) -> None:
    ballot = poll.ballots[row, satellite]
    ballot.on_trial = False
    roughness = _roughness(poll, row, system, satellite)
    measure(poll, row, system)
    if roughness > 1 and ballot.misfit <= _OUTVOTED * roughness:
        _set_outvoted(poll, row, satellite, False, now)


@lean_kernel
def _review(poll: Poll, row: int, system: int, satellite: int, now: float) -> None:
    """Let an outvoted link return if it has agreed for long enough. Having no witness is no agreement."""
    ballot = poll.ballots[row, satellite]
    measure(poll, row, system)
    if ballot.misfit > _AGREEING * _roughness(poll, row, system, satellite) or ballot.witnesses == 0:
        ballot.disagreed = now
    elif now - ballot.disagreed >= _LINK_PROBATION:
        ballot.outvoted = False
        poll.links[row, satellite].levelled = not poll.voters[row].outvoted
        poll.work.revision += 1


@lean_kernel
def vote_on_links(poll: Poll, system: int, now: float) -> None:
    listed = poll.candidates[system]
    satellites = listed.satellites[: listed.count]
    for row, voter in enumerate(poll.voters):
        if not voter.due:
            continue
        measure(poll, row, system)
        for satellite in satellites:
            ballot = poll.ballots[row, satellite]
            if ballot.offered and ballot.outvoted:
                _review(poll, row, system, satellite, now)
            elif ballot.offered and voter.outvoted and ballot.misfit > _OUTVOTED:
                ballot.outvoted = True  # It spoils no neighbour, so it needs no trial.
                ballot.disagreed = now
    for _ in range(_MOST_ROUNDS):
        amiss = False
        for row in range(len(poll.voters)):
            for satellite in satellites:
                if poll.ballots[row, satellite].misfit > _OUTVOTED and poll.links[row, satellite].levelled:
                    amiss |= _accuse(poll, row, system, satellite, now)
        if not amiss:
            break
    for row in range(len(poll.voters)):
        for satellite in satellites:
            if poll.ballots[row, satellite].on_trial:
                _confirm(poll, row, system, satellite, now)


@lean_kernel
def vote_on_station(poll: Poll, row: int, now: float) -> None:
    voter = poll.voters[row]
    offered = 0
    outvoted = 0
    for listed in poll.candidates:
        for satellite in listed.satellites[: listed.count]:
            if poll.ballots[row, satellite].offered:
                offered += 1
                outvoted += poll.ballots[row, satellite].outvoted
    if outvoted > 1 and outvoted >= _MOST_OUTVOTED * offered:
        voter.outvoted = True
        voter.disagreed = now
    elif offered and now - voter.disagreed >= _STATION_PROBATION:
        voter.outvoted = False


@lean_kernel
def learn_scales(poll: Poll, row: int, now: float) -> None:
    """End a station's turn."""
    voter = poll.voters[row]
    for part in range(PARTS):
        total = 0.0
        count = 0
        for system in range(MODELLED_SYSTEMS):
            if poll.candidates[system].count and voter.sample[system, part] > 0:
                total += voter.sample[system, part]
                count += 1
        if count == 0:
            continue
        change = total / count - voter.scale[part]
        time = _RISING_TIME if change > 0 else _FALLING_TIME
        gain = 1 - math.exp((voter.turn - now) / time) if voter.scale[part] > 0 else 1.0
        voter.scale[part] += gain * change
    voter.turn = now
