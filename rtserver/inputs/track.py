"""What RINEX files, RTCM logs and recordings have in common: events in time order."""

from collections.abc import Callable, Generator
from dataclasses import astuple, dataclass
from typing import TypeAlias

from protocols.files.source import Source
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Equipment, GlonassBiases, Position

Description: TypeAlias = Position | Equipment | GlonassBiases
Event: TypeAlias = Epoch | Ephemeris | Description
# An event, after its time and its station.
Timed: TypeAlias = tuple[int, str, Event]


@dataclass(frozen=True, eq=False)
class Track:
    sources: list[Source]
    names: list[str]  # of the stations whose observations it holds
    start: int
    read: Callable[[], Generator[Timed, None, None]]


def name_of(source: Source) -> str:
    """The station that a file belongs to."""
    return source.path.name.partition(".")[0][:4].upper()


def completed(description: Description, other: Description | None) -> Description:
    """RTCM tells equipment in parts. Fill the blanks from `other`, unless that is of another antenna."""
    if not isinstance(description, Equipment) or not isinstance(other, Equipment) or description == other:
        return description
    if description.antenna and other.antenna and description.antenna != other.antenna:
        return description
    return Equipment(*(own or its for own, its in zip(astuple(description), astuple(other), strict=True)))
