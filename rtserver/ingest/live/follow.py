"""Keeping a source connected."""

import logging
from collections.abc import AsyncGenerator
from pathlib import Path

from protocols.gnss.errors import InputError
from protocols.ntrip.url import Url
from rtserver.ingest.live.backoff import Backoff
from rtserver.ingest.live.broker import read_topic
from rtserver.ingest.live.client import read_stream
from rtserver.ingest.live.intake import Intake

log = logging.getLogger(__name__)


def open_source(url: Url, silence: float = 60.0, ca_file: Path | None = None) -> AsyncGenerator[bytes, None]:
    """The bytes of one connection, by whatever scheme. Every failure is an InputError."""
    if url.scheme.startswith("mqtt"):
        return read_topic(url, silence, ca_file)
    return read_stream(url, silence=silence, ca_file=ca_file)


async def follow(url: Url, intake: Intake, ca_file: Path | None = None) -> None:
    """Until it is cancelled."""
    backoff = Backoff()
    while True:
        try:
            await intake.pump(open_source(url, intake.limits.silence, ca_file))
            intake.fail(f"{url}: the stream ended")
        except InputError as error:
            intake.fail(str(error))
        except Exception:  # a fault of ours, met with this stream, must not end the others
            log.exception("%s: internal error", intake.name)
        await backoff.wait()
