"""Text as people save it, and text from outside made safe to show."""

import codecs
import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import TypeAlias

# Takes a sentence about something that a reader passed over or worked around.
Note: TypeAlias = Callable[[str], None]
log_note: Note = logging.getLogger("rtserver.files").warning

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_END_OF_FILE = "\x1a"  # which DOS tools append


def _declared_encoding(start: bytes) -> str | None:
    """By a byte-order mark, or by the zero bytes that UTF-16 puts beside Latin letters."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even = start[:200:2]
    odd = start[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) * 2 > len(zeros) and 0 not in letters:
            return encoding
    return None


def is_unicode(data: bytes) -> bool:
    """If it is not, `decode_text` can only guess at the letters beyond ASCII."""
    return bool(_declared_encoding(data)) or data.decode(errors="ignore").encode() == data


def decode_text(data: bytes) -> str:
    """UTF-8, UTF-16, UTF-32 or else Windows-1252, without byte-order mark and with `\\n` for line ends."""
    return with_plain_line_ends(decode_keeping_line_ends(data))


def decode_keeping_line_ends(data: bytes) -> str:
    text = data.decode(_declared_encoding(data) or ("utf-8" if is_unicode(data) else "cp1252"), "replace")
    return text.lstrip("\ufeff").rstrip(_END_OF_FILE)


def with_plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def plain_chunks(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The streamed form of `decode_text`. The result stays bytes, in which ASCII is itself."""
    chunks = iter(chunks)
    first = next(chunks, b"")
    chunks = chain([first], chunks)
    if encoding := _declared_encoding(first):
        chunks = (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))
    after_return = False
    for chunk in chunks:
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield chunk.rstrip(_END_OF_FILE.encode())


def printable(text: str) -> str:
    """With `?` for every character that a terminal or a log would act on."""
    return "".join(character if character.isprintable() else "?" for character in text)
