"""Checking passwords, without letting anyone guess fast, keep the processor busy, or lock others out."""

import asyncio
import hmac
import secrets
import time
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from typing import TypeVar

from protocols.ntrip.server import RefusedError
from rtserver.config.passwords import hash_password, is_hash, password_matches
from rtserver.ingest.live.rate_limit import RateLimit

_NAMES_PER_ADDRESS = 10  # mobile networks put many honest rovers behind one address
_RECENT = 7 * 86_400.0  # s for which an address is known to have logged in under a name
# Entries in each table of addresses and names. It bounds the memory that strangers can make us use.
_MOST_TRACKED = 50_000
_MOST_WAITING = 128  # some seconds of hashing
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def _remember(table: OrderedDict[_Key, _Value], key: _Key, value: _Value) -> _Value:
    table[key] = value
    table.move_to_end(key)
    if len(table) > _MOST_TRACKED:
        table.popitem(last=False)
    return value


class Logins:
    """`failures` are allowed a minute for a name from an address, and ten times as many for all its names.

    A wrong password counts only once, since a device that repeats an old one guesses nothing. A name that has
    lately logged in from an address has a tenfold allowance there, which other names cannot use up. It has a
    limit all the same, or its right password could be found by trying.

    Hashing has one thread, and a right password is hashed once.
    """

    def __init__(self, failures: int) -> None:
        self.failures = failures
        self._tries: OrderedDict[tuple[str, str | None, int], RateLimit] = OrderedDict()
        self._key = secrets.token_bytes(32)
        self._proven: dict[str, bytes] = {}  # by stored hash: a keyed digest of its password
        self._verified: OrderedDict[tuple[str, str], float] = OrderedDict()  # by address and name: when
        self._wrong: OrderedDict[tuple[str, str, str, bytes], None] = OrderedDict()
        self._waiting: dict[tuple[str, bytes], asyncio.Future[bool]] = {}
        self._hasher = ThreadPoolExecutor(1, "passwords")
        # Names that do not exist take as long as others.
        self._nobody = hash_password(secrets.token_hex())

    async def check(self, address: str, name: str, password: str, stored: str | None) -> None:
        """Raises RefusedError unless `password` fits `stored`, which is None for an unknown name."""
        name = name[:101]
        stored = self._nobody if stored is None else stored
        digest = hmac.digest(self._key, password.encode(errors="replace"), "sha256")
        if (address, name, stored, digest) in self._wrong:
            raise RefusedError(HTTPStatus.UNAUTHORIZED, "wrong user or password")
        allowances = self._allowances(address, name)
        # A try is paid for before its result is known, or many could run at once. Equal ones pay once.
        price = 0 if (stored, digest) in self._waiting else 1
        if price and any(allowance.left < 1 for allowance in allowances):
            raise RefusedError(HTTPStatus.TOO_MANY_REQUESTS, "too many failed logins")
        result = self._result(password, digest, stored)
        for allowance in allowances:
            allowance.spend(price)
        if not (result if isinstance(result, bool) else await asyncio.shield(result)):
            _remember(self._wrong, (address, name, stored, digest), None)
            raise RefusedError(HTTPStatus.UNAUTHORIZED, "wrong user or password")
        _remember(self._verified, (address, name), time.monotonic())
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

    def _allowances(self, address: str, name: str) -> list[RateLimit]:
        few = self.failures
        many = self.failures * _NAMES_PER_ADDRESS
        known = time.monotonic() < self._verified.get((address, name), -_RECENT) + _RECENT
        keys = [(address, name, many)] if known else [(address, name, few), (address, None, many)]
        return [
            _remember(self._tries, key, self._tries.get(key) or RateLimit(key[2] / 60, key[2]))
            for key in keys
        ]
