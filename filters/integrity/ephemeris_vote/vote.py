"""Each source has one vote on each satellite: the ephemeris that it sent last.

What agrees with the ephemeris in force goes to the sky at once. What does not waits for the next epoch, when
the votes are counted. A source that is alone with a satellite is believed, and checked only against its own
earlier issues.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from filters.integrity.ephemeris_vote.code_test import FITTING, code_misfits
from filters.models.ephemerides import contradiction, healthy, implausible, is_current, is_fnav, is_same_issue
from filters.models.sky import Sky
from protocols.gnss.ephemeris import Ephemeris, Vector
from protocols.gnss.observations import Epoch
from protocols.gnss.time import HOUR, MINUTE, SECOND

# A source that has lost the vote on so many satellites has none. One or two may be messages that it damaged.
_DISCREDITED = 3
_REMEMBERED = 3 * HOUR  # for which a lost vote counts, unless the source mends it. That outlasts one issue.
# A satellite's health changes with a new issue. A source that has sent nothing for so long since then has
# stopped, or no longer sees the satellite, and its old word on that no longer counts.
_CATCHING_UP = 5 * MINUTE
_PACE = 30 * SECOND  # at which a dispute is looked at again, though no source has said anything new


class Evidence(NamedTuple):
    """What a dispute needs, and is worked out only if there is one."""

    witnesses: Mapping[str, Hashable]  # by source; those with the same value count as one
    stations: list[tuple[Vector, Epoch]]  # a few places, and what was observed there


class _Word(NamedTuple):
    ephemeris: Ephemeris
    first: int  # when the source first sent it
    last: int


class _Verdict(NamedTuple):
    winner: Ephemeris
    proven: bool  # More speaks for it than that it came first, or last.


@dataclass(slots=True, eq=False)
class _Ballot:
    """One satellite's. Galileo's two kinds of message have one each."""

    words: dict[str, _Word] = field(default_factory=dict)  # by source
    believed: Ephemeris | None = None
    waiting: set[str] = field(default_factory=set)  # sources whose word has not been counted
    counted: int = 0  # when the votes last were


class EphemerisVote:
    """Stands in front of a sky. Times are those of the epochs, and zero before the first."""

    def __init__(self, sky: Sky) -> None:
        self.refused: Counter[str] = Counter()  # by reason
        self._sky = sky
        self._ballots: dict[tuple[int, bool], _Ballot] = {}
        self._disputed: dict[tuple[int, bool], _Ballot] = {}
        self._lost: dict[str, dict[int, int]] = {}  # when, by source and satellite
        self._now = 0

    def hear(self, source: str, ephemeris: Ephemeris) -> None:
        key = ephemeris.satellite, is_fnav(ephemeris)
        ballot = self._ballots.get(key) or self._ballots.setdefault(key, _Ballot())
        old = ballot.words.get(source)
        repeated = old is not None and old.ephemeris == ephemeris
        if not repeated and implausible(ephemeris):
            self._pass_on(ephemeris)  # The sky refuses it, and says why.
            return
        ballot.words[source] = _Word(ephemeris, old.first if old and repeated else self._now, self._now)
        others = len(ballot.words) > 1
        reason = contradiction(ballot.believed, ephemeris) if ballot.believed and others else None
        discredited = self._is_discredited(source)
        if not (reason or discredited):
            ballot.believed = ephemeris
            self._pass_on(ephemeris)
        elif repeated and source not in ballot.waiting and reason:
            self.refused[f"{reason} disagrees with other sources"] += 1
        if (reason or discredited or key in self._disputed) and not repeated:
            ballot.waiting.add(source)
            self._disputed[key] = ballot

    def remove(self, source: str) -> None:
        self._lost.pop(source, None)
        for ballot in self._ballots.values():
            ballot.words.pop(source, None)
            ballot.waiting.discard(source)

    def count(self, time: int, find_evidence: Callable[[], Evidence]) -> None:
        """Settle the disputes, before the sky is updated to this time."""
        self._now = time
        due = {
            key: ballot
            for key, ballot in self._disputed.items()
            if ballot.waiting or abs(time - ballot.counted) >= _PACE
        }
        if not due:
            return
        evidence = find_evidence()
        leaders = {key: self._leaders(ballot, evidence.witnesses) for key, ballot in due.items()}
        misfits = self._misfits(leaders.values(), evidence)
        # Satellites fail one at a time. A source that alone calls several unhealthy is the faulty one.
        alarmist = sum(map(_differ_in_health, leaders.values())) >= _DISCREDITED
        for key, ballot in due.items():
            ballot.counted = time
            verdict = _choose(leaders[key], ballot.believed, misfits, alarmist) if leaders[key] else None
            if not (verdict and self._settle(ballot, verdict, evidence.witnesses)):
                del self._disputed[key]
            ballot.waiting.clear()

    def outvoted(self, source: str) -> list[int]:
        """The satellites on which a source has lost the vote, if those are enough to discredit it."""
        return sorted(self._standing_losses(source)) if self._is_discredited(source) else []

    def _pass_on(self, ephemeris: Ephemeris) -> None:
        if reason := self._sky.add(ephemeris):
            self.refused[reason] += 1

    def _standing_losses(self, source: str) -> list[int]:
        return [satellite for satellite, time in self._lost[source].items() if self._now - time < _REMEMBERED]

    def _is_discredited(self, source: str) -> bool:
        return source in self._lost and len(self._standing_losses(source)) >= _DISCREDITED

    def _current_words(self, ballot: _Ballot) -> dict[str, _Word]:
        return {
            source: word for source, word in ballot.words.items() if is_current(word.ephemeris, self._now)
        }

    def _leaders(self, ballot: _Ballot, witnesses: Mapping[str, Hashable]) -> list[Ephemeris]:
        """The ephemerides that the most witnesses do not contradict, the newest last."""
        words = self._current_words(ballot)
        words = {source: word for source, word in words.items() if not self._is_discredited(source)}
        newest = max(words.values(), key=lambda word: (word.ephemeris.toe, -word.first), default=None)
        senders: dict[Ephemeris, set[Hashable]] = {}
        for source, word in sorted(words.items(), key=lambda item: (item[1].ephemeris.toe, item[1].first)):
            if newest and not self._has_lapsed(word, newest):
                senders.setdefault(word.ephemeris, set()).add(witnesses.get(source, source))
        support = {
            own: len(
                set[Hashable]().union(*(senders[other] for other in senders if not contradiction(own, other)))
            )
            for own in senders
        }
        return [own for own in senders if support[own] == max(support.values())]

    def _has_lapsed(self, word: _Word, newest: _Word) -> bool:
        overtaken = word.ephemeris.toe < newest.ephemeris.toe and word.last <= newest.first
        on_health = healthy(word.ephemeris) != healthy(newest.ephemeris)
        return overtaken and on_health and self._now - newest.first >= _CATCHING_UP

    def _misfits(self, leaders: Iterable[list[Ephemeris]], evidence: Evidence) -> dict[Ephemeris, float]:
        ties = {own[0].satellite: own for own in leaders if _are_rivals(own)}
        if not ties:
            return {}
        candidates = {satellite: [ephemeris] for satellite, ephemeris in self._sky.in_use.items()}
        return code_misfits(candidates | ties, evidence.stations)

    def _settle(self, ballot: _Ballot, verdict: _Verdict, witnesses: Mapping[str, Hashable]) -> bool:
        """Put the winner in force, and note who has lost. Returns whether the dispute goes on."""
        winner, proven = verdict
        ballot.believed = winner
        words = self._current_words(ballot)
        reasons = {source: contradiction(winner, word.ephemeris) for source, word in words.items()}
        agreeing = {witnesses.get(source, source) for source, reason in reasons.items() if not reason}
        if proven and (any(reasons.values()) or len(agreeing) > 1):
            self._sky.insist(winner)
        else:
            self._pass_on(winner)
        for source, reason in reasons.items():
            if reason and source in ballot.waiting:
                self.refused[f"{reason} disagrees with other sources"] += 1
            if reason and proven and self._is_to_blame(words[source], winner):
                self._lost.setdefault(source, {})[winner.satellite] = self._now
            elif not reason and source in self._lost and len(agreeing) > 1:
                self._lost[source].pop(winner.satellite, None)
        return any(reasons.values())

    def _is_to_blame(self, word: _Word, winner: Ephemeris) -> bool:
        """A source that has yet to send a new issue is late, and the first to send one may only be early."""
        if word.ephemeris.toe > winner.toe:
            return self._now - word.first >= _CATCHING_UP
        return word.ephemeris.toe == winner.toe


def _are_rivals(ephemerides: list[Ephemeris]) -> bool:
    return any(contradiction(one, other) for one in ephemerides for other in ephemerides)


def _differ_in_health(ephemerides: list[Ephemeris]) -> bool:
    return len(set(map(healthy, ephemerides))) > 1


def _choose(
    leaders: list[Ephemeris], believed: Ephemeris | None, misfits: Mapping[Ephemeris, float], alarmist: bool
) -> _Verdict:
    """Among ephemerides with equal votes, of which the newest comes last."""
    newest = leaders[-1]
    if not _are_rivals(leaders):
        return _Verdict(newest, True)
    fitting = [own for own in leaders if misfits.get(own, 0.0) < FITTING]
    if fitting and not _are_rivals(fitting) and all(own in misfits for own in leaders):
        return _Verdict(fitting[-1], True)
    if not _differ_in_health(leaders):
        return _Verdict(believed if believed in leaders else leaders[0], False)
    # A new issue may bring news of the satellite's health. Between copies of one issue the healthy one wins,
    # since the network tests every phase and a rover has an ephemeris of its own.
    sound = next(own for own in reversed(leaders) if healthy(own))
    if alarmist or any(is_same_issue(sound, own) for own in leaders if not healthy(own)):
        return _Verdict(sound, True)
    return _Verdict(newest, False)
