"""The side of a caster without stations: fresh states and station streams, from any number of engines."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import aiomqtt

from filters.network.state import NetworkState
from protocols.gnss.errors import InputError
from protocols.ntrip.url import Url
from rtserver.ingest.live.broker import PART, SENT, BrokerConnection
from rtserver.mqtt.codec import StateCodec
from rtserver.mqtt.parts import Parts

# Streams of states that are followed, one for each group of each region. It bounds the memory that whoever
# publishes on the broker can make us use.
_MAX_STREAMS = 1024


@dataclass(slots=True)
class _Stream:
    codec: StateCodec = field(default_factory=StateCodec)
    run: int | None = None
    time: int = 0


def _property(message: aiomqtt.Message, name: str) -> str:
    return str(dict(getattr(message.properties, "UserProperty", ())).get(name, ""))


class Follower(BrokerConnection):
    """Calls `on_state(region, state)` and `on_station(region, name, data)` on the event loop.

    Neither gets what was retained, or published more than `max_age` seconds ago by this machine's clock.
    """

    def __init__(
        self,
        url: Url,
        prefix: str,
        on_state: Callable[[str, NetworkState], None],
        on_station: Callable[[str, str, bytes], None] | None = None,
        regions: Sequence[str] = (),
        ca_file: Path | None = None,
        max_age: float = 3.0,
    ) -> None:
        super().__init__(url, ca_file, max_age)
        self._prefix = prefix
        self._on_state = on_state
        self._on_station = on_station
        leaves = ["state", "group/+/state"]
        if on_station:
            leaves.append("station/+")
        self._topics = [f"{prefix}/{region}/{leaf}" for region in regions or "+" for leaf in leaves]
        self._streams: dict[str, _Stream] = {}  # by topic
        self._parts = Parts(self.dropped)

    async def run(self) -> None:
        """Until it is cancelled."""
        await self._keep(self._receive, self._topics)

    async def _receive(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            region, _, leaf = message.topic.value.removeprefix(f"{self._prefix}/").partition("/")
            if not self._is_fresh(message):
                continue
            if not leaf.startswith("station/"):
                await self._take_state(region, message)
            elif self._on_station:
                self._on_station(region, leaf.removeprefix("station/"), message.payload)

    def _is_fresh(self, message: aiomqtt.Message) -> bool:
        sent = _property(message, SENT)
        if message.retain or not (sent.isdecimal() and len(sent) < 20):
            self.dropped["MQTT message that is retained or has no time"] += 1
            return False
        if abs(time.time_ns() - int(sent)) > self._max_age:
            self.dropped["stale MQTT message"] += 1
            self._complain(
                f"{self.url}: messages are over {self._max_age / 1e9:g} s old, and are dropped: "
                "check the load, and that the clocks of engine and caster are set"
            )
            return False
        return True

    async def _take_state(self, region: str, message: aiomqtt.Message) -> None:
        topic = message.topic.value
        payload = self._parts.join(topic, _property(message, SENT), _property(message, PART), message.payload)
        if payload is None:
            return
        stream = self._streams.get(topic, _Stream())
        try:
            state = await asyncio.to_thread(stream.codec.decode, payload)
        except InputError as error:
            self.dropped["unreadable network state"] += 1
            self._complain(f"{self.url}: topic {topic!r}: {error}")
            return
        if state.run == stream.run and state.time <= stream.time:
            self.dropped["network state that is not the newest"] += 1
        elif topic not in self._streams and len(self._streams) >= _MAX_STREAMS:
            self.dropped["network state of one region too many"] += 1
        elif self._is_fresh(message):  # decoding took time
            self._streams[topic] = stream
            stream.run = state.run
            stream.time = state.time
            self.problem = ""
            self._on_state(region, state)
