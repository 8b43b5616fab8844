"""Appending entries to files on a thread of its own, so that a slow or full disk never stalls the engine."""

import contextlib
import logging
import os
import threading
from collections import Counter
from io import FileIO
from pathlib import Path

from protocols.gnss.errors import InputError

SUFFIX = ".rtrec"
_PAUSE = 0.2  # s between writes: what a kill can lose
# Bytes that may wait for a slow disk. Beyond that the recording breaks off, so that memory stays bounded.
_MAX_WAITING = 1 << 26

log = logging.getLogger(__name__)


class RecordingWriter:
    """After any loss it is `broken`, and drops entries until `begin`: a file never has a hole."""

    def __init__(self, folder: Path, keep_bytes: int | None = None) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot record in {folder}: {error.strerror}. Choose another folder.") from None
        self.folder = folder
        self._keep_bytes = keep_bytes
        self.broken = ""  # why
        self.written = 0
        self.dropped: Counter[str] = Counter()
        self._waiting: list[tuple[str, list[bytes]]] = []  # a new file's name or "", and entries
        self._waiting_bytes = 0
        self._file: FileIO | None = None
        self._failing = ""
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def begin(self, stem: str, header: bytes) -> None:
        with self._lock:
            if self._waiting_bytes <= _MAX_WAITING:
                self.broken = ""
                self._waiting.append((stem + SUFFIX, [header]))
                self._waiting_bytes += len(header)

    def append(self, entry: bytes) -> None:
        with self._lock:
            if self._waiting_bytes > _MAX_WAITING:
                self.broken = self.broken or "the disk is too slow"
            if self.broken:
                self.dropped[self.broken] += 1
                return
            if not self._waiting:
                self._waiting.append(("", []))
            self._waiting[-1][1].append(entry)
            self._waiting_bytes += len(entry)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._closing.wait(_PAUSE):
            self._write_waiting()
        self._write_waiting()
        self._close_file()

    def _write_waiting(self) -> None:
        with self._lock:
            waiting = self._waiting
            self._waiting = []
            self._waiting_bytes = 0
        for name, entries in waiting:
            try:
                if name:
                    self._open(name)
                self._write(entries)
            except OSError as error:
                if name:
                    self._remove_stump(self.folder / name, len(entries[0]))
                self._fail(error.strerror or str(error), len(entries))

    def _open(self, name: str) -> None:
        self._close_file()
        self.folder.mkdir(parents=True, exist_ok=True)
        self._prune()
        self._file = FileIO(self.folder / name, "xb")

    def _write(self, entries: list[bytes]) -> None:
        if self._file is None:
            raise OSError(self._failing)
        data = memoryview(b"".join(entries))
        while data:
            count = self._file.write(data)
            self.written += count
            data = data[count:]
        if self._failing:
            log.warning("Recording in %s again", self.folder)
        self._failing = ""

    def _remove_stump(self, path: Path, header_size: int) -> None:
        """Delete a file whose header could not be written. Otherwise every retry would leave one behind."""
        with contextlib.suppress(OSError):
            if self._file is not None and self._file.tell() < header_size:
                path.unlink()

    def _fail(self, reason: str, lost: int) -> None:
        if not self._failing:
            log.error(
                "Cannot record in %s: %s. Service goes on, and recording is retried.", self.folder, reason
            )
        self._close_file()
        with self._lock:
            self.broken = self._failing = reason
            self.dropped[reason] += lost

    def _close_file(self) -> None:
        file = self._file
        self._file = None
        if file is not None:
            with contextlib.suppress(OSError), file:
                os.fsync(file.fileno())

    def _prune(self) -> None:
        if self._keep_bytes is None:
            return
        total = 0
        for path in sorted(self.folder.glob(f"*{SUFFIX}"), reverse=True):
            with contextlib.suppress(OSError):
                total += path.stat().st_size
                if total > self._keep_bytes:
                    path.unlink()
