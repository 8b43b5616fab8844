"""The page's server, on made-up states."""

import asyncio
import base64
import json
import math
from contextlib import asynccontextmanager
from dataclasses import replace

import aiohttp
import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from prometheus_client.parser import text_string_to_metric_families
from selenium.webdriver.support.ui import Select, WebDriverWait

from harness.made_up_network import Network
from harness.made_up_status import engine_status, group_status, station_status
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import to_geodetic
from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition
from rtserver.config.operations import WebOptions
from rtserver.engine.status.records import (
    BaselineStatus,
    CheckScores,
    IonosphereStatus,
    SelfCheckStatus,
    SurveyStatus,
)
from rtserver.monitoring.snapshot import Counters, Snapshot
from rtserver.monitoring.web.page import StatusPage

NAME = '<script>alert("x")</script>\\'
NAMES = (NAME, "constructor", "C", "D", "E")
SCORES = CheckScores(checks=40, right=0.9, wrong=0.025, base_right=0.6, base_wrong=0.05, error=0.0123)


def snapshot(state, healthy=True):
    station = station_status(
        antenna=NAME,
        receiver=NAME,
        dropped={"slip": 2},
        shift=[0.012, 0, 0],
        antenna_disagreement="its stream says ADVNULLANTENNA",
        survey=SurveyStatus("surveying", 0.4, [0.011, 0.012, 0.03], [1, 0, 0]),
    )
    rover = {
        "user": NAME, "address": "127.0.0.1", "agent": NAME, "mountpoint": "VRS", "service": "virtual",
        "station": "", "reason": "", "latitude": 48.7, "longitude": 11.4, "quality": "fixed", "satellites": 9,
        "age": float("nan"), "seconds": 5, "gga_age": 1, "remark": "",
    }  # fmt: skip
    places = zip(state.names, state.stations["position"].tolist(), strict=True)
    engine = engine_status(
        stations={name: replace(station, position=position) for name, position in places},
        baselines=[BaselineStatus(list(state.names[:2]), 30_000, {})],
        satellites={"G": 9},
        self_check=SelfCheckStatus(SCORES, SCORES),
        ionosphere=IonosphereStatus(5.25, "high", "The ionosphere is active."),
        groups=[
            group_status(self_check=SelfCheckStatus(None, SCORES)),
            group_status(name=NAME, distrust="its fixes disagree"),
        ],
        conditions=[Condition(Code.OUTVOTED, NAME)],
    )
    return Snapshot(
        healthy=healthy,
        problem=None if healthy else Condition(Code.CORRECTIONS_WITHHELD, values={"reason": NAME}),
        uptime=5,
        delay=0.01,
        engine=engine,
        rovers=[rover, rover | {"user": "ann", "quality": "float"}],
        dropped={NAME: 1},
        counters=Counters(connections=3, clients=2),
        conditions=engine.conditions,
    )


@asynccontextmanager
async def running(check_login=None, healthy=True, seconds=(0, 10, 20), options=None):
    network = Network()
    facts = snapshot(replace(network.state(0), names=NAMES), healthy)
    page = StatusPage(lambda _: facts, options)
    for second in seconds:
        page.observe(replace(network.state(second), names=NAMES))
    async with page.serving("127.0.0.1", 0, check_login) as port:
        yield f"http://127.0.0.1:{port}"


async def get(url, **headers):
    async with aiohttp.request("GET", url, headers=headers) as reply:
        return reply.status, await reply.text()


async def let_in_ann(user, password, origin):
    return (user, password, origin) == ("ann", "pä:ss", "127.0.0.1")


def basic(login):
    return "Basic " + base64.b64encode(login.encode()).decode()


async def test_beyond_loopback_it_does_not_start_without_a_login():
    with pytest.raises(InputError, match="set a password"):
        await StatusPage(dict).serving("0.0.0.0", 0).__aenter__()


async def test_with_a_login_only_the_health_check_is_open():
    async with running(let_in_ann) as url:
        for path in ("/", "/status.json", "/history.json", "/coverage.json", "/metrics"):
            for wrong in ("", "Basic", "Basic ???é", basic("ann:pass"), basic("ann")):
                assert (await get(url + path, Authorization=wrong))[0] == 401
            assert (await get(url + path, Authorization=basic("ann:pä:ss")))[0] == 200
        assert await get(url + "/health") == (200, '{"version": 1, "healthy": true}')


async def test_without_a_login_it_answers_to_local_names_alone():
    async with running() as url:
        hosts = "localhost:8080", "[::1]:8080", "elsewhere.example", "localhost:port"
        assert [(await get(url + "/status.json", Host=host))[0] for host in hosts] == [200, 200, 403, 403]


async def test_before_the_first_state_it_is_unhealthy_but_answers():
    async with running(healthy=False, seconds=()) as url:
        paths = "/health", "/status.json", "/history.json", "/coverage.json", "/metrics", "/nothing"
        assert [(await get(url + path))[0] for path in paths] == [503, 200, 200, 200, 200, 404]


async def test_the_json_can_be_narrowed_and_holds_no_nan():
    async with running() as url:
        status = json.loads(
            (await get(url + "/status.json?find=ANN&station=D"))[1], parse_constant=pytest.fail
        )
        first = json.loads((await get(url + "/status.json?rovers=1&station=nobody"))[1])
        history = json.loads((await get(url + "/history.json?station=D&system=nonsense"))[1])
    assert [rover["user"] for rover in status["rovers"]] == ["ann"]
    assert (status["rover_count"], status["network"]["station"]) == ({"fixed": 1, "float": 1}, "D")
    assert (len(first["rovers"]), first["network"]["station"]) == (1, NAME)
    assert list(history["zenith"]) == ["D"]
    assert {name[0] for name in history["clocks"]} == {"G"}


async def test_the_predicted_error_grows_outwards_up_to_the_limit():
    async with running() as url:
        sigma = np.array(json.loads((await get(url + "/coverage.json"))[1])["sigma"], float)
    assert sigma[32, 32] < 0.015 < np.nanmin(sigma[0])
    assert np.nanmax(sigma) <= 0.05


async def test_metrics_parse_and_name_no_rover():
    async with running() as url:
        text = (await get(url + "/metrics"))[1]
    families = text_string_to_metric_families(text)
    values = {(s.name, *sorted(s.labels.values())): s.value for family in families for s in family.samples}
    assert values["rtserver_station_delay_seconds", NAME] == 0.25
    assert values["rtserver_station_shift_meters", "C", "e"] == 0.012
    assert values["rtserver_rovers", "float", "virtual"] == values["rtserver_alarms",] == 1
    assert (values["rtserver_connections_total",], values["rtserver_clients",]) == (3, 2)
    assert values["rtserver_ionosphere_i95_ppm",] == 5.25
    assert (values["rtserver_group_distrusted", NAME], values["rtserver_group_distrusted", ""]) == (1, 0)
    assert values["rtserver_station_survey_sigma_meters", "C", "u"] == 0.03
    assert next(iter(values.items())) == (("rtserver_check_error_meters", "recent"), 0.0123)
    assert values["rtserver_group_check_base_wrong_ratio", "", "total"] == 0.05
    assert ("rtserver_group_check_base_wrong_ratio", "", "recent") not in values
    assert not any(personal in text for personal in ('"ann"', "127.0.0.1", "48.7"))


async def test_names_show_as_text_and_a_lost_server_is_noticed(browser):
    def text(element):
        return browser.execute_script("return document.getElementById(arguments[0]).textContent", element)

    def look(url):
        browser.get(url.replace("//", "//ann:p%C3%A4%3Ass@"))
        WebDriverWait(browser, 120).until(lambda _: "constructor" in text("zenith"))
        for element in (
            "verdict",
            "alarms",
            "map",
            "sky-key",
            "zenith",
            "stations",
            "rovers",
            "dropped",
            "groups",
        ):
            assert NAME in text(element), element
        assert "surveying, 40%, σ 11 12 30 mm" in text("stations") and "ADVNULL" in text("stations")
        assert text("figures").startswith("Measured error12.3 mm40 checks")
        assert "Right fixes90.0%nearest base 60.0%Wrong fixes2.5%nearest base 5.0%" in text("figures")
        assert "Group firstunknownunknown" in text("checks") and "90%" in text("links")
        assert "fewer than three places" in text("witnesses") and NAME in text("witnesses")
        assert "ppm, high" in text("figures") and "ionosphere is active" in text("alarms")
        assert len(browser.find_elements("tag name", "script")) == 1
        Select(browser.find_element("id", "station")).select_by_value("D")
        browser.find_element("id", "find-rover").send_keys("ann")
        WebDriverWait(browser, 120).until(
            lambda _: "Over D" in text("sky-key") and "fixed" not in text("rovers")
        )
        assert browser.get_log("browser") == []
        logins.clear()
        WebDriverWait(browser, 120).until(lambda _: "refuses this login" in text("verdict"))

    logins = [let_in_ann]

    async def check_login(**login):
        return bool(logins) and await let_in_ann(**login)

    async with running(check_login, healthy=False) as url:
        await asyncio.to_thread(look, url)
    WebDriverWait(browser, 120).until(lambda _: "does not answer" in text("verdict"))


async def test_a_station_is_drawn_on_its_own_tile_and_on_a_phone_before_the_plots(browser):
    async def tile(_):
        picture = '<svg xmlns="http://www.w3.org/2000/svg"><rect width="99%" height="99%" fill="tan"/></svg>'
        return web.Response(text=picture, content_type="image/svg+xml")

    def look(url):
        screen = {"width": 360, "height": 3000, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.get("about:blank")
        browser.get_log("browser")
        browser.get(url)
        WebDriverWait(browser, 120).until(lambda _: browser.execute_script(UNDER_A_STATION))
        tops = [browser.find_element("id", name).rect["y"] for name in ("stations", "map", "sky")]
        assert tops == sorted(tops) and browser.get_log("browser") == []
        return browser.execute_script(UNDER_A_STATION)

    async with RawTestServer(tile, host="127.0.0.1") as server:
        options = WebOptions(tiles=f"http://127.0.0.1:{server.port}/{{z}}/{{x}}/{{y}}")
        async with running(options=options) as url:
            address, across, down = await asyncio.to_thread(look, url)
    zoom, column, row = map(int, address.split("/")[-3:])
    latitude, longitude, _ = to_geodetic(Network().state(0).stations["position"][0])
    assert column + across == pytest.approx(2**zoom * (0.5 + longitude / math.tau), abs=0.02)
    mercator = math.log(math.tan(math.pi / 4 + latitude / 2))
    assert row + down == pytest.approx(2**zoom * (0.5 - mercator / math.tau), abs=0.02)


# The tile under the first station, and where on it that stands.
UNDER_A_STATION = """
const mark = document.querySelector("#map .station .mark")?.getBoundingClientRect();
for (const tile of mark ? document.querySelectorAll("#map image") : []) {
  const box = tile.getBoundingClientRect();
  const at = [(mark.x + 7 - box.x) / box.width, (mark.y + 7 - box.y) / box.height];
  if (at.every((part) => part >= 0 && part < 1)) return [tile.getAttribute("href"), ...at];
}"""
