"""What tests need from outside the repository. Absent, it skips a test; in CI it fails it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("RTSERVER_DATA", ROOT.parent / "shared" / "data")).resolve()


def _absent(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def data_folder():
    if not DATA.is_dir():
        _absent(f"no real data at {DATA}: set RTSERVER_DATA")
    return DATA


def program(name):
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        _absent(f"{name} is not installed")
    return path


def rtserver(*arguments, timeout=900):
    """Run the command line as a user would."""
    command = [sys.executable, "-m", "rtserver", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, cwd=ROOT)
