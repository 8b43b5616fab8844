"""A station's standing as to its coordinates, and the table of what changes it."""

from enum import IntEnum
from typing import TypeAlias

import numpy as np

from protocols.gnss.jit import Bools, Records


class Role(IntEnum):
    """What the operator says of a station's coordinates. In a tie, the higher is taken to be right."""

    SURVEYED = 1  # the network finds them
    BELIEVED = 2  # they are used as they are
    HELD = 3  # they are used as they are, and the surveyed ones follow them


class Standing(IntEnum):
    SOUND = 0
    DOUBTED = 1  # It has an alarm, and serves on.
    CONTESTED = 2  # The stations disagree without a majority, and the group is distrusted.
    ASIDE = 3  # It has an alarm, and does not serve.
    MOVED = 4  # A surveyed station waits while its vectors measure a move.
    SURVEYING = 5  # It serves once good vectors tie it to those that do. The survey decides that.


class Finding(IntEnum):
    """What the vectors say of a station at one moment. Several may hold at once."""

    OFF = 0  # It is beyond the limits for an alarm.
    FITS = 1  # It is surely within them.
    FAR = 2  # It is beyond the limits for serving, and clearly to blame.
    NEAR = 3  # It is surely within those.
    OUTVOTED = 4
    TIE = 5  # It is in a dispute that has no majority.
    NO_TIE = 6
    ANY = 7


# From a standing, a finding that has lasted so many seconds leads to another. The first line that applies
# wins. A vote takes longer than FAR, so that a station which is clearly to blame is aside before its
# neighbours are put to the vote.
TRANSITIONS = (
    (Standing.SOUND, Finding.FAR, 30.0, Standing.ASIDE),
    (Standing.SOUND, Finding.OUTVOTED, 120.0, Standing.ASIDE),
    (Standing.SOUND, Finding.TIE, 120.0, Standing.CONTESTED),
    (Standing.SOUND, Finding.OFF, 120.0, Standing.DOUBTED),
    (Standing.DOUBTED, Finding.FAR, 30.0, Standing.ASIDE),
    (Standing.DOUBTED, Finding.OUTVOTED, 120.0, Standing.ASIDE),
    (Standing.DOUBTED, Finding.TIE, 120.0, Standing.CONTESTED),
    (Standing.DOUBTED, Finding.FITS, 600.0, Standing.SOUND),
    (Standing.CONTESTED, Finding.OUTVOTED, 120.0, Standing.ASIDE),
    (Standing.CONTESTED, Finding.NO_TIE, 120.0, Standing.SOUND),
    (Standing.ASIDE, Finding.FITS, 300.0, Standing.SOUND),
    (Standing.ASIDE, Finding.NEAR, 300.0, Standing.DOUBTED),
    (Standing.MOVED, Finding.ANY, 300.0, Standing.SURVEYING),
)
# A surveyed station that would get one of these standings is MOVED instead, and surveyed anew.
ALARMS = (Standing.DOUBTED, Standing.ASIDE)

WATCHED_STATION = np.dtype(
    [
        ("role", "i8"),
        ("standing", "i8"),
        ("since", "f8", len(Finding)),  # when each finding began to hold; NaN while it does not
        ("shift", "f8", 3),  # east, north and up from its coordinates; NaN while that is not known
        ("sigma", "f8", 3),
        ("size", "f8"),  # of the shift that raised its alarm
        ("paired", "?"),
        ("uncalibrated", "?"),  # that was allowed for
        ("jumped", "?"),  # its own phases have shown a step since it last fitted
        # The survey keeps these.
        ("pending", "f8", 3),  # what it has yet to add to the coordinates, ECEF
        ("accuracy", "f8", 3),  # σ east, north and up of the coordinates against the held stations, or NaN
        ("progress", "f8"),
    ]
)
WatchedStationArray: TypeAlias = Records
UNKNOWN = np.array(
    (Role.BELIEVED, Standing.SOUND, np.nan, np.nan, np.nan, 0, False, False, False, 0, np.nan, 0),
    WATCHED_STATION,
)


def advance(stations: WatchedStationArray, findings: Bools, now: float) -> bool:
    """Apply the table to `findings`, by station and Finding. Returns whether a change is under way."""
    before = stations["standing"].copy()
    standing = stations["standing"]
    since = np.where(findings, np.fmin(stations["since"], now), np.nan)
    since[before != Standing.MOVED, Finding.ANY] = np.nan
    under_way = False
    for old, finding, seconds, new in TRANSITIONS:
        found = (before == old) & (standing == old) & findings[:, finding]
        if found.any():
            under_way = True
            standing[found & (now - since[:, finding] > seconds - 1)] = new
    surveyed = stations["role"] == Role.SURVEYED
    standing[surveyed & ((standing == Standing.DOUBTED) | (standing == Standing.ASIDE))] = Standing.MOVED
    stations["since"] = since
    return under_way
