"""The record of the stations' coordinates. Entries are added, and never changed or removed."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from protocols.gnss.ephemeris import Vector

# "withdrawn" says that a survey no longer holds. Its point is only the first guess of the next.
Source = Literal["stream", "list", "survey", "accepted", "withdrawn"]


@dataclass(frozen=True, slots=True)
class Coordinates:
    """What held for a station from one time on. docs/reference/coordinate-record.md explains the fields."""

    station: str
    since: int  # GPS time; 0 until it is written, if no epoch had come yet
    source: Source
    point: Vector  # of the antenna's reference point, ECEF, m
    stated: Vector  # what the list, or else the stream, said when the point was first chosen
    sigma: Vector | None = None  # east, north and up, m; None unless the point was measured
    antenna: str = ""
    calibrated: bool = False
    # East, north and up to the phase centre that was modelled, m. None where an earlier release did not say.
    offset: Vector | None = None
    held: bool = False
    datum: bool = False  # surveyed stations have been tied to this point
    standing: Literal["sound", "doubted", "aside"] = "sound"
    frame: str = ""  # These two are filled in as the entry is written.
    epoch: float | None = None

    @property
    def is_tied(self) -> bool:
        """Whether the point is known to agree with the surveyed network."""
        return self.sigma is not None or self.datum


def _refines(new: Coordinates, old: Coordinates) -> bool:
    kinds = {(own.source, own.antenna, own.stated, own.standing, own.is_tied) for own in (new, old)}
    return new.source == "survey" and len(kinds) == 1


class CoordinateRecord:
    def __init__(self) -> None:
        self.entries: list[Coordinates] = []  # in the order in which they were added
        self.histories: dict[str, list[Coordinates]] = {}  # the same, by station

    def add(self, entries: Iterable[Coordinates]) -> None:
        for entry in entries:
            self.entries.append(entry)
            self.histories.setdefault(entry.station, []).append(entry)

    def digest(self) -> tuple[Coordinates, ...]:
        """Without the surveys that a better one has followed at once, which no choice goes back to."""
        return tuple(
            entry
            for history in self.histories.values()
            for entry, following in zip(history, [*history[1:], None], strict=True)
            if not (following and _refines(following, entry))
        )

    def last(self, name: str) -> Coordinates | None:
        history = self.histories.get(name)
        return history[-1] if history else None
