"""The routes that read the history. One query runs at a time, beside the event loop."""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from sqlite3 import Connection
from typing import Any, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler

from protocols.gnss.errors import InputError
from rtserver.monitoring.history import queries
from rtserver.monitoring.history.checks import self_check
from rtserver.monitoring.history.database import is_damage, reading
from rtserver.monitoring.history.keeper import FAULTS, HistoryKeeper, cause_of
from rtserver.monitoring.history.periods import Period, period_of
from rtserver.monitoring.web.replies import json_reply

_Result = TypeVar("_Result")


def _period(request: web.Request) -> Period:
    try:
        return period_of(request.query, int(time.time()))
    except InputError as error:
        raise web.HTTPBadRequest(text=f"{error}\n") from None


class HistoryRoutes:
    def __init__(self, keeper: HistoryKeeper | None) -> None:
        self._keeper = keeper
        self._turn = asyncio.Lock()

    def routes(self) -> dict[str, Handler]:
        return {
            "/self-check.json": self._json(lambda c, period, _: self_check(c, period)),
            "/events.json": self._list(queries.events),
            "/sessions.json": self._list(queries.sessions),
            "/refusals.json": self._list(queries.refusals),
            "/availability.json": self._json(lambda c, period, _: queries.availability(c, period)),
            "/shifts.json": self._json(lambda c, period, q: queries.shifts(c, period, q.get("station", ""))),
            "/usage.json": self._json(lambda c, period, _: queries.usage(c, period)),
            "/session.json": self._session,
            "/{table:usage|sessions}.csv": self._csv,
        }

    def _list(self, rows: Callable[[Connection, Period, str, int], dict[str, Any]]) -> Handler:
        def ask(connection: Connection, period: Period, query: Any) -> dict[str, Any]:
            skip = query.get("skip", "0")
            if not (skip.isdecimal() and len(skip) < 10):
                raise web.HTTPBadRequest(text="skip: give a whole number.\n")
            return rows(connection, period, query.get("find", ""), int(skip))

        return self._json(ask)

    async def _session(self, request: web.Request) -> web.Response:
        name = request.query.get("id", "").strip()
        running = await self._keeper.write_session(name) if self._keeper else False
        with ExitStack() as stack:
            connection = await self._open(stack)
            found = await self._ask(lambda: queries.session(connection, name))
        if found["session"] is None:
            raise web.HTTPNotFound(text="The history has no session with this id.\n")
        return json_reply(found | {"running": running})

    def _json(self, query: Callable[[Connection, Period, Any], dict[str, Any]]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            period = _period(request)
            with ExitStack() as stack:
                connection = await self._open(stack)
                return await self._ask(lambda: json_reply(query(connection, period, request.query)))

        return handle

    async def _csv(self, request: web.Request) -> web.StreamResponse:
        table = request.match_info["table"]
        period = _period(request)
        reply = web.StreamResponse(headers={"Content-Disposition": f'attachment; filename="{table}.csv"'})
        reply.content_type = "text/csv"
        reply.charset = "utf-8"
        with ExitStack() as stack, suppress(ConnectionError):
            pieces = queries.csv_pieces(await self._open(stack), table, period)
            try:
                while piece := await self._ask(lambda: next(pieces, b"")):
                    await reply.prepare(request)
                    await reply.write(piece)
            except web.HTTPServiceUnavailable:
                if not (reply.prepared and request.transport):
                    raise
                request.transport.abort()  # so that half a file does not pass for a whole one
        return reply

    async def _open(self, stack: ExitStack) -> Connection:
        if (keeper := self._keeper) is None:
            raise web.HTTPNotFound(text="No history is kept. `rtserver serve` keeps one: see [history].\n")
        return await self._ask(lambda: stack.enter_context(reading(keeper.path)))

    async def _ask(self, query: Callable[[], _Result]) -> _Result:
        try:
            async with self._turn:
                return await asyncio.to_thread(query)
        except FAULTS as error:
            if self._keeper and is_damage(error):
                self._keeper.damaged = True
            raise web.HTTPServiceUnavailable(
                text=f"The history cannot be read: {cause_of(error)}.\n"
            ) from None
