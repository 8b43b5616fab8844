"""Whatever one peer does, memory stays bounded and a good rover's stream stays whole."""

import asyncio
import random
import socket
import tracemalloc
from contextlib import asynccontextmanager

from harness.made_up_base import east, epoch
from harness.serving import bench, until
from protocols.nmea import format_gga
from protocols.rtcm.framing import frame

FILLER = frame((4094 << 4).to_bytes(2) + bytes(1000))


@asynccontextmanager
async def beside_a_good_rover(**limits):
    async with bench(limits={"source_rate": 10**9, **limits}) as made:
        base, rover = await made.base(made.port, "AAAA"), await made.rover(made.port, "AAAA")
        sent = bytearray()

        async def go_on_until(condition, filler=b""):
            async with asyncio.timeout(120):
                while not sent or not condition():
                    base.send(data := filler + epoch(len(sent) % 1000))
                    sent.extend(data)
                    await until(lambda: rover.received.endswith(data))

        made.go_on_until = go_on_until
        await go_on_until(lambda: True)
        tracemalloc.start()
        try:
            yield made
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert rover.body == sent
        assert peak < 5e6  # with the test's own copies


def pour(peer, data):
    """As much as the connection takes. True once it is closed."""
    if not peer.transport.is_closing() and not peer.transport.get_write_buffer_size():
        peer.send(data)
    return peer.closed


async def test_a_rover_that_never_reads():
    async with beside_a_good_rover() as made:
        deaf = await made.rover(made.port, "AAAA")
        deaf.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        deaf.transport.pause_reading()
        await made.go_on_until(lambda: len(made.router.clients) == 1, 8 * FILLER)
        assert made.dropped["client that does not read"] == 1


async def test_a_handshake_that_never_ends():
    async with beside_a_good_rover(handshake=2) as made:
        silent, slow = await made.raw(made.port), await made.raw(made.port, b"GET /AAAA HTTP/1.0\r\n")
        await made.go_on_until(lambda: pour(slow, b"a") and silent.closed)
        assert made.dropped["handshake that took too long"] == 2


async def test_an_endless_header():
    async with beside_a_good_rover() as made:
        peer = await made.raw(made.port, b"GET /AAAA HTTP/1.0\r\n")
        await made.go_on_until(lambda: pour(peer, b"X-More: and more\r\n" * 5000))
        assert made.dropped["request too long"] == 1


async def test_a_base_that_sends_noise():
    async with beside_a_good_rover() as made:
        base, listener = await made.base(made.port, "BBBB"), await made.rover(made.port, "BBBB")
        noise = random.Random(1)
        await made.go_on_until(lambda: pour(base, noise.randbytes(50_000)))
        assert "no RTCM 3" in made.caster.intakes["BBBB"].problem
        assert listener.body == b""


async def test_a_rover_that_floods_us_with_positions():
    async with beside_a_good_rover(gga_interval=1000) as made:
        peer = await made.rover(made.port, "VRS", format_gga(east(0)))
        first = made.router.requests.take()[0]
        await made.go_on_until(lambda: pour(peer, format_gga(east(50)) * 200))
        assert made.dropped["client that sends too much"] == 1
        assert made.dropped["GGA that came too soon"] > 100
        assert made.router.requests.take()[0] == dict.fromkeys(first)
