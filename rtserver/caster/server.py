"""One connection's course, from its first byte: a sourcetable, a rover's stream, or a base's upload."""

import asyncio
import logging
import math
import ssl
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from http import HTTPStatus

from protocols.gnss.errors import InputError
from protocols.nmea import GgaReader
from protocols.ntrip.server import RefusedError, Request, acceptance, read_request, refusal, table_reply
from rtserver.caster.access import Access, origin_of
from rtserver.caster.client import Client, hang_up
from rtserver.caster.router import Router
from rtserver.caster.sockets import READ_SIZE, listen, server_context, tune
from rtserver.caster.table import sourcetable
from rtserver.config.options import Config, UserOptions
from rtserver.config.values import Address
from rtserver.sources.client import read_body
from rtserver.sources.intake import Intake
from rtserver.sources.rate import Allowance

_TABLE_LIFE = 1.0  # s

log = logging.getLogger(__name__)


class _Peer:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer
        self.address: str = (writer.get_extra_info("peername") or ("?",))[0]
        self.origin = origin_of(self.address)
        self.request: Request | None = None

    def write(self, data: bytes) -> None:
        if not self.writer.is_closing():
            self.writer.write(data)


class Caster:
    """`intakes` has a place for every station that may upload."""

    def __init__(self, config: Config, router: Router, dropped: Counter[str]) -> None:
        self.router, self.access = router, Access(config)
        self.intakes: dict[str, Intake] = {}
        self.connections = self.sent = 0  # in all; bytes count when their client leaves
        self._dropped = dropped
        self._tasks: set[asyncio.Task[None]] = set()
        self._uploads: dict[str, asyncio.Task[None]] = {}
        self._accounts: dict[Client, UserOptions | None] = {}
        self._complaints = Allowance(1.0, 20.0)
        self._tls: ssl.SSLContext | None = None
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Only clients whose right has gone are dropped. The certificate is read again."""
        if config.caster.certificate:
            self._tls = server_context(config.caster.certificate, config.caster.key)
        self._config, self._table = config, (-math.inf, b"")
        self.access.configure(config)
        for client, user in self._accounts.items():
            if not self.access.still_allows(user, client.mountpoint):
                client.end("client whose right was withdrawn")

    def end_upload(self, name: str) -> None:
        if task := self._uploads.get(name):
            task.cancel()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[dict[str, Address]]:
        """Gives the addresses that it listens on, as "caster" and "tls". Leaving ends every connection."""
        options, servers, addresses = self._config.caster, [], {}
        try:
            for name, address in (("caster", options.listen), ("tls", options.tls_listen)):
                if address:
                    server, addresses[name] = await listen(address, partial(self._accept, name == "tls"))
                    servers.append(server)
            yield addresses
        finally:
            for server in servers:
                server.close()
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            self.access.logins.close()

    def _accept(self, tls: bool, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.connections += 1
        task = asyncio.create_task(self._attend(_Peer(reader, writer), tls))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _attend(self, peer: _Peer, tls: bool) -> None:
        try:
            with self.access.connection(peer.origin):
                async with asyncio.timeout(self._config.limits.handshake) as handshake:
                    await self._answer(peer, await self._read_request(peer, tls), handshake)
        except RefusedError as error:
            self._count(peer, error.cause)
            peer.write(refusal(peer.request, error))
        except TimeoutError:
            self._count(peer, "handshake that took too long")
        except ssl.SSLError:
            self._count(peer, "failed TLS")
        except OSError:
            self._dropped["connection that broke"] += 1
        except Exception:
            self._dropped["internal error"] += 1
            log.exception("%s: its connection met a fault of ours", peer.address)
        finally:
            hang_up(peer.writer.transport)

    def _count(self, peer: _Peer, cause: str) -> None:
        self._dropped[cause] += 1
        if self._complaints.left >= 1:  # a flood is counted, but does not fill the log
            self._complaints.spend(1)
            log.info("%s refused: %s", peer.address, cause)

    async def _read_request(self, peer: _Peer, tls: bool) -> Request:
        tune(peer.writer.transport)
        if tls and self._tls:
            await peer.writer.start_tls(self._tls)
        data = b""
        while peer.request is None:
            if not (more := await peer.reader.read(READ_SIZE)):
                raise ConnectionResetError
            data += more
            peer.request = read_request(data, self._config.limits.header)
        return peer.request

    async def _answer(self, peer: _Peer, request: Request, handshake: asyncio.Timeout) -> None:
        mountpoint = request.mountpoint.upper()
        if request.upload:
            await self.access.check_upload(request, peer.origin)
            handshake.reschedule(None)
            await self._take_upload(peer, request, self.intakes[mountpoint])
        elif self.router.streams.has(mountpoint):
            user = await self.access.log_in(request, peer.origin)
            handshake.reschedule(None)
            with self.access.session(user):
                await self._serve(peer, request, user)
        elif mountpoint and request.http:
            raise RefusedError(HTTPStatus.NOT_FOUND, "no such mountpoint")
        else:
            peer.writer.transport.set_write_buffer_limits(1, 0)
            peer.write(table_reply(request, self._sourcetable()))
            await peer.writer.drain()

    def _sourcetable(self) -> bytes:
        if time.monotonic() - self._table[0] > _TABLE_LIFE:
            self._table = (
                time.monotonic(),
                sourcetable(self.router.streams, self._config, not self.access.open),
            )
        return self._table[1]

    async def _take_upload(self, peer: _Peer, request: Request, intake: Intake) -> None:
        """The newest upload wins: a base that lost its link comes back before we have noticed."""
        while earlier := self._uploads.get(intake.name):
            self._dropped["upload that a newer one replaced"] += 1
            earlier.cancel()
            await asyncio.wait([earlier])
        task = asyncio.current_task()
        assert task
        self._uploads[intake.name], silence = task, intake.limits.silence
        intake.address = f"upload from {peer.address}"
        try:
            peer.write(acceptance(request))
            await intake.pump(read_body(peer.reader, request.rest, request.chunked, silence))
            intake.fail("the upload ended")
        except TimeoutError:
            intake.fail(f"the upload was silent for {silence:g} s: check the base's receiver")
        except (InputError, OSError) as error:
            intake.fail(str(error) or "the upload broke off")
        finally:
            del self._uploads[intake.name]

    async def _serve(self, peer: _Peer, request: Request, user: UserOptions | None) -> None:
        chunked = self._config.caster.chunked and request.takes_chunks
        client = Client(
            peer.writer.transport,
            request.mountpoint.upper(),
            self._config.limits.backlog,
            self._dropped,
            chunked,
            user.name if user else "",
            peer.address,
            request.agent,
        )
        peer.write(acceptance(request, chunked))
        self._accounts[client] = user
        self.router.join(client)
        log.info(
            "Rover %d on %s: %s from %s", client.id, client.mountpoint, client.user or "anyone", peer.address
        )
        try:
            await self._follow_position(client, peer.reader, request.rest)
        except OSError:
            self._dropped["connection that broke"] += not client.ended
        finally:
            self.router.leave(client)
            del self._accounts[client]
            self.sent += client.sent
            log.info("Rover %d left%s", client.id, client.ended and f", dropped as a {client.ended}")

    async def _follow_position(self, client: Client, reader: asyncio.StreamReader, data: bytes) -> None:
        limits, sentences, taken = self._config.limits, GgaReader(self._dropped), -math.inf
        allowance = Allowance(limits.rover_rate, 8 * limits.rover_rate)
        waiting = asyncio.get_running_loop().call_later(limits.gga_wait, self._end_if_unplaced, client)
        try:
            while not allowance.spend(len(data)):
                if found := sentences.feed(data):
                    if due := time.monotonic() - taken >= limits.gga_interval:
                        taken = time.monotonic()
                        self.router.locate(client, found[-1])
                    self._dropped["GGA that came too soon"] += len(found) - due
                if not (data := await reader.read(READ_SIZE)):
                    return
            client.end("client that sends too much", linger=False)
        finally:
            waiting.cancel()

    def _end_if_unplaced(self, client: Client) -> None:
        if not client.gga and not client.feed and self.router.needs_position(client.mountpoint):
            self.router.say(client, "This mountpoint needs your position: turn on sending GGA")
            client.end("rover that sends no position")
