"""What acts on every site alike at one time: Sun, Moon, the tides' arguments, the pole and the season."""

import cmath
import math
from functools import lru_cache
from typing import TypeAlias

import erfa
import numpy as np

from filters.models.vectors import plus, row, scaled, store, turned
from protocols.gnss.jit import Floats, Record, Records, kernel
from protocols.gnss.time import DAY, GPS_EPOCH_MJD, HOUR, SECOND

FORCING = np.dtype(
    [
        ("sun", "f8", 3),  # ECEF, m
        ("moon", "f8", 3),
        ("ocean", "f8", (11, 2)),  # cosine and sine of each constituent's argument, its side lines included
        ("solid", "f8", (4, 2)),  # sums of _SOLID: diurnal radial, transverse; long-period radial, transverse
        ("wobble", "f8", 2),  # m1 and m2 of the pole tide, rad
        ("day_of_year", "f8"),
        ("season", "f8"),  # cosine of the year's angle since 28 January
    ],
    align=True,
)
ForcingRecord: TypeAlias = Record
ForcingArray: TypeAlias = Records

_J2000_MJD = 51544.5
_TT_AHEAD_OF_GPS = 51.184 / 86400
_MILLIARCSECOND = math.radians(1 / 3.6e6)
# Doodson's s, h, p, N' and ps: degrees at J2000, and per Julian century.
_LONGITUDES = np.radians(
    [
        [218.3166456, 481267.88194],
        [280.46645, 36000.7697489],
        [83.3532431, 4069.0136353],
        [234.955445, 1934.136262],
        [282.937341, 1.7194577],
    ]
)
# The frequency dependence of the Love numbers (IERS Conventions 2010, tables 7.3a and 7.3b). Multipliers of
# τ s h p N' ps, then in mm: radial in and out of phase, transverse in and out of phase.
_SOLID = np.array(
    [
        [1, -2, 0, 1, 0, 0, -0.08, 0.00, -0.01, 0.01],
        [1, -1, 0, 0, -1, 0, -0.10, 0.00, 0.00, 0.00],
        [1, -1, 0, 0, 0, 0, -0.51, 0.00, -0.02, 0.03],
        [1, 0, 0, 1, 0, 0, 0.06, 0.00, 0.00, 0.00],
        [1, 1, -3, 0, 0, 1, -0.06, 0.00, 0.00, 0.00],
        [1, 1, -2, 0, 0, 0, -1.23, -0.07, 0.06, 0.01],
        [1, 1, 0, 0, -1, 0, -0.22, 0.01, 0.01, 0.00],
        [1, 1, 0, 0, 0, 0, 12.00, -0.80, -0.67, -0.03],
        [1, 1, 0, 0, 1, 0, 1.73, -0.12, -0.10, 0.00],
        [1, 1, 1, 0, 0, -1, -0.50, -0.01, 0.03, 0.00],
        [1, 1, 2, 0, 0, 0, -0.11, 0.01, 0.01, 0.00],
        [0, 0, 0, 0, 1, 0, 0.47, 0.16, 0.23, 0.07],
        [0, 0, 2, 0, 0, 0, -0.20, -0.11, -0.12, -0.05],
        [0, 1, 0, -1, 0, 0, -0.11, -0.09, -0.08, -0.04],
        [0, 2, 0, 0, 0, 0, -0.13, -0.15, -0.11, -0.07],
        [0, 2, 0, 0, 1, 0, -0.05, -0.06, -0.05, -0.03],
    ]
)
# The lines of the tidal potential, each answered by the ocean as the nearest tabulated constituent is.
# Multipliers as above, that constituent (M2 S2 N2 K2 K1 O1 P1 Q1 Mf Mm Ssa), and the amplitude against it.
_OCEAN = np.array(
    [
        *([2, 0, 0, 0, 0, 0, 0, 1], [2, 0, 0, 0, -1, 0, 0, -0.0373], [2, 1, 0, -1, 0, 0, 0, -0.0283]),
        *([2, 2, -2, 0, 0, 0, 1, 1], [2, 2, -3, 0, 0, 1, 1, 0.0585]),
        *([2, -1, 0, 1, 0, 0, 2, 1], [2, -1, 0, 1, -1, 0, 2, -0.0373], [2, -1, 2, -1, 0, 0, 2, 0.190]),
        *([2, -2, 2, 0, 0, 0, 2, 0.160], [2, -2, 0, 2, 0, 0, 2, 0.132]),
        *([2, 2, 0, 0, 0, 0, 3, 1], [2, 2, 0, 0, 1, 0, 3, 0.298], [2, 3, 0, -1, 0, 0, 3, 0.056]),
        *([1, 1, 0, 0, 0, 0, 4, 1], [1, 1, 0, 0, 1, 0, 4, 0.1357], [1, 1, 0, 0, -1, 0, 4, -0.0198]),
        *([1, 2, 0, -1, 0, 0, 4, 0.0559], [1, 3, 0, 0, 0, 0, 4, 0.0306]),
        *([1, -1, 0, 0, 0, 0, 5, 1], [1, -1, 0, 0, -1, 0, 5, 0.1886], [1, 1, -2, 0, 0, 0, 6, 1]),
        *([1, -2, 0, 1, 0, 0, 7, 1], [1, -2, 0, 1, -1, 0, 7, 0.1886], [1, -2, 2, -1, 0, 0, 7, 0.190]),
        *([0, 2, 0, 0, 0, 0, 8, 1], [0, 2, 0, 0, 1, 0, 8, 0.4146], [0, 3, 0, -1, 0, 0, 8, 0.191]),
        *([0, 1, 0, -1, 0, 0, 9, 1], [0, 0, 2, 0, 0, 0, 10, 1]),
    ]
)
_OCEAN_PHASES = np.radians([0, 0, 0, 0, 90, -90, -90, -90, 0, 0, 0])


@lru_cache(maxsize=4)
def sun_and_moon(hour: int) -> Floats:
    """Rows Sun, Sun, Moon, Moon: at the start and end of an hour of GPS time, in the intermediate frame."""
    date = erfa.DJM0 + GPS_EPOCH_MJD, np.array([hour, hour + 1]) / 24 + _TT_AHEAD_OF_GPS
    # The raw functions do not warn of dates after 2100, which a corrupt epoch may have.
    bodies = -erfa.ufunc.epv00(*date)[0]["p"], erfa.ufunc.moon98(*date)["p"]
    return np.concatenate([erfa.rxp(erfa.c2i00b(*date), body) for body in bodies]) * erfa.DAU


@kernel
def _argument(line: Floats, rotation: float, centuries: float) -> float:
    """Of a tidal line. Its τ is the Greenwich sidereal angle plus π, less s."""
    sidereal = rotation + 0.02236 * centuries
    angle = line[0] * (sidereal + math.pi - _LONGITUDES[0, 0] - _LONGITUDES[0, 1] * centuries)
    for k in range(5):
        angle += line[k + 1] * (_LONGITUDES[k, 0] + _LONGITUDES[k, 1] * centuries)
    return angle


@kernel
def _add(sums: Floats, index: int, value: complex) -> None:
    sums[index, 0] += value.real
    sums[index, 1] += value.imag


@kernel
def _set_tides(forcing: ForcingRecord, rotation: float, centuries: float) -> None:
    for part in range(2):
        for k in range(len(forcing.ocean)):
            forcing.ocean[k, part] = 0.0
        for k in range(len(forcing.solid)):
            forcing.solid[k, part] = 0.0
    for line in _OCEAN:
        k = int(line[6])
        angle = _argument(line, rotation, centuries) + _OCEAN_PHASES[k]
        _add(forcing.ocean, k, line[7] * cmath.exp(1j * angle))
    for line in _SOLID:
        wave = 1e-3 * cmath.exp(1j * _argument(line, rotation, centuries))
        first, sign = (0, 1.0) if line[0] else (2, -1.0)
        _add(forcing.solid, first, wave * complex(line[6], sign * line[7]))
        _add(forcing.solid, first + 1, wave * complex(line[8], sign * line[9]))


@kernel
def set_forcing(
    forcing: ForcingRecord, time: int, leap: int, bodies: Floats, pole_x: float, pole_y: float
) -> None:
    """`bodies` is `sun_and_moon` of this hour. UTC stands in for UT1. A NaN pole gives no pole tide."""
    days = (time - leap * SECOND) / DAY + (GPS_EPOCH_MJD - _J2000_MJD)
    rotation = 2 * math.pi * ((0.7790572732640 + 1.00273781191135448 * days) % 1.0)
    late = time % HOUR / HOUR
    store(forcing.sun, turned(plus(scaled(row(bodies, 0), 1 - late), row(bodies, 1), late), -rotation))
    store(forcing.moon, turned(plus(scaled(row(bodies, 2), 1 - late), row(bodies, 3), late), -rotation))
    _set_tides(forcing, rotation, days / 36525)
    years = days / 365.25
    known = math.isfinite(pole_x + pole_y)
    forcing.wobble[0] = pole_x - (55.0 + 1.677 * years) * _MILLIARCSECOND if known else 0.0
    forcing.wobble[1] = (320.5 + 3.460 * years) * _MILLIARCSECOND - pole_y if known else 0.0
    forcing.day_of_year = (days + 0.5) % 365.25 + 1
    forcing.season = math.cos(2 * math.pi * (days + _J2000_MJD - 44266) / 365.25)
