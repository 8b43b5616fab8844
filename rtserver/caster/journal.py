"""What a session was given: in words for its page, and as steps from which a replay makes its bytes again.

The steps are stored in the history under the names of their classes and fields, which therefore stay.
"""

import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from protocols.gnss.ephemeris import Vector
from protocols.gnss.frames import Helmert
from rtserver.products.deliveries import Placement


class Change(NamedTuple):
    time: int  # Unix seconds
    service: str
    station: str
    reason: str  # why it gets no virtual station


@dataclass(slots=True)
class VirtualLeg:
    """The rover got its virtual station's frames of the states from `first` to `last`."""

    group: str
    first: int
    last: int


@dataclass(slots=True)
class StationLeg:
    """The rover got what a real station's data gave that arrived after `first`, up to `last`."""

    station: str
    msm: int | None  # of the virtual mountpoint that the station stood in for
    changing: bool  # It joined between two epochs, with every lock restarted.
    found: Vector | None  # These two are the relay's bookmark.
    epochs: int
    first: int
    last: int
    shared_since: int | None = None  # Others have had this stand-in since then, and its lock times show it.


@dataclass(slots=True)
class Placed:
    """Its virtual station was opened or moved, just before the state of that time."""

    group: str
    time: int
    placement: Placement


@dataclass(slots=True)
class Said:
    """A text or a greeting. It came when the leg before it had got as far as `after`."""

    after: int
    data: str  # in hexadecimal


@dataclass(slots=True)
class Framed:
    """All bases were given in another reference frame."""

    helmert: Helmert


Leg: TypeAlias = VirtualLeg | StationLeg
Step: TypeAlias = Leg | Placed | Said | Framed


class Journal:
    """Steps say where the rover was, and so are kept only with `positions`."""

    def __init__(self, positions: bool) -> None:
        self.positions = positions
        self.checksum = 0  # CRC-32 of all that was sent
        self._changes: list[tuple[int, Change]] = []  # each after its number
        self._steps: dict[int, Step] = {}  # by number
        self._count = 0
        self._given: object = None
        self._leg: tuple[int, Leg, Callable[[], int]] | None = None

    def note(self, service: str, station: str, reason: str, base: int | None) -> None:
        """What the rover gets now. `base` is the id of its virtual station."""
        kind = reason.partition(":")[0]  # without the figures, which are distances from the rover
        if (service, station, kind, base) != self._given:
            self._given = service, station, kind, base
            self._count += 1
            change = Change(int(time.time()), service, station, reason if self.positions else kind)
            self._changes.append((self._count, change))

    def add(self, step: Step) -> None:
        if self.positions:
            self._count += 1
            self._steps[self._count] = step

    def begin(self, leg: Leg, progress: Callable[[], int]) -> None:
        """`progress` tells how far the leg's stream has come."""
        self.add(leg)
        self._leg = self._count, leg, progress

    def said(self, data: bytes) -> None:
        self.add(Said(self._leg[1].last if self._leg else 0, data.hex()))

    def sent(self, data: bytes, streamed: bool) -> None:
        if not self.positions:
            return
        self.checksum = zlib.crc32(data, self.checksum)
        if streamed and self._leg:
            number, leg, progress = self._leg
            leg.last = progress()
            self._steps[number] = leg

    def take(self) -> tuple[list[tuple[int, Change]], dict[int, Step]]:
        """What is new or has changed since the last call."""
        news = self._changes, self._steps
        self._changes = []
        self._steps = {}
        return news
