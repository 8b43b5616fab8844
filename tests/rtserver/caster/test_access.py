import asyncio

import pytest

from rtserver.caster.access import origin_of
from rtserver.config.passwords import hash_password
from tests.made_up_base import east, epoch, stream
from tests.serving import bench, configured, until

ANNA = {"name": "anna", "password": hash_password("pässword"), "mountpoints": ["vrs*", "AAAA"]}
BERT = {"name": "bert", "password": hash_password("other"), "connections": 1}


@pytest.mark.parametrize(
    ("mountpoint", "user", "password", "status"),
    [
        ("AAAA", "anna", "pässword", "200"),
        ("VRS7", "anna", "pässword", "200"),
        ("BBBB", "anna", "pässword", "403"),
        ("AAAA", "", "", "401"),
        ("AAAA", "anna", "", "401"),
        ("AAAA", "anna", "other", "401"),
        ("AAAA", "anna", ANNA["password"], "401"),
        ("AAAA", "nobody", "pässword", "401"),
        ("AAAA", "AAAA", "upload", "401"),
        ("CCCC", "anna", "pässword", "404"),
    ],
    ids=range(10),
)
async def test_only_the_right_login_reads_a_stream(mountpoint, user, password, status):
    async with bench(user=[ANNA, BERT]) as made:
        rover = await made.rover(made.port, mountpoint, user=user, password=password)
        made.feed("AAAA", stream(east(0)))
        assert rover.status.split()[1] == status
        if status != "200":
            await until(lambda: rover.closed)
            assert b"\xd3" not in rover.received


@pytest.mark.parametrize("version", [1, 2])
async def test_only_the_right_password_replaces_a_station(version):
    async with bench(caster={"public": True}) as made:
        first = await made.base(made.port, "AAAA")
        for mountpoint, password in (("AAAA", ""), ("AAAA", "Upload"), ("VRS", "upload"), ("NEW", "upload")):
            other = await made.base(made.port, mountpoint, password, version)
            assert "200" not in other.status
        first.send(epoch(1))
        await until(lambda: made.taken["AAAA"] == epoch(1))
        assert "200" in (await made.base(made.port, "aaaa", "upload", version)).status
        await until(lambda: first.closed)


async def test_guessing_is_stopped_even_in_parallel_and_spares_other_users():
    async with bench(user=[ANNA, BERT], limits={"failed_logins": 2}) as made:
        tries = [made.rover(made.port, "AAAA", user="anna", password=f"guess {n}") for n in range(8)]
        statuses = sorted(rover.status.split()[1] for rover in await asyncio.gather(*tries))
        assert statuses == ["401"] * 2 + ["429"] * 6
        assert "429" in (await made.rover(made.port, "AAAA", user="anna", password="pässword")).status
        assert "200" in (await made.rover(made.port, "AAAA", user="bert", password="other")).status


async def test_a_fleet_with_one_login_connects_at_once():
    async with bench(user=[ANNA]) as made:
        fleet = [made.rover(made.port, "AAAA", user="anna", password="pässword") for _ in range(80)]
        assert {rover.status for rover in await asyncio.gather(*fleet)} == {"HTTP/1.1 200 OK"}


async def test_a_users_connections_are_limited_and_freed():
    async with bench(user=[BERT]) as made:
        first, second = [await made.rover(made.port, "SSR", user="bert", password="other") for _ in range(2)]
        assert (first.status[9:12], second.status[9:12]) == ("200", "429")
        first.transport.close()
        await until(lambda: not made.router.clients)
        assert "200" in (await made.rover(made.port, "SSR", user="bert", password="other")).status


@pytest.mark.parametrize(("limit", "status"), [("connections", "503"), ("connections_per_address", "429")])
async def test_connections_beyond_the_limit_are_refused(limit, status):
    async with bench(limits={limit: 2}) as made:
        rovers = [await made.rover(made.port, "SSR") for _ in range(2)] + [await made.asking(made.port, b"")]
        assert [rover.status[9:12] for rover in rovers] == ["200", "200", status]


async def test_a_reload_drops_only_those_who_lost_their_right():
    async with bench(user=[ANNA, BERT]) as made:
        anna = await made.rover(made.port, "AAAA", user="anna", password="pässword")
        bert = await made.rover(made.port, "AAAA", user="bert", password="other")
        made.caster.configure(configured(user=[ANNA, BERT | {"password": hash_password("new")}]))
        made.feed("AAAA", epoch(1))
        await until(lambda: bert.closed and anna.body == epoch(1))
        assert bert.body == b""
        assert "401" in (await made.rover(made.port, "AAAA", user="bert", password="other")).status


def test_an_ipv6_subscriber_counts_as_one_address():
    assert origin_of("2001:db8::1") == origin_of("2001:db8::ffff") != origin_of("2001:db8:0:1::1")
    assert origin_of("::ffff:192.0.2.1") == origin_of("192.0.2.1")
