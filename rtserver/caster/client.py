"""A connection that we send a stream to, and the streams that many share."""

import asyncio
import itertools
import math
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from protocols.nmea import Gga
from protocols.ntrip.chunks import chunk
from rtserver.caster.frames import FramedMount, in_frame
from rtserver.caster.liveness import Liveness
from rtserver.caster.reports import FixReports
from rtserver.caster.sockets import ANSWERS_ARE_KNOWN, is_unanswered
from rtserver.registry import BROADCASTS

if TYPE_CHECKING:
    from protocols.gnss.frames import Helmert
    from rtserver.caster.journal import Journal

# How long a last message may take to leave, s. A peer that reads nothing must not keep its socket.
_LINGER = 2.0
# A rover that reports every second counts as gone after this silence, s, so one late report does not end it.
_LEAST_SILENCE = 3.0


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
    ended_for: str = ""  # that cause in full, where there is more to say
    started: int = field(default_factory=lambda: int(time.time()))  # Unix seconds
    reports: FixReports = field(default_factory=FixReports)
    journal: "Journal | None" = None  # while a history is kept
    fenced: bool = False  # Its account has an area, so it gets nothing until it has said where it is.
    heard: Liveness = field(default_factory=lambda: Liveness(_LEAST_SILENCE))
    gga: Gga | None = None  # the latest
    site: Gga | None = None  # the one that its stream was chosen for
    feed: "Feed | None" = None
    region: str | None = None  # whose virtual station it is getting
    base: int = 0  # the id of that station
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

    @property
    def session(self) -> str:
        """Its id in the history."""
        return f"{self.started}-{self.id}"

    @property
    def given(self) -> tuple[str, str]:
        """The kind of service that it gets, and the real station's name."""
        feed = self.feed
        service = "virtual" if self.region is not None else feed.service if feed else "waiting"
        return service, feed.name if feed and feed.service == "station" else ""

    def count(self, quality: int) -> None:
        self.heard.beat(time.monotonic())
        self.reports.add(quality)

    def note_change(self) -> None:
        """Call it when what it gets may have changed."""
        if self.journal and not self.ended:
            self.journal.note(*self.given, self.reason, None if self.region is None else self.base)

    def yields_to(self, address: str, agent: str) -> bool:
        """Whether it seems dead, so that a login from this device may be its own rover coming back."""
        if self.transport.is_closing() or is_unanswered(self.transport.get_extra_info("socket")):
            return True
        if self.heard.steady:
            return not self.heard.fresh
        # A fleet of one make behind one router looks like a single device, so any sign of life counts.
        alive = self.heard.fresh or (self.sent > 0 and ANSWERS_ARE_KNOWN)
        return not alive and (address, agent) == (self.address, self.agent)

    def say(self, data: bytes) -> None:
        """Send what is not part of its stream's flow: a text, or a greeting."""
        self.send(data, streamed=False)

    def send(self, data: bytes, streamed: bool = True) -> None:
        """Never waits. Old corrections are of no use, so a client that falls behind is dropped."""
        transport = self.transport
        if transport.is_closing():
            return
        if transport.get_write_buffer_size() > self.backlog:
            self.end("client that does not read", linger=False)
            return
        if self.journal and data and not streamed:
            self.journal.said(data)
        if self.helmert:
            data = in_frame(data, self.helmert)
        transport.write(chunk(data) if self.chunked else data)
        self.sent += len(data)
        if self.journal:
            self.journal.sent(data, streamed)

    def end(self, cause: str, linger: bool = True, detail: str = "") -> None:
        if self.transport.is_closing():
            return
        self.ended = cause
        self.ended_for = detail
        self.dropped[cause] += 1
        if linger:
            hang_up(self.transport)
        else:
            self.transport.abort()

    def status(self) -> dict[str, Any]:
        gga = self.gga
        service, station = self.given
        age = self.reports.age
        return {
            "id": self.id,
            "user": self.user,
            "address": self.address,
            "agent": self.agent,
            "mountpoint": self.asked,
            "service": service,
            "station": station,
            "reason": self.reason,
            "latitude": gga and round(math.degrees(gga.latitude), 5),
            "longitude": gga and round(math.degrees(gga.longitude), 5),
            "quality": self.reports.quality,
            "satellites": gga and gga.satellites,
            "age": gga and gga.age,
            "seconds": round(time.monotonic() - self.since),
            "bytes": self.sent,
            "session": self.session,
            "gga_age": None if age is None else round(age),
            "remark": self.reports.remark,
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
        client.say(self.greeting())

    def detach(self, client: Client) -> None:
        client.feed = None
        self.listeners.discard(client)

    def broadcast(self, data: bytes) -> None:
        for client in self.listeners:
            client.send(data)
