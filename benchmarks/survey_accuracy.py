"""The survey against known coordinates, from starts 5 m off: `python -m benchmarks.survey_accuracy`."""

import time
from dataclasses import replace

import numpy as np

from harness.support import data_folder
from harness.surveys import errors, hours, load, short_spans

RUNS = (("double", "SP3"), ("triple", "SP3"), ("double", "broadcast"))


def _ratio(results):
    return f"{np.sqrt(np.mean((results[:, 0] / results[:, 1]) ** 2)):.1f}"


def _whole(title, observations, hold):
    for method, orbits in RUNS:
        start = time.process_time()
        results = np.array(list(errors(observations, hold, method, orbits).values()))
        east, north, up = results[:, 0].T
        print(
            f"| {title} | {method} | {orbits} | {np.hypot(east, north).max():.1f} | {np.abs(up).max():.1f} |"
            f" {_ratio(results)} | {time.process_time() - start:.1f} |"
        )


def _hourly(observations):
    print("\n| Method | Orbits | ZEGV median | ZEGV worst | Others median | Others worst | Error / σ |")
    print("|---|---|---|---|---|---|---|")
    for method, orbits in RUNS:
        runs = [errors(hours(observations, hour, hour + 1), "DELF", method, orbits) for hour in range(24)]
        near = np.array([run.pop("ZEGV") for run in runs])
        far = np.array([result for run in runs for result in run.values()])
        sizes = [np.linalg.norm(results[:, 0], axis=1) for results in (near, far)]
        cells = " | ".join(f"{np.median(size):.1f} | {size.max():.1f}" for size in sizes)
        print(f"| {method} | {orbits} | {cells} | {_ratio(np.vstack([near, far]))} |")


def _short(data, dutch):
    print("\n| Network | Minutes | Median error, mm | Median σ | Error / σ | Largest error / σ |")
    print("|---|---|---|---|---|---|")
    others = (
        ("Los Angeles", load(data / "losangeles-2017"), "HOLP", 24),
        ("Java", load(data / "java-2026"), "BAKO", 18),
    )
    for title, observations, hold, span in (("Netherlands", dutch, "DELF", 24), *others):
        for minutes in (10, 25, 60):
            results = short_spans(observations, hold, minutes, np.arange(12) * span / 12)
            error, sigma = np.median(np.linalg.norm(results, axis=2), axis=0)
            largest = np.abs(results[:, 0] / results[:, 1]).max()
            print(f"| {title} | {minutes} | {error:.0f} | {sigma:.0f} | {_ratio(results)} | {largest:.1f} |")


def main():
    data = data_folder()
    dutch, europe = load(data / "netherlands-2021"), load(data / "europe-2016")
    print("| Network | Method | Orbits | Worst horizontal, mm | Worst vertical, mm | Error / σ | CPU, s |")
    print("|---|---|---|---|---|---|---|")
    _whole("Netherlands, 24 h", dutch, "DELF")
    _whole("Europe, 24 h", europe, "BRUX")
    _whole("Basque, 2 h", load(data / "basque-2026", "igs20_gps_pasa_scoa.atx.gz"), "PASA")
    _hourly(dutch)
    _short(data, dutch)
    plumb = [
        replace(s, eccentricity=(0, 0, s.eccentricity[2])) if s.name == "ROAP" else s for s in europe.stations
    ]
    east, north, _ = errors(europe._replace(stations=plumb), "BRUX")["ROAP"][0]
    print(f"\nROAP with its eccentricity left out is found {east:.0f} mm east and {north:.0f} mm north.")


if __name__ == "__main__":
    main()
