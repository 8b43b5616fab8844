"""Who may connect, read and upload."""

import ipaddress
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from http import HTTPStatus

from protocols.nmea import Gga
from protocols.ntrip.server import RefusedError, Request
from rtserver.caster.client import Client
from rtserver.caster.logins import Logins
from rtserver.config.caster import UserOptions
from rtserver.config.options import Config

OUTSIDE_AREA = "rover outside the area of its account"


def origin_of(address: str) -> str:
    """What limits count by: an IPv4 address, or the /64 that one IPv6 subscriber has."""
    try:
        parsed = ipaddress.IPv6Address(address.partition("%")[0])
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((parsed, 64), strict=False))


def _may_read(user: UserOptions, mountpoint: str) -> bool:
    return any(fnmatchcase(mountpoint, pattern.upper()) for pattern in user.mountpoints)


class Access:
    def __init__(self, config: Config) -> None:
        self.logins = Logins(config.limits.failed_logins)
        self._origins: Counter[str] = Counter()
        self._sessions: dict[str, dict[Client, UserOptions | None]] = {}  # by user, the oldest first
        self._connections = 0
        self.configure(config)

    def configure(self, config: Config) -> None:
        caster = config.caster
        self._limits = config.limits
        self._users = {user.name: user for user in config.user}
        self._uploads = {
            station.name: station.password for station in config.station if station.source is None
        }
        local = all(address.loopback for address in (caster.listen, caster.tls_listen) if address)
        self.open = caster.public or (local and not self._users)

    @contextmanager
    def connection(self, origin: str) -> Iterator[None]:
        if self._connections >= self._limits.connections:
            raise RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, "too many connections")
        if self._origins[origin] >= self._limits.connections_per_address:
            raise RefusedError(HTTPStatus.TOO_MANY_REQUESTS, "too many connections from one address")
        self._connections += 1
        try:
            with _counted(self._origins, origin):
                yield
        finally:
            self._connections -= 1

    async def log_in(self, request: Request, origin: str) -> UserOptions | None:
        """The account that may read the request's mountpoint, or None on an open caster."""
        if self.open:
            return None
        if not request.user and not request.password:
            raise RefusedError(HTTPStatus.UNAUTHORIZED, "login required")
        user = self._users.get(request.user)
        await self.logins.check(origin, request.user, request.password, user.password if user else None)
        if user and user.expired:
            raise RefusedError(HTTPStatus.FORBIDDEN, "account has expired")
        if user and user.pending:
            raise RefusedError(HTTPStatus.FORBIDDEN, "account has not started yet")
        if not self.still_allows(user, request.mountpoint.upper()):
            raise RefusedError(HTTPStatus.FORBIDDEN, "no right to this mountpoint")
        return user

    def still_allows(self, user: UserOptions | None, mountpoint: str) -> bool:
        """Whether a login that was made as `user` holds under the present configuration."""
        if self.open or user is None:
            return self.open
        now = self._users.get(user.name)
        return (
            now is not None
            and now.password == user.password
            and not (now.expired or now.pending)
            # A session that began without an area may never say where it is.
            and (user.area is not None or now.area is None)
            and _may_read(now, mountpoint)
        )

    def knows(self, name: str, upload: bool) -> bool:
        """Whether it is the name of a station that uploads, or else of an account."""
        return name in (self._uploads if upload else self._users)

    def is_within_area(self, name: str, gga: Gga) -> bool:
        user = None if self.open else self._users.get(name)
        if user is None or user.area is None:
            return True
        return user.area.contains(math.degrees(gga.latitude), math.degrees(gga.longitude))

    def make_room(self, user: UserOptions | None, address: str, agent: str) -> None:
        """For a further session. A rover that lost its link comes back before we have noticed."""
        if not user or not user.connections:
            return
        sessions = self._sessions.get(user.name, {})
        surplus = len(sessions) + 1 - user.connections
        dead = [client for client in sessions if client.yields_to(address, agent)] if surplus > 0 else []
        if len(dead) < surplus:
            raise RefusedError(HTTPStatus.TOO_MANY_REQUESTS, "too many connections of one user")
        for client in dead[:surplus]:
            client.end("session that a newer one replaced", linger=False)
            del sessions[client]

    @contextmanager
    def session(self, client: Client, user: UserOptions | None) -> Iterator[None]:
        self._sessions.setdefault(client.user, {})[client] = user
        try:
            yield
        finally:
            self._sessions[client.user].pop(client, None)

    def rovers(self) -> Iterator[Client]:
        return (client for sessions in self._sessions.values() for client in sessions)

    def drop_the_unentitled(self) -> None:
        for sessions in self._sessions.values():
            for client, user in sessions.items():
                if not self.still_allows(user, client.asked):
                    client.end("client whose right was withdrawn")
                elif client.gga and not self.is_within_area(client.user, client.gga):
                    client.end(OUTSIDE_AREA)

    async def check_upload(self, request: Request, origin: str) -> None:
        """An upload's user name is passed over: NTRIP 1 has none."""
        name = request.mountpoint.upper()
        if (stored := self._uploads.get(name)) is None:
            raise RefusedError(HTTPStatus.NOT_FOUND, "no such mountpoint for uploads")
        await self.logins.check(origin, f":{name}", request.password, stored)
        if self._uploads.get(name) != stored:  # it was reloaded meanwhile
            raise RefusedError(HTTPStatus.UNAUTHORIZED, "wrong user or password")


@contextmanager
def _counted(counts: Counter[str], key: str) -> Iterator[None]:
    counts[key] += 1
    try:
        yield
    finally:
        counts[key] -= 1
        if not counts[key]:
            del counts[key]
