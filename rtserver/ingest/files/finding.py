"""From the paths that a user gives to files of known kinds."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from protocols.files.archives import members
from protocols.files.kinds import FileKind, text_kind
from protocols.files.limits import DEEPEST_ARCHIVE
from protocols.files.recording import is_recording
from protocols.files.source import Source
from protocols.files.stations import read_stations
from protocols.files.text import Note, printable
from protocols.gnss.errors import InputError
from protocols.spartn.framing import holds_spartn
from rtserver.ingest.files.raw_logs import converted, raw_format
from rtserver.ingest.files.rtcm_logs import holds_observations, holds_rtcm

Found: TypeAlias = list[tuple[FileKind, Source]]

# What people mistake for our input, by how it starts.
_MISTAKES = {
    (b"$G",): "holds NMEA positions, not observations. Log the receiver's RTCM 3 or raw output.",
    (b"<!", b"<?", b"<h", b"<H"): "is a web page, so its download probably failed. Fetch it again.",
    (b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"): "is packed with 7-Zip, RAR or zstd. Unpack it.",
}
# How many of the files that were passed over a note names, so that it stays one line.
_NAMES_SHOWN = 5


class _OtherKindError(InputError):
    """The file is none of ours, as opposed to one of ours that cannot be read."""


def find_sources(paths: Iterable[Path], note: Note) -> Found:
    """Each file once. An unknown file is an error if it was named, and only noted if it is among others."""
    found: Found = []
    seen: set[Path] = set()
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder. Check the path.")
        if not path.is_file() and not path.is_dir():
            raise InputError(f"{path}: is a pipe or a device. Save its data to a file first.")
        files = {file.resolve(): file for file in ([path] if path.is_file() else _files(path))}
        if files and files.keys() <= seen:
            continue
        search = _Search(path)
        for real, file in files.items():
            if real not in seen:
                search.add(Source(file, note))
        found += search.result(note, may_be_empty=bool(files.keys() & seen))
        seen.update(files)
    return found


class _Search:
    """Through one file, folder or archive."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._found: Found = []
        self._failed: list[tuple[Path, InputError]] = []

    def add(self, source: Source, depth: int = 0) -> None:
        try:
            head = source.head()
            inside = members(source, head)
            if inside is None:
                self._found += _identify(source, head)
            elif depth >= DEEPEST_ARCHIVE:
                raise source.beyond(f"lies deeper than the limit of {DEEPEST_ARCHIVE} archives. Unpack it.")
            elif not inside:
                raise source.error("holds no files. Fetch it again, or leave it out.")
            for member in inside or ():
                self.add(member, depth + 1)
        except InputError as error:
            # A station list is kept even so, and fails later. Passing over it would change every result.
            if source.path.name.lower() == "stations.csv" and source.path != self._root:
                self._found.append((FileKind.STATIONS, source))
            else:
                self._failed.append((source.path, error))

    def result(self, note: Note, may_be_empty: bool) -> Found:
        others = [(path, error) for path, error in self._failed if isinstance(error, _OtherKindError)]
        errors = [error for _, error in self._failed if not isinstance(error, _OtherKindError)]
        if not self._found and not may_be_empty:
            first = [*errors, *(error for _, error in others)][:1]
            if len(self._failed) == 1 and self._root.is_file():
                raise first[0]
            detail = f" For example, {first[0]}" if first else " Check the path."
            what = "archive" if self._root.is_file() else "folder"
            raise InputError(f"{self._root}: the {what} holds no file that rtserver reads.{detail}")
        for error in [*errors, *(error for _, error in others if len(others) == 1)]:
            note(f"passed over {error}")
        if len(others) > 1:
            names = [printable(str(path.relative_to(self._root))) for path, _ in others[:_NAMES_SHOWN]]
            if len(others) > _NAMES_SHOWN:
                names.append("…")
            shown = ", ".join(names)
            note(f"{self._root}: passed over {len(others)} files that are empty or of another kind: {shown}")
        return self._found


def _identify(source: Source, head: bytes) -> Found:
    """Raises InputError for a file that is of no use."""
    if is_recording(head):
        return [(FileKind.RECORDING, source)]
    if kind := text_kind(head):
        return [(kind, source)]
    if holds_spartn(head):
        return [(FileKind.SPARTN, source)]
    is_rtcm = holds_rtcm(source)
    # Receivers mix their own format with RTCM 3, which is preferred if it has the observations.
    if not (is_rtcm and holds_observations(source)) and (raw := raw_format(source)):
        try:
            found = converted(source, raw)
            if is_rtcm:
                found.append((FileKind.RTCM, source))
            return found
        except InputError as error:
            if not is_rtcm:
                raise
            source.note(f"only its RTCM 3 is used, since it {str(error).removeprefix(f'{source.path}: ')}")
    if is_rtcm:
        return [(FileKind.RTCM, source)]
    raise _OtherKindError(f"{source.path}: {_why_not(source, head)}")


def _why_not(source: Source, head: bytes) -> str:
    if not head.strip():
        return "is empty. Record or fetch it again, or leave it out."
    if b"STR;" in head:
        return "is a caster's sourcetable. Log one of the mountpoints that it lists."
    for starts, advice in _MISTAKES.items():
        if head.lstrip().startswith(starts):
            return advice
    if b"RINEX VERSION" in head[:200]:
        return "is RINEX, but neither observations nor navigation, so it is of no use here."
    if source.path.suffix.lower() in (".csv", ".tsv"):
        try:
            read_stations(source)
        except InputError as error:  # which says what the list lacks
            return str(error).removeprefix(f"{source.path}: ")
    kinds = ", ".join(kind.value for kind in FileKind)
    return f"is not a kind of file that rtserver reads. Give any of: {kinds}, or a receiver's raw log."


def _files(folder: Path) -> Iterator[Path]:
    """In order, subfolders included, and nothing hidden."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, paths)
