"""The page of a running replay, in Chromium. Screenshots are left in the test's folder."""

import asyncio
import socket
from urllib.request import urlopen

from selenium.webdriver.support.ui import WebDriverWait

from harness.served import Served, serving
from protocols.gnss.station import Equipment
from protocols.nmea import format_gga
from protocols.rtcm.bits import message_type
from protocols.rtcm.framing import payload_of, split_frames
from protocols.rtcm.stations import encode_equipment
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation

NAME = "<script>alert(1)</script>"


def write_logs(simulation, folder):
    """Every station names its antenna NAME."""
    logs = dict.fromkeys(simulation.stations, encode_equipment(Equipment(NAME)))
    for moment in simulation:
        for name, data in moment.stations:
            frames = split_frames(data)[0]
            logs[name] += b"".join(f for f in frames if message_type(payload_of(f)) not in (1008, 1033))
    for name, log in logs.items():
        (folder / f"{name}.rtcm3").write_bytes(log)


def look(browser, page, width, folder):
    def count(selector):
        return browser.execute_script("return document.querySelectorAll(arguments[0]).length", selector)

    def text(element):
        return browser.execute_script("return document.getElementById(arguments[0]).textContent", element)

    screen = {
        "width": width,
        "height": 1500 if width > 800 else 3000,
        "deviceScaleFactor": 1,
        "mobile": False,
    }
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get("about:blank")
    browser.get_log("browser")
    browser.get(page)
    WebDriverWait(browser, 200).until(
        lambda _: (
            "Stations serving5 of 5" in text("figures")
            and "virtual" in text("rovers")
            and text("verdict").startswith("Serving")
            and count("#map .error")
            and count(".chart svg") == 5
        )
    )
    assert (count("#map .station"), count("#map .rover.good"), count("#stations tbody tr")) == (5, 1, 5)
    assert count("#sky .satellite") > 8
    assert NAME in text("stations")
    assert NAME in text("rovers")
    assert count("script") == 1
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(e => e.name)")
    assert all(url.startswith(page) for url in loaded)
    assert browser.get_log("browser") == []
    browser.save_screenshot(folder / f"page-{width}.png")


async def test_the_page_of_a_replay_shows_its_network_and_rover_wide_and_narrow(browser, tmp_path):
    simulation = Simulation(Scenario(stations=5, interval=30, duration=6 * 3600, systems="GE", bands=2))
    logs = tmp_path / "logs"
    logs.mkdir()
    write_logs(simulation, logs)
    arguments = "replay", logs, "--listen", "127.0.0.1:0", "--speed", "90"
    request = f"GET /VRS HTTP/1.0\r\nUser-Agent: NTRIP {NAME}\r\n\r\n".encode()

    def visit(server):
        with socket.create_connection(("127.0.0.1", server.port)) as rover:
            rover.sendall(request + format_gga(simulation.position("R001"), quality=4))
            for width in (1280, 360):
                look(browser, server.page, width, tmp_path)
        with urlopen(server.page + "/health") as health, urlopen(server.page + "/metrics") as metrics:
            assert health.status == 200
            assert b'rtserver_station_serving{station="S001"} 1.0' in metrics.read()

    async with serving(Served(), *arguments) as server:
        await asyncio.to_thread(visit, server)
