"""An engine's side of the broker."""

import asyncio
import contextlib
import json
import threading
import time
from collections import defaultdict, deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from filters.network.state import NetworkState
from protocols.gnss.errors import InputError
from protocols.ntrip.url import Url
from rtserver.ingest.live.broker import PART, SENT, BrokerConnection, largest_packet
from rtserver.mqtt.codec import StateCodec
from rtserver.registry import BROADCASTS

VERSION = 1
# Bytes that may wait for a slow broker. Beyond that, messages are dropped so that memory stays bounded.
_MAX_WAITING = 1 << 25
_OVERHEAD = 200  # bytes that a waiting message takes beyond its payload
_PACKET_HEAD = 100  # bytes that a packet takes beyond its topic and payload, at most
# Bytes. A broker that states no limit and hangs up is suspected of having one, once a message was this large.
_LARGE = 1 << 16
_OFFLINE = json.dumps({"version": VERSION, "online": False})


def _of_group(group: str, leaf: str) -> str:
    """The first group of stations has no name, and keeps the topics of an engine that has no other."""
    return f"group/{group}/{leaf}" if group else leaf


class Publisher(BrokerConnection):
    """Its methods never block, and any thread may call them. Nothing is kept while the broker is away."""

    def __init__(
        self, url: Url, prefix: str, region: str, ca_file: Path | None = None, max_age: float = 3.0
    ) -> None:
        super().__init__(url, ca_file, max_age)
        self._root = f"{prefix}/{region}"
        self._codecs = defaultdict[str, StateCodec](StateCodec)  # by group
        self._waiting: deque[tuple[str, bytes, int]] = deque()
        self._waiting_bytes = 0
        self._sent_large = False  # on this connection
        self._lock = threading.Lock()
        self._ready = asyncio.Event()

    def state(self, state: NetworkState) -> None:
        """This one encodes, so call it from the engine's thread."""
        payload = self._codecs[state.group].encode(state) if self.connected else b""
        self._put(_of_group(state.group, "state"), payload)

    def station(self, name: str, data: bytes) -> None:
        self._put(f"station/{name}", data)

    def broadcast(self, data: bytes, product: str = "SSR", group: str = "") -> None:
        """One epoch of a broadcast. It is published if the registry gives it a topic."""
        if topic := BROADCASTS[product].topic:
            self._put(_of_group(group, topic), data)

    def forget(self, group: str) -> None:
        self._codecs.pop(group, None)

    def status(self, status: dict[str, Any]) -> None:
        self._put("status", json.dumps({**status, "version": VERSION, "online": True}).encode())

    def alarms(self, alarms: Sequence[object]) -> None:
        """All that stand now."""
        self._put("alarms", json.dumps({"version": VERSION, "alarms": list(alarms)}).encode())

    async def run(self) -> None:
        """Until it is cancelled."""
        self._loop = asyncio.get_running_loop()
        await self._keep(self._send, [], will=aiomqtt.Will(f"{self._root}/status", _OFFLINE, retain=True))

    def _put(self, topic: str, payload: bytes) -> None:
        with self._lock:
            if not self.connected:
                self.dropped["MQTT message while the broker was away"] += 1
            elif self._waiting_bytes > _MAX_WAITING:
                self.dropped["MQTT message not sent in time"] += 1
            elif payload:
                self._waiting.append((topic, payload, time.time_ns()))
                self._waiting_bytes += len(payload) + _OVERHEAD
                if len(self._waiting) == 1:
                    self._loop.call_soon_threadsafe(self._ready.set)

    async def _send(self, client: aiomqtt.Client) -> None:
        self._sent_large = False
        sending = asyncio.create_task(self._drain(client))
        # Nothing is subscribed to, so this ends only when the connection does.
        watching = asyncio.ensure_future(anext(client.messages))
        try:
            for task in (await asyncio.wait([sending, watching], return_when=asyncio.FIRST_COMPLETED))[0]:
                task.result()
        except aiomqtt.MqttError as error:
            if self._sent_large and largest_packet(client) is None:
                raise InputError(
                    f"{self.url}: the connection to the broker was lost ({error}) after a message of over "
                    f"{_LARGE // 1000} kB. If that recurs, raise the broker's limit on the size of a packet"
                ) from None
            raise
        except asyncio.CancelledError:
            with contextlib.suppress(aiomqtt.MqttError):  # a clean goodbye discards the will
                await client.publish(f"{self._root}/status", _OFFLINE, retain=True, timeout=1.0)
            raise
        finally:
            sending.cancel()
            watching.cancel()
            await asyncio.gather(sending, watching, return_exceptions=True)

    async def _drain(self, client: aiomqtt.Client) -> None:
        while True:
            self._ready.clear()
            while self._waiting:
                with self._lock:
                    topic, payload, sent = self._waiting.popleft()
                    self._waiting_bytes -= len(payload) + _OVERHEAD
                if time.time_ns() - sent > self._max_age:
                    self.dropped["MQTT message not sent in time"] += 1
                    continue
                await self._publish(client, topic, payload, sent)
            await self._ready.wait()

    async def _publish(self, client: aiomqtt.Client, leaf: str, payload: bytes, sent: int) -> None:
        """A broker hangs up on a packet beyond its limit, so a state is split, and all else is dropped."""
        topic = f"{self._root}/{leaf}"
        limit = largest_packet(client)
        room = limit - len(topic.encode()) - _PACKET_HEAD if limit else len(payload)
        kind = "station" if leaf.startswith("station/") else leaf.rpartition("/")[2]
        if len(payload) > room and (kind != "state" or room <= 0):
            self.dropped["MQTT message beyond the broker's limit"] += 1
            if not self.problem:
                self._complain(
                    f"{self.url}: the topic {leaf} is not sent, since the broker takes packets of at most "
                    f"{limit} bytes: raise that limit, which mosquitto calls max_packet_size"
                )
            return
        self._sent_large = self._sent_large or len(payload) > _LARGE
        starts = range(0, len(payload), room)
        for number, start in enumerate(starts, 1):
            stamp = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            part = [(PART, f"{number}/{len(starts)}")] if len(starts) > 1 else []
            stamp.UserProperty = [(SENT, str(sent)), *part]
            await client.publish(
                topic, payload[start : start + room], retain=leaf == "status", properties=stamp
            )
