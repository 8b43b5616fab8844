"""Shows the record of the stations' coordinates, and asks the server to add to it."""

import math
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from filters.integrity.position_watch.standing import Role
from filters.integrity.position_watch.survey import GOOD
from protocols.files.text import printable
from protocols.gnss.ephemeris import Vector
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import displaced, local_axes, to_geodetic
from protocols.gnss.time import from_unix, to_text
from rtserver.commands.inspect.text import table
from rtserver.config.load import load_config
from rtserver.engine.coordinate_record import CoordinateRecord, Coordinates
from rtserver.engine.station_registry import role_of
from rtserver.service.coordinate_files import read_lasting, read_record, read_requests, write_request
from rtserver.service.network_setup import read_survey

_SOON = "A running server follows within seconds, and one that is stopped when it starts."


class StationBook:
    """The record that a configuration names, with the requests that the server has yet to take in."""

    def __init__(self, path: Path) -> None:
        self._config = load_config(path)
        if not (folder := self._config.network.state):
            raise InputError(f"{path} has no network.state, so no coordinates are kept. Name a folder there.")
        self._folder = folder
        self._record = CoordinateRecord()
        self._record.add(read_record(folder))
        self._waiting = [entry for entries in read_requests(folder).values() for entry in entries]
        self._record.add(self._waiting)
        lasting = read_lasting(folder)
        self._saved = lasting.stations if lasting else {}
        self._configured = [station.name for station in self._config.station]

    def listing(self) -> list[str]:
        rows = []
        for name in sorted({*self._configured, *self._record.histories}):
            role = self._role(name).name.lower() if name in self._configured else "removed"
            if last := self._record.last(name):
                rows.append([name, role, *self._cells(last), _millimetres(last.sigma), *_xyz(last.point)])
            else:
                rows.append([name, role, "not heard yet", *[""] * 6])
        return table(("Station", "Role", "From", "Standing", "Since", "σ E N U, mm", "X", "Y", "Z"), rows, 5)

    def history(self, name: str) -> list[str]:
        last = self._last(name)
        latitude, longitude, height = to_geodetic(last.point)
        frame = f"{last.frame} at epoch {last.epoch}" if last.frame else "the network's frame"
        lines = [
            f"{last.station}: antenna reference point {' '.join(_xyz(last.point))} in {frame}",
            f"Latitude {math.degrees(latitude):.9f}, longitude {math.degrees(longitude):.9f}, "
            f"ellipsoidal height {height:.4f} m",
        ]
        saved = self._saved.get(last.station)
        if saved and saved.shift:
            shift, sigma = map(_millimetres, saved.shift)
            lines.append(f"Measured shift east, north and up: {shift} mm, with σ {sigma} mm")
        else:
            lines.append("Measured shift: not yet known")
        if saved and saved.position:
            lines.append(
                f"Its stream states a point {_apart(saved.position.reference_point, last.point)} mm off"
            )
        rows = [
            [
                *self._cells(entry),
                " ".join(entry.antenna.split()) + ("" if entry.calibrated else " (uncalibrated)"),
                _millimetres(entry.sigma),
                _apart(entry.point, last.point),
            ]
            for entry in self._record.histories[last.station]
        ]
        titles = "From", "Standing", "Since", "Antenna", "σ E N U, mm", "E N U from the last, mm"
        return [*map(printable, lines), "", *table(titles, rows, 4)]

    def accept(self, name: str, stated: bool) -> str:
        """Give a station the place where it has been measured, or else the one that is `stated` for it."""
        last = self._last(name)
        name = last.station
        if self._role(name) is Role.SURVEYED:
            raise InputError(
                f"{name} is surveyed by the network, which follows a move by itself. To start its survey "
                "again, use `rtserver station resurvey`."
            )
        listed = read_survey(self._config).get(name)
        saved = self._saved.get(name)
        said = saved.position.reference_point if saved and saved.position else last.stated
        said = displaced(listed.marker, listed.eccentricity) if listed else said
        if stated:
            datum = last.is_tied and said == last.point
            entry = replace(last, point=said, sigma=None, datum=datum)
        else:
            point, sigma = self._measured(last)
            entry = replace(last, point=point, sigma=sigma)
        self._request(replace(entry, source="accepted", stated=said))
        text = f"{name} moves by {_apart(entry.point, last.point)} mm east, north and up."
        if stated and last.held and not entry.datum:
            text += " It is held, so the surveyed stations and every rover's position will follow it."
        return f"{text} {_SOON}"

    def resurvey(self, name: str) -> str:
        last = self._last(name)
        if (role := self._role(last.station)) is not Role.SURVEYED:
            raise InputError(
                f"{last.station} is {role.name.lower()}, and so is not surveyed. Name another station in "
                "network.hold and leave this one out of hold and believe, or use `rtserver station accept`."
            )
        self._request(replace(last, source="withdrawn", sigma=None, datum=False))
        return f"{last.station} leaves the network until it has been surveyed again. {_SOON}"

    def _measured(self, last: Coordinates) -> tuple[Vector, Vector]:
        saved = self._saved.get(last.station)
        if last.standing == "sound":
            raise InputError(
                f"{last.station} has no alarm, so there is no move to accept. To take the position in its "
                "stream or in the list, add --stated."
            )
        if not (saved and saved.shift and (np.array(saved.shift[1]) <= GOOD).all()):
            now = f"its σ is {_millimetres(saved.shift[1])} mm" if saved and saved.shift else "it is unknown"
            raise InputError(
                f"The shift of {last.station} must be known to {_millimetres(tuple(GOOD))} mm east, north "
                f"and up, but {now}. Let the server run for longer."
            )
        return displaced(saved.point, saved.shift[0]), saved.shift[1]

    def _request(self, entry: Coordinates) -> None:
        since = from_unix(time.time_ns())
        write_request(self._folder, replace(entry, since=since, standing="sound", frame="", epoch=None))

    def _role(self, name: str) -> Role:
        return role_of(name, self._config.network.hold, self._config.network.believe)

    def _last(self, name: str) -> Coordinates:
        alike = [own for own in self._record.histories if own.upper() == name.upper()]
        if last := self._record.last(name) or (self._record.last(alike[0]) if alike else None):
            return last
        known = ", ".join(sorted(self._record.histories)) or "none yet"
        raise InputError(printable(f"{self._folder} has no coordinates of {name}. It has: {known}."))

    def _cells(self, entry: Coordinates) -> list[str]:
        since = "requested" if entry in self._waiting else to_text(entry.since)
        return [entry.source, entry.standing, since]


def _xyz(point: Vector) -> list[str]:
    return [f"{value:.4f}" for value in point]


def _millimetres(values: tuple[float, ...] | None) -> str:
    return " ".join(str(round(1000 * value)) for value in values) if values else "-"


def _apart(point: Vector, origin: Vector) -> str:
    return _millimetres(tuple((local_axes(origin) @ np.subtract(point, origin)).tolist()))
