"""A connection that we send a stream to, and the streams that many share."""

import asyncio
import itertools
import math
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from protocols.nmea import QUALITIES, Gga
from protocols.ntrip.chunks import chunk
from rtserver.caster.frames import FramedMount, in_frame
from rtserver.caster.liveness import Liveness
from rtserver.caster.sockets import is_unanswered
from rtserver.registry import BROADCASTS

if TYPE_CHECKING:
    from protocols.gnss.frames import Helmert

# How long a last message may take to leave, s. A peer that reads nothing must not keep its socket.
_LINGER = 2.0
# A rover that reports every second counts as gone after this silence, s, so one late report does not end it.
_LEAST_SILENCE = 3.0
_FIXED = QUALITIES.index("fixed")


@dataclass(slots=True, eq=False)
class Client:
    """A rover, or another caster that we upload to. The router owns the fields from `gga` on."""

    transport: asyncio.WriteTransport
    mountpoint: str  # whose stream it gets
    backlog: int
    dropped: Counter[str]
    chunked: bool = False
    user: str = ""
    address: str = ""
    agent: str = ""
    alias: str = ""  # the name that it asked for, if that is another
    helmert: "Helmert | None" = None  # to the frame that it is served in
    id: int = field(default_factory=itertools.count(1).__next__)
    since: float = field(default_factory=time.monotonic)
    sent: int = 0
    ended: str = ""  # why we ended it
    reports: int = 0  # how many of its GGA sentences were taken
    fixes: int = 0  # how many of those reported a fix
    first_fix: float | None = None  # s after it connected
    heard: Liveness = field(default_factory=lambda: Liveness(_LEAST_SILENCE))
    gga: Gga | None = None  # the latest
    site: Gga | None = None  # the one that its stream was chosen for
    feed: "Feed | None" = None
    region: str | None = None  # whose virtual station it is getting
    reason: str = ""  # why it gets no virtual station
    told: str | None = None  # what its last 1029 was about
    based: bool = False  # it has had some base's observations

    @property
    def asked(self) -> str:
        return self.alias or self.mountpoint

    def take_frame(self, mounts: Mapping[str, FramedMount]) -> None:
        """Call it before it joins. A broadcast is in its frame already."""
        if (mount := mounts.get(self.mountpoint)) and mount.source not in BROADCASTS:
            self.alias = self.mountpoint
            self.mountpoint = mount.source
            self.helmert = mount.helmert

    def count(self, gga: Gga) -> None:
        self.heard.beat(now := time.monotonic())
        self.reports += 1
        if gga.quality == _FIXED:
            self.fixes += 1
            self.first_fix = now - self.since if self.first_fix is None else self.first_fix

    def yields_to(self, address: str, agent: str) -> bool:
        """Whether it seems dead, so that a login from this device may be its own rover coming back."""
        if self.transport.is_closing() or is_unanswered(self.transport.get_extra_info("socket")):
            return True
        if self.heard.steady:
            return not self.heard.fresh
        return (address, agent) == (self.address, self.agent)

    def send(self, data: bytes) -> None:
        """Never waits. Old corrections are of no use, so a client that falls behind is dropped."""
        transport = self.transport
        if transport.is_closing():
            return
        if transport.get_write_buffer_size() > self.backlog:
            self.end("client that does not read", linger=False)
            return
        if self.helmert:
            data = in_frame(data, self.helmert)
        transport.write(chunk(data) if self.chunked else data)
        self.sent += len(data)

    def end(self, cause: str, linger: bool = True) -> None:
        if self.transport.is_closing():
            return
        self.ended = cause
        self.dropped[cause] += 1
        if linger:
            hang_up(self.transport)
        else:
            self.transport.abort()

    def status(self) -> dict[str, Any]:
        gga = self.gga
        feed = self.feed
        return {
            "id": self.id,
            "user": self.user,
            "address": self.address,
            "agent": self.agent,
            "mountpoint": self.asked,
            "service": "virtual" if self.region is not None else feed.service if feed else "waiting",
            "station": feed.name if feed and feed.service == "station" else "",
            "reason": self.reason,
            "latitude": gga and round(math.degrees(gga.latitude), 5),
            "longitude": gga and round(math.degrees(gga.longitude), 5),
            "quality": QUALITIES[gga.quality if gga else 0],
            "satellites": gga and gga.satellites,
            "age": gga and gga.age,
            "seconds": round(time.monotonic() - self.since),
            "bytes": self.sent,
        }


def hang_up(transport: asyncio.WriteTransport, linger: float = _LINGER) -> None:
    """Close after what is buffered has gone, but do not wait long for a peer that takes nothing."""
    if not transport.is_closing():
        transport.close()
        asyncio.get_running_loop().call_later(linger, _abort_if_stuck, transport)


def _abort_if_stuck(transport: asyncio.WriteTransport) -> None:
    if transport.get_protocol() is not None:
        transport.abort()


class Feed:
    """One stream, the same for all who listen."""

    service = ""

    def __init__(self, name: str) -> None:
        self.name = name
        self.listeners: set[Client] = set()

    def greeting(self) -> bytes:
        """What a new listener would otherwise have to wait for."""
        return b""

    def attach(self, client: Client) -> None:
        client.feed = self
        self.listeners.add(client)
        client.send(self.greeting())

    def detach(self, client: Client) -> None:
        client.feed = None
        self.listeners.discard(client)

    def broadcast(self, data: bytes) -> None:
        for client in self.listeners:
            client.send(data)
