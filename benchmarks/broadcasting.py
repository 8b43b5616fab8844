"""What a simulated network's states cost as MQTT messages and as SSR, and what recording its input costs."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from protocols.gnss.time import MILLISECOND
from rtserver.engine.setup import Setup
from rtserver.mqtt.codec import StateCodec
from rtserver.products.ssr.stream import SsrStream, warm_up
from rtserver.recording.recorder import RecordedEngine
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation

SECONDS, MEASURED = 90, 30


def _timed(function, argument):
    began = time.thread_time()
    return function(argument), 1e3 * (time.thread_time() - began)


def _row(stations, folder):
    simulation = Simulation(Scenario(stations=stations, duration=SECONDS, systems="GREC"))
    engine = RecordedEngine(Setup(simulation.stations), 0, folder)
    sender, receiver, stream, rows, fed = StateCodec(), StateCodec(), SsrStream(), [], 0
    for moment in simulation:
        arrival = moment.time + 100 * MILLISECOND
        states = [state for name, data in moment.stations for state in engine.feed(name, data, arrival)]
        fed += sum(len(data) for _, data in moment.stations)
        for state in states + engine.tick(arrival + 800 * MILLISECOND):
            message, encoding = _timed(sender.encode, state)
            frames, ssr = _timed(stream.encode, state)
            rows.append(
                (len(message) / 1e3, encoding, _timed(receiver.decode, message)[1], len(frames) / 1e3, ssr)
            )
    engine.close()
    size, encoding, decoding, frames, ssr = np.mean(rows[-MEASURED:], axis=0)
    return (
        f"| {stations} | {size:.0f} kB | {encoding:.1f} ms | {decoding:.1f} ms | {frames:.1f} kB/s "
        f"| {ssr:.2f} ms | {engine.status()['bytes'] / fed:.2f} |"
    )


def main(sizes=(10, 100, 1000)):
    warm_up()
    print(
        "| Stations | State | Encode | Decode | SSR | SSR encode | Recording / input |\n" + "|---" * 7 + "|"
    )
    for stations in sizes:
        with tempfile.TemporaryDirectory() as folder:
            print(_row(stations, Path(folder)), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", type=int, nargs="*", default=(10, 100, 1000))
    main(parser.parse_args().sizes)
