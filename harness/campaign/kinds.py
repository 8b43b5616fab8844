"""The kinds of fault. Each is drawn at random, or made by hand, and changes what one station sends."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from harness.pieces import Piece
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.geodesy import local_axes
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import BAND_FREQUENCY, GPS, LIGHT_SPEED, PER_SYSTEM, SIGNAL_BAND
from protocols.gnss.station import Position
from protocols.gnss.time import HOUR, MINUTE, SECOND

_WAVELENGTHS = LIGHT_SPEED / BAND_FREQUENCY[GPS]
_ORBIT_RADIUS = 26.56e6


def _pick(random, *choices):
    return choices[random.integers(len(choices))]


def _size(random, least, most):
    """As often in each decade."""
    return round(math.exp(random.uniform(math.log(least), math.log(most))), 3)


def _vector(random, least, most):
    direction = random.normal(size=3)
    return tuple((direction * _size(random, least, most) / np.linalg.norm(direction)).round(3).tolist())


def _satellites(random, scene, station, start):
    """One to three that are high, or a third of all, as with an older generation of satellites."""
    if random.random() < 0.3:
        return tuple(sorted(random.choice(32, 11, replace=False).tolist()))
    high = scene.high_satellites(station, start + 20 * MINUTE)
    return tuple(sorted(random.choice(high, min(random.integers(1, 4), len(high)), replace=False).tolist()))


@dataclass(frozen=True)
class Fault:
    """It lasts from `start` until `end`, which are minutes after the scene begins."""

    station: str
    start: float
    end: float

    def __str__(self):
        values = ", ".join(f"{field.name} {getattr(self, field.name)}" for field in fields(self)[3:])
        span = f"from {self.start:g}" + (f" to {self.end:g}" if math.isfinite(self.end) else "")
        return f"{type(self).__name__} at {self.station} {span} min" + (f": {values}" if values else "")

    @staticmethod
    def draw(random, scene, station, start):
        """The values of the further fields."""
        return ()

    def apply(self, scene, pieces):
        found = []
        for piece in pieces:
            minutes = (piece.arrival - scene.start) / MINUTE
            if piece.station == self.station and self.start <= minutes < self.end:
                found += self.change(scene, piece, (minutes - self.start) * MINUTE / HOUR)
            else:
                found.append(piece)
        return found

    def change(self, scene, piece, hours):
        """What is sent in place of a piece, so many hours into the fault."""
        if not isinstance(piece.content, Epoch):
            return [piece]
        rows = piece.content.rows.copy()
        self.disturb(scene, rows, piece.content.time, hours)
        return [piece._replace(content=Epoch(piece.content.time, rows))]


@dataclass(frozen=True)
class _OnSignals(Fault):
    satellites: tuple
    bands: tuple

    def struck(self, rows):
        return np.isin(rows["satellite"], self.satellites) & np.isin(SIGNAL_BAND[rows["signal"]], self.bands)


@dataclass(frozen=True)
class Fraction(_OnSignals):
    cycles: float

    @staticmethod
    def draw(random, scene, station, start):
        cycles = _pick(random, 0.25, -0.25, 0.5, round(random.uniform(0.1, 0.9), 2))
        return _satellites(random, scene, station, start), _pick(random, (0,), (1,), (1,)), cycles

    def disturb(self, scene, rows, time, hours):
        own = self.struck(rows)
        rows["phase"][own] += self.cycles * _WAVELENGTHS[SIGNAL_BAND[rows["signal"][own]]]


@dataclass(frozen=True)
class Drift(_OnSignals):
    metres_an_hour: float

    @staticmethod
    def draw(random, scene, station, start):
        rate = _pick(random, 1, -1) * _size(random, 0.02, 0.5)
        return _satellites(random, scene, station, start), _pick(random, (0,), (1,), (0, 1)), rate

    def disturb(self, scene, rows, time, hours):
        rows["phase"][self.struck(rows)] += self.metres_an_hour * hours


@dataclass(frozen=True)
class CodeBias(_OnSignals):
    metres: float

    @staticmethod
    def draw(random, scene, station, start):
        metres = _pick(random, 1, -1) * _size(random, 0.5, 50)
        return _satellites(random, scene, station, start), _pick(random, (0,), (1,), (0, 1)), metres

    def disturb(self, scene, rows, time, hours):
        rows["code"][self.struck(rows)] += self.metres


@dataclass(frozen=True)
class Step(Fault):
    """Of the antenna: east, north and up."""

    metres: tuple

    @staticmethod
    def draw(random, scene, station, start):
        return (_vector(random, 0.02, 1.0),)

    def shift(self, hours):
        return np.array(self.metres)

    def disturb(self, scene, rows, time, hours):
        vector = self.shift(hours) @ local_axes(scene.point(self.station))
        nearer = scene.directions(self.station, time)[rows["satellite"] % PER_SYSTEM] @ vector
        rows["code"] -= nearer
        rows["phase"] -= nearer


@dataclass(frozen=True)
class Ramp(Step):
    """The antenna moves by `metres` every hour."""

    @staticmethod
    def draw(random, scene, station, start):
        return (_vector(random, 0.02, 0.3),)

    def shift(self, hours):
        return np.array(self.metres) * hours


@dataclass(frozen=True)
class WrongPosition(Fault):
    """Its 1006 is off by `metres`: east, north and up."""

    metres: tuple

    @staticmethod
    def draw(random, scene, station, start):
        return (_vector(random, 0.03, 3.0),)

    def change(self, scene, piece, hours):
        if not isinstance(piece.content, Position):
            return [piece]
        point = scene.point(self.station)
        return [piece._replace(content=Position(tuple((point + self.metres @ local_axes(point)).tolist())))]


@dataclass(frozen=True)
class WrongEphemerides(Fault):
    """They come a moment before the other bases' do."""

    element: str  # "health", "orbit" or "clock"
    metres: float

    @staticmethod
    def draw(random, scene, station, start):
        return _pick(random, "health", "orbit", "clock"), _size(random, 5, 5000)

    def change(self, scene, piece, hours):
        if not isinstance(old := piece.content, Ephemeris):
            return [piece]
        changes = {
            "health": {"health": 63},
            "orbit": {"omega0": old.omega0 - math.copysign(self.metres / _ORBIT_RADIUS, old.omega0)},
            "clock": {"af0": old.af0 - math.copysign(self.metres / LIGHT_SPEED, old.af0)},
        }
        return [Piece(piece.arrival - SECOND, piece.station, replace(old, **changes[self.element]))]


@dataclass(frozen=True)
class WrongTags(Fault):
    seconds: float

    @staticmethod
    def draw(random, scene, station, start):
        return (_pick(random, 1, -1) * _pick(random, 0.001, 0.01, 0.1, 1, 18, 30, 3600),)

    def change(self, scene, piece, hours):
        if not isinstance(epoch := piece.content, Epoch):
            return [piece]
        return [piece._replace(content=Epoch(epoch.time + round(self.seconds * SECOND), epoch.rows))]


@dataclass(frozen=True)
class Delay(Fault):
    seconds: float

    @staticmethod
    def draw(random, scene, station, start):
        return (_size(random, 0.3, 100),)

    def change(self, scene, piece, hours):
        return [piece._replace(arrival=piece.arrival + round(self.seconds * SECOND))]


@dataclass(frozen=True)
class Gaps(Fault):
    minutes: float
    every: float  # minutes

    @staticmethod
    def draw(random, scene, station, start):
        return _size(random, 0.5, 10), round(random.uniform(15, 120))

    def change(self, scene, piece, hours):
        return [] if 60 * hours % self.every < self.minutes else [piece]


@dataclass(frozen=True)
class Copy(Fault):
    """The stream comes under a second name as well, with whatever faults were applied before this."""

    def change(self, scene, piece, hours):
        return [piece, piece._replace(station=f"{piece.station}2")]


KINDS = Fraction, Drift, CodeBias, Step, Ramp, WrongPosition, WrongEphemerides, WrongTags, Delay, Gaps, Copy


def draw_faults(random, scene):
    """One or two. Half of them strike the rover's nearest station, since the others' matter less."""
    faults = []
    for _ in range(_pick(random, 1, 1, 2)):
        kind = _pick(random, *KINDS)
        station = scene.nearest_first[0] if random.random() < 0.5 else _pick(random, *scene.stations)
        # The bases say their positions every ten minutes, so each fault shows from its first moment.
        start = 0 if random.random() < 0.2 else 10 * int(random.integers(3, 9))
        end = start + 10 * int(random.integers(2, 7)) if random.random() < 0.25 else math.inf
        values = kind.draw(random, scene, station, scene.start + start * MINUTE)
        faults.append(kind(station, start, end, *values))
    return sorted(faults, key=lambda fault: isinstance(fault, Copy))


def with_faults(scene, faults):
    pieces = scene.pieces
    for fault in faults:
        pieces = fault.apply(scene, pieces)
    return pieces
