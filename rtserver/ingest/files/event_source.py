"""What RINEX files, RTCM logs and recordings have in common: events in time order."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeAlias

from protocols.files.kinds import FileKind
from protocols.files.source import Source
from protocols.gnss.station import Equipment, GlonassBiases, Position
from protocols.rtcm.events import ReceiverEvent

Description: TypeAlias = Position | Equipment | GlonassBiases
Event: TypeAlias = ReceiverEvent
# An event, after its time and its station.
Timed: TypeAlias = tuple[int, str, Event]


@dataclass(frozen=True, eq=False)
class EventSource:
    kind: FileKind
    sources: list[Source]
    names: list[str]  # of the stations whose observations it holds
    start: int
    read: Callable[[], Generator[Timed, None, None]]


def overlap(used: Source, name: str) -> str:
    """The note on a file whose epochs another file of the same station has already."""
    return (
        f"overlaps {used.path}, which is used for {name} in that span. "
        "If they are two stations, begin each file's name with its station's."
    )
