import json
import time

import pytest

from harness.made_up_base import east
from harness.made_up_rinex import antex, kepler, navigation
from harness.serving import free_port
from harness.support import rtserver
from protocols.files.rinex.navigation import read_navigation
from protocols.files.source import Source
from protocols.gnss.observations import Epoch, blank_observations
from protocols.gnss.signals import GPS, SIGNAL_INDEX
from protocols.gnss.station import Equipment, Position
from protocols.gnss.time import HOUR, SECOND, from_unix
from protocols.rtcm.encoder import Encoder
from rtserver.commands.onboarding.checking import Check
from rtserver.config.load import load_config


def stream(*described, signals=("1C", "2W"), age=0):
    rows = blank_observations(len(signals))
    rows["code"], rows["phase"], rows["signal"] = 2.2e7, 2.2e7, [SIGNAL_INDEX[GPS, code] for code in signals]
    now, encoder = (from_unix(time.time_ns()) - age) // SECOND * SECOND, Encoder()
    return b"".join(map(encoder.encode, [*described, *(Epoch(now + n * SECOND, rows) for n in range(3))]))


def site(kilometres, antenna="TRM57971.00     NONE", **more):
    return Position(east(kilometres), **more), Equipment(antenna)


@pytest.fixture
def ephemeris(tmp_path):
    (tmp_path / "nav").write_text(navigation(kepler()))
    return next(read_navigation(Source(tmp_path / "nav")))


@pytest.fixture
def configure(upstream, tmp_path):
    """A configuration with a station for each mountpoint."""

    def configure(more=""):
        text = '[caster]\nlisten = "127.0.0.1:0"\n' * ("[caster]" not in more)
        for name in upstream.mounts:
            text += f'[[station]]\nname = "{name}"\nsource = {json.dumps(f"{upstream.url}/{name}")}\n'
        (tmp_path / "config.toml").write_text(text + more)
        return tmp_path / "config.toml"

    return configure


async def said(path, seconds=60):
    return "\n".join(" ".join(finding) for finding in await Check(load_config(path), seconds).run())


def test_the_command_passes_good_sources_and_fails_on_a_wrong_login(upstream, configure, ephemeris):
    upstream.mounts = {"AAAA": stream(*site(0), ephemeris), "BBBB": stream(*site(40))}
    result = rtserver("check", configure())
    assert result.returncode == 0 and result.stdout.count("GPS 1; every 1 s") == 2, result.stdout
    result = rtserver(
        "check", configure(f'[[station]]\nname = "C"\nsource = "ntrip://me:wr0ng@{upstream.address}/AAAA"')
    )
    assert result.returncode == 1 and "check the user name and the password" in result.stdout
    assert "wr0ng" not in result.stdout + result.stderr and "s3cr3t" not in result.stdout + result.stderr


async def test_each_station_gets_its_own_cause(upstream, configure, ephemeris, tmp_path):
    (tmp_path / "antex").write_text(antex("TRM57971.00     NONE"))
    upstream.mounts = {
        "GOOD": stream(*site(0), ephemeris),
        "TWIN": stream(*site(0)),
        "SINGLE": stream(*site(10), signals=["1C"]),
        "VIRTUAL": stream(*site(20, virtual=True)),
        "ODD": stream(*site(30, "HOMEMADE\x1b")),
        "REPLAYED": stream(*site(40), age=5 * HOUR),
        "FAR": stream(*site(500)),
        "NULL": stream(*site(45, "ADVNULLANTENNA")),
        "MOVED": stream(*site(50, "ADVNULLANTENNA")),
    }
    more = f'position = {list(east(50.1))}\nantenna = "TRM57971.00"\n[network]\nantex = "antex"\n'
    more += f'[[station]]\nname = "DOWN"\nsource = "tcp://127.0.0.1:{free_port()}"\n'
    more += f'[[station]]\nname = "GONE"\nsource = "ntrip://{upstream.address}/GONE"\n'
    text = await said(configure(more))
    for expected in (
        "ok GOOD GPS 1",
        "warning GOOD stands where TWIN does",
        "error SINGLE has no phases on two bands",
        "warning VIRTUAL is a virtual station",
        "warning ODD antenna 'HOMEMADE",
        "warning REPLAYED its epochs are not of now",
        "warning FAR is 450 km from the next station",
        "warning MOVED says it is 100 m from its given position",
        "warning MOVED it is listed with the antenna TRM57971.00, which is used, but its stream says ADV",
        "warning NULL names ADVNULLANTENNA",
        "connection refused: check the host and the port",
        "the caster has no such mountpoint",
    ):
        assert expected in text
    assert text.count("error ") == 3 and "\x1b" not in text and "no ephemeris" not in text


async def test_what_never_comes_is_named_when_the_time_is_up(upstream, configure):
    upstream.mounts = {
        "NOWHERE": stream(),
        "NMEA": b"$GPGGA,,,,,,0,,,,,,,,*66\r\n",
        "SILENT": b"",
        "BLIND": Encoder().encode(Position(east(0))),
    }
    text = await said(configure(f"[[ephemeris]]\nsource = {json.dumps(upstream.url + '/BLIND')}"), 4)
    for expected in (
        "error NOWHERE sent no position",
        "data comes, but no RTCM 3",
        "SILENT: nothing came",
        "error BLIND sends only messages 1006",
        "sent no ephemerides",
        "warning network no ephemeris came",
        "warning network.antex is not set",
    ):
        assert expected in text


async def test_ports_files_and_outlets(upstream, configure, tmp_path):
    (tmp_path / "file").write_text("no certificate")
    more = f"""
        [caster]
        listen = "{upstream.address}"
        tls_listen = "127.0.0.1:0"
        certificate = "file"
        [[station]]
        name = "BARN"
        source = "push"
        password = "p"
        [recording]
        folder = "file/below"
        [history]
        file = "file/history"
        [orbits]
        sp3 = "."
        [mqtt]
        broker = "mqtt://127.0.0.1:{free_port()}"
        [[forward]]
        mountpoint = "BARN"
        to = "ntrip://{upstream.address}/UP"
    """
    subjects = {" ".join(line.split()[:2]) for line in (await said(configure(more))).splitlines()}
    assert subjects >= {"warning caster.listen", "warning orbits.sp3", "ok BARN", "ok forward[1]"}
    assert subjects >= {"error caster.certificate", "error recording.folder", "error mqtt.broker"}
    assert "warning history.file" in subjects
    assert "network.state" in await said(configure(more + '[network]\nstate = "file"'))
    assert "is not an ANTEX file" in await said(configure(more + '[network]\nantex = "file"'))
