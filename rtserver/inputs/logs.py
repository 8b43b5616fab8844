"""RTCM 3 logs as tracks."""

import re
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice

from protocols.files.source import Chunks, Source
from protocols.gnss.ephemeris import Ephemeris, GlonassEphemeris
from protocols.gnss.errors import InputError
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Equipment
from protocols.ntrip.chunks import Dechunker
from protocols.rtcm.decoder import Decoder, Message
from rtserver.inputs.broadcast import usual_start
from rtserver.inputs.track import Description, Event, Timed, Track, completed, name_of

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


def decoded(source: Source, decoder: Decoder, most_chunks: int | None = None) -> Generator[Event, None, None]:
    with closing(rtcm_chunks(source)) as chunks:
        for chunk in islice(chunks, most_chunks):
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


def log_tracks(
    sources: list[Source], date: int | None, elsewhere: int | None, channels: dict[int, int]
) -> list[Track]:
    """Dated by `date`, or else by themselves, by the other logs, or by a time from `elsewhere`."""
    dates = [date or own_date(source) for source in sources]
    fallback = next(filter(None, dates), elsewhere)
    if sources and fallback is None:
        raise sources[0].error("does not tell its week. Give the day it was logged with --date YYYY-MM-DD.")
    return [
        _track(source, near or fallback or 0, channels) for source, near in zip(sources, dates, strict=True)
    ]


def _track(source: Source, near: int, channels: dict[int, int]) -> Track:
    """A log repeats its position every few seconds. The first is moved ahead of the first epoch."""
    first: int | None = None
    descriptions: dict[type, Description] = {}
    for event in decoded(source, Decoder(near), _PROBED):
        if isinstance(event, Epoch):
            first = first or event.time
        elif isinstance(event, Equipment):
            descriptions[Equipment] = completed(descriptions.get(Equipment, event), event)
        elif isinstance(event, Description):
            descriptions.setdefault(type(event), event)
        elif isinstance(event, GlonassEphemeris):
            channels.setdefault(event.satellite, event.channel)
    if first is None:
        first = next((e.time for e in decoded(source, Decoder(near)) if isinstance(e, Epoch)), None)
    if first is None:
        return Track([source], [], 0, lambda: _ephemerides_alone(decoded(source, Decoder(near))))
    name, start = name_of(source), first

    def read() -> Generator[Timed, None, None]:
        time = start
        yield from ((time, name, description) for description in descriptions.values())
        with closing(decoded(source, Decoder(near))) as events:
            for event in events:
                time = max(time, event.time) if isinstance(event, Epoch) else time
                yield time, name, event

    return Track([source], [name], start, read)


def _ephemerides_alone(events: Iterator[Event]) -> Generator[Timed, None, None]:
    """A log without epochs has no clock but the ephemerides' own."""
    timed = {event: usual_start(event) for event in events if isinstance(event, Ephemeris)}
    yield from ((timed[ephemeris], "", ephemeris) for ephemeris in sorted(timed, key=timed.__getitem__))
