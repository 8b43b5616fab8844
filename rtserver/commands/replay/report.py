"""The report of a replay, from its summary and its history."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from protocols.gnss.geodesy import to_geodetic
from protocols.gnss.signals import SYSTEM_NAMES, SYSTEMS
from rtserver.commands.replay.self_check import report_self_check
from rtserver.commands.replay.summary import course_lines, stream_files
from rtserver.monitoring.reports.plots import COLOURS, curves, map_of
from rtserver.monitoring.reports.report import Report
from rtserver.monitoring.time_series import History

_MOST_LABELS = 40
_MOST_TROUBLES = 200
_SERVING = COLOURS[0]
_VIRTUAL = COLOURS[1]
_IDLE = COLOURS[4]


def _named(letter: str) -> str:
    return SYSTEM_NAMES[SYSTEMS.index(letter)]


def _map(report: Report, summary: dict[str, Any]) -> None:
    stations = {name: facts for name, facts in summary["stations"].items() if facts["position"]}
    marks = [(name, s["position"], _SERVING if s["serving"] else _IDLE) for name, s in stations.items()]
    places = summary["network_streams"] | summary["virtual_stations"]
    marks += [(name, facts["position"], _VIRTUAL) for name, facts in places.items()]
    if not marks:
        return
    places = np.degrees([to_geodetic(position)[1::-1] for _, position, _ in marks])
    places[:, 0] = np.unwrap(places[:, 0], period=360)
    plot = map_of(places)
    where = dict(zip(stations, places, strict=False))
    for baseline in summary["baselines"]:
        x, y = np.transpose([where[name] for name in baseline["stations"]])
        plot.line(x, y, "#9aa6b5")
    for (name, _, colour), (x, y) in zip(marks, places, strict=True):
        virtual = colour == _VIRTUAL
        plot.mark(x, y, colour, name if virtual or len(stations) <= _MOST_LABELS else "", below=virtual)
    for row, (name, colour) in enumerate(
        {"serving": _SERVING, "not serving": _IDLE, "virtual": _VIRTUAL}.items()
    ):
        plot.key(row, name, colour)
    report.plot("Stations and baselines at the end, by longitude and latitude", plot)


def _curves(report: Report, summary: dict[str, Any], history: History) -> None:
    names = sorted({name for sample in history.samples for name in sample.names if name})
    system = int(np.array([sample.served for sample in history.samples]).sum(axis=0).argmax())
    series = history.series(names, system)
    panels = {
        "Satellites served": {_named(letter): counts for letter, counts in series["satellites"].items()},
        "Slope of the ionosphere, mm/km": series["ionosphere"],
        "Zenith delay, m": series["zenith"],
        f"{SYSTEM_NAMES[system]} clock corrections less their median, m": series["clocks"],
        "Links above 15° that are fixed, %": {"": np.array(series["fixed"], float) * 100},
    }
    for title, lines in panels.items():
        if plot := curves(series["times"], lines):
            report.plot(title, plot)
        else:
            report.paragraph(f"{title}: no curve, because nothing of it is known.")
    if left_out := series["stations_left_out"]:
        report.paragraph(
            f"The curves by station show {len(series['zenith'])} stations, and leave out {left_out}."
        )
    if len(summary["groups"]) > 1:
        report.paragraph("The curves are of the first group alone.")


def _troubles(report: Report, summary: dict[str, Any]) -> None:
    rows = [(gap["from"], gap["to"], "all", "gap", "no station had data") for gap in summary["gaps"]]
    rows += [
        (t["from"], t["to"] or "the end", t["station"], t["severity"], t["text"]) for t in summary["troubles"]
    ]
    if not rows:
        return
    report.heading("Gaps, alarms and stations that did not serve")
    report.table(["From", "To", "Station", "Kind", "What"], sorted(rows)[:_MOST_TROUBLES])
    if len(rows) > _MOST_TROUBLES:
        report.paragraph(f"These are the first {_MOST_TROUBLES} of {len(rows)}. All are in summary.json.")


def _tables(report: Report, summary: dict[str, Any]) -> None:
    stations = summary["stations"]
    baselines = summary["baselines"]
    report.heading("Stations")
    rows = [
        (
            name, s["serving_share"] and 100 * s["serving_share"], s["reason"] or "serving",
            s["receiver"], s["antenna"], s["calibrated"], s["epochs"],
            s.get("code_noise"), s.get("phase_noise") and 1000 * s["phase_noise"],
            s.get("shift") and 1000 * float(np.linalg.norm(s["shift"])),
        )
        for name, s in stations.items()
    ]  # fmt: skip
    heads = ["Station", "Serving, % of the time", "At the end", "Receiver", "Antenna", "Calibrated", "Epochs"]
    report.table([*heads, "Code σ, m", "Phase σ, mm", "Shift, mm"], rows, {"Code σ, m": 2})
    if baselines:
        report.heading("Baselines")
        report.paragraph(
            "Each share is of the links that both stations had, since the baseline was last made."
        )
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
    for note in (*course_lines(summary), *summary["notes"]):
        report.warning(note)
    report_self_check(report, summary)
    _troubles(report, summary)
    report.heading("The network")
    _map(report, summary)
    if stream_files(summary):
        report.heading("Virtual stations")
        report.table(
            ["File", "Epochs", "Nearest station", "Distance, km", "Remark"],
            [
                (name, v["epochs"], v.get("nearest"), v.get("distance", np.nan) / 1000, v["reason"])
                for name, v in stream_files(summary).items()
            ],
        )
    if len(history.samples) > 1:
        report.heading("Over GPS time")
        _curves(report, summary, history)
    _tables(report, summary)
    report.write(path)
