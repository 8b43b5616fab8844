"""Servers, rovers and bases for tests over loopback. Nothing is timed: every wait is for a condition."""

import asyncio
import io
import socket
import subprocess
from collections import Counter, defaultdict
from contextlib import asynccontextmanager, suppress

from pyrtcm import RTCMReader

from harness.support import program
from protocols.ntrip.client import download_request, upload_request
from protocols.ntrip.url import Url
from protocols.rtcm.framing import split_frames
from protocols.rtcm.relay import frame_type, heading
from rtserver.caster.router import Router
from rtserver.caster.server import Caster
from rtserver.caster.streams import Streams
from rtserver.config.options import Config
from rtserver.ingest.live.intake import Intake
from rtserver.tasks import finish

HOST = "127.0.0.1"


async def until(condition, patience=120.0, meanwhile=None):
    async with asyncio.timeout(patience):
        while not (result := condition()):
            if meanwhile:
                meanwhile()
            await asyncio.sleep(0.02 if meanwhile else 0.003)
    return result


def free_port():
    with socket.create_server((HOST, 0)) as server:
        return server.getsockname()[1]


def frames_of(data):
    return split_frames(bytes(data))[0]


def parsed(data, *types):
    """As pyrtcm reads them."""
    chosen = b"".join(frame for frame in frames_of(data) if frame_type(frame) in types)
    return [message for _, message in RTCMReader(io.BytesIO(chosen))]


def epochs_of(data):
    """A stream's bytes by the GPS second of week of the epoch that they lead up to, in order."""
    epochs, held, second = {}, b"", None
    for frame in frames_of(data):
        held += frame
        if found := heading(frame):
            second = round(found.tag / 1000) if found.system == 0 else second
            if not found.more and second is not None:
                epochs[second], held, second = held, b"", None
    return epochs


def make_certificate(folder):
    """For `localhost` alone. Returns its file and its key's."""
    files = folder / "certificate.pem", folder / "key.pem"
    request = [
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
        "-days",
        "2",
        "-subj",
        "/CN=localhost",
    ]
    named = ["-addext", "subjectAltName=DNS:localhost", "-out", files[0], "-keyout", files[1]]
    subprocess.run([program("openssl"), *request, *named], check=True, capture_output=True)
    return files


@asynccontextmanager
async def running(*command, **options):
    """A program that is ended with the block."""
    process = await asyncio.create_subprocess_exec(*map(str, command), stdin=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


def str2str(*arguments):
    return running(program("str2str"), "-r", 1000, *arguments, stderr=subprocess.DEVNULL)


class Peer(asyncio.Protocol):
    """A connection that keeps all that it is sent."""

    def __init__(self):
        self.received, self.closed = bytearray(), False

    def connection_made(self, transport):
        self.transport, self.send = transport, transport.write

    def data_received(self, data):
        self.received += data

    def connection_lost(self, error):
        self.closed = True

    @property
    def status(self):
        return bytes(self.received).partition(b"\r\n")[0].decode()

    @property
    def body(self):
        return bytes(self.received).partition(b"\r\n\r\n")[2]

    def texts(self):
        return [message.DF140 for message in parsed(self.body, 1029)]

    def bases(self):
        """The position in each 1005 or 1006."""
        return [(m.DF025, m.DF026, m.DF027) for m in parsed(self.body, 1005, 1006)]


class Peers:
    """Connections to loopback, all closed with the block."""

    def __init__(self):
        self._all = []

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        for peer in self._all:
            peer.transport.abort()
        await asyncio.sleep(0)

    async def raw(self, port, data=b"", **options):
        _, peer = await asyncio.get_running_loop().create_connection(Peer, HOST, port, **options)
        self._all.append(peer)
        peer.send(data)
        return peer

    async def asking(self, port, request, **options):
        peer = await self.raw(port, request, **options)
        await until(lambda: peer.received or peer.closed)
        return peer

    async def rover(self, port, mountpoint, gga=b"", user="", password="", **options):
        request = download_request(Url("ntrip", HOST, port, mountpoint, user, password), gga)
        return await self.asking(port, request, **options)

    async def base(self, port, mountpoint, password="upload", version=1):
        return await self.asking(
            port, upload_request(Url("ntrip", HOST, port, mountpoint, "", password), version)
        )


class Bench(Peers):
    """A caster in this process, without an engine: the test plays that part."""

    def __init__(self, config):
        super().__init__()
        self.config, self.dropped, self.taken = config, Counter(), defaultdict(bytearray)
        self.streams = Streams(config.limits.stale)
        self.router = Router(self.streams, config.rovers, self.dropped)
        self.caster = Caster(config, self.router, self.dropped)
        for station in config.station:
            sink = self._sink(self.streams.relay(station.name))
            self.caster.intakes[station.name] = Intake(
                station.name, "upload", sink, config.limits, self.dropped
            )

    def _sink(self, relay):
        def take(data, frames):
            self.taken[relay.name] += b"".join(frames)
            relay.take(frames)

        return take

    def feed(self, name, data):
        self.streams.relays[name].take(frames_of(data))
        self.router.review()


def configured(stations=("AAAA", "BBBB"), caster=None, **sections):
    pushed = [{"name": name, "source": "push", "password": "upload"} for name in stations]
    return Config.model_validate(
        {"caster": {"listen": f"{HOST}:0", **(caster or {})}, "station": pushed, **sections}
    )


@asynccontextmanager
async def bench(**options):
    async with Bench(configured(**options)) as made, made.caster.serving() as addresses:
        made.port, made.tls_port = addresses["caster"].port, addresses.get("tls", (None, None))[1]
        yield made


@asynccontextmanager
async def task(job):
    started = asyncio.create_task(job)
    try:
        yield started
    finally:
        await finish(started)
