"""Orbits and satellite clocks as they are published. Every time is GPS time, whatever the system."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from protocols.gnss.jit import Floats, Ints

Vector: TypeAlias = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class KeplerEphemeris:
    """GPS, Galileo, QZSS or BeiDou, in the symbols of their interface documents. Angles in radians."""

    satellite: int
    message: Literal["LNAV", "INAV", "FNAV", "D1D2"]
    iode: int  # IODE, IODnav or AODE
    iodc: int  # IODC, IODnav or AODC
    toe: int
    toc: int
    af0: float
    af1: float
    af2: float
    sqrt_a: float
    e: float
    i0: float
    omega0: float
    omega: float
    m0: float
    delta_n: float
    omega_dot: float
    i_dot: float
    cuc: float
    cus: float
    crc: float
    crs: float
    cic: float
    cis: float
    group_delays: tuple[float, float]  # s: (TGD, 0), (BGD E5a, BGD E5b) or (TGD1, TGD2)
    health: int  # the bits of RINEX; 0 is healthy
    accuracy: float  # URA or SISA, m; infinite where none is predicted
    long_fit: bool = False
    sent: int | None = field(default=None, compare=False)  # when it was first broadcast, where a file says


@dataclass(frozen=True, slots=True)
class GlonassEphemeris:
    """A state vector in PZ-90 at `toe` (tb)."""

    satellite: int
    channel: int
    toe: int
    position: Vector
    velocity: Vector
    acceleration: Vector  # by Sun and Moon
    clock: float  # −τn, s
    clock_rate: float  # γn
    group_delay: float  # Δτn, s
    health: int  # 0 is healthy
    age: int = 0  # En, days
    sent: int | None = field(default=None, compare=False)


Ephemeris: TypeAlias = KeplerEphemeris | GlonassEphemeris


@dataclass(frozen=True, slots=True)
class PreciseOrbits:
    """Tabulated centres of mass. The second axis is the satellite index; NaN where there is no value."""

    times: Ints  # (epochs,), ascending
    positions: Floats  # (epochs, MODELLED_SATELLITES, 3), ECEF, m
    clocks: Floats  # (epochs, MODELLED_SATELLITES), s, without the periodic relativistic term
    frame: str = ""
