"""What comes out of the pipeline. A region is the stream of states of one group of one engine's stations."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from filters.models.satellite import SatelliteArray
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats


class Placement(NamedTuple):
    """A virtual station was opened here; or, without an id, its rover has moved here."""

    position: Vector
    station_id: int | None = None
    msm: int = 0
    distances: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, slots=True)
class VrsFrames:
    """The rovers' own streams. Each state gives one even without rovers, to show the region alive."""

    region: str
    time: int
    arrival: float  # of the input that completed it, by `time.monotonic`
    stations: Floats  # (n, 3): those that serve
    frames: dict[int, bytes] = field(default_factory=dict)  # by client
    opened: frozenset[int] = frozenset()  # the clients whose frames begin a new virtual station
    part: int = 0  # an epoch for many rovers comes in several
    sky: SatelliteArray | None = None
    placements: list[tuple[int, Placement]] = field(default_factory=list)  # since the last state, by client


@dataclass(frozen=True, slots=True)
class Refusals:
    reasons: dict[int, str]  # by client: why it has no virtual station


@dataclass(frozen=True, slots=True)
class BroadcastFrames:
    region: str
    product: str  # its name in the registry
    data: bytes
    greeting: bytes
    group: str = ""


@dataclass(frozen=True, slots=True)
class LeftOut:
    """A broadcast whose format cannot carry this epoch."""

    product: str
    reason: str


@dataclass(frozen=True, slots=True)
class Fault:
    """An internal error, which has cost one product this epoch."""

    product: str
    error: Exception


@dataclass(frozen=True, slots=True)
class GroupEnded:
    """Its stations have gone or have joined another group, and the pipeline has forgotten it."""

    region: str
    group: str


Delivery: TypeAlias = VrsFrames | Refusals | BroadcastFrames | LeftOut | Fault | GroupEnded
