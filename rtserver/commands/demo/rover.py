"""A rover that knows its own log and what one mountpoint sends it, and nothing of the network."""

from collections import deque
from collections.abc import Iterable
from contextlib import aclosing
from dataclasses import replace

import numpy as np

from filters.models.sky import Sky
from filters.positioning.rtk.receiver import RtkReceiver
from protocols.gnss.ephemeris import Ephemeris, Vector
from protocols.gnss.errors import InputError
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Position
from protocols.nmea import format_gga
from protocols.ntrip.url import Url
from protocols.rtcm.decoder import Decoder, Event
from rtserver.commands.validate.geometry import Place
from rtserver.commands.validate.score import Score
from rtserver.ingest.live.client import read_stream
from rtserver.products.warm_up import blank_state

# The qualities of a GGA sentence.
_SINGLE = 1
_FIXED = 4
_FLOAT = 5
_PATIENCE = 3600.0  # s: the caster is silent while the network warms up, however slowly it plays


class DemoRover:
    """Its fixes from `scored_from` on are scored against `truth`. It asks for a base a few metres off."""

    def __init__(self, log: Iterable[Event], truth: Vector, scored_from: int) -> None:
        self.score = Score(Place(truth, None, None))
        self.problem = ""  # why the connection ended, if not because the caster closed it
        self._log = deque(log)
        self._scored_from = scored_from
        self._asked = truth[0] + 2.0, truth[1] - 2.0, truth[2] + 1.0
        self._sky = Sky()
        self._state = blank_state()
        self._decoder = Decoder(scored_from)
        self._base: RtkReceiver | None = None
        self._position: Position | None = None

    async def follow(self, url: Url) -> None:
        """Until the caster stops."""
        try:
            async with aclosing(read_stream(url, silence=_PATIENCE, gga=self._gga)) as stream:
                async for data in stream:
                    self.hear(data)
        except InputError as error:
            self.problem = str(error)

    def advance(self, time: int, base: Epoch | None = None) -> None:
        """Work through the log up to `time`. An epoch for which the base sent nothing is a failure."""
        while self._log and not (isinstance(self._log[0], Epoch) and self._log[0].time > time):
            event = self._log.popleft()
            if isinstance(event, Ephemeris):
                self._sky.add(event)
            elif isinstance(event, Epoch) and event.time >= self._scored_from:
                self._solve(event, base if event.time == time else None)

    def hear(self, data: bytes) -> None:
        for event in self._decoder.feed(data):
            if isinstance(event, Position) and event != self._position:
                self._base = RtkReceiver(event.reference_point)
                self._position = event
            elif isinstance(event, Epoch):
                self.advance(event.time, event)

    def _solve(self, own: Epoch, base: Epoch | None) -> None:
        self._sky.update(own.time)
        sky = self._sky.table
        forcing = self._sky.forcing
        self.score.add(replace(self._state, time=own.time, sky=sky, forcing=forcing), own, self._base, base)

    def _gga(self) -> bytes:
        latest = self.score.estimating_samples[-1:]
        fixed, solved = (np.isfinite(latest[name]).any() for name in ("up", "first_band"))
        return format_gga(self._asked, quality=_FIXED if fixed else _FLOAT if solved else _SINGLE)
