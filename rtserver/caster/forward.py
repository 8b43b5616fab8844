"""Uploading one of our streams to another caster, which is then a client like any rover."""

import logging
from collections import Counter

from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import to_geodetic
from protocols.nmea import Gga
from protocols.ntrip.client import upload_request
from rtserver.caster.client import Client
from rtserver.caster.frames import framed_mounts
from rtserver.caster.router import Router
from rtserver.caster.sockets import READ_SIZE, tune
from rtserver.config.options import Config
from rtserver.config.products import ForwardOptions
from rtserver.ingest.live.client import ask, connect
from rtserver.ingest.live.reconnect import reconnect

log = logging.getLogger(__name__)


class Forward:
    def __init__(
        self, options: ForwardOptions, config: Config, router: Router, dropped: Counter[str]
    ) -> None:
        self.options = options
        self.connected = False
        self.problem = "not connected yet"
        self._config = config
        self._router = router
        self._dropped = dropped

    async def run(self) -> None:
        """Until it is cancelled."""
        await reconnect(self._upload, self._fail)

    def _fail(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("Forwarding %s: %s", self.options.mountpoint, problem)
        self.problem = problem

    async def _upload(self) -> None:
        options = self.options
        limits = self._config.limits
        url = self.options.to
        async with connect(url, limits.handshake, self._config.ca_file) as (reader, writer):
            tune(writer.get_extra_info("socket"))
            await ask(reader, writer, upload_request(url, options.version), limits.handshake)
            chunked = options.version == 2
            client = Client(writer.transport, options.mountpoint, limits.backlog, self._dropped, chunked)
            client.address = str(url)
            client.agent = "forward"
            client.take_frame(framed_mounts(self._config))
            log.info("Forwarding %s to %s", options.mountpoint, url)
            self.connected = True
            self.problem = ""
            self._router.join(client)
            try:
                if options.place:
                    self._router.locate(client, Gga(*to_geodetic(options.place)))
                while await reader.read(READ_SIZE):
                    pass
            finally:
                self.connected = False
                self._router.leave(client)
            raise InputError(
                f"dropped as a {client.ended}" if client.ended else "the caster ended the upload"
            )
