"""Which station each file belongs to. docs/reference/formats.md has the rules."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import count, pairwise

from protocols.files.stations import station_name
from protocols.files.text import Note, printable
from protocols.gnss.ephemeris import Vector
from protocols.gnss.station import Station
from rtserver.ingest.files.file_names import (
    file_name,
    folder_name,
    is_written_for,
    label_of,
    name_in,
    stem_of,
    telling,
)
from rtserver.ingest.files.sites import SAME_SITE
from rtserver.ingest.files.station_files import StationFile

# Files whose stated positions are this close are of one antenna, m. Two antennas cannot stand so near.
_SAME_ANTENNA = 0.05
_IGS_LENGTH = 4


def name_files(files: list[StationFile], listed: Mapping[str, Station], note: Note) -> None:
    """Sets each file's `name`."""
    for file in files:
        file.name = _own_name(file, listed)
    _adopt_listed(files, listed)
    _join_series(files, listed, note)
    for name, group in _by_name(files).items():
        if len(sites := _sites(group)) > 1:
            _part(sites, listed.get(name), {file.name for file in files})
            names = ", ".join(f"{site[0].name} ({site[0].source.path})" for site in sites)
            note(f"the files named for {name} are of places far apart, and so are read as {names}.")


def _by_name(files: Iterable[StationFile]) -> dict[str, list[StationFile]]:
    groups: dict[str, list[StationFile]] = {}
    for file in files:
        groups.setdefault(file.name, []).append(file)
    return groups


def _stem(file: StationFile) -> str:
    return file.source.mountpoint.upper() or stem_of(file.source.path)


def _marker(file: StationFile) -> str:
    return telling(station_name(file.marker))


def _is_stated(file: StationFile) -> bool:
    """Whether rtserver wrote it for its marker. That is then the name, even if it looks like a date."""
    return file.ours and is_written_for(file.source.path, file.marker)


def _own_name(file: StationFile, listed: Mapping[str, Station]) -> str:
    if _is_stated(file):
        return file.marker.upper()
    stem = _stem(file)
    path = file.source.path
    name = name_in(stem) if file.source.mountpoint else file_name(path)
    marker = _marker(file)
    known = listed.keys() | ({marker} if name.startswith(marker) else set())
    # Up to each separator, longest first.
    starts = [
        text[: end.start()] for text in (label_of(stem), stem) for end in re.finditer(r"[-_. ]|$", text)
    ]
    start = next((start for start in reversed(starts) if start and start in known), "")
    return start or name or marker or folder_name(path) or stem or "STATION"


def _adopt_listed(files: list[StationFile], listed: Mapping[str, Station]) -> None:
    """A listed station without files takes those that alone point to it, unless they are elsewhere."""
    clues: list[Callable[[StationFile], str]] = [
        _marker,
        lambda file: folder_name(file.source.path),
        lambda file: file.name[:_IGS_LENGTH],
    ]
    for clue in clues:
        taken = {station_name(file.name) for file in files}
        free = [file for file in files if station_name(file.name) not in listed and not _is_stated(file)]
        claims: dict[str, list[StationFile]] = {}
        for file in free if listed else ():
            if (
                (name := clue(file)) in listed
                and name not in taken
                and not _apart(file.place, listed[name].marker)
            ):
                claims.setdefault(name, []).append(file)
        for name, claimants in claims.items():
            if len(_by_name(claimants)) == 1 or _is_series(claimants):
                for file in claimants:
                    file.name = name


def _join_series(files: list[StationFile], listed: Mapping[str, Station], note: Note) -> None:
    """Files that begin alike, such as DELF_am and DELF_pm, are one station if their content shows it."""
    alike: dict[str, list[StationFile]] = {}
    for file in files:
        alike.setdefault(file.name[:_IGS_LENGTH], []).append(file)
    for group in alike.values():
        names = list(_by_name(group))
        settled = any(
            f.name in listed or f.name == _marker(f) or f.source.mountpoint or _is_stated(f) for f in group
        )
        if len(names) > 1 and not settled and _in_one_folder(group) and _is_series(group):
            common = os.path.commonprefix(names)  # noqa: RUF071 (they are no paths)
            for file in group:
                file.name = re.sub(r"(?<=.{4})[-_. ][^-_. ]*$", "", common)
            note(
                f"the files of {', '.join(names)} state one position and follow each other in time, so they "
                f"are read as {group[0].name}. A station list with their names keeps them apart."
            )


def _is_series(files: list[StationFile]) -> bool:
    """Whether they state one position, and follow each other in time."""
    ordered = sorted(files, key=lambda file: file.start or 0)
    return all(
        a.stated and b.stated and math.dist(a.stated, b.stated) < _SAME_ANTENNA and a.start != b.start
        for a, b in pairwise(ordered)
    ) and all(a.end <= (b.start or 0) and not _apart(a.located, b.located) for a, b in pairwise(ordered))


def _in_one_folder(files: list[StationFile]) -> bool:
    return len({folder_name(file.source.path) for file in files}) == 1


def _apart(one: Vector | None, other: Vector | None) -> bool:
    return one is not None and other is not None and math.dist(one, other) > SAME_SITE


def _sites(files: list[StationFile]) -> list[list[StationFile]]:
    """In any doubt the codes have the last word, since a stated position may be a default."""
    if len(files) == 1 or (_in_one_folder(files) and len(_clusters(files, lambda file: file.place)) == 1):
        return [files]
    return _clusters(files, lambda file: file.located or file.stated)


def _clusters(
    files: list[StationFile], place: Callable[[StationFile], Vector | None]
) -> list[list[StationFile]]:
    """A file without a place goes with one of its folder."""
    sites: list[list[StationFile]] = []
    for file in sorted(files, key=lambda file: place(file) is None):
        if place(file):
            site = next((site for site in sites if not _apart(place(site[0]), place(file))), None)
        else:
            folder = folder_name(file.source.path)
            beside = (site for site in sites if folder_name(site[0].source.path) == folder)
            site = next(beside, sites[0] if sites else None)
        if site is None:
            sites.append(site := [])
        site.append(file)
    return sites


def _part(sites: list[list[StationFile]], listed: Station | None, taken: set[str]) -> None:
    """Names them by what tells them apart, or else by number. A listed station keeps its name."""
    name = sites[0][0].name
    keeper = listed and next(
        (s for s in sites if not _apart(s[0].located or s[0].stated, listed.marker)), None
    )
    sites.sort(key=lambda site: site is not keeper)
    numbered = (new for number in count(2) if (new := f"{name}-{number}") not in taken)
    names = [name, *(next(numbered) for _ in sites[1:])]
    clues: list[Callable[[StationFile], str]] = [
        _marker,
        lambda file: label_of(_stem(file)),
        lambda file: folder_name(file.source.path),
        lambda file: printable(file.source.file.parent.name).upper(),
    ]
    for clue in clues:
        told = [{clue(file) for file in site} for site in sites]
        found = [name if site is keeper else min(own) for site, own in zip(sites, told, strict=True)]
        distinct = len(set[str]().union(*told)) == len(set(found)) == len(sites) == sum(map(len, told))
        if distinct and all(found) and not (taken - {name}).intersection(found):
            names = found
            break
    for site, new in zip(sites, names, strict=True):
        for file in site:
            file.name = new
