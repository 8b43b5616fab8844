"""State-space corrections as they are published, and the atmosphere that a network adds to them.

position = broadcast position − offset        clock = broadcast clock + clock correction / c
code = raw code + code bias                   phase = raw phase + phase bias

Along-track follows the ECEF velocity, cross-track is position × velocity, radial is along × cross.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from protocols.gnss.ephemeris import Ephemeris, GlonassEphemeris
from protocols.gnss.jit import Records
from protocols.gnss.signals import BEIDOU, PER_SYSTEM
from protocols.gnss.time import BEIDOU_BEHIND_GPS, DAY, MINUTE, MOSCOW_AHEAD_OF_UTC, SECOND, WEEK, to_utc

Kind: TypeAlias = Literal["orbit", "clock", "combined", "fast_clock", "code_bias", "phase_bias", "accuracy"]

_SATELLITE = [("satellite", "i2")]
# `iod` names the ephemeris: compare it, modulo 256, with `issue_of_data`. Radial, along, cross: m and m/s.
_ORBIT = [("iod", "i4"), ("offset", "f8", 3), ("rate", "f8", 3)]
_CLOCK = [("clock", "f8", 3)]  # m, m/s, m/s²: a polynomial's coefficients
_PHASE = [
    ("yaw", "f8"),  # rad
    ("yaw_rate", "f8"),
    ("signal", "i2"),
    ("integer", "?"),  # the corrected phase has an integer ambiguity
    ("wide_lane", "u1"),  # a bit for each of two groups of signals whose wide lanes are integer
    ("discontinuity", "u1"),  # 0-15; a change is a slip
    ("bias", "f8"),
]
# A row per satellite; for biases, a row per satellite and signal, those of a satellite adjacent.
ROWS: dict[Kind, np.dtype[np.void]] = {
    "orbit": np.dtype([*_SATELLITE, *_ORBIT], align=True),
    "clock": np.dtype([*_SATELLITE, *_CLOCK], align=True),
    "combined": np.dtype([*_SATELLITE, *_ORBIT, *_CLOCK], align=True),
    "fast_clock": np.dtype([*_SATELLITE, ("clock", "f8")], align=True),  # added to the polynomial
    "code_bias": np.dtype([*_SATELLITE, ("signal", "i2"), ("bias", "f8")], align=True),
    "phase_bias": np.dtype([*_SATELLITE, *_PHASE], align=True),
    "accuracy": np.dtype([*_SATELLITE, ("sigma", "f8")], align=True),  # NaN unknown, infinite over 5.4 m
}


@dataclass(frozen=True, slots=True)
class Corrections:
    """One message: one kind of correction for satellites of one system."""

    kind: Kind
    time: int
    rows: Records  # ROWS[kind]
    interval: int = 1  # between updates, s
    issue: int = 0  # IOD SSR: corrections of different issues do not go together
    provider: int = 0
    solution: int = 0
    more: bool = False  # another message of this kind and epoch follows
    attitude: bool = False  # its yaws hold even if all are zero, as they are from a provider without any

    @property
    def reference_time(self) -> int:
        """From when rates count: the middle of the update interval, except for the shortest one."""
        return self.time + (self.interval * SECOND // 2 if self.interval > 1 else 0)


ATMOSPHERE_STATION = np.dtype(
    [
        ("position", "f8", 3),  # ECEF, to 1 m
        ("zenith_prior", "f8"),  # the network's a-priori total zenith delay
        ("zenith", "f8"),  # the delay beyond it
        ("zenith_sigma", "f8"),
        # How rough the ionosphere and the rest are near it, as factors on the σ of an ordinary day.
        ("activity", "f8", 2),
    ],
    align=True,
)
AtmosphereStationArray: TypeAlias = Records
ATMOSPHERE_LINK = np.dtype(
    [
        ("station", "i2"),  # its row among the stations
        ("satellite", "i2"),
        ("elevation", "f8"),
        ("ionosphere", "f8"),  # slant, at REFERENCE_FREQUENCY; it matches the biases of the same stream
        ("residual", "f8"),  # non-dispersive delay beyond the mapped zenith delay; orbit error included
        ("sigma", "f8"),  # of one phase on this link
        ("activity", "f8"),  # of the ionosphere towards this satellite
    ],
    align=True,
)
AtmosphereLinkArray: TypeAlias = Records


@dataclass(frozen=True, slots=True)
class Atmosphere:
    """What a network's stations see at one epoch, once the stream's corrections are applied."""

    time: int
    stations: AtmosphereStationArray
    links: AtmosphereLinkArray  # ATMOSPHERE_LINK, those of a station adjacent
    interval: int = 1
    issue: int = 0


def issue_of_data(ephemeris: Ephemeris) -> int:
    """The number by which corrections name an ephemeris. Galileo's has 10 bits, but only 8 in IGS SSR."""
    if isinstance(ephemeris, GlonassEphemeris):
        return (to_utc(ephemeris.toe) + MOSCOW_AHEAD_OF_UTC) % DAY // (15 * MINUTE)
    if ephemeris.satellite // PER_SYSTEM == BEIDOU:
        return (ephemeris.toc - BEIDOU_BEHIND_GPS) % WEEK // (12 * MINUTE) % 240
    return ephemeris.iode
