"""The caster and the client against programs that others wrote."""

import asyncio
import queue
import subprocess
import threading
from collections import Counter

import pytest
from pygnssutils import GNSSNTRIPClient

from harness.made_up_base import east, epoch, stream
from harness.serving import HOST, bench, frames_of, free_port, make_certificate, running, str2str, task, until
from harness.support import program
from protocols.ntrip.sourcetable import parse_sourcetable
from protocols.ntrip.url import Url
from protocols.rtcm.relay import heading
from rtserver.caster.forward import Forward
from rtserver.config.caster import Limits
from rtserver.config.passwords import hash_password
from rtserver.config.products import ForwardOptions
from rtserver.ingest.live.follow import follow
from rtserver.ingest.live.intake import Intake

USERS = [{"name": "anna", "password": hash_password("secret")}]
LOG = stream(east(0), range(50))


async def test_str2str_as_a_rover_sends_its_position_and_gets_the_nearest_station(tmp_path):
    async with bench(user=USERS) as made:
        out, url = tmp_path / "got.rtcm3", f"ntrip://anna:secret@{HOST}:{made.port}/NEAR"

        def feed():
            made.feed("AAAA", stream(east(0), [1], 1))
            made.feed("BBBB", stream(east(20), [1], 2))

        async with str2str("-in", url, "-out", out, "-p", 52, 5.25, 50, "-n", 1000):
            await until(lambda: out.exists() and out.stat().st_size > 500, meanwhile=feed)
        assert {found.station_id for found in map(heading, frames_of(out.read_bytes())) if found} == {2}


async def test_str2str_as_an_uploading_base():
    async with bench() as made:
        writers = []
        async with await asyncio.start_server(lambda _, writer: writers.append(writer), HOST, 0) as receiver:
            source = f"tcpcli://{HOST}:{receiver.sockets[0].getsockname()[1]}"
            async with str2str("-in", source, "-out", f"ntrips://:upload@{HOST}:{made.port}/AAAA"):
                await until(lambda: writers)
                await until(lambda: made.taken["AAAA"], meanwhile=lambda: writers[0].write(epoch(99)))
                writers[0].write(LOG)
                await until(lambda: made.taken["AAAA"].endswith(LOG))
            writers[0].close()


async def test_str2str_as_the_upstream_caster():
    async with bench() as made:
        port, got = free_port(), bytearray()
        intake = Intake("UP", "up", lambda data, _: got.extend(data), Limits(), Counter())
        async with (
            str2str("-in", f"ntrip://{HOST}:{made.port}/AAAA", "-out", f"ntripc://me:mine@:{port}/UP"),
            task(follow(Url("ntrip", HOST, port, "UP", "me", "mine"), intake)),
        ):
            await until(lambda: intake.connected, meanwhile=lambda: made.feed("AAAA", epoch(99)))
            made.feed("AAAA", LOG)
            await until(lambda: got.endswith(LOG))


@pytest.mark.parametrize(("tls", "chunked"), [(False, False), (False, True), (True, True)])
async def test_pygnssutils_as_an_ntrip_2_rover(tmp_path, tls, chunked):
    certificate, key = make_certificate(tmp_path)
    caster = {"chunked": chunked, "tls_listen": f"{HOST}:0", "certificate": certificate, "key": key}
    async with bench(user=USERS, caster=caster) as made:
        got, stop = queue.Queue(), threading.Event()
        with GNSSNTRIPClient(tlscrtpath=str(certificate), verbosity=-1) as client:
            client.run(
                server=HOST, port=made.tls_port if tls else made.port, https=tls, selfsign=True,
                mountpoint="NEAR", ntripuser="anna", ntrippassword="secret",
                output=got, stopevent=stop,
                ggainterval=1, ggamode=1, reflat=52.0, reflon=5.01, refalt=50.0,
            )  # fmt: skip
            await until(lambda: got.qsize() > 20, meanwhile=lambda: made.feed("AAAA", stream(east(0))))
        assert {message.identity for _, message in list(got.queue)} >= {"1006", "1074"}


@pytest.mark.parametrize("options", [[], ["-H", "Ntrip-Version: Ntrip/2.0"]])
async def test_curl_gets_the_sourcetable(options):
    async with bench(user=USERS, caster={"country": "nld"}) as made:
        made.feed("AAAA", LOG)
        command = program("curl"), "-sSf", "--noproxy", "*", *options, f"http://{HOST}:{made.port}/"
        async with running(*command, stdout=subprocess.PIPE) as curl:
            table = (await curl.communicate())[0]
    streams = {stream.mountpoint: stream for stream in parse_sourcetable(table)}
    assert table.endswith(b"ENDSOURCETABLE\r\n")
    assert {name: (s.nmea, s.solution) for name, s in streams.items()} == {
        **dict.fromkeys(("NET", "NET7", "NET_LEGACY", "VRS_LEGACY"), (True, True)),
        "VRS": (True, True), "VRS7": (True, True), "NEAR": (True, False), "SSR": (False, True),
        "SSR_RTCM": (False, True), "SSR_STD": (False, True), "SSR_RTCM_STD": (False, True),
        "SPARTN": (False, True), "AAAA": (False, False), "BBBB": (False, False),
    }  # fmt: skip
    assert b"STR;AAAA;AAAA;RTCM 3.2;1006,1074;2;GPS;rtserver;NLD;52.00;5.00;0;0;rtserver;none;B;N;" in table


async def test_ntrip_1_gets_the_sourcetable_for_an_unknown_mountpoint():
    async with bench() as made:
        peer = await made.asking(made.port, b"GET /NONE HTTP/1.0\r\nUser-Agent: NTRIP x\r\n\r\n")
        await until(lambda: peer.closed)
        assert peer.status == "SOURCETABLE 200 OK"
        assert peer.body.endswith(b"ENDSOURCETABLE\r\n")


@pytest.mark.parametrize(("version", "mountpoint"), [(1, "AAAA"), (2, "NEAR")])
async def test_a_stream_is_forwarded_to_another_caster(version, mountpoint):
    async with bench() as ours, bench() as theirs:
        to = f"ntrip://:upload@{HOST}:{theirs.port}/BBBB"
        options = ForwardOptions(mountpoint=mountpoint, to=to, version=version, position=east(1))
        forward = Forward(options, ours.config, ours.router, ours.dropped)
        async with task(forward.run()):
            await until(lambda: theirs.taken["BBBB"], meanwhile=lambda: ours.feed("AAAA", stream(east(0))))
            ours.feed("AAAA", LOG)
            await until(lambda: theirs.taken["BBBB"].endswith(LOG))
            theirs.caster.end_upload("BBBB")
            await until(lambda: "ended" in forward.problem)
            await until(lambda: forward.connected)
