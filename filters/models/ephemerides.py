"""Which of a satellite's ephemerides to believe, and which to use when."""

import math
from dataclasses import dataclass
from functools import lru_cache

from filters.models.broadcast import EARTH_GM, ELEMENTS, broadcast_at, pack
from filters.models.vectors import EARTH_SPIN
from protocols.gnss.corrections import issue_of_data
from protocols.gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from protocols.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, PER_SYSTEM, QZSS
from protocols.gnss.time import HOUR, MINUTE

# How long before and after `toe` an ephemeris is used.
VALIDITY = {
    GPS: (125 * MINUTE, 125 * MINUTE),
    GLONASS: (31 * MINUTE, 45 * MINUTE),
    GALILEO: (HOUR, 3 * HOUR),
    QZSS: (2 * HOUR, 2 * HOUR),
    BEIDOU: (HOUR, 3 * HOUR),
}
_KEPT = 8  # SSR may name one that is several issues old
# An ephemeris that nothing has confirmed is overturned by a rival that is heard this many times more. So one
# corrupt message cannot block a satellite, nor displace a sound ephemeris.
_VOTES = 3
# No satellite sends an ephemeris longer than this before it becomes valid.
_EARLIEST = HOUR
# Consecutive issues must agree within this, in orbit and in clock, m. Sound ones differ by a few metres at
# most, and the network's clocks and residuals take up an error that is smaller.
_AGREEMENT = 20.0
# An ephemeris that states a worse accuracy counts as unhealthy, m. Sound ones state a few metres.
_SAME_ISSUE = 1.0  # m between two copies of one issue. Formats round it by centimetres.
_WORST_ACCURACY = 100.0
_QZSS_HEALTH = 0b101110  # L1 C/A and L1 C/B exclude each other, so one of their bits is always set

# The root of the semi-major axis of each kind of orbit that a system flies.
_MEDIUM = {GPS: (5100, 5200), GALILEO: (5250, 5500), BEIDOU: (5230, 5330)}
_SYNCHRONOUS = (6450, 6540)
# No sound ephemeris has an element of this size or more.
_LARGEST = {
    **{"af0": 0.0625, "af1": 2e-8, "af2": 1e-14, "e": 0.2, "i0": 1.2, "delta_n": 2e-8, "omega_dot": 3e-8},
    **{"i_dot": 4e-9, "cuc": 1e-4, "cus": 1e-4, "crc": 2100, "crs": 2100, "cic": 2e-5, "cis": 2e-5},
}


def healthy(ephemeris: Ephemeris) -> bool:
    if isinstance(ephemeris, GlonassEphemeris):
        return not ephemeris.health
    mask = _QZSS_HEALTH if ephemeris.satellite // PER_SYSTEM == QZSS else -1
    return not ephemeris.health & mask and ephemeris.accuracy < _WORST_ACCURACY


def _implausible_elements(ephemeris: KeplerEphemeris) -> str | None:
    system = ephemeris.satellite // PER_SYSTEM
    if system == GLONASS:
        return "kind of orbit"
    for name in ELEMENTS:
        if not abs(getattr(ephemeris, name)) < _LARGEST.get(name, 1e4):
            return name
    sizes = [_MEDIUM.get(system, _SYNCHRONOUS)]
    if system == BEIDOU:  # It flies both kinds of orbit.
        sizes.append(_SYNCHRONOUS)
    checks = {
        "sqrt_a": any(low < ephemeris.sqrt_a < high for low, high in sizes),
        "e": ephemeris.e >= 0,
        "toc": abs(ephemeris.toc - ephemeris.toe) <= 4 * HOUR,
        "group delay": all(abs(delay) < 1e-6 for delay in ephemeris.group_delays),
    }
    return next((name for name, passed in checks.items() if not passed), None)


def _implausible_state(ephemeris: GlonassEphemeris) -> str | None:
    x, y, z = ephemeris.position
    vx, vy, vz = ephemeris.velocity
    radius = math.hypot(x, y, z)
    speed = math.hypot(vx - EARTH_SPIN * y, vy + EARTH_SPIN * x, vz)
    if not 25.2e6 < radius < 25.8e6:
        return "position"
    checks = {
        "kind of orbit": ephemeris.satellite // PER_SYSTEM == GLONASS,
        "velocity": abs(speed - math.sqrt(EARTH_GM / radius)) < 30
        and abs(x * vx + y * vy + z * vz) < 50 * radius,
        "acceleration": math.hypot(*ephemeris.acceleration) < 3e-5,
        "clock": abs(ephemeris.clock) < 2e-3 and abs(ephemeris.clock_rate) < 1e-9,
        "group delay": abs(ephemeris.group_delay) < 1e-6,
        "channel": -7 <= ephemeris.channel <= 6,
    }
    return next((name for name, passed in checks.items() if not passed), None)


def implausible(ephemeris: Ephemeris) -> str | None:
    """The name of a value that no satellite of this system can have."""
    if not 0 <= ephemeris.toe < 2**62:
        return "toe"
    if isinstance(ephemeris, GlonassEphemeris):
        return _implausible_state(ephemeris)
    return _implausible_elements(ephemeris)


def _disagreement(old: Ephemeris, new: Ephemeris, agreement: float = _AGREEMENT) -> str | None:
    """What the two differ in, where both are valid. They must have such a time."""
    before, after = VALIDITY[new.satellite // PER_SYSTEM]
    gap = abs(new.toe - old.toe)
    middle = min(old.toe, new.toe) + gap * after // (before + after)
    # Both are extrapolated when issues were missed.
    limit = agreement * (1 + 4 * (gap / (before + after)) ** 2)
    orbits = pack(old)[0], pack(new)[0]
    # At two times, since an error in a rate does not show at `toe`.
    for time in (middle, middle + after // 3):
        first, second = (broadcast_at(orbit, time) for orbit in orbits)
        if math.dist(first[0], second[0]) > limit:
            return "orbit"
        if abs(first[2] - second[2]) > limit:
            return "clock"
    return "channel" if getattr(old, "channel", 0) != getattr(new, "channel", 0) else None


@lru_cache(maxsize=4096)
def contradiction(one: Ephemeris, other: Ephemeris) -> str | None:
    """What two plausible ephemerides of a satellite differ in, if they are valid at some same time."""
    if one == other or abs(one.toe - other.toe) > sum(VALIDITY[one.satellite // PER_SYSTEM]):
        return None
    if healthy(one) != healthy(other):
        return "health"
    if not healthy(one):
        return None
    return _disagreement(one, other, _SAME_ISSUE if _issue(one) == _issue(other) else _AGREEMENT)


def is_current(ephemeris: Ephemeris, time: int) -> bool:
    """Whether a satellite may be sending it at that time, or it is still valid."""
    before, after = VALIDITY[ephemeris.satellite // PER_SYSTEM]
    return -before - _EARLIEST <= time - ephemeris.toe <= after


def is_fnav(ephemeris: Ephemeris) -> bool:
    return isinstance(ephemeris, KeplerEphemeris) and ephemeris.message == "FNAV"


def _issue(ephemeris: Ephemeris) -> tuple[int, int, bool, bool]:
    return ephemeris.toe, issue_of_data(ephemeris), is_fnav(ephemeris), healthy(ephemeris)


def is_same_issue(one: Ephemeris, other: Ephemeris) -> bool:
    """Whatever their health."""
    return _issue(one)[:3] == _issue(other)[:3]


def _rank(ephemeris: Ephemeris, time: int) -> tuple[bool, bool, int, int]:
    """I/NAV before F/NAV; then the newest that has been sent, or failing that the next to be sent."""
    sent = ephemeris.sent is None or ephemeris.sent <= time
    # A fresh GPS upload is dated a few seconds before the set that it replaces.
    slot = -(-ephemeris.toe // (5 * MINUTE))
    return not is_fnav(ephemeris), sent, slot if sent else -slot, -ephemeris.toe


@dataclass(slots=True)
class _Doubt:
    ephemeris: Ephemeris
    reason: str
    votes: int = 1


class Ephemerides:
    """One satellite's recent ephemerides.

    One that disagrees with those held is refused, but remembered. It prevails when a later issue agrees with
    it (the satellite did move), or when it keeps being heard and the held one has nothing to confirm it.
    """

    def __init__(self, system: int) -> None:
        self._before, self._after = VALIDITY[system]
        self._held: list[Ephemeris] = []  # the last to arrive first
        self._unchecked = 0  # how many of them came since `drop_premature`
        self._doubts: list[_Doubt] = []
        self._chosen: Ephemeris | None = None
        self.revision = 0  # steps when what is held changes

    def add(self, new: Ephemeris) -> str | None:
        """Returns why it was refused."""
        if new in self._held:
            self._heard_again()
            return None
        for doubt in self._doubts:
            if doubt.ephemeris == new:
                return self._vote(doubt)
        if name := implausible(new):
            return f"implausible {name}"
        if is_fnav(new) and any(not is_fnav(e) and self._valid(e, new.toe) for e in self._held):
            return None
        old = self._neighbour(new)
        difference = _disagreement(old, new) if old and healthy(old) and healthy(new) else None
        if difference:
            return self._doubt(new, f"{difference} disagrees with the previous ephemeris")
        if any(e.toe == new.toe and _issue(e) == _issue(new) for e in self._held):
            self._heard_again()  # the same issue, rounded by another format
        else:
            # A copy of this issue with other health bits is out of date, and must not outlast this one.
            self._held = [e for e in self._held if not is_same_issue(e, new)]
            self._hold(new)
        return None

    def insist(self, proven: Ephemeris) -> None:
        """Hold one that several sources or the observations vouch for, and drop what contradicts it.

        An earlier issue's other health is no contradiction, since health changes.
        """
        kept = [
            held
            for held in self._held
            if is_fnav(held) != is_fnav(proven)
            or (reason := contradiction(held, proven)) is None
            or (reason == "health" and held.toe < proven.toe)
        ]
        if len(kept) < len(self._held):
            self._held = kept
            self._unchecked = 0
            self.revision += 1
        self._doubts = []
        if not any(_issue(held) == _issue(proven) for held in kept):
            self._hold(proven)

    def drop_premature(self, time: int) -> int:
        """Drop those just heard that cannot have been sent yet, and count them.

        Their date is wrong, as when yesterday's GLONASS ephemeris is repeated. Nothing could be compared
        with them now, and they would be the newest when their time came.
        """
        latest = time + self._before + _EARLIEST
        count = len(self._held)
        heard = self._held[: self._unchecked]
        earlier = self._held[self._unchecked :]
        self._held = [e for e in heard if e.sent is not None or e.toe <= latest] + earlier
        self._unchecked = 0
        return count - len(self._held)

    def choose(self, time: int) -> Ephemeris | None:
        """The one that a receiver would have in force, healthy or not."""
        valid = (e for e in self._held if self._valid(e, time))
        self._chosen = max(valid, key=lambda e: _rank(e, time), default=None)
        return self._chosen

    def named(self, iod: int, time: int) -> Ephemeris | None:
        """The valid one that an SSR correction refers to. For Galileo that is always I/NAV."""
        for ephemeris in self._held:
            number = issue_of_data(ephemeris)
            if iod in (number, number & 255) and not is_fnav(ephemeris) and self._valid(ephemeris, time):
                return ephemeris
        return None

    def turning_points(self) -> list[int]:
        """The times at which the choice may change."""
        return [t for e in self._held for t in (e.toe - self._before, e.toe + self._after + 1, e.sent or 0)]

    def _valid(self, ephemeris: Ephemeris, time: int) -> bool:
        return -self._before <= time - ephemeris.toe <= self._after

    def _overlap(self, first: Ephemeris, second: Ephemeris) -> bool:
        return abs(first.toe - second.toe) <= self._before + self._after

    def _neighbour(self, new: Ephemeris) -> Ephemeris | None:
        overlapping = (e for e in self._held if self._overlap(e, new))
        return min(overlapping, key=lambda e: abs(e.toe - new.toe), default=None)

    def _hold(self, new: Ephemeris) -> None:
        self._held.insert(0, new)
        if len(self._held) > _KEPT:
            del self._held[-2 if self._held[-1] is self._chosen else -1]
        self.revision += 1
        self._unchecked += 1

    def _heard_again(self) -> None:
        for doubt in self._doubts:
            doubt.votes = max(doubt.votes - 1, 0)

    def _vote(self, doubt: _Doubt) -> str | None:
        doubt.votes += 1
        rivals = {e.toe for e in self._held if self._overlap(e, doubt.ephemeris)}
        if doubt.votes < _VOTES or len(rivals) > 1:
            return doubt.reason
        self._start_over(doubt.ephemeris)
        return None

    def _doubt(self, new: Ephemeris, reason: str) -> str | None:
        for earlier in (doubt.ephemeris for doubt in self._doubts):
            if earlier.toe < new.toe and self._overlap(earlier, new) and not _disagreement(earlier, new):
                self._start_over(earlier, new)
                return None
        self._doubts = [_Doubt(new, reason), *self._doubts[: _KEPT - 1]]
        return reason

    def _start_over(self, *ephemerides: Ephemeris) -> None:
        self._held = []
        self._doubts = []
        for ephemeris in ephemerides:
            self._hold(ephemeris)
