"""HTTP's chunked transfer coding, which NTRIP 2 uses. Chunks cut RTCM frames anywhere."""

import re

from protocols.gnss.errors import InputError

_SIZE = re.compile(rb"([0-9a-fA-F]{1,8})[ \t]*(;.*)?")
# A size line is a few digits. This leaves room for extensions, and bounds what a peer can make us hold.
_LONGEST_LINE = 256


def chunk(data: bytes) -> bytes:
    """`data` as one chunk. Nothing gives nothing, because an empty chunk would end the stream."""
    return b"%x\r\n%b\r\n" % (len(data), data) if data else b""


class Dechunker:
    """Gives a chunk's bytes as they come, without waiting for its end."""

    def __init__(self) -> None:
        self.ended = False
        self._left = 0
        self._held = b""

    def feed(self, data: bytes) -> bytes:
        """Raises InputError where the coding is broken: the stream cannot be followed from there."""
        data = self._held + data
        self._held = b""
        parts = []
        at = 0
        while at < len(data) and not self.ended:
            if self._left:
                parts.append(data[at : at + self._left])
                at += len(parts[-1])
                self._left -= len(parts[-1])
            elif (end := data.find(b"\n", at, at + _LONGEST_LINE)) >= 0:
                self._read_size(data[at:end].strip())
                at = end + 1
            elif len(data) - at < _LONGEST_LINE:
                self._held = data[at:]
                at = len(data)
            else:
                raise InputError("the stream is said to be chunked, but a chunk's size is missing")
        return b"".join(parts)

    def _read_size(self, line: bytes) -> None:
        if not line:  # the line break that ends a chunk
            return
        if not (size := _SIZE.fullmatch(line)):
            raise InputError("the stream is said to be chunked, but a chunk's size is not a number")
        self._left = int(size[1], 16)
        self.ended = not self._left
