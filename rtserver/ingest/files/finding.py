"""From the paths that a user gives to files of known kinds."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from protocols.files.kinds import FileKind, text_kind
from protocols.files.recording import is_recording
from protocols.files.source import Source
from protocols.files.stations import read_stations
from protocols.files.text import Note, printable
from protocols.gnss.errors import InputError
from rtserver.ingest.files.rtcm_logs import holds_rtcm

# What people mistake for our input, by how it starts.
_MISTAKES = {
    b"PK\x03\x04": "is a zip archive or a spreadsheet. Unpack it, or save it as CSV.",
    b"\xb5\x62": "holds u-blox messages but no RTCM 3. Convert it to RINEX with RTKLIB's convbin.",
    b"$@": "holds Septentrio messages but no RTCM 3. Convert it to RINEX.",
    b"$G": "holds NMEA positions, not observations. Log the receiver's RTCM 3 output.",
    b"<": "is a web page, so its download probably failed. Fetch it again.",
}
_NAMES_SHOWN = 5


def identify(source: Source) -> FileKind:
    """Raises InputError for a file that is none of ours."""
    head = source.head()
    if not head.strip():
        raise source.error("is empty. Record or fetch it again, or leave it out.")
    if is_recording(head):
        return FileKind.RECORDING
    if kind := text_kind(head):
        return kind
    if holds_rtcm(source):
        return FileKind.RTCM
    if b"STR;" in head:
        raise source.error("is a caster's sourcetable. Log one of the mountpoints that it lists.")
    for start, advice in _MISTAKES.items():
        if head.lstrip().startswith(start):
            raise source.error(advice)
    if b"RINEX VERSION" in head[:200]:
        raise source.error("is RINEX, but neither observations nor navigation, so it is of no use here.")
    if source.path.suffix.lower() in (".csv", ".tsv"):
        read_stations(source.path)  # raises, saying what the list lacks
    kinds = ", ".join(kind.value for kind in FileKind)
    raise source.error(f"is not a kind of file that rtserver reads. Give any of: {kinds}.")


def find_sources(paths: Iterable[Path], note: Note) -> list[tuple[FileKind, Source]]:
    """Each file once. An unknown file is an error if it was named, and only noted if it is in a folder."""
    found: dict[Path, tuple[FileKind, Source]] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder. Check the path.")
        if path.is_file():
            source = Source(path, note)
            found.setdefault(path.resolve(), (identify(source), source))
        elif path.is_dir():
            for kind, source in _in_folder(path, note):
                found.setdefault(source.path.resolve(), (kind, source))
        else:
            raise InputError(f"{path}: is a pipe or a device. Save its data to a file first.")
    return list(found.values())


def _in_folder(folder: Path, note: Note) -> list[tuple[FileKind, Source]]:
    known, unknown = [], []
    for path in _files(folder):
        source = Source(path, note)
        try:
            known.append((identify(source), source))
        except InputError as error:
            # This one would change every result by its absence.
            if path.name.lower() == "stations.csv":
                known.append((FileKind.STATIONS, source))
            else:
                unknown.append((printable(str(path.relative_to(folder))), error))
    if not known:
        detail = f" For example, {unknown[0][1]}" if unknown else " Check the path."
        raise InputError(f"{folder}: the folder holds no file that rtserver reads.{detail}")
    if len(unknown) == 1:
        note(f"passed over {unknown[0][1]}")
    elif unknown:
        names = ", ".join(name for name, _ in unknown[:_NAMES_SHOWN]) + ", …" * (len(unknown) > _NAMES_SHOWN)
        note(f"{folder}: passed over {len(unknown)} files that are empty or of another kind: {names}")
    return known


def _files(folder: Path) -> Iterator[Path]:
    """In order, subfolders included, and nothing hidden."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, paths)
