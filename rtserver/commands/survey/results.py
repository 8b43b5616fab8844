"""A survey as a station list, as lines for the terminal and as a report."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from protocols.files.stations import write_stations
from protocols.gnss.jit import Floats
from protocols.gnss.time import HOUR, to_text
from rtserver.commands.survey.coordinates import Survey, Surveyed
from rtserver.monitoring.reports.plots import curves
from rtserver.monitoring.reports.report import Report

_AXES = ("east", "north", "up")
_METHODS = {"double": "Double differences with fixed integers", "triple": "Triple differences"}
_BAND = 5  # degrees of elevation


def _headline(survey: Survey) -> str:
    times = np.concatenate([one.residuals["time"] for one in survey.stations])
    held = ", ".join(one.station.name for one in survey.stations if one.held) or "the mean position"
    return (
        f"{_METHODS[survey.method]}, {(times.max() - times.min()) / HOUR:.1f} h from {to_text(times.min())},"
        f" holding {held}. {survey.frame} at epoch {survey.epoch:.3f}."
    )


def lines(survey: Survey) -> Iterator[str]:
    yield _headline(survey)
    width = max(7, *(len(one.station.name) for one in survey.stations))
    yield f"{'station':{width}}  {'moved east, north, up (m)':>29}  {'sigma (mm)':>20}  {'fixed':>6}"
    for one in survey.stations:
        shift = " ".join(f"{value:z9.4f}" for value in one.shift)
        sigma = "held" if one.held else " ".join(f"{value:6.1f}" for value in 1000 * one.sigma)
        yield f"{one.station.name:{width}}  {shift}  {sigma:>20}  {one.fixed:6.0%}"


def _by_elevation(one: Surveyed) -> tuple[Floats, Floats]:
    """Elevation (degrees) and RMS residual (mm)."""
    used = one.residuals[~one.residuals["outlier"]]
    bands, band = np.unique(np.degrees(used["elevation"]) // _BAND, return_inverse=True)
    return (bands + 0.5) * _BAND, 1000 * np.sqrt(np.bincount(band, used["residual"] ** 2) / np.bincount(band))


def _report(survey: Survey, notes: Sequence[str]) -> Report:
    report = Report("Survey")
    stations = survey.stations
    report.paragraph(_headline(survey))
    for note in notes:
        report.warning(note)
    report.heading("Markers")
    report.table(
        ["Station", "X, m", "Y, m", "Z, m", *(f"σ {axis}, mm" for axis in _AXES), "Antenna"],
        [(o.station.name, *o.station.marker, *1000 * o.sigma, o.station.antenna) for o in stations],
        dict.fromkeys(("X, m", "Y, m", "Z, m"), 4),
    )
    report.heading("Moved from the given positions")
    report.table(
        ["Station", *(f"{axis.title()}, m" for axis in _AXES)],
        [(o.station.name, *o.shift) for o in stations],
        4,
    )
    report.heading("Fit")
    report.table(
        ["Station", "Phases", "Fixed, %", "Outliers, %", "Noise at the zenith, mm"],
        [
            (o.station.name, len(r), 100 * o.fixed, 100 * r["outlier"].mean(), 1000 * r["sigma"].mean())
            for o in stations
            for r in [o.residuals]
        ],
    )
    caption = "Residuals of the ionosphere-free phase. A high curve means multipath or a wrong antenna."
    by_station = {one.station.name: _by_elevation(one) for one in stations}
    elevations = np.unique(np.concatenate([found for found, _ in by_station.values()]))
    rms = {name: np.interp(elevations, *curve, np.nan, np.nan) for name, curve in by_station.items()}
    report.plot(caption, curves(elevations, rms, clock=False, title="RMS in mm, by elevation", held=(0,)))
    return report


def write_results(survey: Survey, notes: Sequence[str], out: Path) -> Path:
    """Returns where the report is."""
    sigmas = {
        one.station.name: {f"sigma_{axis}": sigma for axis, sigma in zip(_AXES, one.sigma, strict=True)}
        for one in survey.stations
    }
    write_stations(out, [one.station for one in survey.stations], sigmas)
    path = out.with_name("report.html")
    _report(survey, notes).write(path)
    return path
