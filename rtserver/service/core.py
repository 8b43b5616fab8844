"""What every way of serving shares: states in; the caster and the status page out."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from filters.network.state import NetworkState
from rtserver.caster.router import Router
from rtserver.caster.server import Caster
from rtserver.caster.sockets import allow_open_files
from rtserver.caster.streams import Streams
from rtserver.config.options import Config
from rtserver.config.values import Address
from rtserver.ingest.files.opening import noon_of
from rtserver.monitoring.watch import Watch
from rtserver.monitoring.web.listening import serving_page
from rtserver.monitoring.web.page import StatusPage
from rtserver.mqtt.publisher import Publisher
from rtserver.products.deliveries import BroadcastFrames, Delivery, Fault, GroupEnded, LeftOut, VrsFrames
from rtserver.products.pipeline import Pipeline
from rtserver.registry import BROADCASTS
from rtserver.service.compiling import Compilation
from rtserver.service.health import Health
from rtserver.service.warm_up import settle_memory, warm_up_relay
from rtserver.service.worker import SHARE, Gate, Worker
from rtserver.tasks import background

_ATTEND_EVERY = 0.05  # s
_REVIEW_EVERY = 0.25
_SPARE_FILES = 256
# Bytes of one engine's states that may wait for the products: a dozen of the largest network's. Live states
# are late, and so skipped, long before that.
_MOST_WAITING = 64 << 20

log = logging.getLogger(__name__)


class Service:
    """The engine runs on `worker`'s thread, the products on that of `products`, and all else on the loop."""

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
        self.products = Worker("products", self.dropped, self.gate)
        self.health = Health(self.caster, self.compilation, self.dropped)
        self.health.reporters += [self.worker.report, self.products.report]
        for station in config.station:
            self.streams.relay(station.name)
        self.watch = Watch(config, self.caster, self.health.snapshot, self.dropped)
        self.health.reporters.append(self.watch.report)
        self.page = StatusPage(self.health.snapshot, config.web, self.watch.history)
        if self.watch.history:
            self.watch.history.sessions.surroundings.slopes = self.page.slopes
        self._publisher: Publisher | None = None
        frames = {name: mount.helmert for name, mount in self.caster.mounts.items() if name in BROADCASTS}
        self._pipeline = Pipeline(self.router.requests, config.ssr.atmosphere, frames)
        self.router.requests.broadcasts |= {name for name, entry in BROADCASTS.items() if entry.always}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[dict[str, Address]]:
        """Gives the addresses that are open: "caster", and "tls" and "page" if those are."""
        wanted = self.config.limits.connections + 2 * len(self.config.station) + _SPARE_FILES
        if 0 <= (allowed := allow_open_files(wanted)) < wanted:
            log.warning("The system allows %d open files, and limits.connections needs %d.", allowed, wanted)
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(self.products)  # It ends last, for the engine feeds it.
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

    def publish_on(self, publisher: Publisher) -> None:
        """From now on, the broadcasts that have a topic go to MQTT as well."""
        self._publisher = publisher
        self.router.requests.broadcasts |= {name for name, entry in BROADCASTS.items() if entry.topic}

    def publish(self, region: str, states: Iterable[NetworkState], arrival: float) -> None:
        """From the engine's thread, which does not wait for the products.

        `arrival` is that of the input that completed the states, by `time.monotonic`.
        """
        for state in states:
            share = SHARE * (state.links.nbytes + state.sky.nbytes) // _MOST_WAITING
            self.products.submit(partial(self.make_products, region, state, arrival), region, share)

    def make_products(self, region: str, state: NetworkState, arrival: float) -> None:
        """On the products' thread."""
        self.health.states += 1
        if self.is_late(arrival):
            self.health.late += 1
            return
        own = state.region(region)
        self.health.note_state(own, state)
        try:
            self._distribute(self._pipeline.run(state, region, arrival))
        finally:
            if self.config.web.enabled:
                self.page.observe(state, own)

    def is_late(self, arrival: float) -> bool:
        """An overloaded server skips epochs well before they are stale, and so keeps its rovers."""
        return time.monotonic() - arrival > self.config.limits.stale / 3

    def _distribute(self, deliveries: Iterable[Delivery]) -> None:
        """Faults are raised only at the end, for the worker to count and log, when all else is on its way."""
        faults = []
        for delivery in deliveries:
            match delivery:
                case Fault():
                    faults.append(delivery)
                case LeftOut():
                    self.dropped[f"epoch left out: {delivery.reason}"] += 1
                case GroupEnded():
                    self.health.forget(delivery.region)
                    self.page.forget(delivery.region)
                    if self._publisher:
                        self._publisher.forget(delivery.group)
                case _:
                    self.products.post(partial(self._deliver, delivery))
                    if self._publisher and isinstance(delivery, BroadcastFrames):
                        self._publisher.broadcast(delivery.data, delivery.product, delivery.group)
        if faults:
            products = ", ".join(fault.product for fault in faults)
            raise ExceptionGroup(f"an epoch is missing from {products}", [fault.error for fault in faults])

    def _deliver(self, delivery: Delivery) -> None:
        self.router.deliver(delivery)
        if isinstance(delivery, VrsFrames):
            self.health.delay = time.monotonic() - delivery.arrival

    async def _attend(self) -> None:
        while True:
            await asyncio.sleep(_ATTEND_EVERY)
            if self.router.requests.pending:
                await self.products.attempt(lambda: self._distribute(self._pipeline.siting.attend()))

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
