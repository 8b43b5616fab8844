import re

from rtserver.commands.demo.demo import LOGS
from tests.support import rtserver


def test_the_logs_are_small():
    assert sum(path.stat().st_size for path in LOGS.rglob("*")) < 3_000_000


def test_a_rover_does_better_on_the_virtual_station_than_on_the_nearest():
    run = rtserver("demo", "--listen", "127.0.0.1:0", "--page", "127.0.0.1:0", "--speed", 120)
    assert run.returncode == 0 and "Traceback" not in run.stderr, run.stderr
    assert re.search(r"ntrip://127.0.0.1:\d+/VRS", run.stdout) and "http://127.0.0.1:" in run.stdout
    virtual, nearest = (re.search(rf"  {m} .* ([\d.]+)% +([\d.]+)%", run.stdout) for m in ("VRS", "NEAR"))
    assert float(virtual[1]) > float(nearest[1]) + 30 and float(virtual[2]) < 1


def test_a_speed_of_zero_is_explained():
    run = rtserver("demo", "--speed", 0)
    assert run.returncode == 1 and "above 0" in run.stderr
