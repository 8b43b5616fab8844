"""What the status is read from."""

from typing import NamedTuple, Protocol

from filters.integrity.ephemeris_vote.vote import EphemerisVote
from filters.models.sky import Sky
from protocols.rtcm.dated_stream import DatedStream
from rtserver.engine.group import Group
from rtserver.engine.groups import Groups
from rtserver.engine.latency_tiers import LatencyTiers
from rtserver.engine.restart import Restart
from rtserver.engine.self_survey import SelfSurvey
from rtserver.engine.station_registry import StationRegistry


class EngineParts(Protocol):
    time: int | None
    ephemerides: EphemerisVote
    sky: Sky
    groups: Groups
    self_survey: SelfSurvey
    restart: Restart
    registry: StationRegistry
    synchroniser: LatencyTiers
    streams: dict[str, DatedStream]


class Seat(NamedTuple):
    """A station's place in a group."""

    group: Group
    row: int
    tracked: int  # satellites
    levelled: int


def station_seats(groups: Groups) -> dict[str, Seat]:
    """While groups merge a station has two seats, and is shown where it serves."""
    seats = {name: seat for group in groups.all for name, seat in _seats(group).items()}
    for group in groups.leaving:
        for name, seat in _seats(group).items():
            if seat.levelled and not seats[name].levelled:
                seats[name] = seat
    return seats


def _seats(group: Group) -> dict[str, Seat]:
    tracks = group.network.links.tracks
    visible = group.network.visible
    tracked = tracks["live"][:, visible].sum(axis=1).tolist()
    levelled = tracks["valued"][:, visible].sum(axis=1).tolist()
    return {name: Seat(group, row, tracked[row], levelled[row]) for name, row in group.rows.items()}
