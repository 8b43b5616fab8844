"""Files that hold others: zip and tar archives, and BNC's raw logs of several stations.

No member is ever written under its own name, so a name cannot lead anywhere.
"""

import io
import re
import tarfile
import zipfile
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache, partial
from io import BufferedIOBase, BufferedReader, RawIOBase
from pathlib import Path, PurePosixPath
from typing import Any, cast

from protocols.files.limits import ANY_EXPANSION_BYTES, MOST_EXPANSION, MOST_MEMBERS
from protocols.files.source import Part, Scratch, Source
from protocols.files.text import Note, printable
from protocols.gnss.time import from_datetime

_SPREADSHEET = {"[Content_Types].xml", "mimetype"}
_BNC_START = re.compile(rb"\d+ Version of BNC raw file")
# Before each piece of a stream: the time of arrival, the mountpoint, the format and the piece's size.
_BNC_PIECE = re.compile(rb"\n(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)\S{0,12} (\S{1,100}) \S{1,30} (\d{1,7})\r?\n")
_BNC_LINE = 200  # bytes, at most
_BNC_BUFFER = 1 << 24


def members(source: Source, head: bytes) -> list[Source] | None:
    """None for a file that is no archive. Hidden members are left out. `head` is the file's."""
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_members(source)
    if head[257:262] == b"ustar":
        return _tar_members(source)
    return _bnc_streams(source) if _BNC_START.match(head) else None


def sole_file(file: Path | Source, note: Note) -> Source:
    """For a reader of one file, which may come alone in an archive."""
    if isinstance(file, Source):
        return file
    source = Source(file, note)
    inside = members(source, source.head())
    if inside is not None and len(inside) != 1:
        raise source.error(
            f"is an archive of {len(inside)} files. Unpack it, and give the one that is meant."
        )
    return inside[0] if inside else source


def _member_path(archive: Source, name: str) -> Path | None:
    parts = [part for part in PurePosixPath(printable(name).replace("\\", "/")).parts if part.strip("/.")]
    return archive.path.joinpath(*parts) if parts and not any(part[0] == "." for part in parts) else None


def _check_count(archive: Source, count: int) -> None:
    if count > MOST_MEMBERS:
        raise archive.beyond(f"holds more than the limit of {MOST_MEMBERS} files. Unpack it.")


@lru_cache(maxsize=8)
def _zip(archive: Source) -> zipfile.ZipFile:
    """A few stay open, since opening reads the whole directory."""
    return zipfile.ZipFile(archive.on_disk())


def _zip_members(archive: Source) -> list[Source]:
    with archive.on_disk().open("rb") as file:  # the count at its end, before a huge directory is read
        file.seek(max(0, file.seek(0, 2) - (1 << 17)))
        _check_count(archive, int.from_bytes(file.read().rpartition(b"PK\x05\x06")[2][6:8], "little"))
    try:
        entries = _zip(archive).infolist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        raise archive.error("is a zip archive that is cut off or damaged. Fetch it again.") from error
    _check_count(archive, len(entries))
    if _SPREADSHEET.intersection(entry.filename for entry in entries):
        raise archive.error("is a spreadsheet. Save it as CSV.")
    if sum(entry.file_size for entry in entries) > max(ANY_EXPANSION_BYTES, MOST_EXPANSION * archive.stored):
        raise archive.expands_too_far()
    share = archive.stored / archive.on_disk().stat().st_size
    return [
        Part(
            archive, path, partial(_open_zipped, archive, entry), entry.file_size, share * entry.compress_size
        )
        for entry in entries
        if (path := _member_path(archive, entry.filename)) and not entry.is_dir()
    ]


def _open_zipped(archive: Source, entry: zipfile.ZipInfo) -> BufferedIOBase:
    # zipfile unpacks the other methods in steps of any size, which no limit could stop.
    if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise OSError(0, "it is encrypted, or packed by another method than deflate: unpack the archive")
    try:
        return cast(BufferedIOBase, _zip(archive).open(entry))
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OverflowError) as error:
        raise OSError(0, "the archive is damaged") from error


def _tar_members(archive: Source) -> list[Source]:
    file = archive.on_disk()
    found = list[Source]()
    size = file.stat().st_size
    end = 0
    try:
        with tarfile.open(file, "r:") as tar:
            for count, entry in enumerate(tar, 1):
                _check_count(archive, count)
                end = tar.offset
                path = _member_path(archive, entry.name)
                if path and entry.issparse():
                    archive.note(
                        f"its member {path.name} is stored sparse, and passed over. Unpack the archive."
                    )
                elif path and entry.isfile():
                    length = max(0, min(entry.size, size - entry.offset_data))
                    opener = partial(_open_slice, file, entry.offset_data, length)
                    found.append(Part(archive, path, opener, length, length * archive.stored / size))
    except (tarfile.TarError, OSError, ValueError, OverflowError, MemoryError, RecursionError):
        end = size
    with file.open("rb") as rest:  # tarfile takes a damaged header for the end, which zeros should mark
        rest.seek(max(0, min(end, size)))
        if rest.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            archive.note("is cut off or damaged. What lies before that place is used; fetch it again.")
    return found


class _Slice(RawIOBase):
    def __init__(self, path: Path, start: int, size: int) -> None:
        self._start = start
        self._size = size
        self._file = path.open("rb", buffering=0)
        self._file.seek(start)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        origins = {
            io.SEEK_SET: self._start,
            io.SEEK_CUR: self._file.tell(),
            io.SEEK_END: self._start + self._size,
        }
        return self._file.seek(origins[whence] + offset) - self._start

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(memoryview(buffer)[: max(0, self._size - self.tell())])

    def close(self) -> None:
        self._file.close()
        super().close()


def _open_slice(path: Path, start: int, size: int) -> BufferedIOBase:
    return BufferedReader(_Slice(path, start, size))


def _bnc_pieces(log: Source) -> Iterator[tuple[bytes, bytes, bytes]]:
    """Time, mountpoint and bytes. A piece ends at the next heading, since a kill may have cut it short."""
    heading = None
    rest = b""
    for chunk in log.chunks():
        text = rest + chunk
        at = 0
        for found in _BNC_PIECE.finditer(text):
            if heading:
                yield *heading, text[at : found.start()]
            heading = (found[1], found[2])
            at = found.end()
        keep = max(at, len(text) - _BNC_LINE)
        if heading:
            yield *heading, text[at:keep]
        rest = text[keep:]
    if heading:
        yield *heading, rest


def _bnc_streams(log: Source) -> list[Source]:
    scratch = Scratch()
    buffered = 0
    streams: dict[bytes, tuple[bytes, Path, bytearray]] = {}

    def flush() -> None:
        for _, file, data in streams.values():
            with file.open("ab") as out:
                out.write(data)
            data.clear()

    for time, mountpoint, piece in _bnc_pieces(log):
        if mountpoint not in streams:
            streams[mountpoint] = time, scratch.path / str(len(streams)), bytearray()
            _check_count(log, len(streams))
        streams[mountpoint][2].extend(piece)
        if (buffered := buffered + len(piece)) > _BNC_BUFFER:
            flush()
            buffered = 0
    flush()
    found: list[Source] = []
    for mountpoint, (time, file, _) in sorted(streams.items()):
        name = re.sub(r"[^\w.-]|^\.", "_", mountpoint.decode("latin-1"))
        found.append(part := scratch.part(log, log.path / name, file))
        part.mountpoint = name
        part.date = _moment(time)
    return found


def _moment(text: bytes) -> int | None:
    try:
        moment = datetime.fromisoformat(text.decode())
    except ValueError:
        return None
    return from_datetime(moment) if 1980 < moment.year < 2200 else None
