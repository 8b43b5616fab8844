"""Who may see the page. It shows where rovers are, and whose they are."""

import base64
from contextlib import suppress
from ipaddress import ip_address
from typing import Protocol

from aiohttp import web


class CheckLogin(Protocol):
    async def __call__(self, *, user: str, password: str, origin: str) -> bool:
        """Whether this login, from the peer at `origin`, may enter."""


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


async def admit(request: web.Request, check_login: CheckLogin | None) -> None:
    """Raises the HTTP error with which a request is turned away."""
    if check_login is None:
        # Another site can point its own name at loopback, and so read the page through a local browser.
        with suppress(ValueError):
            if is_loopback(request.url.host or ""):
                return
        raise web.HTTPForbidden(text="Open this page as localhost, or set a password under [web].\n")
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    try:
        user, colon, password = base64.b64decode(token).decode().partition(":")
    except ValueError:
        user = colon = password = ""
    offered = scheme.lower() == "basic" and colon
    origin = request.remote or ""
    if not (offered and await check_login(user=user, password=password, origin=origin)):
        challenge = {"WWW-Authenticate": 'Basic realm="rtserver", charset="UTF-8"'}
        if offered and "X-Requested-With" in request.headers:
            # A challenge would make the browser hold the page's own request, as if we did not answer.
            challenge = {}
        raise web.HTTPUnauthorized(headers=challenge, text="Log in with the user and password under [web].\n")
