"""A connection that has come in, until we know what it wants."""

import asyncio
import socket
import ssl
from contextlib import suppress

from protocols.ntrip.server import Request, read_request
from rtserver.caster.access import origin_of
from rtserver.caster.client import hang_up
from rtserver.caster.sockets import READ_SIZE, open_streams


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

    async def read_request(self, longest: int) -> Request:
        self._admitted = True  # from here on the socket is the transport's
        self.reader, self.writer = await open_streams(self._socket, self._tls)
        self._open = True
        data = b""
        while self.request is None:
            if not (more := await self.reader.read(READ_SIZE)):
                raise ConnectionResetError
            data += more
            self.request = read_request(data, longest)
        return self.request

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
