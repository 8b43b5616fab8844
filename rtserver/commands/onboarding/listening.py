"""Listens to a source for a while, and keeps what it learns."""

import asyncio
import time
from contextlib import aclosing
from pathlib import Path

from protocols.gnss.ephemeris import Ephemeris, Vector
from protocols.gnss.errors import InputError
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Equipment, Position
from protocols.gnss.time import SECOND, from_unix
from protocols.ntrip.url import Url
from protocols.rtcm.decoder import Decoder, Message
from rtserver.commands.inspect.tally import Tally
from rtserver.ingest.live.follow import open_source

_ENOUGH_EPOCHS = 3
_MOST_BYTES = 2 << 20


class Listener:
    """`near` dates a stream that is not live."""

    def __init__(self, url: Url, near: int | None) -> None:
        self.url = url
        self.tally = Tally()
        self.decoder = Decoder(near or from_unix(time.time_ns()))
        self.decoder.feed(b"")  # compiles now, and not while delays are measured
        self.position: Vector | None = None  # as surveyed, for a caster that wants a GGA
        self.problem = ""
        self.bytes = 0
        self.delays: list[float] = []  # s from each epoch to its arrival
        self.heard: set[type] = set()  # the types of event

    @property
    def has_ephemerides(self) -> bool:
        return any(issubclass(kind, Ephemeris) for kind in self.heard)

    @property
    def knows_station(self) -> bool:
        return len(self.delays) >= _ENOUGH_EPOCHS and self.heard >= {Position, Equipment}

    async def listen(self, silence: float, ca_file: Path | None) -> None:
        """Until it is cancelled, fails, or has had plenty."""
        try:
            async with aclosing(open_source(self.url, silence, ca_file, lambda: self.position)) as pieces:
                async for data in pieces:
                    self._take(data, from_unix(time.time_ns()))
                    if self.bytes > _MOST_BYTES:
                        return
                    await asyncio.sleep(0)
            self.problem = (
                f"{self.url}: the source ended the connection: check that nobody else uses this login"
            )
        except InputError as error:
            self.problem = str(error)

    def _take(self, data: bytes, arrival: int) -> None:
        self.bytes += len(data)
        for event in self.decoder.feed(data):
            self.heard.add(type(event))
            if isinstance(event, Epoch):
                self.delays.append((arrival - event.time) / SECOND)
            if not isinstance(event, Message):
                self.tally.add(event)
