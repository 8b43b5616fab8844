"""Playing recordings into an engine, which then gives the states of the live run."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO

from filters.network.state import NetworkState
from protocols.files.packing import unpack
from protocols.files.recording import Entry, Kind, read_entries
from protocols.gnss.errors import InputError
from protocols.gnss.time import to_text
from rtserver.engine.engine import Engine
from rtserver.engine.saved_state import decode_state
from rtserver.engine.setup import Setup
from rtserver.recording.entries import Start, apply, setup_of


class Player:
    """`paths` may come in any order, and from several runs: each run gets a new `engine`.

    `adjust` may change the recorded setup, and stations in `exclude` are left out. `warnings` says where the
    result cannot be that of the live run.
    """

    def __init__(
        self,
        paths: Iterable[Path],
        adjust: Callable[[Setup], Setup] = lambda setup: setup,
        exclude: Iterable[str] = (),
        opener: Callable[[Path], IO[bytes]] = lambda path: path.open("rb"),
    ) -> None:
        self.engine: Engine | None = None
        self.warnings: list[str] = []
        self.dropped: Counter[str] = Counter()
        self._adjust = adjust
        self._exclude = set(exclude)
        self._opener = opener
        self._paths = self._in_order(paths)
        self._run = self._count = self._files_done = 0
        self._fraction = 0.0

    def states(self) -> Iterator[NetworkState]:
        for _, states in self.steps():
            yield from states

    def steps(self) -> Iterator[tuple[Entry, list[NetworkState]]]:
        """Each entry once it is played, with the states that it gave."""
        for number, path in enumerate(self._paths):
            self._files_done = number
            done = 0
            size = path.stat().st_size
            before = self.dropped.total()
            for entry in self._entries(path, self.dropped):
                done += len(entry.payload)
                self._fraction = min(done / size, 1.0)
                if entry.station in self._exclude:
                    self._count += 1
                else:
                    yield entry, self._play(entry, path)
            if lost := self.dropped.total() - before:
                self.warnings.append(f"{lost} bytes of {path} are damaged or unfinished. The rest is played.")
        self._fraction = 1.0

    def progress(self) -> float:
        return (self._files_done + self._fraction) / max(len(self._paths), 1)

    def _entries(self, path: Path, dropped: Counter[str] | None = None) -> Iterator[Entry]:
        try:
            with self._opener(path) as file:
                yield from read_entries(file, str(path), dropped)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None

    def _in_order(self, paths: Iterable[Path]) -> list[Path]:
        """Runs by when they began; a run's files by their count of entries, which no clock step upsets."""
        files: dict[tuple[int, int], Path] = {}
        began: dict[int, int] = {}
        for path in paths:
            entry = next(self._entries(path), None)
            if entry is None or entry.kind != Kind.START:
                self.warnings.append(f"{path} is passed over: its opening entry is damaged or unfinished.")
                continue
            start = _start(entry, path)
            files[start.run, start.first] = path
            began[start.run] = min(entry.time, began.get(start.run, entry.time))
        return [files[key] for key in sorted(files, key=lambda key: (began[key[0]], key))]

    def _play(self, entry: Entry, path: Path) -> list[NetworkState]:
        if entry.kind == Kind.START:
            self._open(_start(entry, path), entry.time, path)
            return []
        self._count += 1
        return apply(self.engine, entry) if self.engine else []

    def _open(self, start: Start, time: int, path: Path) -> None:
        fresh = self.engine is None or start.run != self._run
        missing = start.first - (0 if fresh else self._count)
        if missing:
            self.warnings.append(
                f"{missing} entries are missing before {path} ({to_text(time)}), "
                "so the result differs from the live run."
            )
        if fresh or self.engine is None:
            self.engine = Engine(self._adjust(setup_of(start)), start.run)
            self.engine.registry.take(start.coordinates)
        elif missing:
            setup = self._adjust(setup_of(start))
            self.engine.survey(setup.stations)
            self.engine.registry.assign(setup.hold, setup.believe)
        if start.near is not None and fresh:
            self.engine.date(start.near)
        if start.saved is not None and fresh:
            self._restore(self.engine, start.saved.tobytes(), set(start.restored) - self._exclude, path)
        if start.orbits is not None and (fresh or missing):
            self.engine.sky.use_precise(start.orbits)
        self._run = start.run
        self._count = start.first

    def _restore(self, engine: Engine, saved: bytes, names: set[str], path: Path) -> None:
        try:
            engine.restore(decode_state(saved), names)
        except InputError as error:
            self.warnings.append(
                f"The saved state in {path} is passed over: {error}. The filters start cold."
            )


def _start(entry: Entry, path: Path) -> Start:
    try:
        return unpack(entry.payload, Start)
    except ValueError:
        raise InputError(
            f"{path} has a setup that this rtserver cannot read. Use the one that wrote it."
        ) from None
