"""What every way of serving shares: states in; the caster and the status page out."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from filters.network.state import NetworkState
from protocols.gnss.corrections import BroadcastKind
from rtserver.caster.router import Router
from rtserver.caster.server import Caster
from rtserver.caster.sockets import allow_open_files
from rtserver.caster.streams import Streams
from rtserver.caster.vrs_assignment import VrsAssignment
from rtserver.caster.vrs_requests import Delivery, SsrEpoch, VrsFrames
from rtserver.config.mountpoints import SSR_MOUNTS
from rtserver.config.options import Config
from rtserver.config.values import Address
from rtserver.ingest.files.opening import noon_of
from rtserver.monitoring.watch import Watch
from rtserver.monitoring.web.listening import serving_page
from rtserver.monitoring.web.page import StatusPage
from rtserver.products import broadcasts
from rtserver.products.datum import state_in_frame
from rtserver.service.compiling import Compilation
from rtserver.service.health import Health
from rtserver.service.warm_up import settle_memory, warm_up_relay
from rtserver.service.worker import Gate, Worker
from rtserver.tasks import background

_ATTEND_EVERY = 0.05  # s
_REVIEW_EVERY = 0.25
_SPARE_FILES = 256

log = logging.getLogger(__name__)


class Service:
    """`publish` belongs to the worker's thread, and all else to the event loop."""

    def __init__(self, config: Config) -> None:
        warm_up_relay()
        self.config = config
        self.dropped: Counter[str] = Counter()
        self.streams = Streams(config.limits.stale, noon_of(config.date) if config.date else None)
        self.router = Router(self.streams, config.rovers, self.dropped)
        self.caster = Caster(config, self.router, self.dropped)
        self.gate = Gate()
        self.compilation = Compilation(not config.stateless)
        self.worker = Worker("engine", self.dropped, self.gate)
        self.health = Health(self.caster, self.compilation, config.network.hold, self.dropped)
        self.health.workers.append(self.worker)
        for station in config.station:
            self.streams.relay(station.name).faulty = self.health.awaits_survey(station.name)
        self.watch = Watch(config, self.caster, self.health.snapshot, self.dropped)
        self.health.reporters.append(self.watch.report)
        self.page = StatusPage(self.health.snapshot, config.web, self.watch.history)
        self.on_ssr: Callable[[bytes, BroadcastKind, str], None] | None = None  # on the worker's thread
        self._assignment = VrsAssignment(self.router.requests, self._hand_over)
        self._ssr: dict[tuple[str, BroadcastKind], broadcasts.Broadcast] = {}
        self._frames = {
            SSR_MOUNTS[name]: m.helmert for name, m in self.caster.mounts.items() if name in SSR_MOUNTS
        }

    @asynccontextmanager
    async def running(self) -> AsyncIterator[dict[str, Address]]:
        """Gives the addresses that are open: "caster", and "tls" and "page" if those are."""
        wanted = self.config.limits.connections + 2 * len(self.config.station) + _SPARE_FILES
        if 0 <= (allowed := allow_open_files(wanted)) < wanted:
            log.warning("The system allows %d open files, and limits.connections needs %d.", allowed, wanted)
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(self.worker)
            await stack.enter_async_context(self.watch.running())
            addresses = await stack.enter_async_context(self.caster.serving())
            if self.config.web.enabled:
                page = serving_page(self.page, self.config.web, self.caster.access.logins)
                addresses["page"] = await stack.enter_async_context(page)
            await stack.enter_async_context(background(self._attend(), self._review()))
            yield addresses

    async def get_ready(self) -> None:
        """Until this has ended, stations are relayed and their data waits for the engine."""
        try:
            await self.compilation.run()
            settle_memory()
            self.gate.open()
        finally:
            self.gate.give_up()

    def publish(self, region: str, states: Iterable[NetworkState], arrival: float) -> None:
        """`arrival` is that of the input that completed the states, by `time.monotonic`."""
        for state in states:
            self.health.states += 1
            if self.is_late(arrival):
                self.health.late += 1
                continue
            own = state.region(region)
            self.health.note_state(own, state)
            self._assignment.serve(own, state, arrival)
            for flavour in self.router.requests.flavours.union(broadcasts.TOPICS if self.on_ssr else ()):
                self._publish_ssr(own, flavour, state)
            if self.config.web.enabled:
                self.page.observe(state, own)

    def is_late(self, arrival: float) -> bool:
        """An overloaded server skips epochs well before they are stale, and so keeps its rovers."""
        return time.monotonic() - arrival > self.config.limits.stale / 3

    def _publish_ssr(self, region: str, flavour: BroadcastKind, state: NetworkState) -> None:
        helmert = self._frames.get(flavour)
        if (region, flavour) not in self._ssr:
            frame = (helmert.name, helmert.regional) if helmert else ("", False)
            self._ssr[region, flavour] = broadcasts.open_broadcast(
                flavour, self.config.ssr.atmosphere, *frame
            )
        stream = self._ssr[region, flavour]
        if data := stream.encode(state_in_frame(state, helmert) if helmert else state):
            self._hand_over(SsrEpoch(region, flavour, data, stream.greeting()))
            if self.on_ssr and flavour in broadcasts.TOPICS:
                self.on_ssr(data, flavour, state.group)

    def _hand_over(self, delivery: Delivery) -> None:
        self.worker.post(partial(self._deliver, delivery))

    def _deliver(self, delivery: Delivery) -> None:
        self.router.deliver(delivery)
        if isinstance(delivery, VrsFrames):
            self.health.delay = time.monotonic() - delivery.arrival

    async def _attend(self) -> None:
        while True:
            await asyncio.sleep(_ATTEND_EVERY)
            if self.router.requests.pending:
                await self.worker.attempt(self._assignment.attend)

    async def _review(self) -> None:
        while True:
            await asyncio.sleep(_REVIEW_EVERY)
            self.router.review()


def announce(addresses: dict[str, Address]) -> None:
    for name, text in (
        ("page", "Status page on http"),
        ("tls", "Caster on ntrips"),
        ("caster", "Caster on ntrip"),
    ):
        if name in addresses:
            log.info("%s://%s", text, addresses[name])
