"""The folder of `network.state`: the saved state, the record of coordinates, and the surveyed stations."""

import logging
import os
import time
from dataclasses import replace
from pathlib import Path

from protocols.files.stations import write_stations
from protocols.gnss.errors import InputError
from protocols.gnss.time import DAY, from_unix
from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition
from rtserver.engine.coordinate_record import Coordinates
from rtserver.engine.saved_state import SavedState, decode_state, encode_state
from rtserver.engine.self_survey import SURVEYED, SurveyedList
from rtserver.monitoring.snapshot import SavedStateStatus, Snapshot
from rtserver.service.coordinate_files import RECORD, STATE, append_entries, read_record, read_requests

_FRAME = "ITRF2020"  # The network runs in the frame of the orbits.
_STALE = 90 * DAY  # by then too many antennas may have been moved or changed for its vectors to be believed

log = logging.getLogger(__name__)


class StateFolder:
    """The record only grows. Other files are replaced whole or not at all. A failure stops no service."""

    def __init__(self, folder: Path, epoch: float | None = None) -> None:
        """`epoch` is the year of the network's coordinates."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"network.state: cannot make {folder}: {error.strerror}. Choose another."
            ) from None
        self._folder = folder
        self.note = ""
        self.problem = ""
        self._saved_at: float | None = None
        self._epoch = epoch
        self._unwritten: list[Coordinates] = []
        self._taken: dict[Path, list[Coordinates]] = {}  # by request, its entries that have yet to come back

    def read_record(self) -> list[Coordinates]:
        """What an earlier release has left becomes the first entries of the record."""
        entries = read_record(self._folder)
        if not (self._folder / RECORD).exists():
            self._unwritten = list(entries)
        return entries

    def take_requests(self) -> list[Coordinates]:
        """Those that are new. A request's file is removed once `extend_record` has written its entries."""
        try:
            requests = read_requests(self._folder)
        except (OSError, InputError) as error:
            self._fail(str(error))
            return []
        new = [entry for path, entries in requests.items() if path not in self._taken for entry in entries]
        self._taken = {path: self._taken.get(path, entries) for path, entries in requests.items()}
        return new

    def extend_record(self, entries: list[Coordinates]) -> None:
        """What cannot be written is tried again with the next."""
        self._taken = {path: [e for e in own if e not in entries] for path, own in self._taken.items()}
        now = from_unix(time.time_ns())
        self._unwritten += [replace(own, since=own.since or now) for own in entries]
        try:
            if self._unwritten:
                self._folder.mkdir(parents=True, exist_ok=True)
                stamped = (replace(own, frame=_FRAME, epoch=self._epoch) for own in self._unwritten)
                append_entries(self._folder / RECORD, stamped)
                self._unwritten = []
            for path, awaited in self._taken.items():
                if not awaited:
                    path.unlink(missing_ok=True)
        except OSError as error:
            self._fail(error.strerror or str(error))

    def read(self, now: int) -> bytes:
        """The saved state's bytes, or none. One that is passed over is kept under another name."""
        path = self._folder / STATE
        try:
            data = path.read_bytes()
            if (age := now - decode_state(data).lasting.arrival) > _STALE:
                raise InputError(f"it is {age // DAY} days old")
        except FileNotFoundError:
            return b""
        except (OSError, InputError) as error:
            self.note = f"{path} is passed over: {error.strerror if isinstance(error, OSError) else error}"
            log.warning("%s. The network starts cold.", self.note)
            try:
                path.replace(path.with_suffix(".passed-over"))
            except OSError as failure:
                self.problem = failure.strerror or str(failure)
            return b""
        return data

    def write(self, state: SavedState, surveyed: SurveyedList | None) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            draft = self._folder / "unfinished"
            draft.write_bytes(encode_state(state))
            _replace(draft, self._folder / STATE)
            if surveyed:
                write_stations(draft, *surveyed)
                _replace(draft, self._folder / SURVEYED)
        except OSError as error:
            self._fail(error.strerror or str(error))
        else:
            self.problem = self.problem if self._unwritten else ""
            self._saved_at = time.monotonic()

    def _fail(self, problem: str) -> None:
        if not self.problem:
            log.error("Cannot save the state in %s: %s. Service goes on.", self._folder, problem)
        self.problem = problem

    def report(self, snapshot: Snapshot) -> None:
        age = None if self._saved_at is None else round(time.monotonic() - self._saved_at)
        note = self.note or (snapshot.engine.restart if snapshot.engine else "")
        snapshot.saved_state = SavedStateStatus(note=note, problem=self.problem, age=age)
        if self.problem:
            snapshot.conditions.append(Condition(Code.CANNOT_SAVE, values={"problem": self.problem}))


def _replace(draft: Path, path: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    draft.replace(path)
