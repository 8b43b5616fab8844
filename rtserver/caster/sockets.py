"""Opening the caster's ports, and setting up their sockets."""

import asyncio
import contextlib
import socket
import ssl
from collections.abc import Awaitable, Callable
from pathlib import Path

from protocols.gnss.errors import InputError
from rtserver.config.values import Address

READ_SIZE = 4096
# The kernel would otherwise queue megabytes, which is many minutes of old corrections.
_SEND_BUFFER = 32_768
_DEAD_PEER = 30_000  # ms without an acknowledgement
_ACCEPT_QUEUE = 4096


async def listen(
    address: Address, accept: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None] | None]
) -> tuple[asyncio.Server, Address]:
    """Also gives the address with the port that was picked."""
    try:
        server = await asyncio.start_server(accept, *address, backlog=_ACCEPT_QUEUE, limit=READ_SIZE)
    except OSError as error:
        cause = (error.strerror or str(error)).rpartition(": ")[2]
        raise InputError(f"Cannot listen on {address}: {cause}. Choose another address or port.") from None
    return server, Address(address.host, server.sockets[0].getsockname()[1])


def tune(transport: asyncio.BaseTransport) -> None:
    """Make a peer that has vanished, or that takes nothing, show soon."""
    options = [
        (socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER),
        (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1),
    ]
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        options.append((socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _DEAD_PEER))
        options.append((socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 60))
    if not transport.is_closing():
        with contextlib.suppress(OSError):
            for option in options:
                transport.get_extra_info("socket").setsockopt(*option)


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
