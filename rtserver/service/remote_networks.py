"""Both ends of an MQTT broker: an engine that reports there, and a caster that is fed from there."""

import asyncio
import re
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from filters.network.state import NetworkState
from protocols.files.antex import read_antex_files
from protocols.rtcm.framing import split_frames
from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition
from rtserver.conditions.sections import alarms_json
from rtserver.config.mountpoints import RESERVED_MOUNTS
from rtserver.config.values import NAME
from rtserver.ingest.live.broker import BrokerConnection
from rtserver.monitoring.snapshot import Snapshot
from rtserver.mqtt.codec import MAX_STATIONS
from rtserver.mqtt.follower import Follower
from rtserver.mqtt.publisher import Publisher
from rtserver.service.core import Service
from rtserver.service.worker import SHARE
from rtserver.tasks import background

_STATUS_EVERY = 5  # looks at the alarms, a second apart
_MOST_STATES = 16  # of one region that may wait


def report_link(link: BrokerConnection, snapshot: Snapshot) -> None:
    snapshot.dropped.update(dict(link.dropped))
    if link.problem or not link.connected:
        problem = link.problem or "not connected yet"
        snapshot.conditions.append(Condition(Code.BROKER_PROBLEM, values={"problem": problem}))


async def publish_status(publisher: Publisher, service: Service) -> None:
    """Alarms go out when they change, and with every status. Nothing is said of single rovers."""
    standing = None
    wait = 0
    while True:
        await asyncio.sleep(1.0)
        if not publisher.connected:
            wait = 0
            continue
        snapshot = service.health.snapshot(rovers=False)
        alarms = alarms_json(snapshot.alarms)
        if alarms != standing or not wait:
            publisher.alarms(alarms)
        if not wait:
            publisher.status({key: value for key, value in snapshot.to_json().items() if key != "rovers"})
        standing = alarms
        wait = (wait + 1) % _STATUS_EVERY


class RemoteNetworks:
    def __init__(self, service: Service) -> None:
        self._service = service
        options = service.config.mqtt
        assert options.broker
        if antex := service.config.network.antex:  # for rovers that fall back on a real station
            service.streams.models.antennas = read_antex_files(antex)
        self._homes: dict[str, str] = {}  # by station: the region that we take its stream from
        on_station = self._take_station if options.stations else None
        self._follower = Follower(
            options.broker,
            options.prefix,
            self._take_state,
            on_station,
            options.regions,
            service.config.ca_file,
            service.config.limits.stale,
        )
        service.health.reporters.append(partial(report_link, self._follower))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with background(self._follower.run()):
            yield

    def _take_state(self, region: str, state: NetworkState) -> None:
        if self._is_name(region):
            job = partial(self._service.publish, region, [state], time.monotonic())
            self._service.worker.submit(job, region, SHARE // _MOST_STATES)

    def _take_station(self, region: str, name: str, data: bytes) -> None:
        """Neighbouring regions may share a station. It is taken from one, until that falls silent."""
        streams = self._service.streams
        if name not in streams.relays and not self._is_name(name):
            return
        relay = streams.relay(name)
        if self._homes.setdefault(name, region) == region or not relay.liveness.fresh:
            self._homes[name] = region
            relay.take(split_frames(data)[0])

    def _is_name(self, name: str) -> bool:
        fit = re.fullmatch(NAME, name) and name == name.upper() and name not in RESERVED_MOUNTS
        if not fit or len(self._homes) > MAX_STATIONS:
            self._service.dropped["MQTT message of an impossible station or region"] += 1
            return False
        return True
