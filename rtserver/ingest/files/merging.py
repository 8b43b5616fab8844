"""Many tracks as one stream in time order. A track is opened only when its time has come."""

import heapq
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from operator import itemgetter

import numpy as np

from filters.positioning.rough_position import RoughPositioner
from protocols.files.equipment import completed
from protocols.files.kinds import FileKind
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.jit import Ints, kernel
from protocols.gnss.observations import SLIP, Epoch, ObservationArray
from protocols.gnss.signals import PER_SYSTEM, SIGNAL_COUNT, SYSTEMS
from protocols.gnss.station import Equipment, Position
from protocols.gnss.time import MINUTE, SECOND, to_text
from rtserver.ingest.files.event_source import Description, Event, EventSource, overlap
from rtserver.ingest.files.sites import SiteGuard

# RINEX need not flag the start of a pass, so a phase that was away for longer counts as new.
_LONGEST_ABSENCE = 5 * MINUTE
_NEVER = -1


def merge(
    tracks: Sequence[EventSource],
    ephemerides: Sequence[tuple[int, Ephemeris]],
    systems: str,
    listed: Collection[str],
) -> Generator[tuple[str, Event], None, None]:
    wanted = np.array([letter in systems for letter in SYSTEMS]).repeat(PER_SYSTEM)
    positioner = RoughPositioner()
    names = (name for track in tracks for name in track.names)
    stations = {name: _Station(name, SiteGuard(positioner, name in listed)) for name in names}
    with ExitStack() as stack:
        streams = [stack.enter_context(closing(_lazily(track))) for track in tracks]
        navigation = ((time, "", ephemeris, None) for time, ephemeris in ephemerides)
        for _, name, event, track in heapq.merge(navigation, *streams, key=itemgetter(0)):
            if isinstance(event, Epoch):
                assert track is not None
                keep = wanted.take(event.rows["satellite"])
                # `compress` copies whole records, where indexing would go field by field.
                epoch = event if keep.all() else Epoch(event.time, event.rows.compress(keep))
                for taken in stations[name].take(track, epoch):
                    yield name, taken
            elif isinstance(event, Ephemeris):
                positioner.add(event)
                if wanted[event.satellite]:
                    yield name, event
            elif name in stations and track is not None:
                stations[name].hear(track, event)


def _lazily(track: EventSource) -> Generator[tuple[int, str, Event | None, EventSource | None], None, None]:
    """With None for an event at the start, and for each station at the end."""
    time = track.start
    yield time, "", None, track
    with closing(track.read()) as events:
        for time, name, event in events:
            yield time, name, event, track
    for name in track.names:
        yield time, name, None, track


class _Station:
    """Takes a station's epochs from one track at a time: two tracks' phases need not be continuous."""

    def __init__(self, name: str, site: SiteGuard) -> None:
        self._name = name
        self._site = site
        self._was_away = False
        self._track: EventSource | None = None
        self._ended = True
        self._latest = _NEVER
        self._out_of_order = 0
        self._waiting: dict[EventSource, dict[type, Description]] = {}
        self._told: dict[type, Description] = {}
        # By satellite number and signal: since when the phase is continuous, and when it was last seen.
        self._locks = np.full((PER_SYSTEM, SIGNAL_COUNT, 2), _NEVER, np.int64)

    def hear(self, track: EventSource, description: Description | None) -> None:
        """A description waits for its track's next epoch. None ends the track."""
        if description is not None:
            waiting = self._waiting.setdefault(track, {})
            kind = type(description)
            before = waiting.get(kind, self._told.get(kind))
            if isinstance(description, Equipment) and isinstance(before, Equipment):
                description = completed(description, before)
            waiting[kind] = description
        elif track is self._track:
            if self._out_of_order:
                track.sources[0].note(
                    f"{self._out_of_order} epochs of {self._name} repeat or step back, and are left out."
                )
            self._ended = True
            self._out_of_order = 0

    def take(self, track: EventSource, epoch: Epoch) -> Iterator[Event]:
        if self._track is not None and track is not self._track and not self._ended:
            track.sources[0].note(overlap(self._track.sources[0], self._name))
            return
        if epoch.time <= self._latest and track is self._track:
            self._out_of_order += 1
        if epoch.time <= self._latest or not len(epoch.rows):
            return
        if not self._is_on_site(track, epoch):
            return
        if self._track is not None and self._track.kind is not track.kind:
            self._locks[:] = 0  # RTCM may have taken whole cycles off the phases
        self._track = track
        self._ended = False
        for kind, description in self._waiting.pop(track, {}).items():
            if self._told.get(kind) != description:
                self._told[kind] = description
                yield description
        if track.kind is FileKind.OBSERVATIONS:
            _count_locks(epoch.rows, epoch.time, self._locks)
        self._latest = epoch.time
        yield epoch

    def _is_on_site(self, track: EventSource, epoch: Epoch) -> bool:
        waiting = self._waiting.get(track, {})
        position = waiting.get(Position)
        if self._site.admits(epoch, position if isinstance(position, Position) else None):
            return True
        waiting.pop(Position, None)
        if not self._was_away:
            track.sources[0].note(
                f"at {to_text(epoch.time)} {self._name} jumps by {self._site.away / 1000:.1f} km. The epochs "
                "from that place are left out. Put each station's data in a file of its own."
            )
        self._was_away = True
        return False


@kernel
def _count_locks(rows: ObservationArray, time: int, locks: Ints) -> None:
    """Give each phase the lock time that RINEX does not state."""
    for index in range(len(rows)):
        row = rows[index]
        if np.isnan(row.phase):
            continue
        number = row.satellite % PER_SYSTEM
        since = locks[number, row.signal, 0]
        seen = locks[number, row.signal, 1]
        if seen != _NEVER and time - seen > _LONGEST_ABSENCE:
            row.flags |= SLIP
        if seen == _NEVER or row.flags & SLIP:
            since = time
        row.lock = (time - since) / SECOND
        locks[number, row.signal, 0] = since
        locks[number, row.signal, 1] = time
