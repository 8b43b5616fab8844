"""Opens all that a command is given."""

import datetime
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from filters.positioning.rough_position import RoughPositioner
from protocols.files.antex import read_antex, read_antex_files
from protocols.files.blq import read_blq
from protocols.files.kinds import FileKind
from protocols.files.rinex.navigation import read_navigation
from protocols.files.source import Source
from protocols.files.sp3 import read_sp3
from protocols.files.stations import is_csv_list, read_stations, station_name
from protocols.files.text import decode_text, log_note, printable
from protocols.gnss.ephemeris import Ephemeris, PreciseOrbits, Vector
from protocols.gnss.errors import InputError
from protocols.gnss.signals import MODELLED_SYSTEMS, SYSTEM_NAMES, SYSTEMS
from protocols.gnss.station import Antenna, OceanLoading, Station
from protocols.gnss.time import from_datetime
from rtserver.ingest.files.broadcast import as_broadcast
from rtserver.ingest.files.event_source import Event, EventSource
from rtserver.ingest.files.finding import find_sources
from rtserver.ingest.files.glonass_channels import Channels
from rtserver.ingest.files.merging import merge
from rtserver.ingest.files.naming import name_files
from rtserver.ingest.files.rinex import rinex_file, rinex_track
from rtserver.ingest.files.rtcm_logs import log_file, log_tracks
from rtserver.ingest.files.station_files import StationFile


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
        return merge(self.tracks, self.ephemerides, self.systems, self.stations)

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
    antex: Path | Sequence[Path] | None = None,
    exclude: Iterable[str] | None = None,
    systems: str = SYSTEMS[:MODELLED_SYSTEMS],
    date: datetime.date | None = None,
) -> Inputs:
    """Recognise files and folders by their content, and read all but the observations.

    `stations` and `antex` replace any station list and ANTEX file among them. `date` is a day within three
    of the start of RTCM logs that do not tell their week.
    """
    inputs = Inputs(checked_systems(systems))
    named = list(map(Path, paths))
    found = find_sources(named, inputs.note)
    inputs.paths = list(dict.fromkeys(source.file for _, source in found))
    of = {kind: [source for its_kind, source in found if its_kind is kind] for kind in FileKind}
    for source in of[FileKind.SPARTN]:
        source.note("is passed over: SPARTN is read by `rtserver rover --corrections` alone.")
    _read_models(inputs, of, [Path(antex)] if isinstance(antex, str | Path) else antex or ())
    listed = _read_list(of[FileKind.STATIONS], named) if stations is None else read_stations(Path(stations))
    near = noon_of(date) if date else None
    elsewhere = _orbit_time(inputs)
    files = _station_files(inputs, of, near or elsewhere)
    name_files(files, listed, inputs.note)
    observed = {file.name for file in files}
    recording = None
    if of[FileKind.RECORDING]:
        from rtserver.ingest.files.recordings import Recording  # which loads the whole engine

        recording = Recording(of[FileKind.RECORDING])
        inputs.recordings = sorted(source.on_disk() for source in of[FileKind.RECORDING])
        observed |= recording.names
        listed = listed or recording.setup.stations
        inputs.antennas = inputs.antennas or list(recording.setup.antennas)
        inputs.loading = inputs.loading or recording.setup.loading
    listed = _under_observed_names(listed, observed)
    excluded = {_meant(name, observed, listed) for names in exclude or () for name in names.split(",")}
    inputs.stations = {name: station for name, station in listed.items() if name not in excluded}
    _open_tracks(inputs, [file for file in files if file.name not in excluded], near, elsewhere)
    inputs.tracks += [recording.track(excluded)] if recording else []
    inputs.loading = {
        name: inputs.loading[name[:4]] for name in observed if name[:4] in inputs.loading
    } | inputs.loading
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


def _read_models(inputs: Inputs, of: dict[FileKind, list[Source]], antex: Sequence[Path]) -> None:
    inputs.antennas += read_antex_files(antex, inputs.note)
    for file in () if antex else of[FileKind.ANTENNAS]:
        inputs.antennas += read_antex(file, inputs.note)
    for source in of[FileKind.LOADING]:
        inputs.loading |= read_blq(source)
    if of[FileKind.ORBITS]:
        inputs.orbits = read_sp3(of[FileKind.ORBITS])
    inputs.ephemerides = as_broadcast(
        e for source in of[FileKind.NAVIGATION] for e in read_navigation(source)
    )
    inputs.channels.learn(ephemeris for _, ephemeris in inputs.ephemerides)


def _middle(times: list[int]) -> int | None:
    return sorted(times)[len(times) // 2] if times else None


def _orbit_time(inputs: Inputs) -> int | None:
    return _middle(
        [time for time, _ in inputs.ephemerides] or (inputs.orbits.times.tolist() if inputs.orbits else [])
    )


def _station_files(inputs: Inputs, of: dict[FileKind, list[Source]], near: int | None) -> list[StationFile]:
    """One bad RINEX file among others costs only itself."""
    positioner = RoughPositioner(ephemeris for _, ephemeris in inputs.ephemerides)
    files = []
    errors = []
    for source in of[FileKind.OBSERVATIONS]:
        try:
            files.append(rinex_file(source, inputs.channels, positioner))
        except InputError as error:
            errors.append(error)
    if errors and not files:
        raise errors[0]
    for problem in errors:
        inputs.note(f"passed over {problem}")
    near = near or _middle([file.start for file in files if file.start])
    return files + [log_file(source, near, positioner) for source in of[FileKind.RTCM]]


def _open_tracks(inputs: Inputs, files: list[StationFile], date: int | None, elsewhere: int | None) -> None:
    rinex = [file for file in files if file.kind is FileKind.OBSERVATIONS]
    positions = _positions_of_raw_logs(inputs, files)
    inputs.tracks = [
        rinex_track(file, positions.get(file.name) if file.source.maker else None) for file in rinex
    ]
    elsewhere = _middle([track.start for track in inputs.tracks]) or elsewhere
    logs = [file for file in files if file.kind is FileKind.RTCM]
    inputs.tracks += log_tracks(logs, date, elsewhere, inputs.channels)


def _positions_of_raw_logs(inputs: Inputs, files: list[StationFile]) -> dict[str, Vector]:
    """One for all of a station's raw logs, which state none: that of another file, or else one by code."""
    positions = {file.name: file.stated for file in reversed(files) if file.stated and not file.source.maker}
    rough = []
    for file in files:
        if (
            file.source.maker
            and file.name not in positions
            and file.name not in inputs.stations
            and file.place
        ):
            positions[file.name] = file.place
            rough.append(file.name)
    raw = {file.name for file in files if file.source.maker}
    if lost := sorted(raw - positions.keys() - inputs.stations.keys()):
        inputs.note(
            f"the raw logs of {', '.join(lost)} state no position, and there are too few ephemerides to find "
            "it. Add a navigation file of that day, or let the receiver log its navigation messages."
        )
    if rough:
        inputs.note(
            f"the raw logs of {', '.join(rough)} state no position, so it is taken from their codes, and may "
            "be metres off. `rtserver survey` makes a station list."
        )
    return positions


def _is_meant_as_list(source: Source, named: Sequence[Path]) -> bool:
    """An agency's solution often lies beside the data for reference, and may be of another frame."""
    if source.path in named or source.path.name.lower() == "stations.csv":
        return True
    if is_csv_list(decode_text(source.head())):
        return True
    source.note("is passed over. To use it as the station list, give it with --stations.")
    return False


def _read_list(found: Sequence[Source], named: Sequence[Path]) -> dict[str, Station]:
    sources = [source for source in found if _is_meant_as_list(source, named)]
    if len(sources) > 1:
        paths = f"{sources[0].path} and {sources[1].path}"
        raise InputError(f"{paths} are both station lists. Choose one with --stations.")
    return read_stations(sources[0]) if sources else {}


def _under_observed_names(listed: dict[str, Station], observed: set[str]) -> dict[str, Station]:
    """A longer name, such as Delft, stands for files of its first four letters, if it alone does."""
    stations = dict(listed)
    for name in sorted(observed - listed.keys()):
        fitting = [
            own for own in stations if own not in observed and (own[:4] == name or own == station_name(name))
        ]
        if len(fitting) > 1:
            raise InputError(
                f"the listed {' and '.join(fitting)} both fit the files of {name}. Name one {name}."
            )
        if fitting:
            stations[name] = replace(stations.pop(fitting[0]), name=name)
    return stations


def _meant(given: str, observed: set[str], listed: dict[str, Station]) -> str:
    """The station that `--exclude` names: in full, or by its first four letters if no other has them."""
    name = given.strip().upper()
    known = observed | listed.keys()
    for fitting in (known & {name}, known & {station_name(name)}, {own for own in known if own[:4] == name}):
        if len(fitting) == 1:
            return min(fitting)
    raise InputError(f"--exclude {name}: no such station. There are: {', '.join(sorted(observed))}.")
