"""The report of `rtserver validate`."""

from pathlib import Path
from typing import Any

import numpy as np

from protocols.files.text import printable
from protocols.gnss.geodesy import local_axes
from protocols.gnss.jit import Floats
from protocols.gnss.time import DAY, HOUR, to_datetime
from rtserver.commands.validate.cross_validation import BASES, COLUMNS, remarks, rows
from rtserver.commands.validate.geometry import NetworkGeometry
from rtserver.commands.validate.score import HORIZONTAL_LIMIT, VERTICAL_LIMIT, is_good
from rtserver.commands.validate.trial import Trial
from rtserver.monitoring.reports.report import Report

_COLOURS = {"network": "#1769aa", "nearest": "#d9822b"}
_LABELS = {"network": "network", "nearest": "nearest station"}
_PARTS = 46  # of the span, in plots against time
_MOST_DETAILED = 20  # stations with plots of their own


def write_report(path: Path, summary: dict[str, Any], layout: NetworkGeometry, trials: list[Trial]) -> None:
    report = Report("Validation")
    report.paragraph(
        "Each station was left out of the network in turn and played a rover that fixes every epoch on its "
        "own, once against a virtual station and once against the nearest real one, "
        f"from {summary['scored_from']} to {summary['scored_until']} (GPS time)."
    )
    for note in summary["notes"]:
        report.warning(note)
    report.table(COLUMNS, rows(summary))
    for remark in remarks(summary):
        report.paragraph(remark)
    report.paragraph(
        f"A fix is good within {HORIZONTAL_LIMIT:.2f} m horizontally and {VERTICAL_LIMIT:.2f} m vertically, "
        "and wrong beyond; both are shares of all epochs. h and v are the RMS errors of the good fixes. "
        "Error is the RMS left in the double-differenced phases on the first band; iono and rest are its "
        "ionospheric and non-dispersive parts. They include the stations' own noise, and are left out where "
        "they are too large to be measured."
    )
    with report.figure("The stations, and the share of good fixes at each.", 3.8, ncols=2) as (left, right):
        _draw_map(left, layout, trials)
        _draw_shares(right, summary["stations"])
    if len(trials) > _MOST_DETAILED:
        report.paragraph(f"Below are the {_MOST_DETAILED} stations with the fewest good fixes.")
    worst = sorted(trials, key=lambda trial: trial.scores["network"].summary()["good"])[:_MOST_DETAILED]
    for trial in (trial for trial in trials if trial in worst and len(trial.scores["network"].samples)):
        report.heading(trial.name + " (outside the others)" * (trial.outside > 0))
        caption = f"Against the network, and against {trial.nearest} at {trial.distance / 1000:.0f} km."
        with report.figure(caption, 2.8, ncols=3, width_ratios=(3, 3, 2)) as axes:
            _draw_trial(axes, trial)
    report.write(path)


def _draw_map(axes: Any, layout: NetworkGeometry, trials: list[Trial]) -> None:
    points = np.array([place.point for place in layout.places.values()])
    plane = (points - points.mean(axis=0)) @ local_axes(points.mean(axis=0))[:2].T / 1000
    outside = np.isin(list(layout.places), [trial.name for trial in trials if trial.outside])
    for chosen, face, label in ((~outside, "#1c2530", None), (outside, "white", "outside the others")):
        axes.plot(*plane[chosen].T, "^", color="#1c2530", markerfacecolor=face, label=label)
    for name, point in zip(layout.places, plane, strict=True):
        if len(plane) <= 3 * _MOST_DETAILED:
            axes.annotate(printable(name), point, (4, 4), textcoords="offset points")
    axes.set(xlabel="east, km", ylabel="north, km")
    axes.margins(0.12)
    axes.set_aspect("equal", "datalim")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1))


def _draw_shares(axes: Any, stations: list[dict[str, Any]]) -> None:
    places = np.arange(len(stations))
    for base, offset in zip(BASES, (-0.2, 0.2), strict=True):
        shares = [station[base]["good"] for station in stations]
        axes.bar(places + offset, shares, 0.4, color=_COLOURS[base], label=_LABELS[base])
    names = [printable(station["station"]) + " *" * (station["outside"] > 0) for station in stations]
    axes.set_xticks(places, names, rotation=90 * (len(names) > 7))
    axes.set(ylabel="good fixes, %", ylim=(0, 100), axisbelow=True)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def _means(values: Floats) -> Floats:
    """Of each part of the span, NaN aside."""
    parts = np.array_split(values, min(_PARTS, len(values)))
    return np.array([np.nanmean(part) if np.isfinite(part).any() else np.nan for part in parts])


def _draw_trial(axes: Any, trial: Trial) -> None:
    fixes, errors, scatter = axes
    start = int(trial.scores["network"].samples["time"][0]) // DAY * DAY
    hours = f"hours of {to_datetime(start):%Y-%m-%d}"
    for base in reversed(BASES):
        score, style = trial.scores[base], {"color": _COLOURS[base], "label": _LABELS[base]}
        samples = score.samples
        times, good = (_means(samples["time"]) - start) / HOUR, is_good(samples)
        fixes.plot(times, 100 * _means(good.astype(float)), **style)
        if score.summary()["first_band"] is not None:
            errors.plot(times, 1000 * np.sqrt(_means(samples["first_band"])), **style)
        scatter.plot(
            1000 * samples["east"][good], 1000 * samples["north"][good], ".", ms=2, alpha=0.4, **style
        )
    fixes.set(xlabel=hours, ylabel="good fixes, %", ylim=(-3, 103))
    fixes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, reverse=True)
    errors.set(xlabel=hours, ylabel="correction error, mm", ylim=(0, None))
    limits = (-1000 * HORIZONTAL_LIMIT, 1000 * HORIZONTAL_LIMIT)
    scatter.set(xlabel="east, mm", ylabel="north, mm", xlim=limits, ylim=limits, aspect="equal")
