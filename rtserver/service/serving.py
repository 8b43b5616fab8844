"""`rtserver serve`, from reading the configuration to a clean stop."""

import asyncio
import logging
import signal
from pathlib import Path

from protocols.gnss.errors import InputError
from rtserver import __version__
from rtserver.caster.forward import Forward
from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition
from rtserver.conditions.wording import sentence
from rtserver.config.load import load_config
from rtserver.config.options import Config
from rtserver.config.products import ForwardOptions
from rtserver.monitoring.logs import set_up_logging
from rtserver.monitoring.snapshot import ForwardStatus, Snapshot
from rtserver.service.accounts import follow_accounts
from rtserver.service.core import Service, announce
from rtserver.service.local_network import LocalNetwork
from rtserver.service.network_setup import read_survey
from rtserver.service.remote_networks import RemoteNetworks
from rtserver.tasks import background, finish, on_signal, run_until_stopped

_RELOADED = ("station", "user", "ephemeris", "forward", "rovers", "log")
_RELOADED_KEYS = {
    "caster": ("certificate", "key", "public", "chunked", "network", "country"),
    "network": ("stations", "hold", "believe"),
}

log = logging.getLogger(__name__)


def serve_file(path: Path) -> None:
    if hasattr(signal, "SIGHUP"):  # until the loop takes it over
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    config = load_config(path)
    set_up_logging(config.log)
    log.info("rtserver %s is starting", __version__)
    run_until_stopped(_Server(path, config).run())
    log.info("Stopped")


def reloaded(running: Config, read: Config) -> Config:
    """The running configuration, with all of the new one that can change without a restart."""
    if read.stateless != running.stateless:
        raise InputError("station: a restart is needed to go from no stations to some, or back.")
    changes = {name: getattr(read, name) for name in _RELOADED}
    for name, keys in _RELOADED_KEYS.items():
        values = {key: getattr(getattr(read, name), key) for key in keys}
        changes[name] = getattr(running, name).model_copy(update=values)
    return running.model_copy(update=changes)


class _Server:
    def __init__(self, path: Path, config: Config) -> None:
        self._path = path
        self._service = Service(config)
        self._network = (RemoteNetworks if config.stateless else LocalNetwork)(self._service)
        self._forwards: dict[ForwardOptions, tuple[Forward, asyncio.Task[None]]] = {}
        self._refused: Condition | None = None  # stands until a reload succeeds
        self._service.health.reporters.append(self._report)

    async def run(self) -> None:
        hung_up = asyncio.Event()
        if hasattr(signal, "SIGHUP"):
            on_signal(signal.SIGHUP, hung_up.set)
        async with (
            self._service.running() as addresses,
            self._network.running(),
            background(follow_accounts(self._path, self._service)),
        ):
            try:
                announce(addresses)
                await self._arrange_forwards()
                await self._service.get_ready()
                log.info("The network is running")
                while True:
                    await hung_up.wait()
                    hung_up.clear()
                    await self._reload()
                    await self._arrange_forwards()
            finally:
                self._service.gate.give_up()
                await finish(*(task for _, task in self._forwards.values()))

    async def _reload(self) -> None:
        service = self._service
        try:
            read = await asyncio.to_thread(load_config, self._path)
            config = reloaded(service.config, read)
            survey = await asyncio.to_thread(read_survey, config)
            service.caster.configure(config)
        except (InputError, OSError) as error:
            self._refused = Condition(Code.RELOAD_REFUSED, values={"problem": str(error)})
            log.error("Going on as before: %s", sentence(self._refused))
            return
        service.config = config
        service.router.options = config.rovers
        self._refused = None
        set_up_logging(config.log)
        if isinstance(self._network, LocalNetwork):
            await self._network.reload(config, survey)
        if waiting := [name for name in Config.model_fields if getattr(config, name) != getattr(read, name)]:
            log.warning("These changes need a restart: %s", ", ".join(waiting))
        service.watch.event("the configuration was reloaded")
        log.info("Reloaded: %d stations, %d users", len(config.station), len(config.user))

    async def _arrange_forwards(self) -> None:
        service = self._service
        await finish(
            *(self._forwards.pop(key)[1] for key in self._forwards.keys() - set(service.config.forward))
        )
        for options in service.config.forward:
            if options not in self._forwards:
                forward = Forward(options, service.config, service.router, service.dropped)
                self._forwards[options] = forward, asyncio.create_task(forward.run())

    def _report(self, snapshot: Snapshot) -> None:
        for forward, _ in self._forwards.values():
            destination = str(forward.options.to)
            snapshot.forwards[destination] = ForwardStatus(forward.connected, forward.problem)
            if forward.problem:
                values = {"mountpoint": forward.options.mountpoint, "problem": forward.problem}
                snapshot.conditions.append(Condition(Code.FORWARD_PROBLEM, destination, values))
        if self._refused:
            snapshot.conditions.append(self._refused)
