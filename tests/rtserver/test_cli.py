import subprocess
import sys

import pytest
from typer.testing import CliRunner

from harness.support import ROOT
from rtserver.cli import app


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["replay", "--help"]])
def test_help_and_version_load_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "rtserver", *arguments]
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0 and "rtserver" in run.stdout and "typer" in loaded
    assert not loaded & {"numba", "numpy", "aiohttp", "matplotlib"}


def test_a_repeated_option_of_one_value_is_named_without_its_values():
    repeats = [
        "--caster",
        "ntrip://a:s3cret@one",
        "--caster=ntrip://b:s3cret@two",
        "--hold",
        "A",
        "--hold",
        "B",
    ]
    result = CliRunner().invoke(app, ["init", *repeats, "--help"])
    assert result.stderr == "rtserver: --caster is given 2 times, but takes one value. The last is used.\n"
