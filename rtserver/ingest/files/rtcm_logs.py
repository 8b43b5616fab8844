"""RTCM 3 logs as tracks."""

import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from typing import NamedTuple

from filters.positioning.rough_position import RoughPositioner
from protocols.files.equipment import completed
from protocols.files.kinds import FileKind
from protocols.files.source import Chunks, Source
from protocols.gnss.ephemeris import Ephemeris, GlonassEphemeris
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import on_earth
from protocols.gnss.misdated import without_misdated
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Equipment, Position
from protocols.gnss.time import DAY, WEEK, to_text
from protocols.ntrip.chunks import Dechunker
from protocols.rtcm.assembly import KIND_OF
from protocols.rtcm.decoder import Decoder, Message
from protocols.rtcm.stations import decode_station_name
from rtserver.ingest.files.broadcast import usual_start
from rtserver.ingest.files.event_source import Description, Event, EventSource, Timed, overlap
from rtserver.ingest.files.file_names import date_in
from rtserver.ingest.files.glonass_channels import Channels
from rtserver.ingest.files.station_files import StationFile

_CHUNK_SIZE = re.compile(rb"(?:^|\r\n)([0-9a-fA-F]{1,6})\r\n")
# How many chunks of a log are searched for a first frame or a position, and for a date.
_PROBED = 4
_PROBED_FOR_DATE = 64
_PIECE = 2048  # bytes: two frames of the greatest length, or nearly
# For a log that tells no week: any week will do that has today's leap seconds.
SOME_WEDNESDAY = 2348 * WEEK + 7 * DAY // 2


def rtcm_chunks(source: Source) -> Chunks:
    """A log's bytes, without the HTTP chunking that some NTRIP 2 clients leave in."""
    chunked = _first_chunk(source.head()) is not None
    dechunker = None
    with closing(source.chunks()) as blocks:
        for block in blocks:
            if chunked and (dechunker is None or dechunker.ended):
                start = _first_chunk(block)
                yield block[:start]
                block, dechunker = (b"", None) if start is None else (block[start:], Dechunker())
            try:
                yield dechunker.feed(block) if dechunker else block
            except InputError:  # where the client reconnected; the frames that no chunk cuts survive
                dechunker = None
                yield block


def _first_chunk(block: bytes) -> int | None:
    """Where a chunk's size stands that leads exactly to the next one."""
    for size in _CHUNK_SIZE.finditer(block):
        if _CHUNK_SIZE.match(block, size.end() + int(size[1], 16)):
            return size.start(1)
    return None


def holds_rtcm(source: Source) -> bool:
    decoder = Decoder(None)
    # Random bytes hold one valid frame once in some thousand files, so any but a tiny file must show two.
    needed = 2 if source.size > 4096 else 1
    with closing(rtcm_chunks(source)) as chunks:
        for chunk in islice(chunks, _PROBED):
            # In small pieces, because the first few frames usually tell.
            for start in range(0, len(chunk), _PIECE):
                decoder.feed(chunk[start : start + _PIECE])
                if decoder.messages.total() >= needed:
                    return True
    return False


def holds_observations(source: Source) -> bool:
    decoder = Decoder(None)
    with closing(rtcm_chunks(source)) as chunks:
        for chunk in islice(chunks, _PROBED):
            decoder.feed(chunk)
    return any(KIND_OF[number] for number in decoder.messages)


def decoded(chunks: Iterable[bytes], decoder: Decoder) -> Iterator[Event]:
    for chunk in chunks:
        yield from (event for event in decoder.feed(chunk) if not isinstance(event, Message))
    yield from (event for event in decoder.flush() if not isinstance(event, Message))


def own_date(source: Source) -> int | None:
    """A time that the log itself tells, by an ephemeris or a date message."""
    decoder = Decoder(None)
    with closing(rtcm_chunks(source)) as chunks:
        for chunk in islice(chunks, _PROBED_FOR_DATE):
            decoder.feed(chunk)
            if decoder.near is not None:
                break
    return decoder.near


def log_file(source: Source, near: int | None, positioner: RoughPositioner) -> StationFile:
    """`near` dates a log that does not tell its week. Its first ephemerides go to `positioner`."""
    near = own_date(source) or near or stamped_date(source) or SOME_WEDNESDAY

    def events() -> Generator[Event, None, None]:
        yield from decoded(rtcm_chunks(source), Decoder(near))

    file = StationFile(FileKind.RTCM, source, events, positioner, None, None)
    decoder = Decoder(near)
    with closing(rtcm_chunks(source)) as chunks:
        for event in (event for chunk in islice(chunks, _PROBED) for event in decoder.feed(chunk)):
            if isinstance(event, Epoch):
                file.start = file.start or event.time
            elif isinstance(event, Ephemeris):
                positioner.add(event)
            elif isinstance(event, Position) and not event.virtual and on_earth(event.reference_point):
                file.stated = file.stated or event.reference_point
            elif isinstance(event, Message) and event.type == 1029 and not file.ours:
                file.marker = decode_station_name(event.payload)
                file.ours = bool(file.marker)
    return file


def stamped_date(source: Source) -> int | None:
    """By the logger's clock. What the data tell is better, since a stream may be a replay."""
    return source.date or date_in(source.path)


class _Log(NamedTuple):
    source: Source
    near: int
    start: int | None  # its first epoch
    descriptions: dict[type, Description]  # the first of each type


def log_tracks(
    files: list[StationFile], date: int | None, elsewhere: int | None, channels: Channels
) -> list[EventSource]:
    """A track for each station. Adds the GLONASS channels that it comes across to `channels`.

    A log is dated by `date`, or else by itself, by another log, by a time from `elsewhere`, or by its name.
    Later logs of a station are dated by themselves or by the one before, so that they may run on for weeks.
    """
    own = [own_date(file.source) for file in files]
    fallback = next(filter(None, own), elsewhere)
    stations: dict[str, list[_Log]] = {}
    tracks = []
    for file, told in zip(files, own, strict=True):
        source = file.source
        stamp = stamped_date(file.source)
        if earlier := stations.get(file.name):
            before = stamped_date(earlier[-1].source)
            near = told or (earlier[-1].start or 0) + (stamp - before if stamp and before else 0)
        else:
            near = date or told or fallback or stamp or 0
        if not near:
            raise source.error("does not tell its week. Give the day it was logged with --date YYYY-MM-DD.")
        log = _probe(source, near, channels)
        if log.start is None:
            tracks.append(EventSource(FileKind.RTCM, [source], [], 0, partial(_ephemerides_alone, log)))
        else:
            stations.setdefault(file.name, []).append(log)
    for name, logs in stations.items():
        logs.sort(key=lambda log: log.start or 0)
        sources = [log.source for log in logs]
        tracks.append(
            EventSource(FileKind.RTCM, sources, [name], logs[0].start or 0, partial(_read, name, logs))
        )
    return tracks


def _probe(source: Source, near: int, channels: Channels) -> _Log:
    start: int | None = None
    descriptions: dict[type, Description] = {}
    for event in decoded(islice(rtcm_chunks(source), _PROBED), Decoder(near)):
        if isinstance(event, Epoch):
            start = start or event.time
        elif isinstance(event, GlonassEphemeris):
            channels.learn([event])
        elif isinstance(event, Description):
            first = descriptions.setdefault(type(event), event)
            if isinstance(first, Equipment) and isinstance(event, Equipment):
                descriptions[Equipment] = completed(first, event)
    if start is None:
        events = decoded(rtcm_chunks(source), decoder := Decoder(near))
        start = next((event.time for event in events if isinstance(event, Epoch)), None)
        for note in decoder.notes if start is None else ():
            source.note(note)
    return _Log(source, near, start, descriptions)


def _read(name: str, logs: list[_Log]) -> Generator[Timed, None, None]:
    """Through one decoder, because a logger starts a new file anywhere, even within a frame."""
    time = logs[0].start or 0
    decoder = Decoder()

    def chunks() -> Iterator[bytes]:
        for before, log in zip([None, *logs], logs, strict=False):
            if before and log.start and log.start < time:
                log.source.note(overlap(before.source, name))
            decoder.near = log.start
            yield from rtcm_chunks(log.source)

    # A log repeats its position every few seconds. The first is moved ahead of the first epoch.
    yield from ((time, name, description) for description in logs[0].descriptions.values())
    misdated: list[int] = []
    for event in without_misdated(decoded(chunks(), decoder), misdated.append):
        time = max(time, event.time) if isinstance(event, Epoch) else time
        yield time, name, event
    for note in decoder.notes:
        logs[0].source.note(note)
    if misdated:
        logs[0].source.note(
            f"{len(misdated)} epochs dated from {to_text(misdated[0])} are out of place, and left out."
        )


def _ephemerides_alone(log: _Log) -> Generator[Timed, None, None]:
    """A log without epochs has no clock but the ephemerides' own."""
    events = decoded(rtcm_chunks(log.source), Decoder(log.near))
    timed = {event: usual_start(event) for event in events if isinstance(event, Ephemeris)}
    yield from ((timed[ephemeris], "", ephemeris) for ephemeris in sorted(timed, key=timed.__getitem__))
