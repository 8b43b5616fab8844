"""Requests that lack the closing blank line."""

import asyncio
import base64

import pytest

from harness.serving import bench, until
from rtserver.caster import peer
from rtserver.config.passwords import hash_password

LOGIN = b"Authorization: Basic " + base64.b64encode(b"anna:a-password")
USERS = {"user": [{"name": "anna", "password": hash_password("a-password")}]}
GGA = b"$GPGGA,120000,5206.000,N,00506.000,E,1,08,1.0,10.0,M,43.0,M,,\r\n"
PAUSE = 0.2


@pytest.fixture(autouse=True)
def short_pause(monkeypatch):
    monkeypatch.setattr(peer, "_PAUSE", PAUSE)


@pytest.mark.parametrize(
    ("sent", "reply"),
    [
        (b"GET / HTTP/1.0\r\nUser-Agent: NTRIP board\r\n", b"SOURCETABLE 200 OK"),
        (b"GET /AAAA HTTP/1.0\r\n" + LOGIN + b"\r\n", b"ICY 200 OK"),
        (b"GET /AAAA HTTP/1.0\n" + LOGIN, b"ICY 200 OK"),
    ],
)
async def test_a_pause_ends_the_request(sent, reply):
    async with bench(**USERS) as made:
        assert (await made.asking(made.port, sent)).received.startswith(reply)


async def test_a_login_that_comes_after_a_pause_is_waited_for():
    async with bench(**USERS) as made:
        rover = await made.raw(made.port, b"GET /AAAA HTTP/1.0\r\n")
        await asyncio.sleep(2 * PAUSE)
        rover.send(LOGIN + b"\r\n\r\n")
        assert (await until(lambda: rover.received)).startswith(b"ICY 200 OK")


async def test_positions_that_keep_coming_do_not_put_off_the_reply():
    async with bench(**USERS) as made:
        rover = await made.raw(made.port, b"GET /AAAA HTTP/1.0\r\n" + LOGIN + b"\r\n")
        while not (rover.received or rover.closed):
            await asyncio.sleep(PAUSE / 4)
            rover.send(GGA)
        assert rover.received.startswith(b"ICY 200 OK")
