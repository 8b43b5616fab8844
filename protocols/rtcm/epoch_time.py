"""The time of an epoch whose systems' tags disagree.

Most systems decide. A system that is off by a known mistake of senders (GLONASS by leap seconds or a time
zone, BeiDou by its 14 s) is corrected; any other is left out, and the rest of the epoch is kept.
"""

from typing import TypeAlias

import numpy as np

from protocols.gnss.jit import Record, Records, kernel
from protocols.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, SBAS
from protocols.gnss.time import BEIDOU_BEHIND_GPS, DAY, HOUR, MINUTE, SECOND

# What one system's tags have shown.
SYSTEM_CLOCK = np.dtype(
    [
        ("time", "i8"),  # of its latest message, with `ahead` taken off
        ("advanced", "i8"),  # that is later than the one before
        ("ahead", "i8"),  # how far its tags run ahead of the truth
        ("suspected", "i8"),  # a further error that was seen once, or zero
        ("confirmed", "i8"),  # `ahead` has been checked against another system
        ("precedes", "i8"),  # a bit for each system that is sent after it in an epoch
        ("misdated", "i8"),  # epochs from which it was left out
    ]
)
SystemClockRecord: TypeAlias = Record
SystemClockArray: TypeAlias = Records

# A tie goes to the system whose tag needs the least conversion by the sender.
_BY_TRUST = (GPS, GALILEO, QZSS, SBAS, NAVIC, BEIDOU, GLONASS)
MOST_LEAP_ERROR = 30 * SECOND  # a sender may know of no leap second at all
_LONGEST_INTERVAL = 2 * MINUTE


@kernel
def tag_error(system: int, time: int, truth: int) -> int:
    """GLONASS's weekday is not held against it: senders leave it at zero."""
    return (time - truth + DAY // 2) % DAY - DAY // 2 if system == GLONASS else time - truth


@kernel
def agreed_time(clocks: SystemClockArray, systems: int, previous: int) -> int:
    """The time of most of `systems`. Between equals, one that goes on from the `previous` epoch wins."""
    best = -1
    time = 0
    for system in _BY_TRUST:
        if systems >> system & 1:
            clock = clocks[system]
            score = int(clock.advanced != 0 and abs(clock.time - previous) <= _LONGEST_INTERVAL)
            for other in _BY_TRUST:
                pair = GLONASS if system == GLONASS else other
                if systems >> other & 1 and tag_error(pair, clocks[other].time, clock.time) == 0:
                    score += 2 if system != GLONASS or other == GLONASS else 1
            if score > best:
                best = score
                time = clock.time
    return time


@kernel
def learn_offset(clock: SystemClockRecord, system: int, error: int, at_once: bool) -> bool:
    """Whether a tag's `error` is a known mistake, which is then taken off this system's tags from now on.

    Unless `at_once`, it must come twice in a row: lost messages make the rest of a later epoch look the same.
    """
    total = clock.ahead + error
    repeated = error == clock.suspected
    if system == GLONASS:
        known = total % SECOND == 0 and abs((total + HOUR // 2) % HOUR - HOUR // 2) <= MOST_LEAP_ERROR
    else:
        known = system == BEIDOU and (total == 0 or abs(total) == BEIDOU_BEHIND_GPS)
    clock.suspected = error
    if known and (at_once or repeated):
        clock.ahead = total
        clock.suspected = 0
    return clock.suspected == 0


@kernel
def reconcile(clocks: SystemClockArray, systems: int, time: int, whole: bool) -> int:
    """A bit for each of `systems` that cannot be put at `time`. A `whole` epoch came with its end marked."""
    misdated = 0
    for system in _BY_TRUST:
        if systems >> system & 1:
            clock = clocks[system]
            error = tag_error(system, clock.time, time)
            if error == 0 or learn_offset(clock, system, error, whole and not clock.confirmed):
                clock.time = time
                if systems != 1 << system:
                    clock.confirmed = 1
                    clock.suspected = 0
            else:
                clock.misdated += 1
                misdated |= 1 << system
    return misdated
