"""Tells a caster where we are, if it waits for that. Some do so even for a single station's stream."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress
from pathlib import Path
from typing import TypeAlias

from protocols.gnss.ephemeris import Vector
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import from_geodetic
from protocols.nmea import format_gga
from protocols.ntrip.url import Url
from rtserver.ingest.live.client import fetch_sourcetable, read_stream

# Gives a station's position, or None while that is not known.
Locate: TypeAlias = Callable[[], Vector | None]

_PATIENCE = 1.5  # s; a 1 Hz stream that needs no GGA has begun by then
_NOMINAL_HEIGHT = 100.0  # m; a sourcetable has none


class GgaSource:
    """One NTRIP address, over all its connections.

    A caster gets no GGA unless it has once sent nothing without. The position is the station's, or else
    the sourcetable's if that asks for a GGA.
    """

    def __init__(self, url: Url, ca_file: Path | None, locate: Locate) -> None:
        self._url = url
        self._ca_file = ca_file
        self._locate = locate
        self._wanted = self._has_table = False
        self._listed: Vector | None = None

    async def read(self, silence: float) -> AsyncGenerator[bytes, None]:
        """The bytes of one connection."""
        waiting = asyncio.create_task(self._find_position(min(_PATIENCE, silence / 2)))
        heard = False
        try:
            pieces = read_stream(self._url, silence=silence, ca_file=self._ca_file, gga=self._sentence)
            async with aclosing(pieces):
                async for data in pieces:
                    heard = True
                    waiting.cancel()
                    yield data
        finally:
            waiting.cancel()
            self._wanted |= not heard
        if not heard:  # accepted, and dropped at once
            await self._find_position(0.0)

    def _sentence(self) -> bytes:
        position = (self._locate() or self._listed) if self._wanted else None
        return format_gga(position, time.time() % 86_400) if position else b""

    async def _find_position(self, delay: float) -> None:
        await asyncio.sleep(delay)
        self._wanted = True
        if self._has_table or self._locate():
            return
        with suppress(InputError):  # the stream's own failure is reported
            table = await fetch_sourcetable(self._url, ca_file=self._ca_file)
            self._has_table = True
            for entry in table:
                if entry.mountpoint == self._url.path and entry.nmea and math.isfinite(entry.latitude):
                    angles = math.radians(entry.latitude), math.radians(entry.longitude)
                    self._listed = from_geodetic(*angles, _NOMINAL_HEIGHT)
