"""A report on each file, whatever its kind. One that cannot be read gets an `error`, and harms no other."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from filters.positioning.rough_position import RoughPositioner
from protocols.files.antex import read_antex
from protocols.files.blq import read_blq
from protocols.files.kinds import FileKind
from protocols.files.rinex.navigation import read_navigation
from protocols.files.rinex.observations import ObservationReader
from protocols.files.source import Source
from protocols.files.sp3 import read_sp3
from protocols.files.stations import read_stations
from protocols.files.text import log_note, printable
from protocols.gnss.errors import InputError
from protocols.gnss.misdated import without_misdated
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import PER_SYSTEM, SYSTEM_NAMES
from protocols.gnss.station import Station
from protocols.gnss.time import MILLISECOND, to_datetime, to_text
from protocols.rtcm.decoder import Decoder
from rtserver.commands.inspect.other_messages import other_messages
from rtserver.commands.inspect.spartn import spartn_report
from rtserver.commands.inspect.tally import Report, Tally
from rtserver.ingest.files.event_source import Event
from rtserver.ingest.files.finding import find_sources
from rtserver.ingest.files.glonass_channels import Channels
from rtserver.ingest.files.naming import name_files
from rtserver.ingest.files.opening import noon_of
from rtserver.ingest.files.rinex import rinex_file
from rtserver.ingest.files.rtcm_logs import (
    SOME_WEDNESDAY,
    decoded,
    log_file,
    own_date,
    rtcm_chunks,
    stamped_date,
)
from rtserver.ingest.files.station_files import StationFile

_SAME_EPOCH = 5 * MILLISECOND  # by which receivers tag one epoch differently


class Inspection:
    def __init__(self, paths: Iterable[Path], date: datetime.date | None = None) -> None:
        self._near = noon_of(date) if date else None
        self._found: list[tuple[FileKind, Source] | Report] = []
        self._notes: dict[str, None] = {}
        self._channels = Channels()
        self._files: dict[Source, StationFile] = {}
        self._done = 0
        for path in paths:
            try:
                self._found += find_sources([path], self._note)
            except InputError as error:
                self._found.append(_failure(path, error))

    def reports(self) -> list[Report]:
        self._look_ahead()
        reports = []
        for index, found in enumerate(self._found):
            self._done = index
            reports.append(found if isinstance(found, dict) else self._report(*found))
        for note in self._notes:
            log_note(printable(note))
        return reports

    def progress(self) -> float:
        found = self._found[self._done]
        return (
            self._done + (0 if isinstance(found, dict) else found[1].consumed / (found[1].size or 1))
        ) / len(self._found)

    def _note(self, text: str) -> None:
        self._notes[text] = None

    def _look_ahead(self) -> None:
        """Files beside each other tell GLONASS channels and stations' names. Each reports its own errors."""
        found = [found for found in self._found if isinstance(found, tuple)]
        positioner = RoughPositioner()
        listed = dict[str, Station]()
        for kind, source in found:
            with suppress(InputError):
                if kind is FileKind.NAVIGATION:
                    for ephemeris in read_navigation(source):
                        self._channels.learn([ephemeris])
                        positioner.add(ephemeris)
                elif kind is FileKind.STATIONS:
                    listed |= read_stations(source)
                elif kind is FileKind.OBSERVATIONS:
                    self._files[source] = rinex_file(source, self._channels, positioner)
                elif kind is FileKind.RTCM:
                    self._files[source] = log_file(source, self._near, positioner)
        with suppress(InputError):
            name_files(list(self._files.values()), listed, self._note)

    def _report(self, kind: FileKind, source: Source) -> Report:
        describers: dict[FileKind, Callable[[Source], Report]] = {
            FileKind.OBSERVATIONS: self._observations,
            FileKind.NAVIGATION: lambda source: _tally(read_navigation(source)).report(),
            FileKind.RTCM: self._log,
            FileKind.SPARTN: lambda source: spartn_report(source, self._near),
            FileKind.RECORDING: _recording,
            FileKind.ORBITS: self._orbits,
            FileKind.ANTENNAS: self._antennas,
            FileKind.LOADING: lambda source: {"names": sorted(read_blq(source))},
            FileKind.STATIONS: _stations,
        }
        try:
            report = {"file": str(source.path), "kind": kind.value, "epochs": 0} | describers[kind](source)
        except InputError as error:
            return _failure(source.path, error)
        report |= {"converted_from": source.maker} if source.maker else {}
        prefix = f"{source.path}: "
        report["notes"] = [note.removeprefix(prefix) for note in self._notes if note.startswith(prefix)]
        return report

    def _observations(self, source: Source) -> Report:
        file = self._files.get(source) or rinex_file(
            source, self._channels, RoughPositioner()
        )  # which raises
        reader = ObservationReader(source, self._channels.near(file.start or 0))
        tally = _tally(reader.events())
        dropped = {f"epoch: {reason}": count for reason, count in reader.dropped.items()}
        return {
            "version": reader.header.version,
            "station": file.name,
            **tally.report(),
            "dropped": dropped,
        }

    def _log(self, source: Source) -> Report:
        near = self._near or own_date(source) or stamped_date(source)
        decoder = Decoder(near or SOME_WEDNESDAY)
        tally = Tally()
        for event in without_misdated(decoded(rtcm_chunks(source), decoder), tally.add_misplaced):
            tally.add(event)
        report = tally.report(to_text if near else lambda time: f"{to_datetime(time):%A %H:%M:%S}")
        if tally.epochs and not near:
            source.note("does not tell its week. Other commands need its day: --date YYYY-MM-DD.")
        if tally.epochs and "position" not in report:
            source.note(
                "holds no position (1005 or 1006). As a reference station it needs one in --stations."
            )
        for note in decoder.notes:
            source.note(note)
        report |= _counts([decoder]) | other_messages(decoder.messages, rtcm_chunks(source))
        return {"station": self._files[source].name, "dated": bool(near), **report}

    def _orbits(self, source: Source) -> Report:
        orbits = read_sp3([source])
        present = np.flatnonzero(np.isfinite(orbits.positions).any(axis=(0, 2))).tolist()
        return {
            "frame": orbits.frame,
            "orbit_span": [to_text(orbits.times[0]), to_text(orbits.times[-1])],
            "orbit_epochs": len(orbits.times),
            "satellites": dict(Counter(SYSTEM_NAMES[satellite // PER_SYSTEM] for satellite in present)),
        }

    def _antennas(self, source: Source) -> Report:
        antennas = read_antex(source)
        receivers = sum(antenna.satellite is None for antenna in antennas)
        return {"receiver_antennas": receivers, "satellite_antennas": len(antennas) - receivers}


def _failure(path: Path, error: InputError) -> Report:
    return {"file": str(path), "epochs": 0, "error": printable(str(error))}


def _tally(events: Iterable[Event]) -> Tally:
    tally = Tally()
    for event in events:
        tally.add(event)
    return tally


def _counts(decoders: Iterable[Decoder]) -> Report:
    messages: Counter[int] = Counter()
    dropped: Counter[str] = Counter()
    for decoder in decoders:
        messages += decoder.messages
        dropped += decoder.dropped
    return {
        "messages": {str(number): messages[number] for number in sorted(messages)},
        "dropped": dict(dropped),
    }


def _stations(source: Source) -> Report:
    rows = [
        {
            "name": station.name,
            **{axis: round(value, 4) for axis, value in zip("xyz", station.marker, strict=True)},
            "antenna": station.antenna,
            **dict(zip(("east", "north", "up"), station.eccentricity, strict=True)),
        }
        for station in read_stations(source).values()
    ]
    return {"list": rows}


def _recording(source: Source) -> Report:
    from rtserver.ingest.files.recordings import Recording  # which loads the whole engine

    recording = Recording([source])
    tallies = defaultdict[str, Tally](Tally)
    epochs = latest = 0
    for time, name, event in recording.track().read():
        tallies[name].add(event)
        if isinstance(event, Epoch) and time - latest > _SAME_EPOCH:
            epochs = epochs + 1
            latest = time
    decoders = {name: stream.decoder for name, stream in recording.streams.items()}
    stations = [
        {"station": name, **tallies[name].report(), **_counts([decoders[name]])}
        | other_messages(decoders[name].messages, recording.pieces(name))
        for name in sorted(recording.names)
    ]
    return {"epochs": epochs, **_counts(decoders.values()), "stations": stations}
