"""A RINEX observation file as a track."""

from collections.abc import Generator
from contextlib import closing

from protocols.files.kinds import FileKind
from protocols.files.rinex.observations import ObservationReader
from protocols.files.source import Source
from protocols.gnss.observations import Epoch
from rtserver.ingest.files.event_source import EventSource, Timed, name_of
from rtserver.ingest.files.glonass_channels import Channels


def rinex_track(source: Source, channels: Channels) -> EventSource:
    """Adds the header's GLONASS channels to `channels`, which is looked at again when the track is read."""
    probe, name = ObservationReader(source), name_of(source)
    with closing(probe.events()) as events:
        first = next((event.time for event in events if isinstance(event, Epoch)), None)
    if first is None:
        raise source.error("holds no complete epoch. Fetch or convert it again, or leave it out.")
    channels.add(first, probe.header.channels)

    def read() -> Generator[Timed, None, None]:
        time = first
        with closing(ObservationReader(source, channels.near(first)).events()) as events:
            for event in events:
                time = event.time if isinstance(event, Epoch) else time
                yield time, name, event

    return EventSource(FileKind.OBSERVATIONS, [source], [name], first, read)
