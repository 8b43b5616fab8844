"""The live service's handle on its engine: every call is written down before it is made."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from filters.network.state import NetworkState
from protocols.files.packing import pack
from protocols.files.recording import FILE_HEADER, Entry, Kind, encode_entry
from protocols.gnss.ephemeris import Ephemeris, PreciseOrbits
from protocols.gnss.station import Station
from protocols.gnss.time import SECOND, to_datetime
from rtserver.engine.coordinate_record import Coordinates
from rtserver.engine.engine import Engine
from rtserver.engine.saved_state import decode_state
from rtserver.engine.setup import Setup
from rtserver.recording.entries import OrbitCorrection, apply, first_start
from rtserver.recording.writer import RecordingWriter

# After a failed write a new file is tried this often. Each try packs the whole setup, so it is not at every
# entry.
_RETRY = 10 * SECOND
# A new file begins at this many bytes, however young the last is, because only whole files are pruned.
_MAX_FILE = 1 << 30


class RecordedEngine:
    """Call it from one thread. Read `engine` freely, but change it only through here.

    Without a `folder` nothing is written. A new file begins every `rotate` seconds; the oldest files are then
    deleted as far as they exceed `keep_bytes`.
    """

    def __init__(
        self,
        setup: Setup,
        run: int,
        folder: Path | None = None,
        rotate: float = 3600.0,
        keep_bytes: int | None = None,
    ) -> None:
        self.engine = Engine(setup, run)
        self._writer = RecordingWriter(folder, keep_bytes) if folder else None
        self._start = first_start(setup if folder else Setup(), run)
        self._rotate = round(rotate * SECOND)
        self._now: int | None = None
        self._begun: int | None = None
        self._count = self._files = self._size = 0

    def feed(self, station: str, data: bytes, arrival: int) -> list[NetworkState]:
        self._advance(arrival)
        return self._call(Entry(Kind.DATA, arrival, station, data))

    def tick(self, now: int) -> list[NetworkState]:
        self._advance(now)
        return self._call(Entry(Kind.TICK, now))

    def date(self, near: int) -> None:
        self._call(Entry(Kind.DATE, near))
        self._start = replace(self._start, near=near)

    def restore(self, saved: bytes, names: Iterable[str]) -> None:
        """From a saved state's bytes, before the first tick or data."""
        assert self._now is None
        self._start = replace(self._start, restored=tuple(names))
        self.engine.restore(decode_state(saved), self._start.restored)
        if self._writer is not None:
            self._start = replace(self._start, saved=np.frombuffer(saved, np.uint8))

    def remove(self, station: str) -> None:
        self._call(Entry(Kind.REMOVE, self._now or 0, station))

    def survey(self, stations: dict[str, Station]) -> None:
        self._call(Entry(Kind.SURVEY, self._now or 0, payload=pack(stations)))
        self._start = replace(self._start, stations=dict(stations))

    def assign(self, hold: tuple[str, ...], believe: tuple[str, ...]) -> None:
        self._call(Entry(Kind.ROLES, self._now or 0, payload=pack((hold, believe))))
        self._start = replace(self._start, hold=hold, believe=believe)

    def take_coordinates(self, entries: list[Coordinates]) -> None:
        self._call(Entry(Kind.COORDINATES, self._now or 0, payload=pack(entries)))

    def use_precise(self, orbits: PreciseOrbits) -> None:
        self._call(Entry(Kind.ORBITS, self._now or 0, payload=pack(orbits)))
        self._start = replace(self._start, orbits=orbits)

    def add_ephemeris(self, ephemeris: Ephemeris) -> list[NetworkState]:
        """This and `correct_orbits` count from the first tick or data on, when there is a file for them."""
        if self._now is None:
            return []
        return self._call(Entry(Kind.EPHEMERIS, self._now, payload=pack([ephemeris])))

    def correct_orbits(self, corrections: list[OrbitCorrection]) -> None:
        if self._now is not None:
            self._call(Entry(Kind.CORRECTIONS, self._now, payload=pack(corrections)))

    def status(self) -> dict[str, object]:
        """Of the recording, ready for JSON."""
        if self._writer is None:
            return {"recording": False}
        writer = self._writer
        return {
            "recording": not writer.broken,
            "problem": writer.broken,
            "bytes": writer.written,
            "dropped": dict(writer.dropped),
        }

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()

    def _advance(self, now: int) -> None:
        self._now = now
        if self._writer is not None and self._file_is_due(now, bool(self._writer.broken)):
            setup = replace(self._start, first=self._count, coordinates=self.engine.registry.record.digest())
            start = Entry(Kind.START, now, payload=pack(setup))
            stem = f"{to_datetime(now):%Y%m%d-%H%M%S}-{self._start.run % (1 << 32):08x}-{self._files:06d}"
            self._writer.begin(stem, FILE_HEADER + encode_entry(start))
            self._begun = now
            self._files = self._files + 1
            self._size = 0
            self._start = replace(self._start, saved=None, restored=())

    def _file_is_due(self, now: int, broken: bool) -> bool:
        if self._begun is None or self._size > _MAX_FILE:
            return True
        if broken:
            return abs(now - self._begun) >= _RETRY
        # Arrival times are not quite in order, so only a clock that was set back counts backwards.
        return now // self._rotate > self._begun // self._rotate or now < self._begun - self._rotate

    def _call(self, entry: Entry) -> list[NetworkState]:
        # What comes before the first arrival is summed up in the first START.
        if self._writer is not None and self._begun is not None:
            encoded = encode_entry(entry)
            self._writer.append(encoded)
            self._count = self._count + 1
            self._size = self._size + len(encoded)
        return apply(self.engine, entry)
