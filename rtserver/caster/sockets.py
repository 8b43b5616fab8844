"""Opening the caster's ports, and setting up their sockets."""

import asyncio
import contextlib
import socket
import ssl
import struct
import sys
from pathlib import Path

from protocols.gnss.errors import InputError
from rtserver.config.values import Address

# Bytes read at a time. A rover sends only a request and short GGA sentences.
READ_SIZE = 4096
# The kernel would otherwise queue megabytes, which is many minutes of old corrections.
_SEND_BUFFER = 32_768
# A peer that acknowledges nothing for this long is dropped, ms. The kernel would wait many minutes.
_DEAD_PEER = 30_000
# Connections that may wait to be accepted, as when all rovers come back at once after a restart.
_ACCEPT_QUEUE = 4096
_TCP_INFO = struct.Struct("=2xB53xI")  # tcpi_retransmits and tcpi_last_ack_recv
# After this long without an acknowledgement a session may be replaced by a new login, ms. It is short,
# because a rover that has lost its link comes back within seconds.
_UNANSWERED = 2000
ANSWERS_ARE_KNOWN = sys.platform == "linux"  # Other systems do not report acknowledgements.


def listen(address: Address) -> socket.socket:
    """`[::]` takes IPv4 as well."""
    try:
        family, *_, where = min(socket.getaddrinfo(*address, type=socket.SOCK_STREAM))
        both = address.host == "::" and socket.has_dualstack_ipv6()
        port = socket.create_server(where, family=family, backlog=_ACCEPT_QUEUE, dualstack_ipv6=both)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"Cannot listen on {address}: {cause}. Choose another address or port.") from None
    port.setblocking(False)
    return port


async def open_streams(
    connection: socket.socket, tls: ssl.SSLContext | None
) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    """We accept connections ourselves, so that one counts against the limits before its TLS handshake."""
    tune(connection)
    loop = asyncio.get_running_loop()
    reader = asyncio.StreamReader(READ_SIZE)
    protocol = asyncio.StreamReaderProtocol(reader)
    transport, _ = await loop.connect_accepted_socket(lambda: protocol, connection, ssl=tls)
    return reader, asyncio.StreamWriter(transport, protocol, reader, loop)


def tune(connection: socket.socket) -> None:
    """Send at once, and make a peer that has vanished, or that takes nothing, show soon."""
    with contextlib.suppress(OSError):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _DEAD_PEER)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 60)


def is_unanswered(connection: socket.socket) -> bool:
    """Whether what we send has gone unacknowledged for seconds. Only Linux says."""
    try:
        facts = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        retransmissions, silence = _TCP_INFO.unpack(facts)
    except (OSError, AttributeError, struct.error):
        return False
    return retransmissions > 1 and silence > _UNANSWERED


def server_context(certificate: Path, key: Path | None) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        cause = "they are not a PEM certificate and its own unencrypted key"
        raise InputError(
            f"caster.certificate: cannot use {certificate} with {key or 'the key in it'}: "
            f"{cause if isinstance(error, ssl.SSLError) else error.strerror}."
        ) from None
    return context


def allow_open_files(count: int) -> int:
    """Raise this process's limit towards `count`. Returns the limit that holds."""
    try:
        import resource
    except ImportError:  # Windows
        return count
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = count if hard == resource.RLIM_INFINITY else min(count, hard)
    if 0 <= soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
