"""A network of two groups and its customers, through refusals, a change of base and an outage, in Chromium.

One server goes through all the steps, because starting it takes longer than any of them.
"""

import asyncio
import json
import sys
from dataclasses import replace
from datetime import date, timedelta
from types import SimpleNamespace
from urllib.request import urlopen

import pytest
from selenium.webdriver import ActionChains

from harness.made_up_base import HOME
from harness.made_up_rinex import antex
from harness.served import pushed, virtual_part
from harness.serving import HOST, Peers, bench, epochs_of, frames_of, until
from protocols.gnss.geodesy import displaced
from protocols.gnss.time import SECOND, WEEK
from protocols.nmea import format_gga
from protocols.rtcm.ephemerides import EPHEMERIS_TYPES
from protocols.rtcm.relay import frame_type
from rtserver.cli import main
from rtserver.config.passwords import hash_password
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation
from tests.rtserver.monitoring.web.visiting import HastyServer, Operator

ALPS = Scenario(stations=4, spacing=30_000, interval=30, duration=2400, systems="GE", bands=2)
CHILE = replace(ALPS, stations=2, centre=(-33.0, -70.0))
NO_POSITION = b"$GPGGA,120000.00,,,,,0,00,,,M,,M,,\r\n"
ROWS = "#rovers tbody tr"


def moments_of(simulation, prefix):
    return [
        (moment.time % WEEK // SECOND, [(prefix + name[1:], data) for name, data in moment.stations])
        for moment in simulation
    ]


async def play(day, count, prefixes="SF"):
    """The next epochs of the groups whose stations' names begin so."""
    for _ in range(count):
        for prefix in prefixes:
            second, logs = day.moments[prefix][day.played]
            for name, data in logs:
                day.bases[name].send(data)
        await day.server.until_second(second)
        day.played += 1
    return second


def rover(day, user, mountpoint, gga=b"", password="word"):
    return day.peers.rover(day.server.port, mountpoint, gga, user, password)


def fetch(day, path):
    with urlopen(f"{day.server.page}/{path}") as reply:
        return reply.read().decode()


async def uploads_are_refused(day, operator):
    await day.peers.base(day.server.port, "S001", "wrong")
    await day.peers.base(day.server.port, "S0O2")
    operator.open(day.server.page)
    await operator.sees("#stations tr", "S001|its upload was refused: wrong user or password")
    await operator.sees("#stations tr", "S0O2|an upload was refused", "no such mountpoint")
    await operator.sees("#map .station.bad", "S001")  # It is listed, and has never connected.
    await operator.sees("#figures", "Measured errorunknown", "0 of 6")
    await operator.looks("unconnected")
    operator.leave()


async def customers_change_their_bases(day):
    """Each starts on a real station, gets the network, drives off, and falls back when out of its reach."""
    await play(day, 1)
    mountpoints = ("NET", "VRS7", "NET_LEGACY", "NEAR")
    day.rovers = {name: await rover(day, "anna", name, format_gga(day.here)) for name in mountpoints}
    for place, count in (
        (day.here, 30),
        (displaced(day.here, (300, 0, 0)), 2),
        (day.there, 6),
        (day.edge, 6),
    ):
        for own in day.rovers.values():
            own.send(format_gga(place, quality=4))
        await asyncio.sleep(0.3)
        await play(day, count)
        await day.server.skip(20)
    # This one joins a stand-in that is running already.
    day.rovers["VRS"] = await rover(day, "anna", "VRS", format_gga(day.edge, quality=4))
    await asyncio.sleep(0.3)
    await play(day, 2)
    await until(lambda: all(epochs_of(virtual_part(day.rovers[name].body)) for name in mountpoints[:2]))


async def sources_are_not_stations_and_each_group_has_its_sky(day, operator):
    operator.open(day.server.page)
    await operator.sees("#figures", "Stations serving6 of 6", " mm", "nearest base")
    await operator.sees("#stations tr", "ephemeris[1]|connected; not a station")
    skies = []
    for name in ("S002", "F002"):
        operator.type("station", name)
        await operator.sees("#sky-key", f"Over {name}:")
        skies.append(set(operator.texts("#sky .satellite text")))
    assert all(skies) and len(skies[0] & skies[1]) < len(skies[0]) / 2
    operator.browser.refresh()
    await operator.sees("#sky-key", "Over F002:")
    operator.type("station", "")
    await operator.looks("healthy")


async def the_map_moves_and_a_selection_stays(operator):
    def marks():
        script = "return [...document.querySelectorAll('#map .station .mark')].map(e => e.getBBox().x)"
        return operator.script(script)

    fitted = marks()
    operator.find("#closer").click()
    zoomed = marks()
    assert max(zoomed) - min(zoomed) == pytest.approx(2 * (max(fitted) - min(fitted)), abs=1)
    ActionChains(operator.browser).drag_and_drop_by_offset(operator.find("#map"), 50, 0).perform()
    assert marks()[0] == pytest.approx(zoomed[0] + 50, abs=1)
    operator.find("#fit").click()
    assert marks() == pytest.approx(fitted, abs=1)
    operator.script("getSelection().selectAllChildren(document.querySelector('#rovers td'))")
    await operator.sees("#rovers.paused", "anna")
    assert operator.script("return getSelection().toString()") == "anna"
    operator.script("getSelection().removeAllRanges()")
    operator.type("find-station", "  SERVING  f00 ")
    await operator.until(lambda: operator.texts("#stations td:first-child") == ["F001", "F002"])
    operator.type("find-station", "")


async def rovers_are_refused(day, operator):
    await rover(day, "far", "NET", format_gga(HOME))
    await rover(day, "typo", "NET", password="not the word")
    await rover(day, "old", "NET")
    await operator.sees(ROWS, "far|refused|nothing: outside the coverage: the nearest station is")
    await operator.sees(ROWS, "typo|refused|nothing: wrong user or password")
    await operator.sees(ROWS, "old|refused|nothing: account has expired")
    operator.type("find-rover", " has EXPIRED ")
    await operator.until(lambda: operator.texts("#rovers td:first-child") == ["old"])
    operator.type("find-rover", "")
    assert "not the word" not in await asyncio.to_thread(fetch, day, "status.json")


async def fixes_are_measured_in_time_and_grow_old(day, operator):
    await rover(day, "mute", "NET")
    await rover(day, "mute", "S001")
    lost = await rover(day, "lost", "NET", format_gga(day.here, quality=4))
    lost.send(NO_POSITION)
    await operator.sees(ROWS, "mute|none|station S001; it has sent no GGA|S001|never")
    await operator.sees(ROWS, "lost|none|", "its GGA has no position")
    bert = await rover(day, "bert", "NET", format_gga(day.here, quality=5))
    for quality, sentences, seconds in ((5, 5, 30), (4, 1, 60), (4, 1, 60)):
        for _ in range(sentences):
            bert.send(format_gga(day.here, quality=quality))
            await asyncio.sleep(0.03)
        await day.server.skip(seconds)
    bert.transport.close()
    await operator.sees(ROWS, "mute|refused|nothing: dropped, because it has sent no GGA")
    await operator.sees(ROWS, "anna|none|", "stopped sending GGA, and its last said fixed", "min ago")
    assert operator.texts("#map .rover.good") == []
    operator.open(
        f"{day.server.page}/history.html#days=dates&from={date.today() - timedelta(1)}&to=9999-01-01"
    )
    await operator.sees("#sessions tr", "bert", "closed")
    assert int((await operator.sees("#usage tr", "bert|")).split("|")[5]) == pytest.approx(80, abs=4)
    await operator.sees("#refusals tr", "rover old|NET|account has expired")
    await operator.sees("#checks tr", "Group F00")


async def a_session_has_its_page(day, operator):
    operator.type("find-sessions", "anna net_legacy")
    await operator.until(lambda: len(operator.texts("#sessions a")) == 1)
    operator.find("#sessions a").click()
    await operator.sees("#figures", "anna", "still connected")
    given = [row.split("|")[1:] for row in operator.texts("#changes tbody tr")]
    assert any("real station" in what and "warming up" in why for what, why in given)
    assert any("change of base: the real station" in what and "outside" in why for what, why in given)
    assert ["change of base: a virtual station", "the network covers its place"] in given
    assert all(operator.texts(f"#{name} svg") for name in ("fixed", "error", "ionosphere"))
    await operator.sees("#replay", "--session")
    await operator.looks("session")


async def a_group_stops_and_then_all(day, operator):
    await day.server.skip(600)
    await play(day, 1, "S")
    operator.open(day.server.page)
    await operator.sees("#figures", "Stations serving4 of 6")
    await operator.sees("#groups tr", "|no data|0 of 2")
    await day.server.skip(600)
    await operator.sees("#figures", "Stations serving0 of 6", "Satellites served0", "10 min old")
    assert len(operator.texts("#stations td.bad.why")) == 6 and "unknown" in operator.texts("#sky-key")[0]
    metrics = await asyncio.to_thread(fetch, day, "metrics")
    assert [line[-3:] for line in metrics.splitlines() if line.startswith("rtserver_station_serving")] == [
        "0.0"
    ] * 6
    assert json.loads(await asyncio.to_thread(fetch, day, "history.json"))["satellites"]["G"][-1] is None
    await operator.looks("stopped")
    # After a leap in their time, the engine believes the stations only when several epochs agree.
    for _, logs in day.moments["S"][day.played + 4 : day.played + 12]:
        for name, data in logs:
            day.bases[name].send(data)
        await asyncio.sleep(0.1)
    strokes = "return document.querySelector('#satellites .line').getAttribute('d').split('M').length - 1"
    await operator.until(lambda: "old" not in operator.texts("#time")[0] and operator.script(strokes) == 2)


def sessions_replay_to_their_live_bytes(day, folder, monkeypatch, capsys):
    for mountpoint, own in day.rovers.items():
        session = day.sessions[mountpoint]
        arguments = "replay", folder / "recordings", "--session", session, "--out", folder / "out"
        monkeypatch.setattr(sys, "argv", ["rtserver", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        assert not stop.value.code and len(set(own.bases())) >= (1 if mountpoint == "VRS" else 2)
        assert (folder / f"out/session-{session}.rtcm3").read_bytes() == own.body, mountpoint
        assert "checksum is the live one" in capsys.readouterr().out


async def test_the_pages_tell_the_truth_all_day(browser, tmp_path, monkeypatch, capsys):
    alps = Simulation(ALPS)
    day = SimpleNamespace(
        moments={"S": moments_of(alps, "S"), "F": moments_of(Simulation(CHILE), "F")}, played=0
    )
    day.here, day.there = alps.position("R001"), displaced(alps.position("S004"), (900, 0, 0))
    day.edge = displaced(max(map(alps.position, alps.stations), key=lambda p: p[1]), (220_000, 0, -3800))
    names = [name for prefix in "SF" for name, _ in day.moments[prefix][0][1]]
    (tmp_path / "stations.csv").write_text("name,x,y,z\nS001,{},{},{}\n".format(*alps.position("S001")))
    (tmp_path / "null.atx").write_text(antex("ADVNULLANTENNA  NONE"))
    word = hash_password("word")
    users = [{"name": name, "password": word} for name in ("anna", "bert", "far", "typo", "mute", "lost")]
    operator = Operator(browser, tmp_path)
    async with bench(stations=["EPH"]) as other, Peers() as day.peers:
        day.server = HastyServer(
            tmp_path,
            station=pushed(*names),
            user=[*users, {"name": "old", "password": word, "expires": "2020-01-01"}],
            ephemeris=[{"source": f"ntrip://{HOST}:{other.port}/EPH"}],
            network={"deadline": 2, "stations": "stations.csv", "antex": "null.atx"},
            rovers={"max_distance": 300_000},
            recording={"folder": "recordings"},
            history={"positions": True},
            date="2026-03-03",
        )
        async with day.server.running():
            await day.server.logged("The network is running")
            await uploads_are_refused(day, operator)
            await until(lambda: other.router.clients)
            frames = frames_of(day.moments["S"][0][1][0][1])
            other.feed("EPH", b"".join(frame for frame in frames if frame_type(frame) in EPHEMERIS_TYPES))
            day.bases = {name: await day.peers.base(day.server.port, name) for name in names}
            await customers_change_their_bases(day)
            day.sessions = {
                own["mountpoint"]: own["session"] for own in (await day.server.status())["rovers"]
            }
            await sources_are_not_stations_and_each_group_has_its_sky(day, operator)
            await the_map_moves_and_a_selection_stays(operator)
            await rovers_are_refused(day, operator)
            await fixes_are_measured_in_time_and_grow_old(day, operator)
            await a_session_has_its_page(day, operator)
            await a_group_stops_and_then_all(day, operator)
            operator.leave()
            await day.server.stop()
            await until(lambda: all(own.closed for own in day.rovers.values()))
    sessions_replay_to_their_live_bytes(day, tmp_path, monkeypatch, capsys)
