"""An operator at the pages of a real `rtserver serve`, whose clocks the test can put forward."""

import asyncio
import json
import signal
import time

from harness.served import Served, serving

WIDE, PHONE = 1280, 360
# At SIGUSR1 the server's clocks jump to as many seconds ahead as the file beside its configuration says.
HASTY = """
import pathlib, signal, sys, time
file = pathlib.Path(sys.argv[2]).with_name("ahead")
def jump(*_):
    global ahead
    ahead = float(file.read_text())
jump()
signal.signal(signal.SIGUSR1, jump)
steady, wall = time.monotonic, time.time
time.monotonic = lambda: steady() + ahead
time.time = lambda: wall() + ahead
from rtserver.cli import main
from rtserver.monitoring import alarm_log, watch
from rtserver.monitoring.history import keeper
keeper.WRITE_EVERY, alarm_log._PASSING, watch._EVERY = 1.0, 0.0, 0.2
main()
"""
LIMITS = {"stale": 500, "silence": 10**6, "source_rate": 10**8, "backlog": 10**7, "gga_interval": 0}
LIMITS["gga_wait"] = 2  # Timers keep to the real clock.


class HastyServer(Served):
    def __init__(self, folder, **config):
        super().__init__(folder / "c.toml")
        self.write(config | {"limits": LIMITS})
        self.ahead = 0
        self.put_forward(0)

    def put_forward(self, seconds):
        self.ahead += seconds
        self.path.with_name("ahead").write_text(str(self.ahead))

    def running(self):
        self.messages = []
        return serving(self, "serve", self.path, launch=("-c", HASTY))

    async def skip(self, seconds):
        before = (await self.status())["uptime"]
        self.put_forward(seconds)
        self.process.send_signal(signal.SIGUSR1)
        await self.until(lambda status: status["uptime"] >= before + seconds - 1)


class Operator:
    """Screenshots are left in `folder`."""

    def __init__(self, browser, folder):
        self.browser, self.folder = browser, folder
        self.script = browser.execute_script

    def open(self, url):
        self._resize(WIDE)
        self.browser.get("about:blank")
        self.browser.get(url)

    def leave(self):
        """An open page asks the server for news every two seconds."""
        self.browser.get("about:blank")

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def type(self, element, text):
        script = """arguments[0].value = arguments[1];
            for (const name of ["input", "change"])
                arguments[0].dispatchEvent(new Event(name, {bubbles: true}))"""
        self.script(script, self.find(f"#{element}"), text)

    def texts(self, selector):
        """A table's row has a bar between its cells."""
        script = """return [...document.querySelectorAll(arguments[0])].map(
            e => e.cells ? [...e.cells].map(cell => cell.textContent).join("|") : e.textContent)"""
        return self.script(script, selector)

    async def until(self, condition, shown=lambda: ""):
        deadline = time.monotonic() + 90
        while not (found := await asyncio.to_thread(condition)):
            assert time.monotonic() < deadline, json.dumps([shown(), self.browser.get_log("browser")])
            await asyncio.sleep(0.25)
        return found

    async def sees(self, selector, *words):
        """The text of an element that has all these words."""

        def find():
            return next((text for text in self.texts(selector) if all(word in text for word in words)), None)

        return await self.until(find, lambda: [words, self.texts(selector)])

    async def looks(self, name):
        """On a phone and wide. Neither scrolls sideways, and no script has failed."""
        for width in (PHONE, WIDE):
            self._resize(width)
            self.script("document.dispatchEvent(new Event('visibilitychange'))")
            await asyncio.sleep(0.5)
            assert self.script("return document.documentElement.scrollWidth") <= width
            self.browser.save_screenshot(self.folder / f"{name}-{width}.png")
        assert [entry for entry in self.browser.get_log("browser") if entry["source"] != "network"] == []

    def _resize(self, width):
        screen = {"width": width, "height": 1800 if width == WIDE else 2400, "deviceScaleFactor": 1}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen | {"mobile": False})
