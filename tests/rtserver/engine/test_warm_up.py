"""Live data must never wait for the compiler. Each check needs a process in which nothing has run yet."""

import pickle
import subprocess
import sys

from harness.support import ROOT
from protocols.files.sp3 import read_sp3
from rtserver.engine.setup import Setup
from rtserver.simulator.scenario import Fault, Scenario
from rtserver.simulator.simulation import Simulation
from tests.rtserver.engine import faults

_CHECK = """
import gc, pickle, sys, threading
from numba.core.dispatcher import Dispatcher
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.engine.warm_up import warm_up_engine

def compiled():
    kernels = [k for k in gc.get_objects() if isinstance(k, Dispatcher)]
    return {(k.py_func.__module__, k.py_func.__name__, n) for k in kernels for n in range(len(k.signatures))}

cases = pickle.load(sys.stdin.buffer)
warm_up_engine()
before = compiled()
for setup, orbits, pieces in cases:
    engine = Engine(setup)
    engine.sky.use_precise(orbits)
    states = [state for arrival, station, data in pieces for state in engine.feed(station, data, arrival)]
    assert engine.status()["alarms"], "no alarm"
    assert states[-1].sky["precise"].any() == (orbits is not None)
assert any(thread.name.startswith("baselines") for thread in threading.enumerate())
print(sorted(compiled() - before))
"""


def test_nothing_is_left_to_compile_with_precise_orbits_alarms_threads_and_every_system(data, dutch):
    scenario = Scenario(12, duration=900, interval=30, faults=(Fault("nonsense", 600),))
    large = [(moment.time, *stream) for moment in Simulation(scenario) for stream in moment.stations]
    orbits = read_sp3([data / "netherlands-2021/orbits/igs21385.sp3"])
    real = list(map(tuple, faults.move(dutch, (0.1, 0, 0))))
    cases = [(Setup(), None, large), (dutch.setup, orbits, real)]
    done = subprocess.run(
        [sys.executable, "-c", _CHECK], input=pickle.dumps(cases), capture_output=True, cwd=ROOT
    )
    assert done.stdout.strip() == b"[]", (done.stdout + done.stderr).decode()
