"""Serving logged data as if it were live, without a configuration file."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from filters.network.state import NetworkState
from protocols.files.packing import unpack
from protocols.files.recording import Kind
from protocols.gnss.errors import InputError
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Station
from protocols.gnss.time import MINUTE, SECOND
from protocols.rtcm.decoder import Event, Message
from protocols.rtcm.encoder import Encoder
from protocols.rtcm.framing import split_frames
from rtserver.config.caster import CasterOptions
from rtserver.config.mountpoints import RESERVED_MOUNTS
from rtserver.config.operations import LogOptions, WebOptions
from rtserver.config.options import Config
from rtserver.config.values import Address, parse_address
from rtserver.engine.engine import Engine
from rtserver.monitoring.logs import set_up_logging
from rtserver.recording.entries import Start
from rtserver.recording.player import Player
from rtserver.service.compiling import Compilation
from rtserver.service.core import Service, announce
from rtserver.tasks import run_until_stopped

_GRAIN = SECOND // 4  # what is closer in time goes into one step
_LONGEST_PAUSE = 2 * MINUTE  # longer gaps in the data are cut out
_STATUS_EVERY = 0.5  # s

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Step:
    """What happens at one moment."""

    time: int | None
    engine: Engine
    survey: Mapping[str, Station]
    streams: list[tuple[str, bytes]] = field(default_factory=list)  # RTCM 3, after its station's name
    states: list[NetworkState] = field(default_factory=list)


def event_steps(
    engine: Engine, events: Iterable[tuple[str, Event]], stations: Mapping[str, Station] = {}
) -> Iterator[Step]:
    """From events in time order. `stations` are the surveyed ones."""
    encoders: dict[str, Encoder] = {}
    step = Step(None, engine, stations)
    for name, event in events:
        step.states += engine.push(name, event)
        if isinstance(event, Epoch) and (step.time is None or abs(event.time - step.time) > _GRAIN):
            yield step
            step = Step(event.time, engine, stations)
        if name and not isinstance(event, Message):
            encoder = encoders.get(name) or encoders.setdefault(name, Encoder((len(encoders) + 1) % 2048))
            with suppress(OverflowError):  # a file may hold an ephemeris that RTCM cannot
                step.streams.append((name, encoder.encode(event)))
    step.states += engine.finish()
    yield step


def recording_steps(player: Player) -> Iterator[Step]:
    step = None
    survey = dict[str, Station]()
    for entry, states in player.steps():
        if entry.kind == Kind.START:
            survey = unpack(entry.payload, Start).stations
        elif entry.kind == Kind.SURVEY:
            survey = unpack(entry.payload, dict[str, Station])
        if player.engine is None:
            continue
        step = step or Step(None, player.engine, survey)
        step.states += states
        if entry.kind == Kind.DATA and entry.station:
            step.streams.append((entry.station, entry.payload))
        if entry.kind in (Kind.DATA, Kind.TICK):
            step.time = step.time or entry.time
            if states or abs(entry.time - step.time) > _GRAIN:
                step.time = entry.time
                yield step
                step = None
    if step:
        yield step


def play(
    steps: Iterator[Step],
    listen: str = "127.0.0.1:2101",
    speed: float = 1.0,
    on_state: Callable[[NetworkState], None] | None = None,
    page: str | None = None,
    on_ready: Callable[[dict[str, Address]], None] = announce,
    names: Iterable[str] = (),
) -> None:
    """Serve the steps at `speed` times their own pace, or unpaced at 0, until they end or we are stopped.

    `on_state` gets every state, on the engine's thread. `on_ready` gets the addresses "caster" and "page".
    The stations in `names` have their mountpoints from the start; others get theirs with their first data.
    """
    web = WebOptions()
    if page:
        web = web.model_copy(update={"listen": _address(page, "The page's address")})
    if web.listen and not web.listen.loopback:
        raise InputError("The page shows rovers' positions and has no login here: keep it on 127.0.0.1.")
    config = Config(caster=CasterOptions(listen=_address(listen, "--listen"), public=True), web=web)
    set_up_logging(LogOptions())
    if not config.caster.listen.loopback:
        log.warning("Anyone who can reach %s is served, without a login.", config.caster.listen)
    asyncio.run(Compilation().fill_cache())  # data that is not live can wait for that
    if first := next(steps, None):
        service = Service(config)
        for name in set(names) - set(RESERVED_MOUNTS):
            service.streams.relay(name)
        run_until_stopped(_Playback(service, speed, on_state).run(first, steps, on_ready))


def _address(text: str, option: str) -> Address:
    try:
        return parse_address(text)
    except InputError as error:
        raise InputError(f"{option}: {error}.") from None


class _Playback:
    def __init__(
        self, service: Service, speed: float, on_state: Callable[[NetworkState], None] | None
    ) -> None:
        self._service = service
        self._speed = speed
        self._on_state = on_state
        self._tails: dict[str, bytes] = {}
        self._time: int | None = None
        self._due = self._looked = 0.0

    async def run(
        self, first: Step, steps: Iterator[Step], on_ready: Callable[[dict[str, Address]], None]
    ) -> None:
        service = self._service
        step: Step | None = first
        await service.get_ready()
        async with service.running() as addresses:
            on_ready(addresses)
            while step:
                await self._wait_for(step.time)
                self._relay(step)
                await self._publish(step)
                if time.monotonic() - self._looked > _STATUS_EVERY:
                    self._looked = time.monotonic()
                    service.health.note_engine(await service.worker.call(step.engine.describe))
                step = await service.worker.call(lambda: next(steps, None))

    async def _wait_for(self, moment: int | None) -> None:
        """Time that the engine has lost is made up for, but no more than a second of it."""
        before = self._time
        self._time = moment or self._time
        now = time.monotonic()
        if self._speed and before and moment and 0 <= moment - before < _LONGEST_PAUSE:
            self._due = max(self._due + (moment - before) / SECOND / self._speed, now - 1.0)
        else:
            self._due = now
        await asyncio.sleep(self._due - now)

    def _relay(self, step: Step) -> None:
        streams = self._service.streams
        streams.models.antennas = step.engine.antennas
        streams.date = step.engine.time or step.time or streams.date
        for name, data in step.streams:
            if name not in RESERVED_MOUNTS:
                frames, self._tails[name] = split_frames(self._tails.get(name, b"") + data)
                relay = streams.relay(name)
                relay.survey(step.survey.get(name))
                relay.take(frames)

    async def _publish(self, step: Step) -> None:
        """Logged data can wait for the products, so none of its states is dropped."""
        service = self._service
        region = service.config.mqtt.region
        for state in step.states:
            await service.products.attempt(partial(service.make_products, region, state, time.monotonic()))
            if self._on_state:
                await service.worker.call(partial(self._on_state, state))
