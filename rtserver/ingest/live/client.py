"""Connections to other casters and to plain TCP streams. Every failure is an InputError with a remedy."""

import asyncio
import os
import socket
import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

from protocols.gnss.errors import InputError
from protocols.ntrip.chunks import Dechunker
from protocols.ntrip.client import Reply, download_request, read_reply
from protocols.ntrip.sourcetable import END, SourcetableEntry, parse_sourcetable
from protocols.ntrip.url import Url

_READ_SIZE = 16_384  # bytes
# Bytes. It ends the download from a peer that is no caster and never stops sending.
_LONGEST_TABLE = 16 << 20
_GGA_INTERVAL = 10.0  # s between our GGA sentences
# While there is no position to send, it is looked for this often, s, because the caster may be waiting for
# it.
_GGA_POLL = 0.5


@cache
def trust(ca_file: Path | None) -> ssl.SSLContext:
    """Verifies names and certificates against the system's authorities, or against those in `ca_file`."""
    return ssl.create_default_context(cafile=ca_file)


@asynccontextmanager
async def connect(
    url: Url, patience: float, ca_file: Path | None = None
) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
    """A connection. What goes wrong with it, inside the block too, is raised with its address."""
    writer = None
    try:
        async with asyncio.timeout(patience):
            context = trust(ca_file) if url.tls else None
            reader, writer = await asyncio.open_connection(url.host, url.port, ssl=context)
        yield reader, writer
    except (OSError, InputError) as error:
        raise InputError(f"{url}: {_explain(error, patience, writer is not None)}") from None
    finally:
        if writer:
            writer.transport.abort()


def _explain(error: Exception, patience: float, connected: bool) -> str:
    match error:
        case TimeoutError() if connected:
            return f"connected, but silent for {patience:g} s: check that the stream is running"
        case TimeoutError():
            return f"no connection within {patience:g} s: check the host, the port and any firewall"
        case ssl.SSLCertVerificationError():
            return f"untrusted certificate ({error.verify_message}): check the host name, or set ca_file"
        case ssl.SSLError():
            return f"TLS failed ({error.reason}): check that this port speaks TLS"
        case socket.gaierror():
            return "the host name is not known: check its spelling"
        case OSError():
            cause = os.strerror(error.errno).lower() if error.errno else "the connection failed"
            return cause if connected else f"{cause}: check the host and the port"
    return str(error)


async def ask(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, request: bytes, patience: float
) -> Reply:
    writer.write(request)
    data = b""
    async with asyncio.timeout(patience):
        while (reply := read_reply(data)) is None:
            if not (more := await reader.read(_READ_SIZE)):
                raise InputError("closed without an answer: check the port, and whether it needs ntrips://")
            data += more
    return reply


async def read_body(
    reader: asyncio.StreamReader, first: bytes, chunked: bool, silence: float
) -> AsyncGenerator[bytes, None]:
    """What follows a head, to its end. Raises TimeoutError after `silence` seconds without a byte."""
    dechunker = Dechunker()
    data = first
    while True:
        if data := dechunker.feed(data) if chunked else data:
            yield data
        if dechunker.ended:
            return
        async with asyncio.timeout(silence):
            data = await reader.read(_READ_SIZE)
        if not data:
            return


async def read_stream(
    url: Url, *, silence: float = 60.0, ca_file: Path | None = None, gga: Callable[[], bytes] | None = None
) -> AsyncGenerator[bytes, None]:
    """The bytes of one connection to an ntrip, ntrips or tcp address, until the peer ends it.

    `gga` gives our own position's sentence, or b"" while there is none. It is sent every ten seconds.
    """
    async with connect(url, silence, ca_file) as (reader, writer):
        reply = Reply(False, False, b"")
        if url.scheme != "tcp":
            reply = await ask(reader, writer, download_request(url, gga() if gga else b""), silence)
        if reply.sourcetable:
            raise InputError("the caster has no such mountpoint now: check its name in the sourcetable")
        reporter = asyncio.create_task(_report(writer, gga)) if gga else None
        try:
            async for data in read_body(reader, reply.rest, reply.chunked, silence):
                yield data
        finally:
            if reporter:
                reporter.cancel()


async def _report(writer: asyncio.StreamWriter, gga: Callable[[], bytes]) -> None:
    while not writer.is_closing():
        if (sentence := gga()) and not writer.transport.get_write_buffer_size():
            writer.write(sentence)
        await asyncio.sleep(_GGA_INTERVAL if sentence else _GGA_POLL)


async def fetch_sourcetable(
    url: Url, *, patience: float = 20.0, ca_file: Path | None = None
) -> list[SourcetableEntry]:
    url = replace(url, path="")
    table = bytearray()
    async with connect(url, patience, ca_file) as (reader, writer):
        reply = await ask(reader, writer, download_request(url), patience)
        async for data in read_body(reader, reply.rest, reply.chunked, patience):
            table += data
            if END in table[-len(data) - len(END) :]:
                break
            if len(table) > _LONGEST_TABLE:
                raise InputError("the sourcetable does not end: check that this is a caster")
    return parse_sourcetable(bytes(table))
