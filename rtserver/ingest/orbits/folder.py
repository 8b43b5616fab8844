"""The newest SP3 files of a folder, read again whenever they change."""

import asyncio
import logging
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from protocols.files.calendar import parse_time
from protocols.files.kinds import FileKind, text_kind
from protocols.files.source import Source
from protocols.files.sp3 import read_sp3
from protocols.files.text import decode_text
from protocols.gnss.ephemeris import PreciseOrbits
from protocols.gnss.errors import InputError
from protocols.gnss.time import to_text

_NEWEST = 3  # enough to interpolate across the joins on both sides of a day

log = logging.getLogger(__name__)


class _Version(NamedTuple):
    modified: int
    size: int
    path: Path


class OrbitFolder:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._starts: dict[_Version, int | None] = {}  # None for a file that is not SP3
        self._listed: set[_Version] | None = None
        self._read: list[_Version] | None = None

    def poll(self) -> PreciseOrbits | None:
        """New orbits, if there are any. A file counts once it has stopped growing between two polls."""
        listed = self._list()
        settled = self._listed is None or listed == self._listed
        self._listed = listed
        if not settled:
            return None
        self._starts = {v: self._starts[v] if v in self._starts else _start(v.path) for v in listed}
        dated = sorted((start, version) for version, start in self._starts.items() if start is not None)
        newest = list(islice(filter(self._is_readable, (v for _, v in reversed(dated))), _NEWEST))[::-1]
        if newest == self._read:
            return None
        self._read = newest
        if not newest:
            log.warning(
                "%s holds no SP3 file. Put one there; until then the orbits stay as they are.", self._folder
            )
            return None
        orbits = read_sp3([version.path for version in newest])
        log.info("Precise orbits from %s to %s", to_text(orbits.times[0]), to_text(orbits.times[-1]))
        return orbits

    def _is_readable(self, version: _Version) -> bool:
        """A damaged file must not keep the others out."""
        try:
            if version not in (self._read or ()):
                read_sp3([version.path], lambda *_: None)
        except InputError as error:
            log.warning("%s", error)
            self._starts[version] = None
        return self._starts[version] is not None

    def _list(self) -> set[_Version]:
        files = [(path.stat(), path) for path in self._folder.glob("[!.]*") if path.is_file()]
        return {_Version(status.st_mtime_ns, status.st_size, path) for status, path in files}


def _start(path: Path) -> int | None:
    """When the file's orbits begin."""
    try:
        head = Source(path, lambda *_: None).head()
        if text_kind(head) is not FileKind.ORBITS:
            return None
        return parse_time(decode_text(head[:4096]).lstrip()[3:31])
    except (InputError, OSError, ValueError) as error:
        log.warning("%s is passed over: %s", path, error)
        return None


async def follow_folder(
    folder: Path, on_orbits: Callable[[PreciseOrbits], object], period: float = 10.0
) -> None:
    """Until it is cancelled."""
    source = OrbitFolder(folder)
    while True:
        try:
            if orbits := await asyncio.to_thread(source.poll):
                on_orbits(orbits)
        except (InputError, OSError) as error:  # a file went away meanwhile
            log.warning("Cannot read the orbits in %s: %s", folder, error)
        await asyncio.sleep(period)
