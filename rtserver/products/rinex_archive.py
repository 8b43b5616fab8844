"""RINEX observation files of each station, and navigation files of all, as the streams come in."""

import itertools
import logging
import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from protocols.files.rinex.navigation_writer import NavigationWriter
from protocols.files.rinex.observation_writer import ObservationWriter
from protocols.gnss.ephemeris import Ephemeris, Vector
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import SLIP, Epoch, blank_observations
from protocols.gnss.station import Equipment, GlonassBiases, Position, Station
from protocols.gnss.time import DAY, HOUR, MINUTE, SECOND, to_datetime
from protocols.rtcm.dated_stream import DatedStream
from protocols.rtcm.decoder import Event
from rtserver.config.operations import ArchiveOptions

_PERIODS = {"hour": (HOUR, "01H"), "day": (DAY, "01D")}
_RETRY = MINUTE
_CURRENT = 4 * HOUR  # an ephemeris this near is repeated in a new file, which then serves alone

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Shelf:
    """One station's part of the archive."""

    stream: DatedStream
    writer: ObservationWriter | None = None
    period: int = 0
    point: Vector | None = None  # the network's, when the file was begun
    failed: int | None = None  # the arrival at which writing last failed
    description: dict[int | type, Position | Equipment | GlonassBiases] = field(default_factory=dict)
    slipped: set[tuple[int, int]] = field(default_factory=set)  # satellite and signal, in epochs left out


class Archive:
    """Call it from one thread. A disk that fails costs epochs, which are counted, and nothing else."""

    def __init__(self, folder: Path, options: ArchiveOptions, near: int | None) -> None:
        self.stations: dict[str, Station] = {}
        self.points: dict[str, Vector] = {}  # the antenna reference points that the network uses
        self.dropped: Counter[str] = Counter()
        self._folder = folder
        self._near = near
        self._interval = options.interval * SECOND
        self._span, self._span_name = _PERIODS[options.period]
        self._shelves: dict[str, _Shelf] = {}
        self._problems: dict[str, str] = {}  # by station, until its files can be written again
        self._navigation: NavigationWriter | None = None
        self._navigation_period = 0
        self._ephemerides: dict[tuple[int, str], Ephemeris] = {}  # the latest, by satellite and message
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(f"archive.folder: cannot write in {folder}: {error.strerror}.") from None

    @property
    def problem(self) -> str:
        """Why some station's files cannot be written, or else empty. Any thread may ask."""
        return min(self._problems.copy().values(), default="")

    def feed(self, name: str, data: bytes, arrival: int, era: int | None) -> None:
        """`era` is the engine's time, which dates a stream that is not live. "" carries ephemerides only."""
        shelf = self._shelves.get(name) or self._shelves.setdefault(
            name, _Shelf(DatedStream(self._near, bool(name)))
        )
        for event in shelf.stream.feed(data, arrival, era):
            try:
                self._take(name, shelf, event, arrival, era)
            except OSError as error:
                self._fail(name, shelf, error, arrival)

    def remove(self, name: str) -> None:
        self._problems.pop(name, None)
        if shelf := self._shelves.pop(name, None):
            _close(shelf)

    def close(self) -> None:
        for name in list(self._shelves):
            self.remove(name)
        self._close_navigation()

    def _take(self, name: str, shelf: _Shelf, event: Event, arrival: int, era: int | None) -> None:
        if isinstance(event, Ephemeris):
            self._ephemerides[event.satellite, getattr(event, "message", "")] = event
            if self._navigation:
                self._navigation.write(event, era)
                self._navigation.flush()
        elif isinstance(event, Position | Equipment | GlonassBiases):
            # 1008 and 1033 each say a part, and both are kept for the next file.
            shelf.description[bool(event.receiver) if isinstance(event, Equipment) else type(event)] = event
            if shelf.writer:
                _describe(shelf, event)
        elif isinstance(event, Epoch) and name:
            time = (event.time + SECOND // 20) // (SECOND // 10) * (SECOND // 10)  # tags may be a little off
            if self._interval and time % self._interval:
                shelf.slipped.update(
                    event.rows[event.rows["flags"] & SLIP > 0][["satellite", "signal"]].tolist()
                )
            elif shelf.failed is not None and arrival - shelf.failed < _RETRY:
                self.dropped["epoch that could not be archived"] += 1
            else:
                writer = self._writer(name, shelf, time)
                writer.write(_with_slips(event, shelf.slipped))
                writer.flush()
                self._turn_navigation(era or time)
                self._problems.pop(name, None)
                self._problems.pop("", None)  # The file of ephemerides is open again too.
                shelf.failed = None

    def _writer(self, name: str, shelf: _Shelf, time: int) -> ObservationWriter:
        if shelf.writer is None or time // self._span != shelf.period:
            _close(shelf)
            folder = self._folder / name
            marker = f"{name}00XXX" if len(name) == 4 else name
            folder.mkdir(exist_ok=True)
            shelf.point = self.points.get(name)
            listed = self.stations.get(name)
            if listed and shelf.point:
                east, north, up = listed.eccentricity
                listed = replace(listed, marker=displaced(shelf.point, (-east, -north, -up)))
            shelf.writer = ObservationWriter(self._new_path(folder, marker, time, "00U_MO"), name, listed)
            shelf.period = time // self._span
            for event in shelf.description.values():
                _describe(shelf, event)
        return shelf.writer

    def _turn_navigation(self, time: int) -> None:
        """To the file of this time. A station that lags behind the turn does not turn it back."""
        if self._navigation and 0 <= self._navigation_period - time // self._span <= 1:
            return
        self._close_navigation()
        self._navigation = NavigationWriter(self._new_path(self._folder, "BRDC00XXX", time, "MN"))
        self._navigation_period = time // self._span
        for ephemeris in self._ephemerides.values():
            if abs(ephemeris.toe - time) <= _CURRENT:
                self._navigation.write(ephemeris, time)
        self._navigation.flush()

    def _close_navigation(self) -> None:
        writer = self._navigation
        self._navigation = None
        if writer:
            with suppress(OSError):
                writer.close()

    def _new_path(self, folder: Path, marker: str, time: int, content: str) -> Path:
        """Named as RINEX 3 asks, from its first minute. A file that is there is never written over."""
        stem = f"{marker}_S_{to_datetime(time):%Y%j%H%M}_{self._span_name}_{content}"
        paths = (folder / f"{stem}{f'-{count}' if count else ''}.rnx" for count in itertools.count())
        return next(path for path in paths if not path.exists())

    def _fail(self, name: str, shelf: _Shelf, error: OSError, arrival: int) -> None:
        problem = error.strerror or str(error)
        if problem not in self._problems.values():
            log.error(
                "RINEX: cannot archive in %s: %s. Service goes on, and it is tried again every minute.",
                self._folder,
                problem,
            )
        self._problems[name] = problem
        shelf.failed = arrival
        self.dropped["epoch that could not be archived"] += 1
        _close(shelf)
        self._close_navigation()


def _describe(shelf: _Shelf, event: Position | Equipment | GlonassBiases) -> None:
    assert shelf.writer
    if isinstance(event, Position) and shelf.point:
        event = replace(event, reference_point=shelf.point)
    shelf.writer.write(event)


def _close(shelf: _Shelf) -> None:
    writer = shelf.writer
    shelf.writer = None
    if writer:
        if writer.channel_note:
            log.warning("RINEX: %s", writer.channel_note)
        with suppress(OSError):  # every epoch was flushed, so its failure has been reported
            writer.close()


def _with_slips(epoch: Epoch, slipped: set[tuple[int, int]]) -> Epoch:
    """Mark the slips of the epochs that were left out, and take them from `slipped`."""
    if slipped:
        keys = epoch.rows[["satellite", "signal"]].tolist()
        epoch.rows["flags"][[key in slipped for key in keys]] |= SLIP
        slipped.difference_update(keys)
    return epoch


def warm_up() -> None:
    """Compile the writer, or load it from the cache."""
    rows = blank_observations(1)
    rows["code"] = 2e7
    with suppress(OSError), tempfile.TemporaryDirectory() as scratch:
        writer = ObservationWriter(Path(scratch, "trial.rnx"), "TEST")
        writer.write(Epoch(DAY, rows))
        writer.close()
