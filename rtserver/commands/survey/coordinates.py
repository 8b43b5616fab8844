"""From observations to markers in the wanted frame."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filters.positioning.survey.campaign import adjust_campaign
from filters.positioning.survey.session import Method, SurveyResidualArray
from filters.positioning.survey.start import code_positions
from protocols.files.stations import station_name
from protocols.files.text import Note, log_note, printable
from protocols.gnss.errors import InputError
from protocols.gnss.frames import Frames
from protocols.gnss.geodesy import displaced, local_axes
from protocols.gnss.jit import Bools, Floats
from protocols.gnss.station import Station
from protocols.gnss.time import DAY
from rtserver.commands.survey.observations import SurveyObservations

_GPS_EPOCH_YEAR = 1980 + 5 / 366
_YEAR = 365.25 * DAY
_LEAST_FIXED = 0.5
_FAR_DATUM = 20.0  # m from the position by code, which is good to a few


class Surveyed(NamedTuple):
    station: Station  # in the wanted frame
    held: bool
    shift: Floats  # east, north, up from the given position, m
    sigma: Floats
    residuals: SurveyResidualArray

    @property
    def fixed(self) -> float:
        """The share of its phases that have an integer, of those that could."""
        return float(self.residuals["fixed"].sum() / max(self.residuals["fixable"].sum(), 1))


class Survey(NamedTuple):
    stations: list[Surveyed]
    method: Method
    frame: str
    epoch: float  # decimal year


def _held(stations: list[Station], hold: Iterable[str]) -> Bools:
    names = [s.name for s in stations]
    wanted = {station_name(n) for text in hold for n in text.split(",")}
    if unknown := wanted - set(names):
        raise InputError(
            printable(
                f"--hold {min(unknown)}: no such station has observations. There are: {', '.join(names)}."
            )
        )
    return np.isin(names, list(wanted))


def _check_datum(stations: list[Station], off: Floats, held: Bools, note: Note) -> None:
    """`off` is each given position minus the one by code."""
    if np.isnan(off).all():
        raise InputError(
            "no station has a position from its code. Check that the orbits are of the same day,"
            " and that the observations last ten minutes or more."
        )
    for station, distance in zip(np.array(stations)[held], np.linalg.norm(off[held], axis=1), strict=True):
        if np.isnan(distance):
            raise InputError(f"--hold {station.name}: it has too little usable data. Hold another station.")
        if distance > _FAR_DATUM:
            raise InputError(
                f"--hold {station.name}: its own code puts it {distance:.0f} m from its given position."
                " Correct the position, or hold another station."
            )
    if not held.any() and (distance := np.linalg.norm(np.nanmean(off, axis=0))) > _FAR_DATUM:
        note(f"the given positions, whose mean is kept, are {distance:.0f} m off on average. Use --hold.")


def run_survey(
    observations: SurveyObservations,
    hold: Iterable[str],
    method: Method,
    frames: Frames,
    note: Note = log_note,
    progress: Callable[[float], None] = lambda _: None,
) -> Survey:
    stations, links, surroundings = observations
    held = _held(stations, hold)
    year = _GPS_EPOCH_YEAR + float(links["time"].mean()) / _YEAR
    given = frames.to_orbit_frame(np.array([displaced(s.marker, s.eccentricity) for s in stations]), year)
    by_code = code_positions(links, given, surroundings)
    _check_datum(stations, given - by_code, held, note)
    solution = adjust_campaign(links, given, by_code, held, surroundings, method, progress)
    solved = np.isfinite(solution.positions[:, 0])
    if solved.sum() < 2:
        raise InputError("no two stations saw the same satellites for some minutes. Check the files' times.")
    if lost := [station.name for station, found in zip(stations, solved, strict=True) if not found]:
        note(f"left out for want of dual-band data in common with the others: {', '.join(lost)}.")
    surveyed = []
    for row in np.flatnonzero(solved):
        position = solution.positions[row]
        station = stations[row]
        own = slice(3 * row, 3 * row + 3)
        axes = local_axes(position)
        wanted = frames.to_wanted(position[None], year)[0]
        surveyed.append(
            Surveyed(
                replace(station, marker=displaced(wanted, -np.array(station.eccentricity))),
                bool(held[row]),
                axes @ (position - given[row]),
                np.sqrt(np.diag(axes @ solution.covariance[own, own] @ axes.T)),
                solution.residuals[solution.residuals["station"] == row],
            )
        )
    if method == "double" and (weak := [one.station.name for one in surveyed if one.fixed < _LEAST_FIXED]):
        note(f"few integers were fixed at {', '.join(weak)}. Observe for longer, with more than GLONASS.")
    return Survey(surveyed, method, frames.wanted, frames.epoch or year)
