"""The cache rests on numba's private names. These fail when a new numba changes them."""

import os
import subprocess
import sys

import pytest

from harness.support import ROOT

CALLEE = """
import numpy as np
from protocols.gnss.jit import kernel
TABLE = np.array([{entry}])

@kernel
def inner(x):
    return x * {factor} + TABLE[0]  # {comment}
"""
CALLER = """
from callee import inner
from protocols.gnss.jit import kernel

@kernel
def outer(x):
    return inner(x)

print(outer(10), sum(outer.stats.cache_hits.values()))
"""


@pytest.fixture
def run(tmp_path):
    def run(entry=1, factor=2, comment="", cache="cache"):
        (tmp_path / "callee.py").write_text(CALLEE.format(entry=entry, factor=factor, comment=comment))
        (tmp_path / "caller.py").write_text(CALLER)
        folder = str(tmp_path / cache)
        settings = {"NUMBA_CACHE_DIR": folder, "XDG_CACHE_HOME": folder, "PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-B", tmp_path / "caller.py"]
        done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, check=True)
        return *map(int, done.stdout.split()), done.stderr

    return run


def test_a_kernel_is_compiled_again_only_when_what_it_uses_changes(run):
    assert run() == (21, 0, "")
    assert run(comment="only a comment") == (21, 1, "")
    assert run(factor=3) == (31, 0, "")
    assert run(entry=5) == (25, 0, "")


def test_a_damaged_file_is_passed_over(run, tmp_path):
    run()
    for path in (tmp_path / "cache").iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert run() == (21, 0, "")


def test_without_a_writable_folder_it_runs_with_one_note(run, tmp_path):
    (tmp_path / "__pycache__").write_text("a file, so that not even root can write into it")
    result, hits, said = run(cache="__pycache__/below")
    assert (result, hits) == (21, 0)
    assert said.count("\n") == 1
    assert "NUMBA_CACHE_DIR" in said
