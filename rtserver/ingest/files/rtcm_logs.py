"""RTCM 3 logs as tracks."""

import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from typing import NamedTuple

from protocols.files.equipment import completed
from protocols.files.kinds import FileKind
from protocols.files.source import Chunks, Source
from protocols.gnss.ephemeris import Ephemeris, GlonassEphemeris
from protocols.gnss.errors import InputError
from protocols.gnss.misdated import without_misdated
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Equipment
from protocols.gnss.time import to_text
from protocols.ntrip.chunks import Dechunker
from protocols.rtcm.decoder import Decoder, Message
from rtserver.ingest.files.broadcast import usual_start
from rtserver.ingest.files.event_source import Description, Event, EventSource, Timed, name_of, overlap
from rtserver.ingest.files.glonass_channels import Channels

_CHUNK_SIZE = re.compile(rb"(?:^|\r\n)([0-9a-fA-F]{1,6})\r\n")
# How many chunks of a log are searched for a first frame or a position, and for a date.
_PROBED, _PROBED_FOR_DATE = 4, 64


def rtcm_chunks(source: Source) -> Chunks:
    """A log's bytes, without the HTTP chunking that some NTRIP 2 clients leave in."""
    chunked, dechunker = _first_chunk(source.head()) is not None, None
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
    with closing(rtcm_chunks(source)) as chunks:
        for chunk in islice(chunks, _PROBED):
            decoder.feed(chunk)
            # One valid frame in this many random bytes happens once in some thousand files.
            if decoder.messages.total() > (source.size > 1 << 12):
                return True
    return False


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


class _Log(NamedTuple):
    source: Source
    near: int
    start: int | None  # its first epoch
    descriptions: dict[type, Description]  # the first of each type


def log_tracks(
    sources: list[Source], date: int | None, elsewhere: int | None, channels: Channels
) -> list[EventSource]:
    """A track for each station. Adds the GLONASS channels that it comes across to `channels`.

    A log is dated by `date`, or else by itself, by another log, or by a time from `elsewhere`. Later logs
    of a station are dated by themselves or by the one before, so that they may run on for weeks.
    """
    own = [own_date(source) for source in sources]
    fallback = next(filter(None, own), elsewhere)
    stations: dict[str, list[_Log]] = {}
    tracks = []
    for source, told in zip(sources, own, strict=True):
        earlier = stations.get(name_of(source))
        near = (told or earlier[-1].start) if earlier else (date or told or fallback)
        if near is None:
            raise source.error("does not tell its week. Give the day it was logged with --date YYYY-MM-DD.")
        log = _probe(source, near, channels)
        if log.start is None:
            tracks.append(EventSource(FileKind.RTCM, [source], [], 0, partial(_ephemerides_alone, log)))
        else:
            stations.setdefault(name_of(source), []).append(log)
    for name, logs in stations.items():
        logs.sort(key=lambda log: log.start or 0)
        files = [log.source for log in logs]
        tracks.append(
            EventSource(FileKind.RTCM, files, [name], logs[0].start or 0, partial(_read, name, logs))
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
        events = decoded(rtcm_chunks(source), Decoder(near))
        start = next((event.time for event in events if isinstance(event, Epoch)), None)
    return _Log(source, near, start, descriptions)


def _read(name: str, logs: list[_Log]) -> Generator[Timed, None, None]:
    """Through one decoder, because a logger starts a new file anywhere, even within a frame."""
    time, decoder = logs[0].start or 0, Decoder()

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
    if misdated:
        logs[0].source.note(
            f"{len(misdated)} epochs dated from {to_text(misdated[0])} are out of place, and left out."
        )


def _ephemerides_alone(log: _Log) -> Generator[Timed, None, None]:
    """A log without epochs has no clock but the ephemerides' own."""
    events = decoded(rtcm_chunks(log.source), Decoder(log.near))
    timed = {event: usual_start(event) for event in events if isinstance(event, Ephemeris)}
    yield from ((timed[ephemeris], "", ephemeris) for ephemeris in sorted(timed, key=timed.__getitem__))
