"""The one loop that keeps a connection up: a source's, a broker's, an upload's or a rover's."""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable
from typing import NoReturn

from protocols.gnss.errors import InputError

_FIRST_WAIT = 1.0

log = logging.getLogger(__name__)


async def reconnect(
    attempt: Callable[[], Awaitable[str | None]], report: Callable[[str], None], longest: float = 60.0
) -> NoReturn:
    """Run `attempt` again and again, until this is cancelled or `report` raises.

    `report` gets why each attempt ended: its InputError, or what it returned. Waits double up to `longest`
    seconds, with jitter, so that many streams do not come back in step. An attempt that lasted longer than
    that counts as a success, and the waits start afresh.
    """
    wait = _FIRST_WAIT
    while True:
        started = time.monotonic()
        try:
            problem = await attempt() or "the connection ended"
        except InputError as error:
            problem = str(error)
        except Exception:  # a fault of ours, met on this connection, must not end the others
            log.exception("Internal error on a connection")
            problem = "internal error: see the log"
        report(problem)
        if time.monotonic() - started > longest:
            wait = _FIRST_WAIT
        await asyncio.sleep(wait * random.uniform(0.5, 1.0))
        wait = min(2 * wait, longest)
