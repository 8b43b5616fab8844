"""The options that the runs on real networks leave out, in one server; and a replay that listens."""

import gzip
import signal
import ssl

import aiohttp
import pytest

from harness.served import PATIENT, Served, first_position, pushed, served, serving, virtual_part
from harness.serving import (
    HOST,
    Peers,
    bench,
    configured,
    epochs_of,
    frames_of,
    free_port,
    make_certificate,
    until,
)
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import displaced
from protocols.nmea import format_gga
from protocols.rtcm.ephemerides import EPHEMERIS_TYPES
from protocols.rtcm.relay import frame_type
from protocols.spartn.codec import SpartnDecoder
from rtserver.caster.access import Access
from rtserver.service.serving import reloaded


def without(data, types):
    return b"".join(frame for frame in frames_of(data) if frame_type(frame) not in types)


async def test_tls_a_page_login_an_ephemeris_source_a_survey_and_a_forward(antex, pair, tmp_path):
    certificate, key = make_certificate(tmp_path)
    x, y, z = first_position(b"".join(pair["ST24"].values())).reference_point
    (tmp_path / "stations.csv").write_text(f"name;x;y;z\nst24;{x};{y};{z}\n")
    (tmp_path / "orbits").mkdir()
    seconds, trusted = list(pair["ST24"])[290:350], ssl.create_default_context(cafile=certificate)
    async with bench(stations=["EPH", "COPY"], **PATIENT) as other, Peers() as peers:
        there = f"ntrip://:upload@{HOST}:{other.port}"
        config = {
            "caster": {"tls_listen": f"{HOST}:0", "certificate": certificate, "key": key},
            "station": pushed("ST17", "ST24"),
            "network": {"antex": antex, "stations": "stations.csv", "deadline": 2},
            "ephemeris": [{"source": f"{there}/EPH"}],
            "orbits": {"sp3": "orbits"},
            "forward": [
                {"mountpoint": "VRS", "to": f"{there}/COPY", "position": displaced((x, y, z), (9, 9, 0))}
            ],
            "web": {"password": "page"},
            "date": "2018-07-14",
        }
        async with served(tmp_path / "c.toml", **config, **PATIENT) as server:
            async with aiohttp.ClientSession() as session, session.get(f"{server.page}/status.json") as reply:
                assert reply.status == 401
            server.page = server.page.replace("//", "//admin:page@")
            port = int((await server.logged(r"ntrips://.*:(\d+)"))[1])
            rover = await peers.rover(
                port, "NEAR", format_gga((x, y, z)), ssl=trusted, server_hostname="localhost"
            )
            await server.until(lambda status: other.router.clients and len(status["rovers"]) == 2)
            other.feed("EPH", b"".join(list(pair["ST24"].values())[:290]))
            await server.until(lambda status: status["sources"]["ephemeris[1]"]["bytes"] > 300_000)
            bases = {name: await peers.base(server.port, name) for name in pair}
            for second in seconds:
                bases["ST17"].send(without(pair["ST17"][second], EPHEMERIS_TYPES))
                bases["ST24"].send(without(pair["ST24"][second], {1006, *EPHEMERIS_TYPES}))
            await until(lambda: seconds[-1] in epochs_of(virtual_part(other.taken["COPY"])))
            await until(rover.bases, meanwhile=lambda: bases["ST24"].send(pair["ST24"][seconds[-1]]))
            assert rover.bases()[-1] == pytest.approx((x, y, z), abs=1e-4)

            listener = await peers.rover(server.port, "ST17")
            server.write(server.config | {"station": pushed("ST24")})
            server.process.send_signal(signal.SIGHUP)
            await server.until(lambda status: list(status["engine"]["stations"]) == ["ST24"])
            await until(lambda: listener.closed and bases["ST17"].closed)
            assert not (rover.closed or bases["ST24"].closed)
            await server.logged("holds no SP3 file")
            await server.stop()


def test_a_reload_cannot_open_a_public_port_to_everyone():
    running = configured(caster={"listen": "0.0.0.0:2101", "public": True})
    assert not Access(reloaded(running, configured())).open
    with pytest.raises(InputError, match="restart"):
        reloaded(running, configured(stations=(), mqtt={"broker": "mqtt://broker.example"}))


async def test_a_replay_that_listens_serves_every_mountpoint(antex, pair, tmp_path):
    for name, log in pair.items():
        (tmp_path / f"{name}.rtcm3.gz").write_bytes(gzip.compress(b"".join(log.values()), 1))
    gga = format_gga(first_position(b"".join(pair["ST24"].values())).reference_point)
    page = f"{HOST}:{free_port()}"
    options = "--antex", antex, "--listen", f"{HOST}:0", "--page", page, "--speed", 20
    async with serving(Served(), "replay", tmp_path, *options) as server, Peers() as peers:
        assert server.page == f"http://{page}"
        await server.until(lambda status: status["healthy"] and len(status["sources"]) == 2)
        vrs, near, ssr, own = [
            await peers.rover(server.port, name, gga) for name in ("VRS", "NEAR", "SSR", "ST17")
        ]
        await until(
            lambda: all(len(epochs_of(data)) > 3 for data in (virtual_part(vrs.body), near.body, own.body))
        )
        await until(lambda: 4076 in map(frame_type, frames_of(ssr.body)))
        spartn = await peers.rover(server.port, "SPARTN")
        await until(
            lambda: (
                {"Gad", "Hpac", "Ocb"}
                == {type(m.content).__name__ for m in SpartnDecoder().feed(bytes(spartn.body))}
            )
        )
        assert near.bases()[0] == pytest.approx(vrs.bases()[-1], abs=0.01)
        server.process.send_signal(signal.SIGINT)
        assert await server.process.wait() == 0
