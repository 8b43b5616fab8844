"""Keeping a running server's accounts in step with its configuration file, and with the date."""

import asyncio
import logging
from pathlib import Path

from protocols.gnss.errors import InputError
from rtserver.config.load import parse_config, read_text
from rtserver.service.core import Service

_EVERY = 1.0  # s
_EXPIRY_EVERY = 10  # looks

log = logging.getLogger(__name__)


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        facts = path.stat()
    except OSError:
        return ()
    return facts.st_ino, facts.st_size, facts.st_mtime_ns


async def follow_accounts(path: Path, service: Service) -> None:
    """Takes the users alone: all else waits for SIGHUP, and may be half edited."""
    taken = None
    before = _stamp(path)
    looks = 0
    while True:
        await asyncio.sleep(_EVERY)
        stamp = _stamp(path)
        looks = looks + 1
        if stamp == before != taken:  # it has been still for a moment, so it is not being written
            taken = stamp
            await _take_users(path, service)
        before = stamp
        if not looks % _EXPIRY_EVERY:
            service.caster.access.drop_the_unentitled()


async def _take_users(path: Path, service: Service) -> None:
    try:
        read = await asyncio.to_thread(lambda: parse_config(read_text(path), path))
    except (InputError, OSError) as error:
        log.warning("The users stay as they were: %s", error)
        return
    if not (read.station or read.mqtt.broker):  # a full disk can leave an editor's file empty
        log.warning("The users stay as they were: %s has no station", path)
    elif read.user != service.config.user:
        service.config = service.config.model_copy(update={"user": read.user})
        service.caster.take_users(service.config)
        service.watch.event("the accounts were changed")
        log.info("The accounts have changed: %d users", len(read.user))
