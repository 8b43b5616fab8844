"""Keeping a source connected."""

from collections.abc import AsyncGenerator, Callable
from functools import partial
from pathlib import Path

from protocols.ntrip.url import Url
from rtserver.ingest.live.broker import read_topic
from rtserver.ingest.live.client import read_stream
from rtserver.ingest.live.gga import GgaSource, Locate
from rtserver.ingest.live.intake import Intake
from rtserver.ingest.live.reconnect import reconnect


def _opener(
    url: Url, silence: float, ca_file: Path | None, locate: Locate
) -> Callable[[], AsyncGenerator[bytes, None]]:
    if url.scheme.startswith("mqtt"):
        return partial(read_topic, url, silence, ca_file)
    if url.scheme == "tcp":  # this may be a receiver's own port, which is sent nothing
        return partial(read_stream, url, silence=silence, ca_file=ca_file)
    return partial(GgaSource(url, ca_file, locate).read, silence)


def open_source(
    url: Url, silence: float = 60.0, ca_file: Path | None = None, locate: Locate = lambda: None
) -> AsyncGenerator[bytes, None]:
    """The bytes of one connection, by whatever scheme. Every failure is an InputError."""
    return _opener(url, silence, ca_file, locate)()


async def follow(
    url: Url, intake: Intake, ca_file: Path | None = None, locate: Locate = lambda: None
) -> None:
    """Until it is cancelled."""
    opener = _opener(url, intake.limits.silence, ca_file, locate)

    async def attempt() -> str:
        await intake.pump(opener())
        return f"{url}: the stream ended"

    await reconnect(attempt, intake.fail)
