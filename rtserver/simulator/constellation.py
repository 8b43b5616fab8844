"""The true satellites, and the slightly wrong ephemerides that they broadcast."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from filters.models.attitude import habits
from filters.models.broadcast import (
    BROADCAST,
    CONSTANTS,
    ELEMENTS,
    GEOSTATIONARY_TILT,
    KEPLER,
    broadcast_at,
    broadcast_state,
    group_delays,
    pack,
    week_angle,
)
from filters.models.forcing import FORCING, sun_and_moon
from filters.models.precise import ORBIT_ARC
from filters.models.sky import blank_table, tune
from filters.models.sources import ORBIT_SOURCE, fill_table
from protocols.gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from protocols.gnss.signals import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    LIGHT_SPEED,
    MODELLED_SATELLITES,
    PER_SYSTEM,
    QZSS,
    SYSTEMS,
)
from protocols.gnss.time import BEIDOU_BEHIND_GPS, HOUR, MINUTE, SECOND, leap_seconds
from protocols.rtcm.ephemerides import decode_ephemeris, encode_ephemeris
from protocols.rtcm.framing import payload_of


class _Practice(NamedTuple):
    period: int  # between issues
    lead: int  # from the start of an issue to its `toe`
    error: float  # m along the track; a third of that radially and in the clock, and half across


_PRACTICE = {
    GPS: _Practice(2 * HOUR, 2 * HOUR, 1.0),
    GLONASS: _Practice(30 * MINUTE, 15 * MINUTE, 2.0),
    GALILEO: _Practice(10 * MINUTE, -10 * MINUTE, 0.3),
    QZSS: _Practice(HOUR, HOUR, 1.0),
    BEIDOU: _Practice(HOUR, 0, 0.8),
}
_CHANNELS = (1, -4, 5, 6, 1, -4, 5, 6, -2, -7, 0, -1, -2, -7, 0, -1, 4, -3, 3, 2, 4, -3, 3, 2)
_SYNCHRONOUS = 6493.4
# The part of a clock that no polynomial follows: its size (m) and its correlation time (s).
_CLOCK_WANDER = 0.2
_CLOCK_MEMORY = 3600.0


class _Slot(NamedTuple):
    """An orbit at the start. Degrees; the node is a longitude."""

    number: int
    sqrt_a: float
    e: float
    inclination: float
    node: float
    latitude: float  # its argument


def _walker(numbers: list[int], planes: int, sqrt_a: float, e: float, inclination: float) -> Iterator[_Slot]:
    each = math.ceil(len(numbers) / planes)
    for n, number in enumerate(numbers):
        plane, place = divmod(n, each)
        latitude = 360 * (place / each + plane / len(numbers))
        yield _Slot(number, sqrt_a, e, inclination, 360 * plane / planes + sqrt_a, latitude)


def _overhead(longitudes: dict[int, float], e: float, inclination: float) -> Iterator[_Slot]:
    for number, longitude in longitudes.items():
        yield _Slot(number, _SYNCHRONOUS, e, inclination, longitude - 120 * number, 120 * number)


_SLOTS = {
    GPS: [*_walker([*range(1, 31)], 6, 5153.7, 0.01, 55.0)],
    GLONASS: [*_walker([*range(1, 25)], 3, 5050.7, 0.001, 64.8)],
    GALILEO: [*_walker([*range(1, 25)], 3, 5440.6, 0.0003, 56.0)],
    QZSS: [*_overhead({2: 136, 3: 139, 4: 142}, 0.075, 41.0), *_overhead({7: 127}, 0.0002, 0.05)],
    BEIDOU: [
        *_overhead({1: 144.5, 2: 80, 3: 110.5, 4: 160, 5: 58.75, 59: 140, 60: 83}, 0.0005, 1.2),
        *_overhead({6: 105, 7: 108, 8: 110, 9: 95, 10: 96, 38: 118, 39: 118, 40: 118}, 0.004, 55.0),
        *_walker([11, 12, 14], 3, 5282.6, 0.002, 55.5),
        *(s._replace(latitude=s.latitude + 22) for s in _walker([*range(19, 43)], 3, 5282.6, 0.0006, 55.0)),
    ],
}
# BeiDou's medium orbits skip the numbers of its inclined ones.
_SLOTS[BEIDOU][-5:] = [slot._replace(number=slot.number + 3) for slot in _SLOTS[BEIDOU][-5:]]


def _true_elements(system: int, slot: _Slot, start: int, random: np.random.Generator) -> KeplerEphemeris:
    inclination = math.radians(slot.inclination)
    perigee = random.uniform(-math.pi, math.pi)
    values: dict[str, Any] = dict.fromkeys(ELEMENTS, 0.0) | {
        "af0": random.uniform(-3e-4, 3e-4),
        "af1": random.uniform(-5e-12, 5e-12),
        "sqrt_a": slot.sqrt_a,
        "e": slot.e,
        "i0": inclination,
        "omega0": math.radians(slot.node) + week_angle(system, start),
        "omega": perigee,
        "m0": math.radians(slot.latitude + random.normal(0, 3) * (slot.sqrt_a < _SYNCHRONOUS)) - perigee,
        "omega_dot": -8e-9 * (5153.7 / slot.sqrt_a) ** 7 * (slot.inclination > 10),
    }
    delay = random.normal(0, 5e-9)
    return KeplerEphemeris(
        satellite=system * PER_SYSTEM + slot.number - 1,
        message="INAV" if system == GALILEO else "D1D2" if system == BEIDOU else "LNAV",
        iode=0,
        iodc=0,
        toe=start,
        toc=start,
        group_delays=(delay, 1.1 * delay * (system in (GALILEO, BEIDOU))),
        health=0,
        accuracy=3.12 if system == GALILEO else 2.0,
        **values,
    )


def _true_orbit(system: int, slot: _Slot, start: int, random: np.random.Generator) -> Ephemeris:
    if system != GLONASS:
        return _true_elements(system, slot, start, random)
    elements = _true_elements(GPS, slot, start, random)
    position, velocity, _ = broadcast_state(elements, start)
    satellite = GLONASS * PER_SYSTEM + slot.number - 1
    channel = _CHANNELS[slot.number - 1]
    clock = elements.af0, elements.af1, elements.group_delays[0] / 2
    return GlonassEphemeris(satellite, channel, start, position, velocity, (0.0, 0.0, 0.0), *clock, health=0)


def _elements_at(true: KeplerEphemeris, toe: int, error: list[float]) -> KeplerEphemeris:
    """The same orbit about another epoch, moved by `error`: radial, along, across, clock, in metres."""
    system = true.satellite // PER_SYSTEM
    t = (toe - true.toe) / SECOND
    radius = true.sqrt_a**2
    gm, spin = CONSTANTS[system]
    node = true.omega0 - week_angle(system, true.toe) + (true.omega_dot - spin) * t
    angles = node, true.i0 + error[2] / radius, true.omega
    if system == BEIDOU and true.i0 < 0.5:
        tilted = Rotation.from_euler("X", -GEOSTATIONARY_TILT) * Rotation.from_euler("ZXZ", angles)
        angles = tuple(tilted.as_euler("ZXZ").tolist())
    return replace(
        true,
        toe=toe,
        toc=toe,
        af0=true.af0 + true.af1 * t + error[3] / LIGHT_SPEED,
        omega0=math.remainder(angles[0] + week_angle(system, toe), math.tau),
        i0=angles[1],
        omega=angles[2],
        m0=math.remainder(true.m0 + math.sqrt(gm / radius**3) * t + error[1] / radius, math.tau),
        crc=error[0],
    )


class Constellation:
    """`table` and `forcing` are the truth, in the form that the observation model takes."""

    def __init__(self, systems: str, start: int, random: np.random.Generator) -> None:
        chosen = [system for system in _SLOTS if SYSTEMS[system] in systems]
        orbits = [_true_orbit(system, slot, start, random) for system in chosen for slot in _SLOTS[system]]
        self._true = {orbit.satellite: orbit for orbit in orbits}
        self._random = random
        self._time = start
        self.satellites = np.array(sorted(self._true))
        self.table = blank_table()
        self.forcing = np.zeros(1, FORCING)
        self._sources = [np.zeros(MODELLED_SATELLITES, kind) for kind in (ORBIT_SOURCE, BROADCAST, ORBIT_ARC)]
        recipes, self._orbits, _ = self._sources
        for satellite, orbit in self._true.items():
            self._orbits[satellite] = pack(orbit)[0]
            recipes["blind"][satellite] = habits(satellite // PER_SYSTEM, "")[0]
            self.table["usable"][satellite] = True
            self.table["group_delay"][satellite] = group_delays(orbit)
            if isinstance(orbit, GlonassEphemeris):
                tune(self.table, satellite, orbit.channel)
            else:  # the true geostationary elements are not tilted
                self._orbits["kind"][satellite] = KEPLER
        self._wander = random.normal(0, _CLOCK_WANDER, len(orbits))
        self._issues = dict.fromkeys(chosen, -1)

    def advance(self, time: int) -> list[Ephemeris]:
        """Move to `time`. Returns the ephemerides that are new."""
        earth = leap_seconds(time), sun_and_moon(time // HOUR), (math.nan, math.nan)
        recipes, orbits, arcs = self._sources
        fill_table(self.table, self.forcing, recipes, orbits, arcs, time, *earth)
        kept = math.exp((self._time - time) / SECOND / _CLOCK_MEMORY)
        fresh = self._random.normal(0, _CLOCK_WANDER * math.sqrt(1 - kept**2), len(self._wander))
        self._wander = kept * self._wander + fresh
        self._time = time
        self.table["clock"][self.satellites] += self._wander
        return [ephemeris for system in self._issues for ephemeris in self._new_issue(system, time)]

    def _new_issue(self, system: int, time: int) -> Iterator[Ephemeris]:
        practice = _PRACTICE[system]
        behind = {BEIDOU: BEIDOU_BEHIND_GPS, GLONASS: leap_seconds(time) * SECOND}.get(system, 0)
        issue = (time - behind) // practice.period
        if issue == self._issues[system]:
            return
        self._issues[system] = issue
        sent = issue * practice.period + behind
        for satellite, true in self._true.items():
            if satellite // PER_SYSTEM == system:
                error = self._random.normal(0, practice.error, 4) * (1 / 3, 1, 1 / 2, 1 / 3)
                exact = self._issued(true, sent + practice.lead, issue % 128, error.tolist())
                yield replace(decode_ephemeris(payload_of(encode_ephemeris(exact)), time), sent=sent)

    def _issued(self, true: Ephemeris, toe: int, number: int, error: list[float]) -> Ephemeris:
        if isinstance(true, KeplerEphemeris):
            return replace(_elements_at(true, toe, error), iode=number, iodc=number)
        (x, y, z), velocity, clock, _ = broadcast_at(self._orbits[[true.satellite]][0], toe)
        position = x + error[0], y + error[1], z + error[2]
        return replace(
            true, toe=toe, position=position, velocity=velocity, clock=(clock + error[3]) / LIGHT_SPEED
        )
