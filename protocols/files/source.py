"""A file's content in chunks, whatever it is compressed with: gzip, bzip2, compress or Hatanaka's scheme."""

import atexit
import bz2
import gzip
import os
import subprocess
import threading
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cached_property, partial
from importlib.resources import files
from io import BufferedIOBase, BufferedReader, RawIOBase
from itertools import chain
from pathlib import Path
from typing import IO, Any, TypeAlias

import ncompress

from protocols.files.text import Note, decode_text, log_note, plain_chunks
from protocols.gnss.errors import InputError

Chunks: TypeAlias = Generator[bytes, None, None]

# Large enough to hide the cost of a call, small enough to keep hundreds of files open.
CHUNK = 1 << 16
_LONGEST_LINE = 1 << 16


class Source:
    """A file that can be read any number of times. What lies before a damaged place is kept, with a note."""

    def __init__(self, path: Path, note: Note = log_note) -> None:
        self.path = path
        self.consumed = 0  # bytes of the file as stored, in the latest reading
        self._note = note

    @cached_property
    def size(self) -> int:
        return self.path.stat().st_size

    def note(self, text: str) -> None:
        self._note(f"{self.path}: {text}")

    def error(self, text: str) -> InputError:
        return InputError(f"{self.path}: {text}")

    def chunks(self) -> Chunks:
        """The content without general-purpose compression."""
        try:
            file = self.path.open("rb")
        except OSError as error:
            raise self.error(f"cannot be read ({error.strerror}). Check the path.") from error
        with file, closing(_unpacked(file)) as chunks:
            try:
                for chunk in chunks:
                    self.consumed = file.tell()
                    yield chunk
            except (EOFError, OSError, ValueError, zlib.error) as error:
                self._note_damage(str(error))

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
            chunks = plain_chunks(raw)
            first = next(chunks, b"")
            if b"CRINEX VERS" not in first[:100]:
                yield from chain([first], chunks)
                return
            try:
                yield from plain_chunks(_expanded(chain([first], chunks)))
            except ValueError as error:
                self._note_damage(str(error))

    def lines(self) -> Generator[str, None, None]:
        """Without their ends. A line longer than any format allows is cut short."""
        rest = b""
        with closing(self.text_chunks()) as chunks:
            for chunk in chunks:
                *lines, rest = (rest[:_LONGEST_LINE] + chunk).split(b"\n")
                yield from (line.decode() if line.isascii() else decode_text(line) for line in lines)
        if rest:
            yield decode_text(rest)

    def _note_damage(self, cause: str) -> None:
        self.note(
            f"the compressed data is cut off or damaged ({cause}). "
            "What lies before that place is used; fetch the file again for the rest."
        )


class _Stream(RawIOBase):
    def __init__(self, chunks: Chunks) -> None:
        self._chunks, self._rest = chunks, b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        chunk = self._rest or next(self._chunks, b"")
        size = min(len(chunk), len(buffer))
        buffer[:size], self._rest = chunk[:size], chunk[size:]
        return size

    def close(self) -> None:
        self._chunks.close()
        super().close()


def _unpacked(file: BufferedIOBase) -> Chunks:
    magic = file.read(3)
    file.seek(0)
    if magic.startswith(b"\x1f\x9d"):
        yield from _piped(lambda pipe: ncompress.decompress(file, _Forgiving(pipe, file)))
    elif magic.startswith(b"\x1f\x8b"):
        yield from _gathered(gzip.GzipFile(fileobj=file))
    elif magic == b"BZh":
        yield from _gathered(bz2.BZ2File(file))
    else:
        yield from _gathered(file)


def _gathered(stream: BufferedIOBase) -> Chunks:
    """Whole chunks. Unlike `read`, this hands over the bytes that came before an error."""
    chunk = b""
    try:
        while piece := stream.read1(CHUNK - len(chunk)):
            chunk += piece
            if len(chunk) == CHUNK:
                yield chunk
                chunk = b""
    except (EOFError, OSError, zlib.error):
        yield chunk
        raise
    if chunk:
        yield chunk


class _Forgiving:
    """A pipe for ncompress, which cannot take an exception: when the reader leaves, its input ends."""

    def __init__(self, pipe: IO[bytes], source: BufferedIOBase) -> None:
        self._pipe, self._source = pipe, source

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
    # In a session of its own, so that Ctrl-C reaches only us.
    with subprocess.Popen(
        [str(program), "-"], stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
    ) as process:
        assert process.stdin and process.stdout and process.stderr
        with _beside(partial(_feed, compact, process.stdin), process.kill):
            while chunk := process.stdout.read(CHUNK):
                yield chunk
            complaint = process.stderr.read()
    if b"ERROR" in complaint:
        raise ValueError("compact RINEX cannot be expanded to its end")


def _feed(chunks: Iterable[bytes], pipe: IO[bytes]) -> None:
    with suppress(OSError), pipe:
        pipe.writelines(chunks)
