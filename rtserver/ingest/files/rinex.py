"""A RINEX observation file as a track."""

from collections.abc import Generator
from contextlib import closing

from filters.positioning.rough_position import RoughPositioner
from protocols.files.kinds import FileKind
from protocols.files.rinex.observations import ObservationReader
from protocols.files.source import Source
from protocols.gnss.ephemeris import Vector
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Position
from rtserver.ingest.files.event_source import Event, EventSource, Timed
from rtserver.ingest.files.glonass_channels import Channels
from rtserver.ingest.files.station_files import StationFile


def rinex_file(source: Source, channels: Channels, positioner: RoughPositioner) -> StationFile:
    """Adds the header's GLONASS channels to `channels`, which is looked at again when the file is read."""
    probe = ObservationReader(source)
    first = 0
    stated = None
    with closing(probe.events()) as found:
        for event in found:
            if isinstance(event, Epoch):
                first = event.time
                break
            stated = event.reference_point if isinstance(event, Position) else stated
        else:
            raise source.error("holds no complete epoch. Fetch or convert it again, or leave it out.")
    header = probe.header
    channels.add(first, header.channels)

    def events() -> Generator[Event, None, None]:
        yield from ObservationReader(source, channels.near(first)).events()

    ours = header.program == "rtserver"
    return StationFile(FileKind.OBSERVATIONS, source, events, positioner, first, stated, header.name, ours)


def rinex_track(file: StationFile, position: Vector | None = None) -> EventSource:
    """`position` replaces any that the file states."""
    first = file.start or 0

    def read() -> Generator[Timed, None, None]:
        time = first
        if position:
            yield time, file.name, Position(position)
        with closing(file.events()) as events:
            for event in events:
                time = event.time if isinstance(event, Epoch) else time
                if not (position and isinstance(event, Position)):
                    yield time, file.name, event

    return EventSource(FileKind.OBSERVATIONS, [file.source], [file.name], first, read)
