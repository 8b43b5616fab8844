"""The folder of `network.state`: the saved state, and the list of the stations that have been surveyed."""

import logging
import os
import time
from pathlib import Path

from protocols.files.stations import write_stations
from protocols.gnss.errors import InputError
from protocols.gnss.time import DAY
from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition
from rtserver.engine.saved_state import SavedState, decode_state, encode_state
from rtserver.engine.self_survey import SURVEYED, SurveyedList
from rtserver.monitoring.snapshot import SavedStateStatus, Snapshot

STATE = "network.state"
_STALE = 90 * DAY  # by then too many antennas may have been moved or changed for the survey to be believed

log = logging.getLogger(__name__)


class StateFolder:
    """A file is replaced whole or not at all. A failure costs only the saving."""

    def __init__(self, folder: Path) -> None:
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
            if not self.problem:
                log.error("Cannot save the state in %s: %s. Service goes on.", self._folder, error.strerror)
            self.problem = error.strerror or str(error)
        else:
            self.problem = ""
            self._saved_at = time.monotonic()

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
