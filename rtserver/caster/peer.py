"""A connection that has come in, until we know what it wants."""

import asyncio
import socket
import ssl
from contextlib import suppress

from protocols.ntrip.server import Request, read_request, read_unfinished_request
from rtserver.caster.access import origin_of
from rtserver.caster.client import hang_up
from rtserver.caster.sockets import READ_SIZE, open_streams

# s of silence after which a request counts as whole without its closing blank line. Clients that leave that
# out give up after 5 s, and a modem that sends line by line takes up to a second for each.
_PAUSE = 2.0


class Peer:
    """It has a reader and a writer once it is open."""

    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    def __init__(self, connection: socket.socket, address: str, tls: ssl.SSLContext | None) -> None:
        self.address = address
        self.origin = origin_of(address)
        self.request: Request | None = None
        self._socket = connection
        self._tls = tls
        self._admitted = False
        self._open = False

    async def read_request(self, longest: int, needs_login: bool) -> Request:
        """A pause does not end a request for a stream before the login that it needs has come."""
        self._admitted = True  # from here on the socket is the transport's
        self.reader, self.writer = await open_streams(self._socket, self._tls)
        self._open = True
        data = b""
        pause_ends = None
        while self.request is None:
            more = await self._read_until(pause_ends)
            if more:
                data += more
                self.request = read_request(data, longest)
                if pause_ends is None or not more.startswith(
                    b"$"
                ):  # a GGA each second is no part of the head
                    pause_ends = asyncio.get_running_loop().time() + _PAUSE
                continue
            pause_ends = None
            request = read_unfinished_request(data, longest)
            if request and (request.password or not (needs_login and request.mountpoint)):
                self.request = request
            elif more is not None:
                raise ConnectionResetError
        return self.request

    async def _read_until(self, deadline: float | None) -> bytes | None:
        """None at the deadline, and no bytes once the peer has closed its side."""
        with suppress(TimeoutError):
            async with asyncio.timeout_at(deadline):
                return await self.reader.read(READ_SIZE)
        return None

    def write(self, data: bytes) -> None:
        if self._open and not self.writer.is_closing():
            self.writer.write(data)
        elif not self._admitted and not self._tls:
            with suppress(OSError):
                self._socket.send(data)

    def close(self) -> None:
        if self._open:
            hang_up(self.writer.transport)
        elif not self._admitted:
            self._socket.close()
