"""A report on each file, whatever its kind. One that cannot be read gets an `error`, and harms no other."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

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
from protocols.gnss.time import MILLISECOND, to_datetime, to_text
from protocols.rtcm.decoder import Decoder
from rtserver.commands.inspect.tally import Report, Tally
from rtserver.ingest.files.event_source import Event, name_of
from rtserver.ingest.files.finding import find_sources
from rtserver.ingest.files.glonass_channels import Channels
from rtserver.ingest.files.opening import noon_of
from rtserver.ingest.files.rinex import rinex_track
from rtserver.ingest.files.rtcm_logs import decoded, own_date, rtcm_chunks

# For a log that tells no week: any week will do that has today's leap seconds.
_SOME_WEDNESDAY = noon_of(datetime.date(2025, 1, 8))
_SAME_EPOCH = 5 * MILLISECOND  # by which receivers tag one epoch differently


class Inspection:
    def __init__(self, paths: Iterable[Path], date: datetime.date | None = None) -> None:
        self._near = noon_of(date) if date else None
        self._found: list[tuple[FileKind, Source] | Report] = []
        self._notes: dict[str, None] = {}
        self._channels = Channels()
        self._done = 0
        for path in paths:
            try:
                self._found += find_sources([path], self._note)
            except InputError as error:
                self._found.append(_failure(path, error))

    def reports(self) -> list[Report]:
        self._learn_channels()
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

    def _learn_channels(self) -> None:
        """RINEX 2 observations do not state GLONASS channels, but a navigation file beside them does."""
        for kind, source in (found for found in self._found if isinstance(found, tuple)):
            with suppress(InputError):  # its own report will say so
                self._channels.learn(read_navigation(source) if kind is FileKind.NAVIGATION else ())

    def _report(self, kind: FileKind, source: Source) -> Report:
        describers: dict[FileKind, Callable[[Source], Report]] = {
            FileKind.OBSERVATIONS: self._observations,
            FileKind.NAVIGATION: lambda source: _tally(read_navigation(source)).report(),
            FileKind.RTCM: self._log,
            FileKind.RECORDING: _recording,
            FileKind.ORBITS: self._orbits,
            FileKind.ANTENNAS: self._antennas,
            FileKind.LOADING: lambda source: {"names": sorted(read_blq(source.path, self._note))},
            FileKind.STATIONS: _stations,
        }
        try:
            report = {"file": str(source.path), "kind": kind.value, "epochs": 0} | describers[kind](source)
        except InputError as error:
            return _failure(source.path, error)
        prefix = f"{source.path}: "
        report["notes"] = [note.removeprefix(prefix) for note in self._notes if note.startswith(prefix)]
        return report

    def _observations(self, source: Source) -> Report:
        reader = ObservationReader(source, self._channels.near(rinex_track(source, self._channels).start))
        tally = _tally(reader.events())
        dropped = {f"epoch: {reason}": count for reason, count in reader.dropped.items()}
        return {
            "version": reader.header.version,
            "station": name_of(source),
            **tally.report(),
            "dropped": dropped,
        }

    def _log(self, source: Source) -> Report:
        near = self._near or own_date(source)
        decoder = Decoder(near or _SOME_WEDNESDAY)
        tally = _tally(decoded(rtcm_chunks(source), decoder))
        report = tally.report(to_text if near else lambda time: f"{to_datetime(time):%A %H:%M:%S}")
        if tally.epochs and not near:
            source.note("does not tell its week. Other commands need its day: --date YYYY-MM-DD.")
        if tally.epochs and "position" not in report:
            source.note(
                "holds no position (1005 or 1006). As a reference station it needs one in --stations."
            )
        return {"station": name_of(source), "dated": bool(near), **report, **_counts([decoder])}

    def _orbits(self, source: Source) -> Report:
        orbits = read_sp3([source.path], self._note)
        present = np.flatnonzero(np.isfinite(orbits.positions).any(axis=(0, 2))).tolist()
        return {
            "frame": orbits.frame,
            "orbit_span": [to_text(orbits.times[0]), to_text(orbits.times[-1])],
            "orbit_epochs": len(orbits.times),
            "satellites": dict(Counter(SYSTEM_NAMES[satellite // PER_SYSTEM] for satellite in present)),
        }

    def _antennas(self, source: Source) -> Report:
        antennas = read_antex(source.path, self._note)
        receivers = sum(antenna.satellite is None for antenna in antennas)
        return {"receiver_antennas": receivers, "satellite_antennas": len(antennas) - receivers}


def _failure(path: Path, error: InputError) -> Report:
    return {"file": str(path), "epochs": 0, "error": printable(str(error))}


def _tally(events: Iterable[Event]) -> Tally:
    tally = Tally()
    for event in without_misdated(events, tally.add_misplaced):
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
        for station in read_stations(source.path).values()
    ]
    return {"list": rows}


def _recording(source: Source) -> Report:
    from rtserver.ingest.files.recordings import Recording  # which loads the whole engine

    recording, tallies = Recording([source]), defaultdict[str, Tally](Tally)
    epochs = latest = 0
    for time, name, event in recording.track().read():
        tallies[name].add(event)
        if isinstance(event, Epoch) and time - latest > _SAME_EPOCH:
            epochs, latest = epochs + 1, time
    stations = [
        {"station": name, **tallies[name].report(), **_counts([recording.decoders[name]])}
        for name in sorted(recording.names)
    ]
    return {"epochs": epochs, **_counts(recording.decoders.values()), "stations": stations}
