"""The record of coordinates in the state folder, and the operator's requests to add to it.

Only the server writes the record. A command leaves a request beside it, which the server takes in.
docs/reference/coordinate-record.md has the format.
"""

import csv
import json
import logging
import math
import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path

from pydantic import TypeAdapter

from protocols.files.stations import read_stations, station_name
from protocols.files.text import decode_text
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import displaced, on_earth
from protocols.gnss.time import from_datetime, from_unix, to_text
from rtserver.engine.coordinate_record import Coordinates
from rtserver.engine.saved_state import Lasting, decode_state
from rtserver.engine.self_survey import SURVEYED

STATE = "network.state"
RECORD = "coordinates.jsonl"
VERSION = 1
_ENTRY = TypeAdapter(Coordinates)

log = logging.getLogger(__name__)


def read_record(folder: Path) -> list[Coordinates]:
    """Without a record, it is what the saved state and `surveyed.csv` of an earlier release have."""
    if (folder / RECORD).exists():
        return list(_read(folder / RECORD))
    lasting = read_lasting(folder)
    entries = lasting.coordinates() if lasting else []
    known = {entry.station for entry in entries}
    return entries + [entry for entry in _read_surveyed(folder / SURVEYED) if entry.station not in known]


def read_lasting(folder: Path) -> Lasting | None:
    """Of the saved state, if that can be read."""
    try:
        return decode_state((folder / STATE).read_bytes()).lasting
    except (OSError, InputError):
        return None


def append_entries(path: Path, entries: Iterable[Coordinates]) -> None:
    """They are on the disk when this returns."""
    with path.open("ab+") as file:
        file.seek(max(file.tell() - 1, 0))
        if file.read(1) not in (b"", b"\n"):  # A power cut has torn the last line.
            file.write(b"\n")
        for entry in entries:
            fields = {"version": VERSION} | asdict(entry) | {"since": to_text(entry.since)}
            file.write(json.dumps(fields).encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())


def write_request(folder: Path, entry: Coordinates) -> None:
    draft = folder / f"request-{time.time_ns()}.unfinished"
    append_entries(draft, [entry])
    draft.chmod(0o644)  # The server may run as another user.
    draft.replace(draft.with_suffix(".jsonl"))


def read_requests(folder: Path) -> dict[Path, list[Coordinates]]:
    """The oldest first."""
    return {path: list(_read(path)) for path in sorted(folder.glob("request-*.jsonl"))}


def _read(path: Path) -> Iterator[Coordinates]:
    """A damaged line costs only itself, and stays in the file."""
    try:
        lines = decode_text(path.read_bytes()).splitlines()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                yield _parse(line, path)
        except (ValueError, TypeError, KeyError, RecursionError):
            log.warning("Line %d of %s is damaged, and is passed over.", number, path)


def _parse(line: str, path: Path) -> Coordinates:
    fields = json.loads(line)
    if fields["version"] > VERSION:
        raise InputError(
            f"{path} has an entry of version {fields['version']}, and this rtserver reads version {VERSION}. "
            "Use the rtserver that wrote it."
        )
    entry = _ENTRY.validate_python(fields | {"since": from_datetime(datetime.fromisoformat(fields["since"]))})
    numbers = [*entry.stated, *(entry.sigma or ()), *(entry.offset or ())]
    if not (on_earth(entry.point) and all(map(math.isfinite, numbers))):
        raise ValueError
    return entry


def _read_surveyed(path: Path) -> list[Coordinates]:
    """A held station has a σ of zero there."""
    if not path.exists():
        return []
    entries = []
    try:
        stations = read_stations(path)
        since = from_unix(path.stat().st_mtime_ns)
        for row in csv.DictReader(decode_text(path.read_bytes()).splitlines()):
            name = next(iter(row.values()))
            station = stations[station_name(name)]
            point = displaced(station.marker, station.eccentricity)
            east, north, up = (float(row[f"sigma_{axis}"]) for axis in ("east", "north", "up"))
            entry = Coordinates(name, since, "survey", point, point, (east, north, up), station.antenna)
            entry = entry if east else replace(entry, source="list", sigma=None, held=True, datum=True)
            entries.append(replace(entry, calibrated=bool(station.antenna)))
    except (OSError, InputError, ValueError, TypeError, KeyError, csv.Error):
        log.warning("%s is not as the server wrote it, and is passed over.", path)
        return []
    return entries
