"""Writes any input again as RINEX or as RTCM 3: a file for each station."""

from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from protocols.files.rinex.navigation_writer import NavigationWriter
from protocols.files.rinex.observation_writer import ObservationWriter
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import SIGNAL_MSM, SIGNALS, SYSTEMS, satellite_name
from protocols.gnss.station import Equipment, Position, Station
from protocols.gnss.time import HOUR, MINUTE
from protocols.rtcm.encoder import Encoder
from protocols.rtcm.stations import encode_station_name, encode_system_parameters
from rtserver.ingest.files import Inputs
from rtserver.ingest.files.event_source import Description, Event
from rtserver.ingest.files.file_names import safe_stem

_NO_STATION = "broadcast"
_REPEAT = MINUTE  # of a log's date and description, so that any part of it can be used alone
_OLDEST_EPHEMERIS = 4 * HOUR


def to_rinex(inputs: Inputs, folder: Path) -> dict[Path, str]:
    """NAME.obs for each station, and broadcast.nav. Returns what each file holds."""
    paths = _paths(inputs, folder, {**dict.fromkeys(inputs.names, ".obs"), "": ".nav"})
    with ExitStack() as stack:
        navigation = stack.enter_context(closing(NavigationWriter(paths[""])))
        writers = {
            name: stack.enter_context(
                closing(ObservationWriter(paths[name], name, inputs.stations.get(name)))
            )
            for name in inputs.names
        }
        now = None
        for name, event in inputs.events():
            if isinstance(event, Ephemeris):
                navigation.write(event, now)
                inputs.channels.learn([event])
            elif isinstance(event, Epoch):
                writers[name].write(inputs.channels.completed(event))
                now = event.time
            else:
                writers[name].write(event)
    for note in filter(None, (writer.channel_note for writer in writers.values())):
        inputs.note(f"{note} A navigation file of that day will do too.")
    written = {writer.path: f"{writer.epochs} epochs" for writer in writers.values() if writer.epochs}
    return written | (
        {navigation.path: f"{navigation.ephemerides} ephemerides"} if navigation.ephemerides else {}
    )


def to_rtcm(inputs: Inputs, folder: Path) -> dict[Path, str]:
    """NAME.rtcm3 for each station, with the ephemerides; without stations, broadcast.rtcm3."""
    paths = _paths(inputs, folder, dict.fromkeys(inputs.names or [""], ".rtcm3"))
    with ExitStack() as stack:
        logs = {
            name: _Log(stack.enter_context(path.open("wb")), name, number % 4096, inputs.stations.get(name))
            for number, (name, path) in enumerate(paths.items(), 1)
        }
        for name, event in inputs.events():
            if "" in logs and isinstance(event, Ephemeris):
                logs[""].write_ephemerides([event])
            else:
                for log in [logs[name]] if name else logs.values():
                    log.take(event, own=bool(name))
        for log in logs.values():
            log.finish()
    if left_out := set().union(*(log.left_out for log in logs.values())):
        inputs.note(f"RTCM 3 cannot carry these, so they are left out: {', '.join(sorted(left_out))}.")
    for name in [name for name, log in logs.items() if not log.epochs and not log.ephemerides]:
        paths[name].unlink()
        del logs[name]
    return {paths[name]: f"{log.epochs} epochs, {log.ephemerides} ephemerides" for name, log in logs.items()}


def _paths(inputs: Inputs, folder: Path, suffixes: dict[str, str]) -> dict[str, Path]:
    if not inputs.tracks and not inputs.ephemerides:
        raise InputError("there is nothing to convert. Give RINEX files, RTCM 3 logs or recordings.")
    stems = {name: safe_stem(name) or _NO_STATION for name in suffixes}
    paths = {name: folder / (stems[name] + suffix) for name, suffix in suffixes.items()}
    if len({path.name.lower() for path in paths.values()}) < len(paths):
        raise InputError("two stations would share a file name. Convert them in turn, with --exclude.")
    for path in paths.values():
        if path.exists() and any(map(path.samefile, inputs.paths)):
            raise InputError(f"{path} is an input, and would be overwritten. Give another folder with --out.")
    folder.mkdir(parents=True, exist_ok=True)
    return paths


class _Log:
    """One station's RTCM 3. Everything else waits for the next epoch, whose date must come first."""

    def __init__(self, file: BinaryIO, name: str, station_id: int, surveyed: Station | None) -> None:
        self.epochs = self.ephemerides = 0
        self.left_out: set[str] = set()
        self._file = file
        self._station_id = station_id
        self._surveyed = surveyed
        self._name = name
        self._encoder = Encoder(station_id)
        self._descriptions: dict[type, Description] = {}
        self._waiting: dict[tuple[int, str], tuple[Ephemeris, bool]] = {}
        self._described = 0
        self._describe(Equipment())
        if surveyed:
            self._describe(
                Position(displaced(surveyed.marker, surveyed.eccentricity), surveyed.eccentricity[2])
            )

    def take(self, event: Event, own: bool) -> None:
        if isinstance(event, Epoch):
            self._write_epoch(event)
        elif isinstance(event, Ephemeris):
            self._waiting[event.satellite, getattr(event, "message", "")] = event, own
        elif not (self._surveyed and isinstance(event, Position)):
            self._describe(event)

    def finish(self) -> None:
        self.write_ephemerides(ephemeris for ephemeris, own in self._waiting.values() if own)

    def write_ephemerides(self, ephemerides: Iterable[Ephemeris]) -> None:
        for ephemeris in ephemerides:
            try:
                self._file.write(self._encoder.encode(ephemeris))
                self.ephemerides += 1
            except OverflowError:
                self.left_out.add(f"an ephemeris of {satellite_name(ephemeris.satellite)}")

    def _describe(self, description: Description) -> None:
        if isinstance(description, Equipment) and self._surveyed and self._surveyed.antenna:
            description = replace(description, antenna=self._surveyed.antenna)
        if description != Equipment():
            self._descriptions[type(description)] = description
            self._described = 0

    def _write_epoch(self, epoch: Epoch) -> None:
        if epoch.time - self._described >= _REPEAT:
            self._described = epoch.time
            self._file.write(encode_system_parameters(epoch.time, self._station_id))
            self._file.write(encode_station_name(self._name, epoch.time, self._station_id))
            # Some rovers take an antenna only after the position.
            for description in sorted(self._descriptions.values(), key=lambda d: not isinstance(d, Position)):
                try:
                    self._file.write(self._encoder.encode(description))
                except OverflowError:
                    self.left_out.add(f"a value out of range in {type(description).__name__}")
        waiting = self._waiting.values()
        self._waiting = {}
        self.write_ephemerides(e for e, own in waiting if own or epoch.time - e.toe < _OLDEST_EPHEMERIS)
        for signal in set(epoch.rows["signal"][SIGNAL_MSM[epoch.rows["signal"]] == 0].tolist()):
            self.left_out.add(f"signal {SYSTEMS[SIGNALS[signal].system]}{SIGNALS[signal].code}")
        self._file.write(self._encoder.encode(epoch))
        self.epochs += 1
