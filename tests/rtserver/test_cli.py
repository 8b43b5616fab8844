import subprocess
import sys

import pytest

from harness.support import ROOT


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["replay", "--help"]])
def test_help_and_version_load_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "rtserver", *arguments]
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0 and "rtserver" in run.stdout and "typer" in loaded
    assert not loaded & {"numba", "numpy", "aiohttp", "matplotlib"}
