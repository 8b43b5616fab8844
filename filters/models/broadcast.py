"""Broadcast orbits and clocks. They give the antenna's position, Earth-fixed."""

import math
from typing import TypeAlias

import numpy as np

from filters.models.vectors import EARTH_SPIN, dot, plus, scaled, store, turned, vector
from protocols.gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, Vector
from protocols.gnss.jit import Floats, Record, Records, kernel
from protocols.gnss.signals import (
    BAND_COUNT,
    BAND_FREQUENCY,
    BEIDOU,
    GALILEO,
    GPS,
    LIGHT_SPEED,
    PER_SYSTEM,
    QZSS,
)
from protocols.gnss.time import BEIDOU_BEHIND_GPS, SECOND, WEEK

NO_ORBIT, KEPLER, TILTED_KEPLER, STATE_VECTOR = range(4)
EARTH_GM = 3.986004418e14
# GM and the Earth's rate of rotation, as each system's interface document fixes them.
CONSTANTS = {
    GPS: (3.986005e14, EARTH_SPIN),
    QZSS: (3.986005e14, EARTH_SPIN),
    GALILEO: (EARTH_GM, EARTH_SPIN),
    BEIDOU: (EARTH_GM, 7.292115e-5),
}
GEOSTATIONARY_TILT = math.radians(5.0)
# GLONASS is integrated with these, as by the rovers that apply SSR to it.
_PZ90_GM = 3.9860044e14
_PZ90_SPIN = 7.292115e-5
_J2_TERM = 1.5 * 1.0826257e-3 * 6_378_136.0**2
# The step of that integration: half of RTKLIB's, against which the orbits are tested.
_STEP = 30 * SECOND

ELEMENTS = (
    *("af0", "af1", "af2", "sqrt_a", "e", "i0", "omega0", "omega", "m0", "delta_n", "omega_dot", "i_dot"),
    *("cuc", "cus", "crc", "crs", "cic", "cis"),
)
BROADCAST = np.dtype(
    [
        *((name, "i8") for name in ("kind", "toe", "toc")),
        *((name, "f8") for name in (*ELEMENTS, "gm", "spin", "week_angle")),
        # A state vector is carried along in whole steps, and now stands at `reached`.
        ("reached", "i8"),
        *((name, "f8", 3) for name in ("position", "velocity", "lunisolar")),
    ],
    align=True,
)
BroadcastRecord: TypeAlias = Record
BroadcastArray: TypeAlias = Records


def week_angle(system: int, toe: int) -> float:
    """How far the Earth has turned between the start of the system's week and `toe`."""
    return CONSTANTS[system][1] * ((toe - (BEIDOU_BEHIND_GPS if system == BEIDOU else 0)) % WEEK / SECOND)


def pack(ephemeris: Ephemeris) -> BroadcastArray:
    """A BROADCAST array of one."""
    if isinstance(ephemeris, GlonassEphemeris):
        head = STATE_VECTOR, ephemeris.toe, ephemeris.toe
        terms = ephemeris.clock, ephemeris.clock_rate, *[0.0] * (len(ELEMENTS) + 1)
        state = ephemeris.position, ephemeris.velocity, ephemeris.acceleration
        return np.array([(*head, *terms, ephemeris.toe, *state)], BROADCAST)
    system = ephemeris.satellite // PER_SYSTEM
    # By inclination and not by number, since BeiDou reassigns its numbers.
    kind = TILTED_KEPLER if system == BEIDOU and abs(ephemeris.i0) < 0.5 else KEPLER
    elements = [getattr(ephemeris, name) for name in ELEMENTS]
    earth = *CONSTANTS[system], week_angle(system, ephemeris.toe)
    return np.array([(kind, ephemeris.toe, ephemeris.toc, *elements, *earth, 0, 0, 0, 0)], BROADCAST)


def broadcast_state(ephemeris: Ephemeris, time: int) -> tuple[Vector, Vector, float]:
    """ECEF position and velocity, and the clock in metres with relativity but no group delay."""
    return broadcast_at(pack(ephemeris)[0], time)[:3]


def group_delays(ephemeris: Ephemeris) -> Floats:
    """What the code on each band is delayed by beyond the broadcast clock, m; 0 where nothing is said."""
    delays = np.zeros(BAND_COUNT)
    if isinstance(ephemeris, KeplerEphemeris):
        system = ephemeris.satellite // PER_SYSTEM
        first, second = ephemeris.group_delays
        gamma = (BAND_FREQUENCY[system, 0] / BAND_FREQUENCY[system, :3]) ** 2
        if system == BEIDOU:
            delays[:5] = first, 0.0, second, 0.0, first
        elif system == GALILEO:
            delays[:3] = (second if ephemeris.message == "INAV" else first) + (gamma - 1) * (0, first, second)
        else:
            delays[:3] = gamma * first
    else:
        delays[1] = ephemeris.group_delay
    return delays * LIGHT_SPEED


@kernel
def free_fall(position: Vector, velocity: Vector) -> Vector:
    """Acceleration in the Earth-fixed frame, from the oblate Earth and the frame's rotation."""
    square = dot(position, position)
    central = -_PZ90_GM / (square * math.sqrt(square))
    oblate = central * _J2_TERM / square
    gravity = scaled(position, central + oblate * (1 - 5 * position[2] ** 2 / square))
    gravity = gravity[0], gravity[1], gravity[2] + 2 * oblate * position[2]
    x = _PZ90_SPIN * position[0] + 2 * velocity[1]
    y = _PZ90_SPIN * position[1] - 2 * velocity[0]
    return plus(gravity, (x, y, 0.0), _PZ90_SPIN)


@kernel
def relativity(position: Vector, velocity: Vector) -> tuple[float, float]:
    """The periodic term of an orbiting clock, −2·r·v/c in metres, and its rate."""
    rate = dot(velocity, velocity) + dot(position, free_fall(position, velocity))
    return -2 * dot(position, velocity) / LIGHT_SPEED, -2 * rate / LIGHT_SPEED


@kernel
def _runge_kutta(p: Vector, v: Vector, lunisolar: Vector, h: float) -> tuple[Vector, Vector]:
    mean_v = (0.0, 0.0, 0.0)
    mean_a = (0.0, 0.0, 0.0)
    stage_p = p
    stage_v = v
    for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
        stage_a = plus(free_fall(stage_p, stage_v), lunisolar, 1.0)
        mean_v = plus(mean_v, stage_v, weight)
        mean_a = plus(mean_a, stage_a, weight)
        stage_p = plus(p, stage_v, reach * h)
        stage_v = plus(v, stage_a, reach * h)
    return plus(p, mean_v, h), plus(v, mean_a, h)


@kernel
def _integrated(orbit: BroadcastRecord, time: int) -> tuple[Vector, Vector]:
    """Whole steps lie on a grid from `toe`, so the result does not depend on how often it is asked for."""
    p = vector(orbit.position)
    v = vector(orbit.velocity)
    lunisolar = vector(orbit.lunisolar)
    while abs(time - orbit.reached) >= _STEP:
        step = _STEP if time > orbit.reached else -_STEP
        p, v = _runge_kutta(p, v, lunisolar, step / SECOND)
        orbit.reached += step
    store(orbit.position, p)
    store(orbit.velocity, v)
    return _runge_kutta(p, v, lunisolar, (time - orbit.reached) / SECOND)


@kernel
def _in_plane(orbit: BroadcastRecord, t: float) -> tuple[float, float, float, float, float, float]:
    """Radius, argument of latitude and inclination, then their rates, `t` seconds after `toe`."""
    a = orbit.sqrt_a**2
    e = orbit.e
    motion = math.sqrt(orbit.gm / a**3) + orbit.delta_n
    mean = anomaly = orbit.m0 + motion * t
    for _ in range(12):
        change = (mean - anomaly + e * math.sin(anomaly)) / (1 - e * math.cos(anomaly))
        anomaly += change
        if abs(change) < 1e-7:  # Newton's next step would be its square
            break
    sine = math.sin(anomaly)
    cosine = math.cos(anomaly)
    minor = math.sqrt(1 - e * e)
    ratio = 1 - e * cosine
    u = math.atan2(minor * sine, cosine - e) + orbit.omega
    u_rate = minor * motion / ratio**2
    s = math.sin(2 * u)
    c = math.cos(2 * u)
    return (
        a * ratio + orbit.crs * s + orbit.crc * c,
        u + orbit.cus * s + orbit.cuc * c,
        orbit.i0 + orbit.i_dot * t + orbit.cis * s + orbit.cic * c,
        a * e * sine * motion / ratio + 2 * u_rate * (orbit.crs * c - orbit.crc * s),
        u_rate * (1 + 2 * (orbit.cus * c - orbit.cuc * s)),
        orbit.i_dot + 2 * u_rate * (orbit.cis * c - orbit.cic * s),
    )


@kernel
def _untilted(a: Vector) -> Vector:
    """From the frame in which BeiDou gives the elements of its geostationary orbits."""
    sine = math.sin(GEOSTATIONARY_TILT)
    cosine = math.cos(GEOSTATIONARY_TILT)
    return a[0], cosine * a[1] - sine * a[2], sine * a[1] + cosine * a[2]


@kernel
def _keplerian(orbit: BroadcastRecord, time: int) -> tuple[Vector, Vector]:
    t = (time - orbit.toe) / SECOND
    r, u, i, r_rate, u_rate, i_rate = _in_plane(orbit, t)
    sin_u = math.sin(u)
    cos_u = math.cos(u)
    sin_i = math.sin(i)
    cos_i = math.cos(i)
    outward = (cos_u, sin_u * cos_i, sin_u * sin_i)
    forward = (-sin_u, cos_u * cos_i, cos_u * sin_i)
    p = scaled(outward, r)
    v = plus(plus(scaled(outward, r_rate), forward, r * u_rate), (0.0, -p[2], p[1]), i_rate)
    v = plus(v, (-p[1], p[0], 0.0), orbit.omega_dot)
    node = orbit.omega0 + orbit.omega_dot * t - orbit.week_angle
    if orbit.kind == TILTED_KEPLER:
        p = _untilted(turned(p, node))
        v = _untilted(turned(v, node))
        node = 0.0
    v = plus(v, (p[1], -p[0], 0.0), orbit.spin)
    return turned(p, node - orbit.spin * t), turned(v, node - orbit.spin * t)


@kernel
def broadcast_at(orbit: BroadcastRecord, time: int) -> tuple[Vector, Vector, float, float]:
    """Position, velocity, clock (m) and its rate from a BROADCAST record. The clock includes relativity."""
    if orbit.kind == STATE_VECTOR:
        position, velocity = _integrated(orbit, time)
        # GLONASS's clock polynomial holds the relativistic term already.
        clock = 0.0
        rate = 0.0
    else:
        position, velocity = _keplerian(orbit, time)
        clock, rate = relativity(position, velocity)
    t = (time - orbit.toc) / SECOND
    clock += LIGHT_SPEED * (orbit.af0 + t * (orbit.af1 + t * orbit.af2))
    return position, velocity, clock, rate + LIGHT_SPEED * (orbit.af1 + 2 * t * orbit.af2)
