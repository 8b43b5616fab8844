"""Posting alarms to an address of the operator's. The address is a secret, and no message shows it."""

import asyncio
import ssl
from collections import Counter, deque
from datetime import UTC, datetime
from pathlib import Path

import aiohttp

from rtserver.ingest.live.backoff import Backoff
from rtserver.monitoring.alarm_log import Notice
from rtserver.monitoring.webhook_forms import FORMS

_MOST_WAITING = 2000
_PATIENCE = 10.0  # s
_WORTH_REPEATING = (408, 425, 429)  # and every error of the server's own


class Webhook:
    """What happens at one moment goes in one post. A post is repeated until it is taken, or refused."""

    def __init__(
        self, address: str, network: str, ca_file: Path | None, dropped: Counter[str], form: str = "json"
    ) -> None:
        self.problem = ""
        self._address = address
        self._network = network
        self._form = FORMS[form]
        self._ca_file = ca_file
        self._dropped = dropped
        self._waiting: deque[tuple[str, Notice]] = deque()
        self._news = asyncio.Event()

    @property
    def waiting(self) -> list[tuple[str, Notice]]:
        """What has not been delivered, each after its time."""
        return list(self._waiting)

    def note(self, notice: Notice, when: str = "") -> None:
        if len(self._waiting) < _MOST_WAITING:
            self._waiting.append((when, notice) if when else _dated(notice))
            self._news.set()
        else:
            self._dropped["alarm that the webhook did not take"] += 1

    async def run(self) -> None:
        while True:
            await self._news.wait()
            self._news.clear()
            backoff = Backoff()
            while not await self._post(batch := list(self._waiting)):
                await backoff.wait()
            for _ in batch:
                self._waiting.popleft()

    async def send_test(self) -> None:
        """One post, which is not repeated. `problem` then says what went wrong, if anything did."""
        await self._post([_dated(Notice("alarm", "", "this is a test of the webhook, and nothing is amiss"))])

    async def _post(self, batch: list[tuple[str, Notice]]) -> bool:
        """Returns whether that is settled."""
        if not batch:
            return True
        body, headers = self._form(self._network, batch)
        try:
            tls = await asyncio.to_thread(ssl.create_default_context, cafile=self._ca_file)
            async with (
                aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_PATIENCE)) as session,
                session.post(
                    self._address, data=body, headers=headers, ssl=tls, allow_redirects=False
                ) as reply,
            ):
                status = reply.status
        except (aiohttp.ClientError, OSError, ValueError) as error:
            self.problem = _cause(error)
            return False
        self.problem = "" if status < 300 else f"it answers with status {status}"
        if status >= 500 or status in _WORTH_REPEATING:
            return False
        if self.problem:
            self._dropped["alarm that the webhook did not take"] += len(batch)
        return True


def _dated(notice: Notice) -> tuple[str, Notice]:
    return f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", notice


def _cause(error: Exception) -> str:
    if isinstance(error, ssl.SSLError | aiohttp.ClientSSLError):
        return "its certificate is not trusted, or TLS failed"
    return f"no answer in {_PATIENCE:g} s" if isinstance(error, TimeoutError) else "it cannot be reached"
