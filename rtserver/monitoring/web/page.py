"""The HTTP server of the status page. It reads the service, and changes nothing."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from filters.network.state import NetworkState
from protocols.gnss.errors import InputError
from protocols.gnss.signals import MODELLED_SYSTEMS, PER_SYSTEM, SYSTEMS
from protocols.gnss.time import DAY
from rtserver.config.operations import WebOptions
from rtserver.monitoring.finding import finder
from rtserver.monitoring.history.keeper import HistoryKeeper
from rtserver.monitoring.snapshot import Snapshot
from rtserver.monitoring.time_series import History
from rtserver.monitoring.web.guard import CheckLogin, admit, is_loopback
from rtserver.monitoring.web.history import HistoryRoutes
from rtserver.monitoring.web.metrics import Metrics
from rtserver.monitoring.web.replies import json_reply
from rtserver.monitoring.web.view import degrees_of, describe_state, error_map

_MOST_REGIONS = 64
_MAP_SHARE = 0.05  # of a core, at most, for error maps
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def _words(rover: dict[str, Any]) -> list[str]:
    """What its row in the table says, but for the figures."""
    keys = "user", "address", "mountpoint", "quality", "service", "station", "reason", "remark", "agent"
    return [rover.get(key, "") for key in keys]


class _Region:
    def __init__(self, name: str, state: NetworkState) -> None:
        self.name = name
        self.state = state
        self.history = History(DAY)
        self._map: asyncio.Future[dict[str, Any]] | None = None
        self._mapped = b""
        self._rests_until = 0.0

    async def error_map(self) -> dict[str, Any]:
        """It follows from the serving stations alone, so it is made again only when they change."""
        state = self.state
        places = state.stations["position"][state.stations["serving"]].tobytes()
        if self._map is None or (places != self._mapped and time.monotonic() > self._rests_until):
            self._mapped = places
            self._rests_until = math.inf
            self._map = asyncio.get_running_loop().run_in_executor(None, self._draw, state)
        return await asyncio.shield(self._map)

    def _draw(self, state: NetworkState) -> dict[str, Any]:
        start = time.thread_time()
        try:
            return error_map(state)
        finally:
            self._rests_until = time.monotonic() + (time.thread_time() - start) / _MAP_SHARE


class StatusPage:
    """`snapshot` gives what the service knows of itself, with or without rovers, on the event loop."""

    def __init__(
        self,
        snapshot: Callable[[bool], Snapshot],
        options: WebOptions | None = None,
        keeper: HistoryKeeper | None = None,
    ) -> None:
        self._snapshot = snapshot
        self._keeper = keeper
        self._tiles = None
        self._headers = dict(_HEADERS)
        if options and options.tiles:
            self._tiles = {"address": options.tiles, "attribution": options.attribution}
            scheme, host, *_ = urlsplit(options.tiles)
            self._headers["Content-Security-Policy"] += f"; img-src 'self' {scheme}://{host}"
            self._headers["Referrer-Policy"] = "strict-origin"  # providers ask who uses their tiles
        self._regions: dict[str, _Region] = {}
        self._check_login: CheckLogin | None = None
        self._files = {file.name: file.read_bytes() for file in (files(__package__) / "static").iterdir()}

    def observe(self, state: NetworkState, region: str = "") -> None:
        """Take a network state, from any one thread."""
        if region not in self._regions:
            self._regions = dict(list(self._regions.items())[1 - _MOST_REGIONS :]) | {
                region: _Region(region, state)
            }
        self._regions[region].state = state
        self._regions[region].history.add(state)

    def slopes(self) -> dict[str, float]:
        """The ionosphere's latest, by station, mm/km."""
        return {
            name: slope
            for region in self._regions.values()
            for name, slope in region.history.slopes().items()
        }

    def forget(self, region: str) -> None:
        """From the thread that calls `observe`."""
        self._regions = {name: kept for name, kept in self._regions.items() if name != region}

    @asynccontextmanager
    async def serving(
        self, host: str, port: int, check_login: CheckLogin | None = None
    ) -> AsyncIterator[int]:
        """Yields the port. Raises OSError if it cannot be opened."""
        if check_login is None and not is_loopback(host):
            raise InputError(
                f"The status page on {host} would show rovers to anyone: set a password under [web]."
            )
        self._check_login = check_login
        app = web.Application(middlewares=[self._guard])
        app.on_response_prepare.append(self._add_headers)
        routes = {
            "/status.json": self._status,
            "/history.json": self._history,
            "/coverage.json": self._coverage,
            "/health": self._health,
            "/metrics": self._metrics,
            **HistoryRoutes(self._keeper).routes(),
            "/{name:[^/]*}": self._file,
        }
        app.add_routes([web.get(path, handler) for path, handler in routes.items()])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0, keepalive_timeout=30.0)
        await runner.setup()
        try:
            await web.TCPSite(runner, host, port).start()
            yield runner.addresses[0][1]
        finally:
            await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path != "/health":
            await admit(request, self._check_login)
        return await handler(request)

    async def _add_headers(self, _: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(self._headers)

    def _region(self, request: web.Request) -> _Region | None:
        """The one that is asked for, unless the station that is asked for is in another."""
        regions = self._regions
        station = request.query.get("station", "")
        asked = regions.get(request.query.get("region", ""))
        candidates = [region for region in (asked, *regions.values()) if region]
        having = (region for region in candidates if station and station in region.state.names)
        return next(having, candidates[0] if candidates else None)

    def _silence(self, region: _Region) -> float:
        """For how many seconds its states have been overdue, or 0."""
        status = self._snapshot(False).regions.get(region.name)
        return status.age if status and not status.fresh and math.isfinite(status.age) else 0.0

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        return web.Response(
            body=self._files[name], content_type=_TYPES[name.rpartition(".")[2]], charset="utf-8"
        )

    async def _status(self, request: web.Request) -> web.Response:
        snapshot = self._snapshot(True)
        region = self._region(request)
        rovers = snapshot.rovers
        most = request.query.get("rovers", "")
        refused = snapshot.refused
        if find := request.query.get("find", "").strip():
            matches = finder(find)
            rovers = [rover for rover in rovers if matches(*_words(rover))]
            refused = [row for row in refused if row["kind"] == "base" or matches("refused", *_words(row))]
        positions = {name: station.position for name, station in snapshot.stations.items()}
        if region and not positions:  # A caster without an engine knows the stations from the states alone.
            state = region.state
            positions = dict(zip(state.names, state.stations["position"].tolist(), strict=True))
        for name, source in snapshot.sources.items():  # A listed station has a place before it has connected.
            positions[name] = positions.get(name) or source.position
        silence = self._silence(region) if region else 0.0
        return json_reply(
            snapshot.to_json()
            | {
                "rovers": rovers[: int(most)] if most.isdecimal() and len(most) < 10 else rovers,
                "rovers_found": len(rovers),
                "refused": refused,
                "rover_count": Counter(rover["quality"] for rover in snapshot.rovers),
                "tiles": self._tiles,
                "keeps_history": self._keeper is not None,
                "places": {
                    name: degrees_of(position) for name, position in positions.items() if name and position
                },
                "network": region
                and describe_state(region.state, request.query.get("station", "")) | {"silence": silence},
            }
        )

    async def _history(self, request: web.Request) -> web.Response:
        region = self._region(request)
        if region is None:
            return json_reply(History().series([], 0))
        state = region.state
        chosen = request.query.get("station", "")
        names = sorted(filter(None, state.names))
        names = [chosen] if chosen in names else names
        system = SYSTEMS.find(request.query.get("system") or "?", 0, MODELLED_SYSTEMS)
        if system < 0:
            system = int((state.satellites["stations"] > 0).argmax()) // PER_SYSTEM
        return json_reply(
            await asyncio.to_thread(region.history.series, names, system, self._silence(region))
        )

    async def _coverage(self, request: web.Request) -> web.Response:
        region = self._region(request)
        if region is None or region.state.distrust or self._silence(region):
            return json_reply({"sigma": []})
        return json_reply(await region.error_map())

    async def _health(self, _: web.Request) -> web.Response:
        """Open to all, for load balancers, so it tells nothing more."""
        healthy = self._snapshot(False).healthy
        return json_reply({"healthy": healthy}, 200 if healthy else 503)

    async def _metrics(self, _: web.Request) -> web.Response:
        body = generate_latest(Metrics(self._snapshot(True)))
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})
