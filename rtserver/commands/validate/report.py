"""The report of `rtserver validate`."""

from pathlib import Path
from typing import Any

import numpy as np

from protocols.gnss.geodesy import to_geodetic
from protocols.gnss.jit import Floats
from protocols.gnss.time import SECOND
from rtserver.commands.validate.cross_validation import TABLES, finding, remarks, rows
from rtserver.commands.validate.geometry import NetworkGeometry
from rtserver.commands.validate.score import is_good
from rtserver.commands.validate.trial import BASES, NET, Trial
from rtserver.engine.self_check.scores import HORIZONTAL_LIMIT, VERTICAL_LIMIT
from rtserver.monitoring.reports.plots import COLOURS, GREY, PANEL, Plot, curves, map_of
from rtserver.monitoring.reports.report import Report

_PARTS = 46  # of the span, in plots against time
_MOST_DETAILED = 20  # stations with plots of their own


def write_report(path: Path, summary: dict[str, Any], layout: NetworkGeometry, trials: list[Trial]) -> None:
    report = Report("Validation")
    report.paragraph(finding(summary))
    report.paragraph(
        "Each station was left out of the network in turn and played two kinds of rover, against the "
        "network stream (NET), a virtual station (VRS) and the nearest real station, "
        f"from {summary['scored_from']} to {summary['scored_until']} (GPS time)."
    )
    for note in summary["notes"]:
        report.warning(note)
    for estimating, title, columns in TABLES:
        report.heading(title)
        report.table(columns, rows(summary, estimating))
    for remark in remarks(summary):
        report.paragraph(remark)
    report.paragraph(
        f"A fix is good within {HORIZONTAL_LIMIT:.2f} m horizontally and {VERTICAL_LIMIT:.2f} m vertically, "
        "and wrong beyond; both are shares of all epochs. h and v are the RMS errors of the good fixes. "
        "Error is the RMS left in the double-differenced phases on the first band; iono and rest are its "
        "ionospheric and non-dispersive parts. They include the stations' own noise, and are left out where "
        "they are too large to be measured."
    )
    report.plot(
        "The stations, with the estimating rover's good fixes on NET.",
        _map(layout, trials),
    )
    if len(trials) > _MOST_DETAILED:
        report.paragraph(f"Below are the {_MOST_DETAILED} stations with the fewest good fixes.")
    worst = sorted(trials, key=_good)[:_MOST_DETAILED]
    for trial in (trial for trial in trials if trial in worst and len(trial.scores[NET].samples)):
        report.heading(trial.name + " (outside the others)" * (trial.outside > 0))
        nearest = f"{trial.nearest} at {trial.distance / 1000:.0f} km"
        caption = f"The estimating rover by GPS time: NET in blue, VRS in orange, {nearest} in green."
        report.plot(caption, *_over_time(trial), _scatter(trial))
        if missing := [
            name
            for base, name in zip(BASES, ("NET", "VRS", nearest), strict=True)
            if not _has_error(trial, base)
        ]:
            report.paragraph(f"No error is drawn for {' and '.join(missing)}: it could not be measured.")
    report.write(path)


def _good(trial: Trial) -> float:
    return trial.scores[NET].summary()["estimating"]["good"]


def _map(layout: NetworkGeometry, trials: list[Trial]) -> Plot:
    places = np.degrees([to_geodetic(place.point)[1::-1] for place in layout.places.values()])
    places[:, 0] = np.unwrap(places[:, 0], period=360)
    plot = map_of(places)
    tried = {trial.name: trial for trial in trials}
    kinds = {"inside": COLOURS[0], "outside": COLOURS[4], "not left out": GREY}
    for name, (x, y) in zip(layout.places, places, strict=True):
        kind = "not left out"
        label = name
        if trial := tried.get(name):
            kind = "outside" if trial.outside else "inside"
            label += f" {_good(trial):.0f}%"
        plot.mark(x, y, kinds[kind], label if len(places) <= 3 * _MOST_DETAILED else "")
    for row, (kind, colour) in enumerate(kinds.items()):
        plot.key(row, kind, colour)
    return plot


def _means(values: Floats) -> Floats:
    """Of each part of the span, NaN aside."""
    parts = np.array_split(values, min(_PARTS, len(values)))
    return np.array([np.nanmean(part) if np.isfinite(part).any() else np.nan for part in parts])


def _has_error(trial: Trial, base: str) -> bool:
    return trial.scores[base].summary()["first_band"] is not None


def _over_time(trial: Trial) -> list[Plot | None]:
    samples = {base: trial.scores[base].estimating_samples for base in BASES}
    times = _means(samples[NET]["time"]) / SECOND
    shares = {base: 100 * _means(is_good(samples[base]).astype(float)) for base in BASES}
    errors = {
        base: 1000 * np.sqrt(_means(samples[base]["first_band"]))
        if _has_error(trial, base)
        else np.full(len(times), np.nan)
        for base in BASES
    }
    return [
        curves(times, shares, width=PANEL, title="Good fixes, %", held=(0, 100)),
        curves(times, errors, width=PANEL, title="Correction error, mm", held=(0,)),
    ]


def _scatter(trial: Trial) -> Plot:
    limits = (-1000 * HORIZONTAL_LIMIT, 1000 * HORIZONTAL_LIMIT)
    plot = Plot(limits, limits, 260, width=278, title="Good fixes, east and north, mm")  # a square
    for base, colour in reversed(list(zip(BASES, COLOURS, strict=False))):
        samples = trial.scores[base].estimating_samples
        good = samples[is_good(samples)]
        plot.dots(1000 * good["east"], 1000 * good["north"], colour)
    return plot
