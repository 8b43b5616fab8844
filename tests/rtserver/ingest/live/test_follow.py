import asyncio
import math
from collections import Counter
from contextlib import aclosing, asynccontextmanager, closing
from dataclasses import replace

import aiomqtt
import pytest

from harness.made_up_base import east, epoch, stream
from harness.serving import HOST, bench, free_port, make_certificate, task, until
from protocols.gnss.errors import InputError
from protocols.nmea import GgaReader
from protocols.ntrip.url import Url
from rtserver.config.caster import Limits
from rtserver.config.passwords import hash_password
from rtserver.ingest.live import reconnect
from rtserver.ingest.live.client import fetch_sourcetable, read_stream
from rtserver.ingest.live.follow import follow
from rtserver.ingest.live.intake import Intake
from tests.broker import broker


async def first_bytes(url, **options):
    async with aclosing(read_stream(url, **options)) as pieces:
        return await anext(pieces)


@asynccontextmanager
async def peer_that_sends(data):
    """It then falls silent, and leaves the connection open."""
    writers = []

    def accept(_, writer):
        writers.append(writer)
        writer.write(data)

    async with await asyncio.start_server(accept, HOST, 0) as server:
        yield server.sockets[0].getsockname()[1], writers
        for writer in writers:
            writer.close()


@pytest.mark.parametrize(("scheme", "head"), [("tcp", b""), ("ntrip", b"ICY 200 OK\r\n")])
async def test_a_stream_that_is_open_but_silent_is_connected_again(scheme, head, caplog):
    got = bytearray()
    intake = Intake("AAAA", "there", lambda data, _: got.extend(data), Limits(silence=0.3), Counter())
    async with (
        peer_that_sends(head + epoch(1)) as (port, _),
        task(follow(Url(scheme, HOST, port, "A"), intake)),
    ):
        await until(lambda: len(got) == 2 * len(epoch(1)))
    assert "silent for 0.3 s" in caplog.text


@asynccontextmanager
async def caster_that_waits_for_a_gga(table, in_head):
    """`in_head`: it drops a client whose request has none."""
    heard = []

    async def accept(reader, writer):
        with closing(writer):
            head, ggas = await reader.readuntil(b"\r\n\r\n"), GgaReader()
            if head.startswith(b"GET / "):
                writer.write(b"SOURCETABLE 200 OK\r\n\r\n%b\r\nENDSOURCETABLE\r\n" % table)
                return
            writer.write(b"ICY 200 OK\r\n")
            if found := ggas.feed(head) or (not in_head and ggas.feed(await reader.readline())):
                heard.extend(found)
                writer.write(epoch(1))

    async with await asyncio.start_server(accept, HOST, 0) as server:
        yield Url("ntrip", HOST, server.sockets[0].getsockname()[1], "HILL"), heard


@pytest.mark.parametrize("in_head", [False, True])
@pytest.mark.parametrize(("position", "latitude"), [(east(0), 52.0), (None, 52.1)])
async def test_a_caster_that_waits_for_a_gga_gets_one(in_head, position, latitude):
    got, table = bytearray(), b"STR;HILL;;RTCM 3;;2;;;;52.10;5.10;1;0"
    intake = Intake("HILL", "there", lambda data, _: got.extend(data), Limits(), Counter())
    async with (
        caster_that_waits_for_a_gga(table, in_head) as (url, heard),
        task(follow(url, intake, locate=lambda: position)),
    ):
        await until(lambda: got)
    assert math.degrees(heard[0].latitude) == pytest.approx(latitude)


async def test_a_real_casters_chunked_reply_is_read(data):
    frames, reply = [], (data / "streams/eph/orekit_rtcm3eph01.bin").read_bytes()
    intake = Intake("EPH", "there", lambda _, whole: frames.extend(whole), Limits(), Counter())
    async with peer_that_sends(reply) as (port, _), task(follow(Url("ntrip", HOST, port, "EPH"), intake)):
        await until(lambda: len(frames) == 470)


async def test_a_station_is_read_from_a_broker(tmp_path):
    got = bytearray()
    intake = Intake("AAAA", "there", lambda data, _: got.extend(data), Limits(), Counter())
    async with (
        broker(tmp_path, free_port()) as url,
        task(follow(replace(url, path="bases/a"), intake)),
        aiomqtt.Client(HOST, url.port) as base,
        asyncio.timeout(120),
    ):
        while not got:
            await base.publish("bases/a", epoch(1))
            await asyncio.sleep(0.02)
    assert got.startswith(epoch(1))


async def test_certificates_and_their_names_are_verified(tmp_path):
    certificate, key = make_certificate(tmp_path)
    async with bench(caster={"tls_listen": f"{HOST}:0", "certificate": certificate, "key": key}) as made:
        made.feed("AAAA", stream(east(0)))
        for host, trusted in (("localhost", None), (HOST, certificate)):
            with pytest.raises(InputError, match="untrusted certificate"):
                await first_bytes(Url("ntrips", host, made.tls_port, "AAAA"), ca_file=trusted)
        url = Url("ntrips", "localhost", made.tls_port, "AAAA")
        assert await first_bytes(url, ca_file=certificate) == stream(east(0), [])
        assert "AAAA" in [entry.mountpoint for entry in await fetch_sourcetable(url, ca_file=certificate)]


async def test_each_failure_says_what_to_check_and_hides_the_password():
    async with bench(user=[{"name": "anna", "password": hash_password("right")}]) as made:
        cases = {
            "check the user name and the password": Url("ntrip", HOST, made.port, "AAAA", "anna", "s3cret"),
            "check the mountpoint": Url("ntrip", HOST, made.port, "NONE", "anna", "s3cret"),
            "speaks TLS": Url("ntrips", HOST, made.port, "AAAA", "anna", "s3cret"),
            "connection refused: check the host": Url("ntrip", HOST, free_port(), "AAAA", "anna", "s3cret"),
        }
        for remedy, url in cases.items():
            with pytest.raises(InputError, match=remedy) as caught:
                await first_bytes(url)
            assert "s3cret" not in str(caught.value)


async def test_waits_double_up_to_a_limit(monkeypatch):
    waits, problems = [], []

    async def sleep(seconds):
        waits.append(seconds)

    async def attempt():
        if len(waits) == 1:
            raise ZeroDivisionError
        if len(waits) == 2:
            return "ended"
        raise InputError("refused")

    def report(problem):
        problems.append(problem)
        if len(waits) == 9:
            raise InputError("given up")

    monkeypatch.setattr(asyncio, "sleep", sleep)
    with pytest.raises(InputError, match="given up"):
        await reconnect.reconnect(attempt, report)
    assert problems[:3] == ["refused", "internal error: see the log", "ended"]
    assert all(
        limit / 2 <= wait <= limit
        for wait, limit in zip(waits, [1, 2, 4, 8, 16, 32, 60, 60, 60], strict=True)
    )
