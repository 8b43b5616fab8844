"""The vote on one network's links, from epoch to epoch, and what it leaves of each state."""

import math

import numpy as np

from filters.integrity.link_vote.misfits import (
    BALLOT,
    POLL_WORK,
    VOTER,
    BallotArray,
    Poll,
    VoterArray,
    choose_witnesses,
)
from filters.integrity.link_vote.verdicts import PACE, learn_scales, vote_on_links, vote_on_station
from filters.interpolation.links import CANDIDATES, CandidatesArray, list_candidates
from filters.models.elevation import variance_factor
from filters.models.satellite import SatelliteArray
from filters.network.state import LinkStateArray, SatelliteStateArray, StationStateArray
from protocols.gnss.jit import Bools, Records, kernel, lean_kernel
from protocols.gnss.signals import MODELLED_SATELLITES, MODELLED_SYSTEMS

# s without the satellite after which a link's past is forgotten. A slip is shorter, and the next pass later.
_FORGOTTEN = 1800.0


class LinkVote:
    """Stations are rows of the network's tables."""

    enabled = True  # A test switches it off, to show that the self-check finds a fault by itself.

    def __init__(self) -> None:
        self.voters: VoterArray = np.zeros(0, VOTER)
        self.ballots: BallotArray = np.zeros((0, MODELLED_SATELLITES), BALLOT)
        self._witnessing: Bools = np.zeros(0, np.bool_)  # the stations from which the neighbours were chosen
        self._candidates = np.zeros(MODELLED_SYSTEMS, CANDIDATES)
        self._work = np.zeros(1, POLL_WORK)

    def make_room(self, stations: int) -> None:
        more = stations - len(self.voters)
        self.voters = np.concatenate([self.voters, np.zeros(more, VOTER)])
        self.ballots = np.concatenate([self.ballots, np.zeros((more, MODELLED_SATELLITES), BALLOT)])
        self._witnessing = np.zeros(stations, np.bool_)

    def forget(self, row: int) -> None:
        """Start a station afresh: it has left, or has new coordinates or a new antenna."""
        self.voters[row : row + 1].view(np.uint8).fill(0)
        self.ballots[row].view(np.uint8).fill(0)
        self._witnessing.fill(False)

    def hold(
        self,
        stations: StationStateArray,
        satellites: SatelliteStateArray,
        links: LinkStateArray,
        sky: SatelliteArray,
        calibrated: Bools,
        now: float,
    ) -> None:
        """Take what is outvoted out of the tables of a state that has yet to be published."""
        if self.enabled:
            memory = self.voters, self.ballots, self._witnessing, self._candidates, self._work
            _hold(stations, satellites, links, sky, calibrated, *memory, now)

    def outvoted_satellites(self, row: int) -> list[int]:
        ballots = self.ballots[row]
        found: list[int] = np.flatnonzero(ballots["offered"] & ballots["outvoted"]).tolist()
        return found


@kernel
def _hold(
    stations: StationStateArray,
    satellites: SatelliteStateArray,
    links: LinkStateArray,
    sky: SatelliteArray,
    calibrated: Bools,
    voters: VoterArray,
    ballots: BallotArray,
    witnessing: Bools,
    candidates: CandidatesArray,
    work: Records,
    now: float,
) -> None:
    poll = Poll(stations, links, candidates, calibrated, voters, ballots, work[0])
    poll.work.revision += 1
    _close_ballots(poll)
    list_candidates(satellites, sky, candidates)
    changed = False
    for row in range(len(stations)):
        _open_ballots(poll, row, now)
        changed |= stations[row].serving != witnessing[row]
        witnessing[row] = stations[row].serving
    if changed:
        choose_witnesses(voters, stations)
    for system in range(MODELLED_SYSTEMS):
        if candidates[system].count:
            vote_on_links(poll, system, now)
    for row in range(len(stations)):
        if voters[row].due:
            vote_on_station(poll, row, now)
            learn_scales(poll, row, now)
        _apply_verdicts(poll, row)
    for listed in candidates:
        for satellite in listed.satellites[: listed.count]:
            _restate_satellite(poll, satellites, satellite)


@lean_kernel
def _close_ballots(poll: Poll) -> None:
    """Withdraw the offers of the last epoch that have not been made again."""
    for row in range(len(poll.voters)):
        for listed in poll.candidates:
            for satellite in listed.satellites[: listed.count]:
                if not poll.links[row, satellite].levelled:
                    poll.ballots[row, satellite].offered = False


@lean_kernel
def _open_ballots(poll: Poll, row: int, now: float) -> None:
    """A station has its turn once in PACE, and whenever it offers a link that has not been tested."""
    voter = poll.voters[row]
    voter.due = math.floor((now + row) / PACE) > math.floor((voter.turn + row) / PACE)
    for listed in poll.candidates:
        for satellite in listed.satellites[: listed.count]:
            ballot = poll.ballots[row, satellite]
            if poll.links[row, satellite].levelled and not ballot.offered:
                ballot.offered = True
                ballot.outvoted &= now - ballot.disagreed < _FORGOTTEN
                ballot.disagreed = now  # A time without a fix is no time of agreement.
                voter.due = True
    _apply_verdicts(poll, row)


@lean_kernel
def _apply_verdicts(poll: Poll, row: int) -> None:
    serving = False
    for listed in poll.candidates:
        for satellite in listed.satellites[: listed.count]:
            ballot = poll.ballots[row, satellite]
            trusted = ballot.offered and not (ballot.outvoted or poll.voters[row].outvoted)
            poll.links[row, satellite].levelled = trusted
            serving |= trusted
    poll.stations[row].serving = serving


@lean_kernel
def _restate_satellite(poll: Poll, satellites: SatelliteStateArray, satellite: int) -> None:
    """The clock is the mean of all links. Take the outvoted ones' share out, for users of the clock alone."""
    count = 0
    total = 0.0
    weights = 0.0
    for row in range(len(poll.voters)):
        link = poll.links[row, satellite]
        if link.levelled:
            weight = 1 / variance_factor(link.elevation)
            count += 1
            total += weight * link.residual
            weights += weight
    own = satellites[satellite]
    if count == own.stations:
        return
    if count:
        own.sigma *= math.sqrt(own.stations / count)
        own.clock += total / weights
        for row in range(len(poll.voters)):
            if poll.links[row, satellite].levelled:
                poll.links[row, satellite].residual -= total / weights
    own.stations = count
