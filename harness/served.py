"""`rtserver serve` as a process of its own."""

import asyncio
import json
import re
import signal
import subprocess
import sys
from contextlib import asynccontextmanager

import aiohttp

from harness.serving import HOST, frames_of, running, task, until
from harness.support import ROOT
from protocols.rtcm.framing import payload_of
from protocols.rtcm.relay import frame_type
from protocols.rtcm.stations import decode_position

# The streams come far faster than they were made, and a loaded machine must lose none of it.
PATIENT = {"limits": {"stale": 600, "silence": 600, "source_rate": 10**8, "backlog": 10**7}}


def first_position(stream):
    frame = next(frame for frame in frames_of(stream) if frame_type(frame) in (1005, 1006))
    return decode_position(payload_of(frame))


def virtual_part(stream):
    frames = frames_of(stream)
    starts = (k for k, f in enumerate(frames) if frame_type(f) == 1006 and first_position(f).virtual)
    return b"".join(frames[next(starts, len(frames)) :])


def toml(config):
    """From nested dictionaries. A list of them is a repeated section."""
    lines = []
    for name, value in sorted(config.items(), key=lambda item: isinstance(item[1], dict | list)):
        if isinstance(value, dict | list):
            for table in value if isinstance(value, list) else [value]:
                lines += [f"[[{name}]]" if isinstance(value, list) else f"[{name}]", toml_pairs(table)]
        else:
            lines.append(toml_pairs({name: value}))
    return "\n".join(lines) + "\n"


def toml_pairs(table):
    return "\n".join(f"{key} = {json.dumps(value, default=str)}" for key, value in table.items())


def pushed(*names):
    return [{"name": name, "source": "push", "password": "upload"} for name in names]


class Served:
    def __init__(self, path=None):
        self.path, self.messages = path, []

    def write(self, config):
        local = {"caster": {"listen": f"{HOST}:0"}, "web": {"listen": f"{HOST}:0"}, "log": {"format": "json"}}
        self.config = config | {name: table | config.get(name, {}) for name, table in local.items()}
        self.path.write_text(toml(self.config), encoding="utf-8")

    async def logged(self, pattern):
        def find():
            found = next(filter(None, (re.search(pattern, text) for text in self.messages)), None)
            assert found or self.process.returncode is None, self.messages
            return found

        return await until(find, patience=900)  # a first start compiles

    async def read_log(self):
        async for line in self.process.stderr:
            self.messages.append(" ".join(json.loads(line).values()) if line[:1] == b"{" else line.decode())

    async def status(self):
        async with aiohttp.ClientSession() as session, session.get(f"{self.page}/status.json") as reply:
            return await reply.json()

    async def until(self, condition):
        """Of the status."""
        async with asyncio.timeout(120):
            while True:
                if condition(status := await self.status()):
                    return status
                await asyncio.sleep(0.02)

    async def until_second(self, second, region="MAIN"):
        """Until the state of that second of the week has been served."""
        await self.until(lambda s: s["regions"].get(region, {}).get("time", -1) // 10**9 % 604_800 == second)

    async def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert await self.process.wait() == 0


@asynccontextmanager
async def serving(server, *arguments, launch=("-m", "rtserver")):
    command = sys.executable, *launch, *arguments
    async with running(*command, stderr=subprocess.PIPE, cwd=ROOT) as server.process, task(server.read_log()):
        server.port = int((await server.logged(r"Caster on ntrip://.*:(\d+)"))[1])
        server.page = (await server.logged(r"Status page on (\S+)"))[1]
        yield server
    assert not [text for text in server.messages if "Traceback" in text]


def served(path, **config):
    server = Served(path)
    server.write(config)
    return serving(server, "serve", path)
