"""Many rovers on a live `rtserver serve`: `python -m benchmarks.rovers [SECONDS] [ROVERS] [STATIONS]`.

Simulated stations upload at 1 Hz over loopback, and every rover asks for a virtual station at its own place.
The delay runs from the last station's write to the read of a rover's last byte of that epoch. This process
plays all stations and rovers, on the same machine, so its own work is part of the delay. The baseline is a
bare uvloop process that writes one fixed epoch of the same size to as many clients.
"""

import asyncio
import gc
import multiprocessing
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import uvloop

from harness.served import pushed, served
from harness.serving import HOST, Peers, until
from protocols.gnss.time import SECOND, WEEK
from protocols.nmea import format_gga
from protocols.ntrip.client import download_request
from protocols.ntrip.url import Url
from protocols.rtcm.framing import frame, split_frames
from rtserver.caster.sockets import allow_open_files
from rtserver.monitoring.history.database import reading
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation

WARM_UP = 600  # epochs, played as fast as the engine takes them
SETTLING = 12  # seconds in which the rovers connect and get their stations, for every 5,000
BASELINE = 30  # seconds at most, for the engine alone and for the bare relay
GGA_EVERY = 10


class Rover(asyncio.Protocol):
    """Notes when each epoch of a virtual station is whole. It checks no CRC, to spare the cores."""

    def __init__(self, gga, request):
        self.gga, self._request = gga, request
        self.whole, self.size, self.last = {}, 0, b""
        self._held, self._second = None, None

    def connection_made(self, transport):
        self.transport = transport
        transport.write(self._request)

    def data_received(self, data):
        if self._held is None:
            self._held, data = b"", data.partition(b"\r\n\r\n")[2]
        self.size, self.last = self.size + len(data), data
        data, at = self._held + data, 0
        while len(data) - at >= 10 and (end := at + 6 + (data[at + 1] << 8 | data[at + 2])) <= len(data):
            bits = int.from_bytes(data[at + 3 : at + 10])
            number, virtual = bits >> 44, bits >> 43 & 1
            if virtual and number == 1074:
                self._second = (bits >> 2 & (1 << 30) - 1) // 1000
            if virtual and 1074 <= number <= 1124 and not bits & 2:
                self.whole[self._second] = time.perf_counter()
            at = end
        self._held = data[at:]


async def connect(port, ggas):
    loop, rovers = asyncio.get_running_loop(), []
    for first in range(0, len(ggas), 200):
        makers = (
            partial(Rover, gga, download_request(Url("ntrip", HOST, port, "VRS"), gga))
            for gga in ggas[first : first + 200]
        )
        made = await asyncio.gather(*(loop.create_connection(maker, HOST, port) for maker in makers))
        rovers += [rover for _, rover in made]
    return rovers


async def each_second(count, act, process, rovers=()):
    """Returns the share of a core that `process` used meanwhile. Rovers report between the epochs."""
    start, used = time.perf_counter(), sum(process.cpu_times()[:2])
    for step in range(count):
        act()
        await asyncio.sleep(start + step + 0.7 - time.perf_counter())
        for rover in rovers[step % GGA_EVERY :: GGA_EVERY]:
            if not rover.transport.is_closing():
                rover.transport.write(rover.gga)
        await asyncio.sleep(start + step + 1 - time.perf_counter())
    return (sum(process.cpu_times()[:2]) - used) / count


def bare_relay(pipe, data):
    clients = []

    class Client(asyncio.Protocol):
        def connection_made(self, transport):
            transport.write(b"ICY 200 OK\r\n\r\n")
            clients.append(transport)

    async def run():
        server = await asyncio.get_running_loop().create_server(Client, HOST, 0, backlog=4096)
        pipe.send(server.sockets[0].getsockname()[1])
        while not pipe.poll():  # which also ends it when the benchmark has gone
            for transport in clients:
                if not transport.is_closing():
                    transport.write(data)
            await asyncio.sleep(1 - time.time() % 1)

    uvloop.run(run())


async def relay_load(ggas, epoch, seconds):
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(
        target=bare_relay, args=(theirs, epoch), daemon=True
    )
    process.start()
    rovers = await connect(await asyncio.to_thread(ours.recv), ggas)
    await until(lambda: all(rover.size for rover in rovers))
    load = await each_second(seconds, list, psutil.Process(process.pid), rovers)
    ours.send("stop")
    await asyncio.to_thread(process.join)
    return load


def places(stations, count):
    """Each at random in the triangle of a station and its two nearest."""
    points, random = np.array([station.marker for station in stations.values()]), np.random.default_rng(1)
    nearest = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1)[:, :3]
    corners = points[nearest[random.integers(len(points), size=count)]]
    return np.einsum("rk,rkx->rx", random.dirichlet([1] * corners.shape[1], count), corners)


async def measure(folder, seconds, count, stations):
    short, settling = min(seconds, BASELINE), SETTLING * -(-count // 5000)
    simulation = Simulation(
        Scenario(stations=stations, duration=WARM_UP + short + settling + seconds, rovers=0)
    )
    epochs = iter([(moment.time % WEEK // SECOND, moment.stations) for moment in simulation])
    ggas = [format_gga(tuple(place)) for place in places(simulation.stations, count)]
    limits = {"connections": count + stations + 10, "connections_per_address": count + stations + 10}
    async with (
        served(folder / "c.toml", station=pushed(*simulation.stations), limits=limits) as server,
        Peers() as peers,
    ):
        process, sent = psutil.Process(server.process.pid), {}
        bases = {name: await peers.base(server.port, name) for name in simulation.stations}

        def upload():
            second, streams = next(epochs)
            for name, data in streams:
                bases[name].send(data)
            sent[second] = time.perf_counter()
            return second

        for _ in range(WARM_UP):
            await server.until_second(upload())
        alone = await each_second(short, upload, process)
        rovers = (await asyncio.gather(connect(server.port, ggas), each_second(settling, upload, process)))[0]
        gc.collect()
        gc.freeze()
        before = sum(rover.size for rover in rovers)
        loaded = await each_second(seconds, upload, process, rovers)
        await asyncio.sleep(1)
        memory, status = process.memory_info().rss, await server.status()
        for rover in rovers:
            rover.transport.abort()
        await server.stop()
    scored = list(sent)[-seconds:]
    delays = np.array(
        [[rover.whole.get(second, np.nan) - sent[second] for second in scored] for rover in rovers]
    )
    size = round((sum(rover.size for rover in rovers) - before) / count / seconds)
    relay = await relay_load(ggas, sized_like(rovers[0].last, size), short)
    return delays, size, alone, loaded, relay, memory, Counter(status["dropped"])


def sized_like(sample, size):
    """`size` bytes in as many frames as a real epoch has, so that the clients have the same work."""
    count = max(len(split_frames(sample)[0]), size // 1000 + 1)
    return count * frame(bytes(max(size // count - 6, 4)))


def main(seconds=300, rovers=5000, stations=100):
    allow_open_files(rovers + stations + 256)
    with tempfile.TemporaryDirectory() as folder:
        delays, size, alone, loaded, relay, memory, dropped = uvloop.run(
            measure(Path(folder), seconds, rovers, stations)
        )
        with reading(Path(folder, "c.history.sqlite")) as history:
            (sessions,) = history.execute("SELECT count(*) FROM sessions").fetchone()
    median, high, worst = 1e3 * np.nanpercentile(delays, [50, 99, 100])
    lost, extra = np.isnan(delays).sum(), loaded - alone
    rows = {
        f"{stations} stations, {rovers:,} rovers, {seconds} s": (
            f"{lost:,} epochs lost",
            f"of {delays.size:,}",
        ),
        "Delay: median, 99th percentile, worst": (
            f"{median:.0f}, {high:.0f}, {worst:.0f} ms",
            f"{size} B an epoch",
        ),
        "Server's share of a core": (f"{loaded:.1%}", f"without rovers {alone:.1%}"),
        "Of that, for the rovers": (
            f"{extra:.1%}",
            f"{extra / relay:.1f} times the bare relay's {relay:.1%}",
        ),
        "Server's memory": (f"{memory / 1e6:.0f} MB", f"drops: {dict(+dropped) or 'none'}"),
        "Sessions in the history": (f"{sessions:,}", ""),
    }
    for name, cells in rows.items():
        print("|", " | ".join([name, *cells]), "|")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
