"""SPARTN: `checks` holds it against other people's code, and `sizes` measures it on simulated networks."""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from harness import spartn_outside as outside
from harness.real_days import ANTEX, DUTCH, network_states
from harness.spartn_fields import compare_with_pyspartn
from harness.support import DATA
from protocols.gnss.time import MILLISECOND, SECOND
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.products.broadcasts import open_broadcast, warm_up
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation

SECONDS, ENCODED, MEASURED = 1200, 180, 120


def simulated_states(stations):
    """The last of a network that has settled, one a second. A large one repeats each of its own for 30 s."""
    interval = 1 if stations < 50 else 30
    simulation = Simulation(Scenario(stations=stations, duration=SECONDS, interval=interval, systems="GREC"))
    engine = Engine(Setup(simulation.stations))
    for number, moment in enumerate(simulation):
        arrival = moment.time + 100 * MILLISECOND
        states = [state for name, data in moment.stations for state in engine.feed(name, data, arrival)]
        states += engine.tick(arrival + 800 * MILLISECOND)
        for state in states if number * interval >= SECONDS - ENCODED else ():
            yield from (replace(state, time=state.time + k * SECOND) for k in range(interval))


def _timed(stream, state):
    began = time.thread_time()
    return 8e-3 * len(stream.encode(state)), 1e3 * (time.thread_time() - began)


def sizes(counts):
    print("| Stations | Satellites | SPARTN, kbit/s | Mean, ms | Longest, ms | SSR, kbit/s | Mean, ms |")
    print("|---" * 7 + "|")
    for count in counts:
        streams, rows = [open_broadcast(kind) for kind in ("SPARTN", "SSR")], []
        for state in simulated_states(count):
            rows.append([_timed(stream, state) for stream in streams])
        last, satellites = np.array(rows[-MEASURED:]), np.count_nonzero(state.satellites["stations"])
        (rate, cost), (ssr_rate, ssr_cost) = last.mean(axis=0)
        figures = f"{rate:.1f} | {cost:.1f} | {last[:, 0, 1].max():.0f} | {ssr_rate:.0f} | {ssr_cost:.1f}"
        print(f"| {count} | {satellites} | {figures} |", flush=True)


def _rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def checks(every):
    dutch = b"".join(map(open_broadcast("SPARTN").encode, network_states(DATA, DUTCH, ["ZEGV"], None, "GR")))
    simulated = b"".join(map(open_broadcast("SPARTN").encode, simulated_states(12)))
    sample = (DATA / "other/pointperfect_ntrip.spartn").read_bytes()
    for name, stream in (("Real sample", sample), ("Simulated", simulated), ("Dutch day", dutch)):
        print("{}: pyspartn agrees on {} frames, {} values".format(name, *compare_with_pyspartn(stream)))
    right = outside.Recipe()
    wrong = [right._replace(**{name: -1}) for name in right._fields]
    with tempfile.TemporaryDirectory() as scratch:
        known = dutch, DATA / DUTCH, "ZEGV", DATA / ANTEX, Path(scratch)
        found = outside.double_differences(*known, [right], every)
        found |= outside.double_differences(*known, wrong, 10 * every)
    for recipe, rows in found.items():
        first, second = _rms(rows[:, :2])
        print(f"{recipe}: {len(rows)} double differences, {first:.3f} and {second:.3f} cycle RMS")
    errors = outside.ionosphere_errors(found[right])
    print(
        f"Slant errors over their stated bound: {_rms(errors):.2f} RMS, {np.mean(abs(errors) > 1):.1%} over 1"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("checks", "sizes"))
    parser.add_argument("stations", type=int, nargs="*", default=(12, 100, 1000))
    parser.add_argument("--every", type=int, default=4, help="take every n-th epoch for double differences")
    arguments = parser.parse_args()
    warm_up()
    checks(arguments.every) if arguments.what == "checks" else sizes(arguments.stations)


if __name__ == "__main__":
    main()
