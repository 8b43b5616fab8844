"""A start with nothing compiled. NUMBA_OPT is part of a cached kernel's name, so another makes all new."""

import asyncio
import subprocess
import sys

import psutil
import pytest

from harness.made_up_base import east, stream
from harness.served import pushed, served
from harness.serving import Peers, until
from harness.support import ROOT
from protocols.nmea import format_gga
from rtserver.service.kernel_list import LIST, read_list

IS_CACHED = """
from rtserver.service.kernel_list import read_list
print(*(name for name, kernel, signature in read_list() if kernel._cache.holds(signature)))
"""


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_OPT", "1")


def python(*arguments, **options):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=ROOT, text=True, capture_output=True, check=True, **options).stdout


def test_the_list_of_kernels_is_up_to_date(tmp_path):
    python("-m", "rtserver.service.kernel_list", tmp_path / "list")
    assert (tmp_path / "list").read_text() == LIST.read_text(), "run python -m rtserver.service.kernel_list"


def test_the_command_leaves_nothing_for_a_start_to_compile():
    assert "is compiled" in python("-m", "rtserver", "compile")
    assert python("-c", IS_CACHED).split() == [entry.name for entry in read_list()]


def test_what_another_process_compiles_is_loaded_and_runs(empty_cache):
    line = [entry.name for entry in read_list()].index("protocols.rtcm.framing.seal")
    assert python("-m", "rtserver.service.compiling", input=f"{line}\n") == "\n"
    use = "from protocols.rtcm.framing import *; print(frame(b'').hex(), len(seal.stats.cache_hits))"
    assert python("-c", use).split() == ["d3000047ea4b", "1"]


async def test_stations_are_relayed_while_it_compiles_and_a_stop_leaves_nothing(empty_cache, tmp_path):
    config = {"station": pushed("AAAA"), "archive": {"folder": "rinex"}}
    async with served(tmp_path / "c.toml", **config) as server, Peers() as peers:
        base = await peers.base(server.port, "AAAA")
        rovers = [
            await peers.rover(server.port, name, format_gga(east(1))) for name in ("AAAA", "NEAR", "NET")
        ]
        await until(
            lambda: all(rover.bases() for rover in rovers), meanwhile=lambda: base.send(stream(east(0)))
        )
        await server.logged("Compiling in")
        compilers = await until(psutil.Process(server.process.pid).children)
        status = await server.status()
        assert status["problem"].startswith("compiling") and status["compiled"] < 1
        async with asyncio.timeout(60):
            await server.stop()
        assert not any(process.is_running() for process in compilers)
