import asyncio
import time
from datetime import UTC, datetime, timedelta

import pytest

from harness.made_up_base import east, epoch, stream
from harness.serving import bench, configured, until
from protocols.nmea import format_gga
from rtserver.caster.access import origin_of
from rtserver.caster.liveness import Liveness
from rtserver.caster.refused import Attempt, Refused
from rtserver.config.passwords import hash_password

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


async def status_of(made, user, password):
    return (await made.rover(made.port, "AAAA", user=user, password=password)).status[9:12]


async def test_a_device_that_repeats_an_old_password_locks_nobody_out(caplog):
    caplog.set_level("INFO", "rtserver")
    async with bench(user=[ANNA]) as made:
        assert {await status_of(made, "anna", "the old one") for _ in range(12)} == {"401"}
        assert await status_of(made, "anna", "pässword") == "200"
    assert "127.0.0.1 as 'anna' refused: wrong user or password" in caplog.messages
    assert "old one" not in caplog.text


async def test_a_password_that_is_typed_as_the_user_is_neither_logged_nor_listed(caplog):
    caplog.set_level("INFO", "rtserver")
    async with bench(user=[BERT]) as made:
        assert await status_of(made, "other", "bert") == "401"
        listed = made.caster.refused.status()
    assert [row["user"] for row in listed] == ["(no such account)"] and "other" not in caplog.text


async def test_a_recent_login_passes_its_neighbours_failures_but_cannot_be_guessed_without_end():
    async with bench(user=[ANNA, BERT], limits={"failed_logins": 1}) as made:
        assert await status_of(made, "anna", "pässword") == "200"
        assert "429" in await asyncio.gather(*(status_of(made, f"name {n}", f"{n}") for n in range(20)))
        assert await status_of(made, "anna", "pässword") == "200"
        guesses = await asyncio.gather(*(status_of(made, "anna", f"guess {n}") for n in range(30)))
        assert 10 <= guesses.count("401") < 20 and set(guesses) == {"401", "429"}


async def test_a_rover_that_comes_back_replaces_its_own_session():
    async with bench(user=[BERT]) as made:
        first, second = [await made.rover(made.port, "SSR", user="bert", password="other") for _ in range(2)]
        await until(lambda: first.closed and len(made.router.clients) == 1)
        assert "200" in second.status and made.dropped["session that a newer one replaced"] == 1


async def test_a_session_that_reports_keeps_its_place_until_it_falls_silent():
    async with bench(user=[BERT], limits={"gga_interval": 0}) as made:
        first = await made.rover(made.port, "SSR", user="bert", password="other")
        (client,) = made.router.clients.values()
        client.heard = Liveness(600)
        await until(lambda: client.reports.count > 1, meanwhile=lambda: first.send(format_gga(east(0))))
        assert await status_of(made, "bert", "other") == "429"
        client.heard = Liveness(0)
        for ago in (40, 30):
            client.heard.beat(time.monotonic() - ago)
        assert await status_of(made, "bert", "other") == "200"
        await until(lambda: first.closed)


async def test_another_device_does_not_replace_a_session_and_gets_its_place_when_it_leaves():
    async with bench(user=[BERT]) as made:
        first = await made.rover(made.port, "SSR", user="bert", password="other", local_addr=("127.0.0.2", 0))
        assert await status_of(made, "bert", "other") == "429"
        first.transport.close()
        await until(lambda: not made.router.clients)
        assert await status_of(made, "bert", "other") == "200"


@pytest.mark.parametrize("gga", [b"", format_gga(east(0))])
async def test_a_fourth_device_of_the_same_make_and_address_evicts_none_of_three(gga):
    async with bench(user=[BERT | {"connections": 3}]) as made:
        three = [await made.rover(made.port, "AAAA", gga, user="bert", password="other") for _ in range(3)]
        made.feed("AAAA", epoch(1))
        assert [await status_of(made, "bert", "other") for _ in range(3)] == ["429"] * 3
        assert not any(rover.closed for rover in three)
        (refused,) = made.caster.refused.status()
        assert (refused["user"], refused["tries"]) == ("bert", 3)


async def test_an_account_is_refused_before_its_first_day():
    today = datetime.now(UTC).date()
    async with bench(user=[ANNA | {"starts": today + timedelta(2)}, BERT | {"starts": today}]) as made:
        assert [await status_of(made, "anna", "pässword"), await status_of(made, "bert", "other")] == [
            "403",
            "200",
        ]
        assert made.caster.refused.status()[0]["reason"] == "account has not started yet"


async def test_an_account_with_an_area_gets_even_a_station_only_while_it_says_that_it_is_there(tmp_path):
    area = tmp_path / "farm.geojson"
    area.write_text(
        '{"type": "Polygon", "coordinates": [[[4.9, 51.9], [5.1, 51.9], [5, 52.1], [4.9, 51.9]]]}'
    )
    async with bench(user=[ANNA | {"area": area}], limits={"gga_interval": 0}) as made:
        rover = await made.rover(made.port, "AAAA", user="anna", password="pässword")
        made.feed("AAAA", epoch(1))
        rover.send(format_gga(east(0)))
        await until(lambda: made.streams.relays["AAAA"].listeners)
        made.feed("AAAA", epoch(2))
        rover.send(format_gga(east(10)))
        await until(lambda: rover.closed)
        assert rover.body.startswith(epoch(2))
        assert rover.texts() == ["No service here: you are outside the area of your account"]


def test_a_flood_of_strangers_pushes_no_customer_out_of_the_refusals():
    refused = Refused()
    refused.note(Attempt("rover", "anna", "NET", "127.0.0.1", "account has expired"), True, "")
    for number in range(2000):
        refused.note(
            Attempt("rover", str(number) * 999, "NET", "127.0.0.1", "wrong user or password"), False, ""
        )
    rows = refused.status()
    assert rows[0]["user"] == "anna" and len(rows) == 501 and len(rows[-1]["user"]) == 100


async def test_an_account_holds_through_its_last_day():
    tomorrow = datetime.now(UTC).date() + timedelta(1)
    async with bench(user=[ANNA | {"expires": tomorrow}]) as made:
        rover = await made.rover(made.port, "AAAA", user="anna", password="pässword")
        assert "200" in rover.status
        made.caster.configure(configured(user=[ANNA | {"expires": tomorrow - timedelta(2)}]))
        await until(lambda: rover.closed)
        assert [await status_of(made, "anna", word) for word in ("pässword", "wrong")] == ["403", "401"]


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
