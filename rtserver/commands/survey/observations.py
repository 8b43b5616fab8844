"""What a survey keeps of its input."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filters.positioning.survey.links import SurveyLinkArray, gather_links, on_grid
from filters.positioning.survey.modelling import Surroundings
from protocols.files.antex import find_antenna, igs_name
from protocols.files.text import printable
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import displaced, on_earth
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Antenna, Equipment, Position, Station, choose_antenna, is_null_antenna
from rtserver.ingest.files import Inputs


class SurveyObservations(NamedTuple):
    stations: list[Station]  # as given
    links: SurveyLinkArray
    surroundings: Surroundings


def _described(inputs: Inputs, name: str, position: Position | None, antenna: str) -> Station | None:
    """From the station list, or else from the station's own data."""
    listed = inputs.stations.get(name)
    choice = choose_antenna(listed.antenna if listed else "", antenna)
    if choice.disagreement:
        inputs.note(printable(f"{name}: {choice.disagreement}."))
    # In the result, the null antenna would say that the data are reduced, which only a list can know.
    antenna = choice.name if choice.reduced or not is_null_antenna(choice.name) else ""
    if listed:
        return replace(listed, antenna=antenna)
    if position is None or not on_earth(position.reference_point):
        inputs.note(f"{name} is left out: its data give no position. List a rough one in --stations.")
        return None
    marker = displaced(position.reference_point, (0.0, 0.0, -position.height))
    return Station(name, marker, antenna, (0.0, 0.0, position.height))


def _calibrations(inputs: Inputs, stations: list[Station]) -> list[Antenna | None]:
    found = [find_antenna(inputs.antennas, station.antenna) for station in stations]
    missing = [
        f"{station.name} ({station.antenna or 'not named'})"
        for station, antenna in zip(stations, found, strict=True)
        if antenna is None and not is_null_antenna(station.antenna)
    ]
    if missing:
        inputs.note(
            f"no antenna calibration for {', '.join(missing)}: heights may be 10 cm off, which σ does not"
            " show. Give --antex and each antenna's IGS name."
        )
    if inputs.orbits is not None and not any(antenna.satellite is not None for antenna in inputs.antennas):
        inputs.note("the SP3 orbits are not used: they need the satellites' antennas. Give --antex.")
    return found


def read_observations(inputs: Inputs) -> SurveyObservations:
    epochs: dict[str, list[Epoch]] = defaultdict(list)
    positions: dict[str, Position] = {}
    antennas: dict[str, str] = defaultdict(str)
    ephemerides: dict[Ephemeris, int] = {}
    now = 0
    for name, event in inputs.events():
        if isinstance(event, Epoch):
            # An ephemeris serves from the epoch before it came, so that none is lacking at a log's start.
            now = max(now, event.time)
            epochs[name] += [event] * on_grid(event.time)
        elif isinstance(event, Position):
            positions.setdefault(name, event)
        elif isinstance(event, Equipment):
            antennas[name] = antennas[name] or igs_name(event.antenna)
        elif isinstance(event, Ephemeris):
            ephemerides.setdefault(event, now)
    described = (_described(inputs, name, positions.get(name), antennas[name]) for name in sorted(epochs))
    stations = [station for station in described if station]
    if len(stations) < 2:
        names = ", ".join(station.name for station in stations) or "none"
        raise InputError(f"a survey needs two or more stations with observations. The input has: {names}.")
    if not ephemerides and inputs.orbits is None:
        raise InputError("the input has no orbits. Add a navigation file or SP3 for the same day.")
    surroundings = Surroundings(
        [(time, ephemeris) for ephemeris, time in ephemerides.items()],
        inputs.orbits,
        inputs.antennas,
        _calibrations(inputs, stations),
        [inputs.loading.get(station.name) for station in stations],
    )
    links = gather_links([epochs[station.name] for station in stations])
    if len(np.unique(links["station"])) < 2:
        raise InputError(
            "fewer than two stations have code and phase on two bands at whole half minutes."
            " A survey needs dual-band receivers; `rtserver inspect` lists the signals."
        )
    return SurveyObservations(stations, links, surroundings)
