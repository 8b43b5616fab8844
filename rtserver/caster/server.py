"""One connection's course, from its first byte: a sourcetable, a rover's stream, or a base's upload."""

import asyncio
import logging
import math
import socket
import ssl
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from http import HTTPStatus

from protocols.gnss.errors import InputError
from protocols.nmea import Gga, GgaReader
from protocols.ntrip.server import RefusedError, Request, acceptance, refusal, table_reply
from rtserver.caster.access import OUTSIDE_AREA, Access
from rtserver.caster.client import Client
from rtserver.caster.frames import framed_mounts
from rtserver.caster.peer import Peer
from rtserver.caster.refused import Attempt, Refused
from rtserver.caster.router import Router
from rtserver.caster.sockets import READ_SIZE, listen, server_context
from rtserver.caster.sourcetable import sourcetable
from rtserver.config.caster import UserOptions
from rtserver.config.options import Config
from rtserver.config.values import Address
from rtserver.ingest.live.client import read_body
from rtserver.ingest.live.intake import Intake
from rtserver.ingest.live.rate_limit import RateLimit
from rtserver.tasks import background, finish

# How long the sourcetable is reused, s, so that many requests for it cost one.
_TABLE_LIFE = 1.0
# After this many new connections the others get a turn, so that a rush of logins delays no correction.
_ACCEPTS_IN_A_ROW = 16
_STRANGER = "(no such account)"

log = logging.getLogger(__name__)


class Caster:
    """`intakes` has a place for every station that may upload."""

    def __init__(self, config: Config, router: Router, dropped: Counter[str]) -> None:
        self.router = router
        self.access = Access(config)
        self.intakes: dict[str, Intake] = {}
        self.connections = self.sent = 0  # in all; bytes count when their client leaves
        self._dropped = dropped
        self._tasks: set[asyncio.Task[None]] = set()
        self._uploads: dict[str, asyncio.Task[None]] = {}
        self.mounts = framed_mounts(config)
        self.refused = Refused()
        self.on_join: Callable[[Client], None] = lambda _: None
        self.on_leave: Callable[[Client], None] = lambda _: None
        self._complaints = RateLimit(1.0, 20.0)
        self._tls: ssl.SSLContext | None = None
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Only clients whose right has gone are dropped. The certificate is read again."""
        if config.caster.certificate:
            self._tls = server_context(config.caster.certificate, config.caster.key)
        self.take_users(config)

    def take_users(self, config: Config) -> None:
        self._config = config
        self._table = (-math.inf, b"")
        self.access.configure(config)
        self.access.drop_the_unentitled()

    def end_upload(self, name: str) -> None:
        if task := self._uploads.get(name):
            task.cancel()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[dict[str, Address]]:
        """Gives the addresses that it listens on, as "caster" and "tls". Leaving ends every connection."""
        options = self._config.caster
        addresses = {}
        async with AsyncExitStack() as stack:
            stack.callback(self.access.logins.close)
            stack.push_async_callback(lambda: finish(*self._tasks))
            for name, address in (("caster", options.listen), ("tls", options.tls_listen)):
                if address:
                    port = stack.enter_context(listen(address))
                    addresses[name] = Address(address.host, port.getsockname()[1])
                    await stack.enter_async_context(background(self._accept(port, name == "tls")))
            yield addresses

    async def _accept(self, port: socket.socket, tls: bool) -> None:
        while True:
            try:
                connection, (address, *_) = await asyncio.get_running_loop().sock_accept(port)
            except OSError as error:  # out of file descriptors, as a rule
                self._count("A connection", f"the system says {error.strerror}")
                await asyncio.sleep(0.1)
                continue
            self.connections += 1
            task = asyncio.create_task(self._attend(Peer(connection, address, self._tls if tls else None)))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
            if not self.connections % _ACCEPTS_IN_A_ROW:
                await asyncio.sleep(0)

    async def _attend(self, peer: Peer) -> None:
        limits = self._config.limits
        try:
            with self.access.connection(peer.origin):
                async with asyncio.timeout(limits.handshake) as handshake:
                    request = await peer.read_request(limits.header, needs_login=not self.access.open)
                    await self._answer(peer, request, handshake)
        except RefusedError as error:
            name = peer.request and (
                peer.request.mountpoint if peer.request.upload else self._user_of(peer.request)
            )
            self._count(f"{peer.address} as {name[:100]!r}" if name else peer.address, error.cause)
            self._note_refusal(peer, error.cause)
            peer.write(refusal(peer.request, error))
        except TimeoutError:
            self._count(peer.address, "handshake that took too long")
        except ssl.SSLError:
            self._count(peer.address, "failed TLS")
        except OSError:
            self._dropped["connection that broke"] += 1
        except Exception:
            self._dropped["internal error"] += 1
            log.exception("%s: its connection met a fault of ours", peer.address)
        finally:
            peer.close()

    def _count(self, who: str, cause: str) -> None:
        self._dropped[cause] += 1
        if self._complaints.left >= 1:  # a flood is counted, but does not fill the log
            self._complaints.spend(1)
            log.info("%s refused: %s", who, cause)

    def _user_of(self, request: Request) -> str:
        """A name that no account has may be a password in the wrong field, so it is not shown or kept."""
        return (
            request.user if not request.user or self.access.knows(request.user, upload=False) else _STRANGER
        )

    def _note_refusal(self, peer: Peer, cause: str) -> None:
        if not (request := peer.request):
            self.refused.note(Attempt("rover", "", "", peer.address, cause), False, "")
            return
        mountpoint = request.mountpoint.upper()
        user = "" if request.upload else self._user_of(request)
        attempt = Attempt("base" if request.upload else "rover", user, mountpoint, peer.address, cause)
        known = self.access.knows(mountpoint if request.upload else user, request.upload)
        self.refused.note(attempt, known, request.agent)
        # A stranger's try says nothing about a base that is connected.
        if request.upload and mountpoint in self.intakes and mountpoint not in self._uploads:
            self.intakes[mountpoint].problem = f"its upload was refused: {cause}"

    def _note_drop(self, client: Client) -> None:
        attempt = Attempt("rover", client.user, client.asked, client.address, f"dropped as a {client.ended}")
        known = self.access.knows(client.user, upload=False)
        self.refused.note(attempt, known, client.agent, client.ended_for, client.session)

    async def _answer(self, peer: Peer, request: Request, handshake: asyncio.Timeout) -> None:
        mountpoint = request.mountpoint.upper()
        if request.upload:
            await self.access.check_upload(request, peer.origin)
            handshake.reschedule(None)
            await self._take_upload(peer, request, self.intakes[mountpoint])
        elif mountpoint in self.mounts or self.router.streams.has(mountpoint):
            user = await self.access.log_in(request, peer.origin)
            handshake.reschedule(None)
            self.access.make_room(user, peer.address, request.agent)
            await self._serve(peer, request, user)
        elif mountpoint and request.http:
            raise RefusedError(HTTPStatus.NOT_FOUND, "no such mountpoint")
        else:
            if mountpoint:  # In NTRIP 1 the sourcetable is the refusal.
                self._note_refusal(peer, "no such mountpoint")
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

    async def _take_upload(self, peer: Peer, request: Request, intake: Intake) -> None:
        """The newest upload wins: a base that lost its link comes back before we have noticed."""
        while earlier := self._uploads.get(intake.name):
            self._dropped["upload that a newer one replaced"] += 1
            earlier.cancel()
            await asyncio.wait([earlier])
        if self.intakes.get(intake.name) is not intake:  # a reload came meanwhile
            return
        task = asyncio.current_task()
        assert task
        self._uploads[intake.name] = task
        silence = intake.limits.silence
        intake.address = f"{peer.address} (upload)"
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

    async def _serve(self, peer: Peer, request: Request, user: UserOptions | None) -> None:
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
            fenced=bool(user and user.area),
        )
        peer.write(acceptance(request, chunked))
        client.take_frame(self.mounts)
        self.on_join(client)
        self.router.join(client)
        log.info("Rover %d on %s: %s from %s", client.id, client.asked, client.user or "anyone", peer.address)
        try:
            with self.access.session(client, user):
                await self._follow_position(client, peer.reader, request.rest)
        except OSError:
            if not client.ended:  # One that we ended has been counted, under its cause.
                self._dropped["connection that broke"] += 1
        finally:
            self.router.leave(client)
            self.on_leave(client)
            if client.ended:
                self._note_drop(client)
            self.sent += client.sent
            log.info("Rover %d left%s", client.id, client.ended and f", dropped as a {client.ended}")

    async def _follow_position(self, client: Client, reader: asyncio.StreamReader, data: bytes) -> None:
        limits = self._config.limits
        sentences = GgaReader(self._dropped)
        taken = -math.inf
        allowance = RateLimit(limits.rover_rate, 8 * limits.rover_rate)
        waiting = asyncio.get_running_loop().call_later(limits.gga_wait, self._end_if_unplaced, client)
        try:
            while not allowance.spend(len(data)):
                if found := sentences.feed(data):
                    too_soon = len(found)
                    if time.monotonic() - taken >= limits.gga_interval:
                        too_soon -= 1  # The newest is taken.
                        taken = time.monotonic()
                        self._locate(client, found[-1])
                    self._dropped["GGA that came too soon"] += too_soon
                if sentences.lost:
                    client.count(quality=0)
                if not (data := await reader.read(READ_SIZE)):
                    return
            client.end("client that sends too much", linger=False)
        finally:
            waiting.cancel()

    def _locate(self, client: Client, gga: Gga) -> None:
        client.count(gga.quality)
        if self.access.is_within_area(client.user, gga):
            self.router.locate(client, gga)
        else:
            self.router.say(client, "No service here: you are outside the area of your account")
            client.end(OUTSIDE_AREA)

    def _end_if_unplaced(self, client: Client) -> None:
        if client.gga or client.feed:
            return
        if client.fenced or self.router.needs_position(client.mountpoint):
            self.router.say(client, "This mountpoint needs your position: turn on sending GGA")
            client.end("rover that sends no position", detail=f"dropped, because {client.reports.remark}")
