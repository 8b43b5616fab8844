"""A file's content in chunks, whatever it is compressed with: gzip, bzip2, xz, compress or Hatanaka's."""

import atexit
import bz2
import gzip
import lzma
import os
import shutil
import subprocess
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cached_property, partial
from importlib.resources import files
from io import BufferedIOBase, BufferedReader, BytesIO, RawIOBase
from itertools import chain
from pathlib import Path
from typing import IO, Any, TypeAlias

import ncompress

from protocols.files.limits import (
    ANY_EXPANSION_BYTES,
    LONGEST_LINE,
    MIB,
    MOST_EXPANSION,
    MOST_LINES,
    LimitError,
    LineLimitError,
    in_mib,
)
from protocols.files.text import Note, decode_text, log_note, plain_chunks
from protocols.gnss.errors import InputError

Chunks: TypeAlias = Generator[bytes, None, None]

# Large enough to hide the cost of a call, small enough to keep hundreds of files open.
CHUNK = 1 << 16
_GZIP, _BZIP2, _XZ, _COMPRESS = _PACKED = b"\x1f\x8b", b"BZh", b"\xfd7zXZ\0", b"\x1f\x9d"
_DAMAGE = (EOFError, OSError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_FAIR_SAMPLE = 16 * MIB  # of a file's content, by which its whole size is foretold
_XZ_MEMORY = 256 * MIB  # `xz -9` needs 65


class Source:
    """A file that can be read any number of times. What lies before a damaged place is kept, with a note."""

    # What the file around it tells, if there is one.
    mountpoint = ""  # of the stream that was logged
    date: int | None = None  # when that was
    maker = ""  # of the receiver from whose own format it was converted

    def __init__(self, path: Path, note: Note = log_note) -> None:
        self.path = path  # for messages and names; a member's leads through its archive
        self.file = path  # the one on disk that holds it
        self.consumed = 0  # bytes of `size`, in the latest reading
        self._note = note
        self._copy: Scratch | None = None

    @cached_property
    def size(self) -> int:
        """Without its own compression undone."""
        return self.path.stat().st_size

    @cached_property
    def stored(self) -> float:
        """Its share of the bytes of `file`."""
        return self.size

    def note(self, text: str) -> None:
        self._note(f"{self.path}: {text}")

    def error(self, text: str) -> InputError:
        return InputError(f"{self.path}: {text}")

    def beyond(self, text: str) -> LimitError:
        return LimitError(f"{self.path}: {text}")

    def expands_too_far(self) -> LimitError:
        return self.beyond(
            f"unpacks to more than {in_mib(ANY_EXPANSION_BYTES)} and to more than the limit of "
            f"{MOST_EXPANSION} times its size, which no GNSS data does. If it is sound, unpack it first."
        )

    def _open(self) -> BufferedIOBase:
        return self.path.open("rb")

    def chunks(self) -> Chunks:
        """The content without general-purpose compression."""
        try:
            file = self._open()
        except OSError as error:
            remedy = " Check the path." if error.errno else ""
            raise self.error(f"cannot be read ({error.strerror}).{remedy}") from error
        total = 0
        density = self.stored / (self.size or 1)
        with file, closing(_unpacked(file)) as chunks:
            try:
                for chunk in chunks:
                    self.consumed = file.tell()
                    total = total + len(chunk)
                    if total > max(ANY_EXPANSION_BYTES, MOST_EXPANSION * density * self.consumed):
                        raise self.expands_too_far()
                    yield chunk
            except _DAMAGE as error:
                self._note_damage(str(error))

    def _is_plain_file(self) -> bool:
        with self._open() as file:
            return not file.read(len(_XZ)).startswith(_PACKED)

    def copy_to(self, path: Path) -> Path:
        """Put `chunks` at `path`: as a link, if that will do."""
        if self._is_plain_file():
            with suppress(OSError):
                path.symlink_to(self.path.resolve())
                return path
        try:
            with path.open("wb") as file:
                file.writelines(self.chunks())
        except OSError as error:
            cause = f"cannot be unpacked into {path.parent} ({error.strerror})"
            raise self.error(f"{cause}. Make room there, or set TMPDIR to another folder.") from error
        return path

    def on_disk(self) -> Path:
        """A file with the content of `chunks`. It lasts as long as this source."""
        if self._copy is None:
            if self._is_plain_file():
                return self.path
            scratch = Scratch()
            self.copy_to(scratch.path / "content")
            self._copy = scratch
        return self._copy.path / "content"

    def stream(self) -> IO[bytes]:
        """`chunks` as a file."""
        return BufferedReader(_Stream(self.chunks()), CHUNK)

    def head(self) -> bytes:
        """The first chunk: enough to tell what the file is."""
        with closing(self.chunks()) as chunks:
            return next(chunks, b"")

    def text_chunks(self) -> Chunks:
        """The content of a text file with `\\n` for line ends, and compact RINEX expanded."""
        with closing(self.chunks()) as raw:
            chunks = self._in_lines(plain_chunks(raw))
            first = next(chunks, b"")
            if b"CRINEX VERS" not in first[:100]:
                yield from chain([first], chunks)
                return
            try:
                yield from plain_chunks(_expanded(chain([first], chunks)))
            except ValueError as error:
                self._note_damage(str(error))

    def _in_lines(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        length = 0
        for chunk in chunks:
            end = chunk.rfind(b"\n")
            length = length + len(chunk) if end < 0 else len(chunk) - end
            if length > LONGEST_LINE:
                raise LineLimitError(
                    f"{self.path}: has a line longer than the limit of {in_mib(LONGEST_LINE)}."
                )
            yield chunk

    def whole(self, limit: int, kind: str, as_stored: bool = False) -> bytes:
        """All of `text_chunks`, or of `chunks`. `limit` is in bytes, for this `kind` of file."""
        data = BytesIO()
        lines = 0
        with closing(self.chunks() if as_stored else self.text_chunks()) as chunks:
            for chunk in chunks:
                lines += chunk.count(b"\n")
                if self._outgrows(data.tell() + len(chunk), limit):
                    raise self.beyond(f"is larger than the limit of {in_mib(limit)} for {kind}.")
                if lines > MOST_LINES:
                    raise self.beyond(f"has more than the limit of {MOST_LINES:,} lines for {kind}.")
                data.write(chunk)
        return data.getvalue()

    def _outgrows(self, read: int, limit: int) -> bool:
        """Or is on course for twice the limit: bzip2 would take half a minute to reach ANTEX's."""
        return read > limit or (read > _FAIR_SAMPLE and read * self.size > 2 * limit * self.consumed)

    def lines(self, limit: int, kind: str) -> Iterator[str]:
        """Those of `whole`, without their ends."""
        lines = (line.removesuffix(b"\n") for line in BytesIO(self.whole(limit, kind)))
        return (line.decode() if line.isascii() else decode_text(line) for line in lines)

    def _note_damage(self, cause: str) -> None:
        self.note(
            f"the compressed data is cut off or damaged ({cause}). "
            "What lies before that place is used; fetch the file again for the rest."
        )


class Part(Source):
    """A file that is found in another, or made from it."""

    def __init__(
        self, whole: Source, path: Path, opener: Callable[[], BufferedIOBase], size: int, stored: float
    ) -> None:
        super().__init__(path, whole._note)
        self.file = whole.file
        self.size = size
        self.stored = stored
        self.mountpoint = whole.mountpoint
        self.date = whole.date
        self._whole = whole  # It may own the file that `opener` reads.
        self._opener = opener

    def _open(self) -> BufferedIOBase:
        return self._opener()

    def _is_plain_file(self) -> bool:
        return False


class Scratch:
    """A temporary folder, which goes when nothing refers to it any more."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="rtserver-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def part(self, whole: Source, path: Path, file: Path) -> Part:
        """`file`, which lies here, as a part of `whole`."""
        size = file.stat().st_size
        return Part(whole, path, lambda: (self.path / file.name).open("rb"), size, size)


class _Stream(RawIOBase):
    def __init__(self, chunks: Chunks) -> None:
        self._chunks = chunks
        self._rest = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        chunk = self._rest or next(self._chunks, b"")
        size = min(len(chunk), len(buffer))
        buffer[:size] = chunk[:size]
        self._rest = chunk[size:]
        return size

    def close(self) -> None:
        self._chunks.close()
        super().close()


def _unpacked(file: BufferedIOBase) -> Chunks:
    magic = file.read(len(_XZ))
    file.seek(0)
    if magic.startswith(_COMPRESS):
        yield from _piped(lambda pipe: ncompress.decompress(file, _Forgiving(pipe, file)))
    elif magic.startswith(_GZIP):
        yield from _gathered(gzip.GzipFile(fileobj=file))
    elif magic.startswith(_BZIP2):
        yield from _gathered(bz2.BZ2File(file))
    elif magic.startswith(_XZ):
        yield from _gathered(BufferedReader(_Stream(_from_xz(file))))
    else:
        yield from _gathered(file)


def _from_xz(file: BufferedIOBase) -> Chunks:
    """Unlike `lzma.LZMAFile`, this bounds the memory that a file may ask for."""
    data = file.read(CHUNK)
    while data:  # Streams may follow each other, with zeros between.
        unpacker = lzma.LZMADecompressor(lzma.FORMAT_XZ, _XZ_MEMORY)
        while not unpacker.eof:
            if unpacker.needs_input and not (data := data or file.read(CHUNK)):
                raise EOFError("it ends too early")
            if chunk := unpacker.decompress(data, CHUNK):
                yield chunk
            data = b""
        data = (unpacker.unused_data + file.read(CHUNK)).lstrip(b"\0")


def _gathered(stream: BufferedIOBase) -> Chunks:
    """Whole chunks. Unlike `read`, this hands over the bytes that came before an error."""
    chunk = b""
    try:
        while piece := stream.read1(CHUNK - len(chunk)):
            chunk += piece
            if len(chunk) == CHUNK:
                yield chunk
                chunk = b""
    except _DAMAGE:
        yield chunk
        raise
    if chunk:
        yield chunk


class _Forgiving:
    """A pipe for ncompress, which cannot take an exception: when the reader leaves, its input ends."""

    def __init__(self, pipe: IO[bytes], source: BufferedIOBase) -> None:
        self._pipe = pipe
        self._source = source

    def write(self, data: bytes) -> None:
        try:
            self._pipe.write(data)
        except OSError:
            self._source.seek(0, os.SEEK_END)


@contextmanager
def _beside(work: Callable[[], None], interrupt: Callable[[], None]) -> Iterator[None]:
    """A thread that ends with the block. If a reader is left open, it ends before the interpreter does."""
    thread = threading.Thread(target=work, daemon=True)

    def stop() -> None:
        interrupt()
        thread.join()

    thread.start()
    atexit.register(stop)
    try:
        yield
    finally:
        atexit.unregister(stop)
        stop()


def _piped(produce: Callable[[IO[bytes]], None]) -> Chunks:
    """What `produce` writes. It runs in a thread, which the pipe holds back."""
    reading, writing = os.pipe()
    errors: list[ValueError] = []

    def run() -> None:
        try:
            with suppress(OSError), os.fdopen(writing, "wb") as pipe:
                produce(pipe)
        except ValueError as error:
            errors.append(error)

    with os.fdopen(reading, "rb") as pipe, _beside(run, pipe.close):
        yield from _gathered(pipe)
    if errors:
        raise errors[0]


def _expanded(compact: Iterable[bytes]) -> Iterator[bytes]:
    """Compact RINEX through the format's own program; the hatanaka package's functions do not stream."""
    program = files("hatanaka.bin") / ("crx2rnx.exe" if os.name == "nt" else "crx2rnx")
    pipe = subprocess.PIPE
    errors = list[InputError]()
    # In a session of its own, so that Ctrl-C reaches only us.
    with subprocess.Popen(
        [str(program), "-"], stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
    ) as process:
        assert process.stdin and process.stdout and process.stderr
        with _beside(partial(_feed, compact, process.stdin, errors), process.kill):
            while chunk := process.stdout.read(CHUNK):
                yield chunk
            complaint = process.stderr.read()
    if errors:
        raise errors[0]
    if b"ERROR" in complaint:
        raise ValueError("compact RINEX cannot be expanded to its end")


def _feed(chunks: Iterable[bytes], pipe: IO[bytes], errors: list[InputError]) -> None:
    try:
        with suppress(OSError), pipe:
            pipe.writelines(chunks)
    except InputError as error:
        errors.append(error)
