"""Opening the status page's port, behind its login."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from protocols.gnss.errors import InputError
from protocols.ntrip.server import RefusedError
from rtserver.caster.access import origin_of
from rtserver.caster.logins import Logins
from rtserver.config.operations import WebOptions
from rtserver.config.values import Address
from rtserver.monitoring.web.page import StatusPage

_USUAL = (Address("127.0.0.1", 8080), Address("127.0.0.1", 0))


@asynccontextmanager
async def serving_page(page: StatusPage, options: WebOptions, logins: Logins) -> AsyncIterator[Address]:
    async def check_login(user: str, password: str, origin: str) -> bool:
        try:
            await logins.check(
                f"page {origin_of(origin)}",
                user,
                password,
                options.password if user == options.user else None,
            )
        except RefusedError:
            return False
        return True

    async with AsyncExitStack() as stack:
        for host, port in [options.listen] if options.listen else _USUAL:
            try:
                port = await stack.enter_async_context(
                    page.serving(host, port, check_login if options.password else None)
                )
                break
            except OSError as error:
                if options.listen or not port:
                    raise InputError(
                        f"web.listen: {error.strerror}. Choose another address or port."
                    ) from None
        yield Address(host, port)
