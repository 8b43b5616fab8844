"""The page of the history, in Chromium. Screenshots are left in the test's folder."""

import asyncio
import time
from collections import Counter
from datetime import UTC, datetime

import aiohttp
from selenium.webdriver.support.ui import Select, WebDriverWait

from harness.made_up_history import write_history
from rtserver.config.operations import HistoryOptions
from rtserver.monitoring.history.keeper import HistoryKeeper
from rtserver.monitoring.web.page import StatusPage

NAME = "<script>alert(1)</script>"


def page_of(path):
    keeper = HistoryKeeper(path, HistoryOptions(), list, Counter())
    return keeper, StatusPage(dict, keeper=keeper).serving("127.0.0.1", 0)


async def get(port, path):
    async with aiohttp.request("GET", f"http://127.0.0.1:{port}/{path}") as reply:
        return reply.status, await reply.text()


def look(browser, url, width, folder):
    def cells(table, column):
        selector = f"#{table} td:nth-child({column})"
        return browser.execute_script(
            "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
        )

    screen = {
        "width": width,
        "height": 1500 if width > 800 else 2000,
        "deviceScaleFactor": 1,
        "mobile": False,
    }
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get("about:blank")
    browser.get_log("browser")
    browser.get(url)
    wait = WebDriverWait(browser, 120, 0.05)
    wait.until(lambda _: sorted(cells("usage", 1)) == [NAME, "anna"])
    assert cells("availability", 1)[0] == "The service" and len(cells("availability", 1)) == 7
    assert cells("usage", 6) == ["90", "90"] and len(browser.find_elements("css selector", ".chart svg")) == 4
    assert cells("checks", 1) == ["The network", "S000"] and cells("checks", 2) == ["12.0 mm"] * 2
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert browser.execute_script("return events.scrollWidth <= events.clientWidth")
    browser.save_screenshot(folder / f"history-{width}.png")
    Select(browser.find_element("id", "days")).select_by_value("90")
    wait.until(lambda _: cells("usage", 2) == ["200", "200"])
    assert (
        browser.find_element("id", "usage-csv")
        .get_attribute("href")
        .endswith(f"&to={datetime.now(UTC):%Y-%m-%d}")
    )
    browser.find_element("id", "find-events").send_keys("s002")
    wait.until(lambda _: set(cells("events", 3)) == {"S002"})
    assert len(browser.find_elements("tag name", "script")) == 1 and browser.get_log("browser") == []


async def test_it_shows_availability_events_and_usage_wide_and_narrow(browser, tmp_path):
    write_history(tmp_path / "h", int(time.time()) + 1, 40, 6, 10, ("anna", NAME))
    async with page_of(tmp_path / "h")[1] as port:
        for width in (1280, 360):
            await asyncio.to_thread(look, browser, f"http://127.0.0.1:{port}/history.html", width, tmp_path)


async def test_damage_that_only_a_reader_meets_is_mended_too(tmp_path):
    path = tmp_path / "h"
    write_history(path, int(time.time()) + 1, 40, 2, 100)
    keeper, page = page_of(path)
    await keeper.write()
    with path.open("r+b") as file:
        file.seek(path.stat().st_size // 8192 * 4096)
        file.write(b"\xaa" * 4096)
    async with page as port:
        assert (await get(port, "usage.json?days=0"))[0] == 400
        status, text = await get(port, "usage.csv?days=90")
        assert status == 503 and "malformed" in text
        await keeper.write()
        assert await get(port, "usage.json") == (200, '{"version": 1, "users": []}')


async def test_without_a_history_the_routes_say_so():
    async with StatusPage(dict).serving("127.0.0.1", 0) as port:
        status, text = await get(port, "events.json")
    assert status == 404 and "No history is kept" in text
