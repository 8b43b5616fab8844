"""The self-survey on real days, from starts 1.3 m off: `python -m benchmarks.self_survey`."""

from dataclasses import replace

import numpy as np

from harness.moved_antenna import Day
from harness.support import data_folder
from protocols.gnss.geodesy import displaced, local_axes
from protocols.gnss.observations import Epoch
from protocols.gnss.time import HOUR, MINUTE
from rtserver.commands.replay.states import engine_for


def _worst(engine, truth):
    """Of the surveyed stations: the largest error sideways and up, mm; and the RMS of error / σ."""
    stations, sigmas = engine.self_survey.result()
    own = [station for station in stations if station.name not in engine.self_survey.hold]
    if not own:
        return "not yet | | "
    errors = np.array([local_axes(s.marker) @ np.subtract(s.marker, truth[s.name].marker) for s in own])
    ratio = np.sqrt(np.mean((errors / [list(sigmas[station.name].values()) for station in own]) ** 2))
    return (
        f"{1000 * np.hypot(*errors.T[:2]).max():.1f} | {1000 * np.abs(errors[:, 2]).max():.1f} | {ratio:.1f}"
    )


def _run(title, day, held, first, hours, without=""):
    truth = {name: station for name, station in day.inputs.stations.items() if name != without}
    guessed = {
        name: replace(
            own, marker=displaced(own.marker, np.array([np.sin(k), np.cos(k), 0.8]) * (name != held))
        )
        for k, (name, own) in enumerate(truth.items())
    }
    engine, start, joined = (
        engine_for(replace(day.inputs, stations=guessed), [held]),
        day.start + first * HOUR,
        {},
    )
    due = [start + hour * HOUR - MINUTE for hour in hours]
    for name, event in day.events:
        if due and not (isinstance(event, Epoch) and (event.time < start or name == without)):
            for state in engine.push(name, event):
                serving = (state.names[row] for row in np.flatnonzero(state.stations["serving"]))
                joined = {own: (state.time - start) // MINUTE for own in serving if own != held} | joined
                if due and state.time >= due[0]:
                    taken = (
                        "–".join(map(str, sorted({min(joined.values()), max(joined.values())})))
                        if joined
                        else ""
                    )
                    print(f"| {title} | {taken} | {hours[-len(due)]} | {_worst(engine, truth)} |", flush=True)
                    due.pop(0)


def main():
    print("| Network | Taken in after, min | Hours | Worst horizontal, mm | Worst vertical, mm | Error / σ |")
    print("|---|---|---|---|---|---|")
    dutch = Day(data_folder() / "netherlands-2021")
    _run("Netherlands without ZEGV", dutch, "DELF", 0, (3, 24), without="ZEGV")
    for first in (8, 16):
        _run(f"Netherlands from {first} h", dutch, "DELF", first, (3,))
    _run("Los Angeles", Day(data_folder() / "losangeles-2017"), "HOLP", 0, (3, 24))
    _run("Java", Day(data_folder() / "java-2026"), "BAKO", 0, (3, 8))


if __name__ == "__main__":
    main()
