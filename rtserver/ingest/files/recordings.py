"""The streams in a server's recordings, as one track."""

import heapq
from collections import Counter
from collections.abc import Collection, Generator, Iterator, Sequence
from functools import partial

from protocols.files import kinds
from protocols.files.packing import unpack
from protocols.files.recording import Entry, Kind, read_entries
from protocols.files.source import Source
from protocols.gnss.ephemeris import Ephemeris, KeplerEphemeris
from protocols.gnss.observations import Epoch
from protocols.gnss.time import DAY, SECOND
from protocols.rtcm.dated_stream import DatedStream
from protocols.rtcm.decoder import Message
from rtserver.engine.setup import Setup
from rtserver.ingest.files.event_source import Event, EventSource, Timed
from rtserver.recording.entries import Start, setup_of

# Stations arrive with different delays, so events wait this long, or until this many wait, to be sorted.
_PATIENCE = 10 * SECOND
_MOST_WAITING = 20_000


class Recording:
    """Files that follow each other. `setup` is what the server was first told."""

    def __init__(self, sources: list[Source]) -> None:
        self.setup = Setup()
        self.names: set[str] = set()
        self.streams: dict[str, DatedStream] = {}  # of the latest reading
        self._sources = sorted(sources, key=lambda source: source.path.name)
        told = False
        for source, entry in self._entries():
            if entry.kind is Kind.DATA and entry.station:
                self.names.add(entry.station)
            elif entry.kind is Kind.START and not told:
                self.setup = setup_of(_start(source, entry))
                told = True

    def track(self, excluded: Collection[str] = ()) -> EventSource:
        names = sorted(name for name in self.names if name not in excluded)
        read = partial(self._in_order, {"", *names})
        start = next((time for time, _, event in read() if isinstance(event, Epoch)), 0)
        return EventSource(kinds.FileKind.RECORDING, self._sources, names, start, read)

    def _entries(self) -> Iterator[tuple[Source, Entry]]:
        for source in self._sources:
            dropped: Counter[str] = Counter()
            with source.stream() as file:
                yield from ((source, entry) for entry in read_entries(file, str(source.path), dropped))
            if dropped:
                source.note(f"{dropped.total()} bytes are damaged or unfinished. The other entries are used.")

    def pieces(self, name: str) -> Iterator[bytes]:
        """One station's bytes."""
        return (e.payload for _, e in self._entries() if e.kind is Kind.DATA and e.station == name)

    def _arrivals(self, wanted: set[str]) -> Iterator[tuple[int, str, Event]]:
        """Each event after the time at which it arrived. Streams are dated as the engine dated them."""
        self.streams = {}
        streams = dict[str, DatedStream]()
        run = hint = era = None
        for source, entry in self._entries():
            events: Sequence[Event | Message] = ()
            if entry.kind is Kind.START and (start := _start(source, entry)).run != run:
                run = start.run
                hint = start.near
                era = None
                streams = {}
            elif entry.kind is Kind.DATE:
                hint = entry.time
            elif entry.kind is Kind.REMOVE:
                streams.pop(entry.station, None)
            elif entry.kind is Kind.EPHEMERIS:
                events = unpack(entry.payload, tuple[Ephemeris])
            elif entry.kind is Kind.DATA and entry.station in wanted:
                if entry.station not in streams:
                    streams[entry.station] = self.streams[entry.station] = DatedStream(
                        hint, bool(entry.station)
                    )
                events = streams[entry.station].feed(entry.payload, entry.time, era)
            for event in events:
                if era is None and isinstance(event, KeplerEphemeris):
                    era = event.toe
                elif era is not None and isinstance(event, Epoch) and abs(event.time - era) < DAY:
                    era = event.time
                if not isinstance(event, Message):
                    yield entry.time, entry.station, event
        self._note_problems()

    def _note_problems(self) -> None:
        for name, stream in self.streams.items():
            notes = list(stream.decoder.notes)
            if stream.decoder.undated:
                notes.append("does not tell its week, and is left out.")
            for note in notes:
                self._sources[0].note(f"{name}: {note}")

    def _in_order(self, wanted: set[str]) -> Generator[Timed, None, None]:
        waiting: list[tuple[int, int, int, str, Event]] = []
        latest: dict[str, int] = {}
        for number, (arrival, name, event) in enumerate(self._arrivals(wanted)):
            if isinstance(event, Epoch):
                latest[name] = latest[""] = event.time
            heapq.heappush(waiting, (latest.get(name, 0), number, arrival, name, event))
            while waiting and (arrival - waiting[0][2] > _PATIENCE or len(waiting) > _MOST_WAITING):
                time, _, _, name, event = heapq.heappop(waiting)
                yield time, name, event
        yield from ((time, name, event) for time, _, _, name, event in sorted(waiting))


def _start(source: Source, entry: Entry) -> Start:
    try:
        return unpack(entry.payload, Start)
    except ValueError as error:
        raise source.error(
            "has a setup that this rtserver cannot read. Use the one that wrote it."
        ) from error
