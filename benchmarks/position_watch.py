"""The position watch on real days, untouched and with moves: `python -m benchmarks.position_watch`."""

import math
from dataclasses import replace

import numpy as np

from harness.moved_antenna import Day, Move, first_minutes
from harness.support import data_folder


def _untouched(title, day, without=""):
    stations = {name: station for name, station in day.inputs.stations.items() if name != without}
    verdicts = [verdicts for _, _, verdicts in day.play(0, 24, stations=stations)]
    alarmed = {name for own in verdicts for name, verdict in own.items() if verdict.alarm}
    east, north, up = 1000 * np.array([v.shift for own in verdicts[120:] for v in own.values() if v.shift]).T
    sizes = " | ".join(
        f"{np.sqrt(np.mean(a**2)):.1f} | {a.max():.1f}" for a in (np.hypot(east, north), abs(up))
    )
    print(f"| {title} | {len(alarmed)} | {sizes} |", flush=True)


def _trials(title, day, across, up, flag, warm):
    minutes, others, ratios = [], 0, []
    for k in range(30):
        station, at, turn = day.inputs.names[k % 5], 2 + 0.7 * k, 2.4 * k
        move = Move(station, (across * math.sin(turn), across * math.cos(turn), up * (-1) ** k), at)
        history, end = [], math.inf
        for minute, _, verdicts in day.play(at - warm, at + 1.5, move):
            history.append((minute, None, verdicts))
            for name, own in verdicts.items():
                true = np.multiply(move.shift, name == station and minute >= 0)
                ratios += list((own.shift - true) / own.sigma) if own.shift else []
            end = min(end, minute + 10) if getattr(verdicts[station], flag) else end
            if minute >= end:
                break
        minutes.append(first_minutes(history, flag).get(station, math.inf))
        others += len(first_minutes(history, "alarm").keys() - {station})
    within = sum(minute <= 30 for minute in minutes)
    print(
        f"| {title} | {flag} | {np.median(minutes):.1f} | {max(minutes):.1f} | {within} | {others} "
        f"| {100 * np.mean(np.abs(ratios) < 3):.1f} |",
        flush=True,
    )


def main():
    dutch, europe = Day(data_folder() / "netherlands-2021"), Day(data_folder() / "europe-2016", precise=True)
    print("| Untouched day | Alarms | Horizontal RMS, mm | Largest | Vertical RMS, mm | Largest |")
    print("|---|---|---|---|---|---|")
    _untouched("Netherlands", dutch)
    _untouched("Europe", europe)
    _untouched("Europe without BRUX", europe, "BRUX")
    print("\n| Move | Until | Median, min | Longest | Of 30, within 30 min | Others blamed | Within 3 σ, % |")
    print("|---|---|---|---|---|---|---|")
    _trials("3 cm sideways", dutch, 0.03, 0, "alarm", warm=True)
    _trials("10 cm sideways", dutch, 0.1, 0, "aside", warm=True)
    _trials("10 cm up or down", dutch, 0, 0.1, "aside", warm=True)
    _trials("3 cm sideways before the start", dutch, 0.03, 0, "alarm", warm=False)
    _trials("10 cm sideways before the start", dutch, 0.1, 0, "aside", warm=False)
    _trials("10 cm up or down before the start", dutch, 0, 0.1, "aside", warm=False)
    stations = europe.inputs.stations
    stations = stations | {"ROAP": replace(stations["ROAP"], eccentricity=(0, 0, 1.069))}
    for hour in (0, 6, 12, 18):
        found = first_minutes(europe.play(hour, hour + 3, Move(at=hour), stations=stations), "aside")
        print(f"ROAP without its eccentricity, from {hour} h: minutes until set aside {found}")


if __name__ == "__main__":
    main()
