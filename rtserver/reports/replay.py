"""The report of a replay, from its summary and its history."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from protocols.gnss.geodesy import to_geodetic
from protocols.gnss.signals import SYSTEM_NAMES, SYSTEMS
from protocols.gnss.time import SECOND, to_datetime
from rtserver.reports.history import History
from rtserver.reports.report import Report

_MOST_LINES, _MOST_LABELS = 8, 40


def _named(letter: str) -> str:
    return SYSTEM_NAMES[SYSTEMS.index(letter)]


def _map(report: Report, summary: dict[str, Any]) -> None:
    stations, virtual = summary["stations"], summary["virtual_stations"]
    places = {name: to_geodetic(s["position"]) for name, s in stations.items() if s["position"]}
    if not places:
        return
    latitude, centre, _ = next(iter(places.values()))

    def xy(place: tuple[float, ...]) -> Any:
        return np.degrees([centre + (place[1] - centre + np.pi) % (2 * np.pi) - np.pi, place[0]])

    marks = [(name, xy(place), stations[name]["serving"]) for name, place in places.items()]
    marks += [(name, xy(to_geodetic(facts["position"])), None) for name, facts in virtual.items()]
    with report.figure(
        "Stations (red: not serving at the end), baselines and virtual stations (stars).", 4
    ) as axes:
        ends = [
            [*(xy(places[name]) for name in b["stations"]), (np.nan, np.nan)] for b in summary["baselines"]
        ]
        axes.plot(*np.reshape(ends, (-1, 2)).T, color="#9aa6b5")
        for serving, style in ((True, "C0^"), (False, "C3^"), (None, "C1*")):
            axes.plot(
                *np.reshape([at for _, at, flag in marks if flag is serving], (-1, 2)).T, style, markersize=8
            )
        for name, at, _ in marks if len(marks) <= _MOST_LABELS else ():
            axes.annotate(name, at, (6, 4), textcoords="offset points")
        axes.set_aspect(1 / max(np.cos(latitude), 0.05), "datalim")
        axes.set(xlabel="Longitude, °", ylabel="Latitude, °")


def _curves(report: Report, summary: dict[str, Any], history: History) -> None:
    names = [name for name, facts in summary["stations"].items() if facts["position"]]
    system = int(np.sum([sample.served for sample in history.samples], axis=0).argmax())
    series = history.series(names[:: -(-len(names) // _MOST_LINES) or 1], system)
    times = [to_datetime(second * SECOND) for second in series["times"]]
    panels = {
        "Links above 15° that are fixed, %": {"": np.array(series["fixed"], float) * 100},
        "Satellites served": {_named(letter): counts for letter, counts in series["satellites"].items()},
        "Slope of the ionosphere, mm/km": series["ionosphere"],
        "Zenith delay, m": series["zenith"],
        f"{SYSTEM_NAMES[system]} clock corrections less their median, m": series["clocks"],
    }
    with report.figure("The network over GPS time.", 9, nrows=len(panels), sharex=True) as column:
        for axes, (title, lines) in zip(column, panels.items(), strict=True):
            drawn = [axes.plot(np.array(times, "M8[s]"), np.array(v, float))[0] for v in lines.values()]
            axes.set_title(title, loc="left")
            if any(lines) and lines is not series["clocks"]:
                axes.legend(drawn, lines, loc="upper left", bbox_to_anchor=(1, 1))


def _tables(report: Report, summary: dict[str, Any]) -> None:
    stations, baselines = summary["stations"], summary["baselines"]
    report.heading("Stations")
    rows = [
        (
            name, s["reason"] or "serving", s["receiver"], s["antenna"], s["calibrated"], s["epochs"],
            s.get("code_noise"), s.get("phase_noise") and 1000 * s["phase_noise"],
            s.get("shift") and 1000 * float(np.linalg.norm(s["shift"])),
        )
        for name, s in stations.items()
    ]  # fmt: skip
    heads = ["Station", "At the end", "Receiver", "Antenna", "Calibrated", "Epochs"]
    report.table([*heads, "Code σ, m", "Phase σ, mm", "Shift, mm"], rows, {"Code σ, m": 2})
    if baselines:
        report.heading("Baselines")
        letters = [letter for letter in SYSTEMS if any(letter in b["fixed"] for b in baselines)]
        report.table(
            ["From", "To", "Length, km", *(f"{_named(letter)} fixed above 15°, %" for letter in letters)],
            [
                (*b["stations"], b["length"] / 1000, *(100 * b["fixed"].get(k, np.nan) for k in letters))
                for b in baselines
            ],
        )
    if dropped := sum((Counter(s["dropped"]) for s in stations.values()), Counter[str]()):
        report.heading("Dropped")
        most = {why: max(stations, key=lambda name: stations[name]["dropped"].get(why, 0)) for why in dropped}
        report.table(
            ["Reason", "Count", "Most at"], [(why, n, most[why]) for why, n in dropped.most_common()]
        )


def write_replay_report(path: Path, summary: dict[str, Any], history: History) -> None:
    report = Report("Replay")
    report.paragraph(
        f"{summary['epochs']} epochs from {summary['start']} to {summary['time']} (GPS time). "
        f"Corrections came out in {summary['served_epochs']}, first at {summary['first_served']}."
        if summary["served_epochs"]
        else f"No corrections came out of {summary['epochs']} epochs."
    )
    for note in summary["notes"]:
        report.warning(note)
    _map(report, summary)
    if summary["virtual_stations"]:
        report.heading("Virtual stations")
        report.table(
            ["Name", "Epochs", "Nearest station", "Distance, km", "Remark"],
            [
                (name, v["epochs"], v.get("nearest"), v.get("distance", np.nan) / 1000, v["reason"])
                for name, v in summary["virtual_stations"].items()
            ],
        )
    if len(history.samples) > 1:
        report.heading("Over time")
        _curves(report, summary, history)
    _tables(report, summary)
    report.write(path)
