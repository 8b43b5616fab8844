"""Debian's mosquitto on loopback."""

import socket
import subprocess
from contextlib import asynccontextmanager

from harness.serving import HOST, running, until
from harness.support import program
from protocols.ntrip.url import Url


@asynccontextmanager
async def broker(folder, port, settings="allow_anonymous true"):
    """Killed with the block, as in a crash."""

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex((HOST, port)) == 0

    # As root it would otherwise become a user who cannot read the test's folder.
    (folder / "mosquitto.conf").write_text(f"user root\nlistener {port} {HOST}\n{settings}\n")
    async with running(program("mosquitto"), "-c", folder / "mosquitto.conf", stderr=subprocess.DEVNULL):
        await until(listens)
        yield Url("mqtt", HOST, port)
