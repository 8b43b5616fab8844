"""Checking passwords, without letting anyone guess fast or keep the processor busy."""

import asyncio
import hmac
import secrets
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus

from protocols.ntrip.server import RefusedError
from rtserver.config.passwords import hash_password, is_hash, password_matches
from rtserver.ingest.live.rate_limit import RateLimit

_NAMES_PER_ADDRESS = 10  # mobile networks put many honest rovers behind one address
_MOST_TRACKED = 50_000
_MOST_WAITING = 128  # some seconds of hashing


class Logins:
    """`failures` are allowed a minute. Hashing has one thread, and a right password is hashed once."""

    def __init__(self, failures: int) -> None:
        self.failures = failures
        self._tries: OrderedDict[tuple[str, str | None], RateLimit] = OrderedDict()
        self._key = secrets.token_bytes(32)
        self._proven: dict[str, bytes] = {}  # by stored hash: a keyed digest of its password
        self._waiting: dict[tuple[str, bytes], asyncio.Future[bool]] = {}
        self._hasher = ThreadPoolExecutor(1, "passwords")
        # Names that do not exist take as long as others.
        self._nobody = hash_password(secrets.token_hex())

    async def check(self, address: str, name: str, password: str, stored: str | None) -> None:
        """Raises RefusedError unless `password` fits `stored`, which is None for an unknown name."""
        allowances = self._allowance(address, name[:100]), self._allowance(address, None)
        stored = self._nobody if stored is None else stored
        digest = hmac.digest(self._key, password.encode(errors="replace"), "sha256")
        # A try is paid for before its result is known, or many could run at once. Equal ones pay once.
        price = 0 if (stored, digest) in self._waiting else 1
        if price and any(allowance.left < 1 for allowance in allowances):
            raise RefusedError(HTTPStatus.TOO_MANY_REQUESTS, "too many failed logins")
        result = self._result(password, digest, stored)
        for allowance in allowances:
            allowance.spend(price)
        if not (result if isinstance(result, bool) else await asyncio.shield(result)):
            raise RefusedError(HTTPStatus.UNAUTHORIZED, "wrong user or password")
        for allowance in allowances:
            allowance.spend(-price)

    def close(self) -> None:
        self._hasher.shutdown(cancel_futures=True)

    def _result(self, password: str, digest: bytes, stored: str) -> bool | asyncio.Future[bool]:
        if not is_hash(stored):
            return password_matches(password, stored)
        if stored in self._proven:
            return hmac.compare_digest(self._proven[stored], digest)
        if (stored, digest) not in self._waiting:
            if len(self._waiting) >= _MOST_WAITING:
                raise RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, "too many logins at once")
            future = asyncio.get_running_loop().run_in_executor(
                self._hasher, password_matches, password, stored
            )
            future.add_done_callback(lambda _: self._finish(stored, digest))
            self._waiting[stored, digest] = future
        return self._waiting[stored, digest]

    def _finish(self, stored: str, digest: bytes) -> None:
        future = self._waiting.pop((stored, digest))
        if not future.cancelled() and future.result():
            self._proven[stored] = digest

    def _allowance(self, address: str, name: str | None) -> RateLimit:
        key = address, name
        if key not in self._tries:
            most = self.failures * (_NAMES_PER_ADDRESS if name is None else 1)
            self._tries[key] = RateLimit(most / 60, most)
            if len(self._tries) > _MOST_TRACKED:
                self._tries.popitem(last=False)
        self._tries.move_to_end(key)
        return self._tries[key]
