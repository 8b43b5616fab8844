"""Connections to a broker. None keeps a session, so the broker queues nothing while we are away."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import aiomqtt

from protocols.gnss.errors import InputError
from protocols.ntrip.url import Url
from rtserver.ingest.live.client import trust
from rtserver.ingest.live.reconnect import reconnect

# The MQTT 5 user property that says when a message was published: Unix time, ns.
SENT = "sent"
# And the one that says which part of a split message this is, as in 2/3. All parts have the same SENT.
PART = "part"
_PATIENCE = 5.0  # s for the broker to answer
# The time between pings, s. It decides how soon a broker that has vanished is noticed.
_KEEPALIVE = 10
# Messages that may wait to be read. Beyond that the oldest is dropped, since it is the least useful.
_MAX_INCOMING = 4096

log = logging.getLogger(__name__)
# The library logs each failure with a traceback. We report them once, with the address.
_quiet = logging.getLogger(f"{__name__}.library")
_quiet.disabled = True


class _Client(aiomqtt.Client):
    largest_packet: int | None = None  # bytes, if the broker has stated a limit

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        self.largest_packet = getattr(properties, "MaximumPacketSize", None)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """The library's own watches the socket's number later, when that may be closed or another's."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0 and client.want_write():
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)


@asynccontextmanager
async def connect(
    url: Url, ca_file: Path | None, dropped: Counter[str], **options: Any
) -> AsyncIterator[aiomqtt.Client]:
    """A connection. What goes wrong with it, inside the block too, is an InputError with its address."""

    class Inbox(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, message: aiomqtt.Message) -> None:
            if self.full():
                self.get_nowait()
                dropped["MQTT message not read in time"] += 1
            super().put_nowait(message)

    connected = False
    try:
        async with _Client(
            url.host,
            url.port,
            username=url.user or None,
            password=url.password or None,
            tls_context=trust(ca_file) if url.tls else None,
            logger=_quiet,
            timeout=_PATIENCE,
            keepalive=_KEEPALIVE,
            queue_type=Inbox,
            max_queued_incoming_messages=_MAX_INCOMING,
            **options,
        ) as client:
            connected = True
            # Unless the library's own record of a loss is read, asyncio logs it with a traceback.
            client._disconnected.add_done_callback(lambda lost: lost.cancelled() or lost.exception())
            yield client
    except (aiomqtt.MqttError, OSError) as error:
        if (task := asyncio.current_task()) and task.cancelling():  # a failed goodbye must not undo a stop
            raise asyncio.CancelledError from None
        if connected:
            raise InputError(f"{url}: the connection to the broker was lost ({error})") from None
        raise InputError(f"{url}: {error}: check the broker's host, port, certificate and login") from None


def largest_packet(client: aiomqtt.Client) -> int | None:
    """In bytes, as the broker stated it when `connect` made this client. None if it stated no limit."""
    return client.largest_packet if isinstance(client, _Client) else None


async def subscribe(client: aiomqtt.Client, url: Url, topics: list[str]) -> None:
    codes = await client.subscribe([(topic, 0) for topic in topics])
    if any(getattr(code, "value", code) >= 0x80 for code in codes):
        raise InputError(f"{url}: the broker refuses the subscription: check this login's rights")


async def read_topic(
    url: Url, silence: float = 60.0, ca_file: Path | None = None
) -> AsyncGenerator[bytes, None]:
    """What is published on `url.path` during one connection. A retained message is passed over."""
    if not url.path or set(url.path) & {"#", "+", "\0"}:
        raise InputError(f"{url}: give one topic after the host, without wildcards")
    async with connect(url, ca_file, Counter()) as client:
        await subscribe(client, url, [url.path])
        while True:
            try:
                async with asyncio.timeout(silence):
                    message = await anext(client.messages)
            except TimeoutError:
                raise InputError(f"{url}: connected, but silent for {silence:g} s: check the topic") from None
            if message.payload and not message.retain:
                yield message.payload


class BrokerConnection:
    """An MQTT 5 connection that comes back by itself. `max_age` is in seconds."""

    def __init__(self, url: Url, ca_file: Path | None, max_age: float) -> None:
        self.url = url
        self._ca_file = ca_file
        self._max_age = round(max_age * 1e9)
        self.connected = False
        self.problem = ""
        self.dropped: Counter[str] = Counter()

    async def _keep(
        self, use: Callable[[aiomqtt.Client], Awaitable[None]], topics: list[str], **options: Any
    ) -> None:
        async def attempt() -> str:
            try:
                async with connect(
                    self.url, self._ca_file, self.dropped, protocol=aiomqtt.ProtocolVersion.V5, **options
                ) as client:
                    if topics:
                        await subscribe(client, self.url, topics)
                    log.info("%s: connected", self.url)
                    self.connected = True
                    self.problem = ""
                    await use(client)
            finally:
                self.connected = False
            return f"{self.url}: the connection to the broker ended"

        await reconnect(attempt, self._complain, longest=10.0)

    def _complain(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("%s", problem)
        self.problem = problem
