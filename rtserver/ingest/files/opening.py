"""Opens all that a command is given."""

import datetime
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from protocols.files.antex import read_antex
from protocols.files.blq import read_blq
from protocols.files.kinds import FileKind
from protocols.files.rinex.navigation import read_navigation
from protocols.files.source import Source
from protocols.files.sp3 import read_sp3
from protocols.files.stations import read_stations, station_name
from protocols.files.text import Note, log_note, printable
from protocols.gnss.ephemeris import Ephemeris, PreciseOrbits
from protocols.gnss.errors import InputError
from protocols.gnss.signals import MODELLED_SYSTEMS, SYSTEM_NAMES, SYSTEMS
from protocols.gnss.station import Antenna, OceanLoading, Station
from protocols.gnss.time import from_datetime
from rtserver.ingest.files.broadcast import as_broadcast
from rtserver.ingest.files.event_source import Event, EventSource, name_of
from rtserver.ingest.files.finding import find_sources
from rtserver.ingest.files.glonass_channels import Channels
from rtserver.ingest.files.merging import merge
from rtserver.ingest.files.rinex import rinex_track
from rtserver.ingest.files.rtcm_logs import log_tracks


@dataclass
class Inputs:
    systems: str
    stations: dict[str, Station] = field(default_factory=dict)  # from the station list, less the excluded
    antennas: list[Antenna] = field(default_factory=list)
    loading: dict[str, OceanLoading] = field(default_factory=dict)
    orbits: PreciseOrbits | None = None
    ephemerides: list[tuple[int, Ephemeris]] = field(default_factory=list)  # of navigation files, when sent
    channels: Channels = field(default_factory=Channels)  # of GLONASS; may be added to before `events`
    tracks: list[EventSource] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)  # of every file that was recognised
    recordings: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was passed over so far; each is also logged

    @property
    def names(self) -> list[str]:
        """The stations that have observations, sorted."""
        return sorted({name for track in self.tracks for name in track.names})

    def events(self) -> Generator[tuple[str, Event], None, None]:
        """Each event after its station's name, or "" if it has none, in time order. Each call starts anew."""
        for track in self.tracks:
            for source in track.sources:
                source.consumed = 0
        return merge(self.tracks, self.ephemerides, self.systems)

    def progress(self) -> float:
        """From 0 to 1, in the latest call of `events`."""
        sources = [source for track in self.tracks for source in track.sources]
        return min(1.0, sum(source.consumed for source in sources) / (sum(s.size for s in sources) or 1))

    def note(self, text: str) -> None:
        if (text := printable(text)) not in self.notes:
            self.notes.append(text)
            log_note(text)


def open_inputs(
    paths: Iterable[Path],
    *,
    stations: Path | None = None,
    antex: Path | None = None,
    exclude: Iterable[str] | None = None,
    systems: str = SYSTEMS[:MODELLED_SYSTEMS],
    date: datetime.date | None = None,
) -> Inputs:
    """Recognise files and folders by their content, and read all but the observations.

    `stations` and `antex` replace any station list and ANTEX file among them. `date` is a day within three
    of the start of RTCM logs that do not tell their week.
    """
    inputs = Inputs(checked_systems(systems))
    found = find_sources(map(Path, paths), inputs.note)
    inputs.paths = [source.path for _, source in found]
    of = {kind: [source for its_kind, source in found if its_kind is kind] for kind in FileKind}
    files = {kind: [source.path for source in sources] for kind, sources in of.items()}
    for path in [antex] if antex else files[FileKind.ANTENNAS]:
        inputs.antennas += read_antex(Path(path), inputs.note)
    for path in files[FileKind.LOADING]:
        inputs.loading |= read_blq(path, inputs.note)
    if files[FileKind.ORBITS]:
        inputs.orbits = read_sp3(files[FileKind.ORBITS], inputs.note)
    inputs.ephemerides = as_broadcast(
        e for source in of[FileKind.NAVIGATION] for e in read_navigation(source)
    )
    inputs.recordings = sorted(files[FileKind.RECORDING])
    excluded = {station_name(name) for names in exclude or () for name in names.split(",")}
    observed = {name_of(source) for source in of[FileKind.OBSERVATIONS] + of[FileKind.RTCM]}
    _open_tracks(inputs, {kind: [s for s in of[kind] if name_of(s) not in excluded] for kind in of}, date)
    listed = _read_list([Path(stations)] if stations else files[FileKind.STATIONS], observed)
    if inputs.recordings:
        from rtserver.ingest.files.recordings import Recording  # which loads the whole engine

        recording = Recording(of[FileKind.RECORDING])
        observed |= set(map(station_name, recording.names))
        inputs.tracks.append(recording.track(excluded))
        listed = listed or recording.setup.stations
        inputs.antennas = inputs.antennas or list(recording.setup.antennas)
        inputs.loading = inputs.loading or recording.setup.loading
    if unknown := excluded - observed - listed.keys():
        raise InputError(
            f"--exclude {min(unknown)}: no such station. There are: {', '.join(sorted(observed))}."
        )
    inputs.stations = {name: station for name, station in listed.items() if name not in excluded}
    if listed and (unlisted := [name for name in inputs.names if name not in listed]):
        inputs.note(f"the station list lacks {', '.join(unlisted)}: what the data says is used.")
    return inputs


def checked_systems(systems: str) -> str:
    letters = systems.upper().replace(",", "").replace(" ", "")
    if not letters or set(letters) - set(SYSTEMS):
        known = ", ".join(f"{letter} {name}" for letter, name in zip(SYSTEMS, SYSTEM_NAMES, strict=True))
        raise InputError(f"--systems {systems!r}: give one letter for each system, out of {known}.")
    return letters


def noon_of(date: datetime.date) -> int:
    return from_datetime(datetime.datetime(date.year, date.month, date.day, 12))


def _open_tracks(inputs: Inputs, of: dict[FileKind, list[Source]], date: datetime.date | None) -> None:
    channels = inputs.channels
    channels.learn(ephemeris for _, ephemeris in inputs.ephemerides)
    inputs.tracks = _rinex_tracks(of[FileKind.OBSERVATIONS], channels, inputs.note)
    times = [track.start for track in inputs.tracks] or [time for time, _ in inputs.ephemerides]
    if not times and inputs.orbits:
        times = inputs.orbits.times.tolist()
    elsewhere = sorted(times)[len(times) // 2] if times else None
    inputs.tracks += log_tracks(of[FileKind.RTCM], noon_of(date) if date else None, elsewhere, channels)


def _rinex_tracks(sources: list[Source], channels: Channels, note: Note) -> list[EventSource]:
    """One bad file among others costs only itself."""
    tracks, errors = [], []
    for source in sources:
        try:
            tracks.append(rinex_track(source, channels))
        except InputError as error:
            errors.append(error)
    if errors and not tracks:
        raise errors[0]
    for problem in errors:
        note(f"passed over {problem}")
    return tracks


def _read_list(paths: Sequence[Path], observed: set[str]) -> dict[str, Station]:
    """A longer name, such as Delft, stands for the files that begin like it, if it alone does."""
    if len(paths) > 1:
        raise InputError(f"{paths[0]} and {paths[1]} are both station lists. Choose one with --stations.")
    stations = read_stations(paths[0]) if paths else {}
    for short in observed - stations.keys():
        longer = [name for name in stations if name[:4] == short]
        if len(longer) > 1:
            raise InputError(
                f"{paths[0]}: {' and '.join(longer)} both fit the files of {short}. Name one {short}."
            )
        if longer:
            stations[short] = replace(stations.pop(longer[0]), name=short)
    return stations
