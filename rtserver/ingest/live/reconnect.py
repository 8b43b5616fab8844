"""The one loop that keeps a connection up: a source's, a broker's, an upload's or a rover's."""

import logging
from collections.abc import Awaitable, Callable
from typing import NoReturn

from protocols.gnss.errors import InputError
from rtserver.ingest.live.backoff import Backoff

log = logging.getLogger(__name__)


async def reconnect(
    attempt: Callable[[], Awaitable[str | None]], report: Callable[[str], None], longest: float = 60.0
) -> NoReturn:
    """Run `attempt` again and again, until this is cancelled or `report` raises.

    `report` gets why each attempt ended: its InputError, or what it returned. No wait is over `longest` s.
    """
    backoff = Backoff(longest)
    while True:
        try:
            problem = await attempt() or "the connection ended"
        except InputError as error:
            problem = str(error)
        except Exception:  # a fault of ours, met on this connection, must not end the others
            log.exception("Internal error on a connection")
            problem = "internal error: see the log"
        report(problem)
        await backoff.wait()
