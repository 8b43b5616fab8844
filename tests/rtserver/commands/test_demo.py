import re

from harness.support import rtserver
from rtserver.commands.demo.demo import LOGS


def test_the_logs_are_small():
    assert sum(path.stat().st_size for path in LOGS.rglob("*")) < 3_000_000


def test_a_rover_does_better_on_the_network_than_on_the_nearest():
    run = rtserver("demo", "--listen", "127.0.0.1:0", "--page", "127.0.0.1:0", "--speed", 120)
    assert run.returncode == 0 and "Traceback" not in run.stderr, run.stderr
    assert re.search(r"ntrip://127.0.0.1:\d+/NET", run.stdout) and "http://127.0.0.1:" in run.stdout
    rows = re.findall(r"  (NET|VRS|NEAR) .* ([\d.]+)% +([\d.]+)%", run.stdout)
    assert [row[0] for row in rows] == 2 * ["NET", "VRS", "NEAR"]
    good = [float(row[1]) for row in rows]
    assert good[0] > max(good[2], 90) and min(good[3:5]) > good[5] + 30
    assert all(float(wrong) < 1 for mount, _, wrong in rows if mount != "NEAR")


def test_a_speed_of_zero_is_explained():
    run = rtserver("demo", "--speed", 0)
    assert run.returncode == 1 and "above 0" in run.stderr
