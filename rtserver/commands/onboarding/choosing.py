"""Which of a caster's streams are reference stations that we want, and what to call them."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from filters.network.grouping import find_groups
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import from_geodetic, to_geodetic
from protocols.gnss.station import Station
from protocols.ntrip.sourcetable import SourcetableEntry
from rtserver.commands.onboarding.stream_variants import ANY_MESSAGE, MSM, richness, stem
from rtserver.config.mountpoints import RESERVED_MOUNTS

_IGS_MOUNT = re.compile(r"([A-Z0-9]{4})\d\d[A-Z]{3}\d?")
_LEGACY = re.compile(r"\b10(?:04|12)\b")
# Many casters want a GGA for every stream, so that alone marks no product. With such a name it does.
_NETWORK_MOUNT = re.compile(r"VRS|FKP|(?<![A-Z])(I?MA[CX]|NEAR(EST)?|AUTO)(?![A-Z])", re.IGNORECASE)
_SAME_SITE = 15_000.0  # m; some tables round positions to a tenth of a degree
_SAME_STATION = 2000.0  # m between the streams of one; a table may round each in its own way


class Area(NamedTuple):
    latitude: float  # degrees
    longitude: float
    radius: float  # m

    def distance(self, stream: SourcetableEntry) -> float:
        """From the centre, as a chord. NaN for a stream without a position."""
        ends = (from_geodetic(math.radians(p.latitude), math.radians(p.longitude), 0) for p in (self, stream))
        return math.dist(*ends)


def parse_area(text: str) -> Area:
    """`LATITUDE,LONGITUDE,KM`, or with decimal commas between semicolons."""
    words = text.replace(",", ".").split(";") if ";" in text else text.split(",")
    try:
        latitude, longitude, kilometres = map(float, words)
    except ValueError:
        latitude = longitude = kilometres = math.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 360 and 0 < kilometres < math.inf):
        raise InputError(
            f"--area {text!r}: give the centre in degrees and the radius in km, as in 52.1,5.2,150."
        )
    return Area(latitude, longitude, kilometres * 1000)


def why_unfit(stream: SourcetableEntry) -> str:
    """Nothing for what may be a reference station. What a table leaves blank is not held against it."""
    if not re.match(r"RTCM\W*V?3|RTCM$|$", stream.format.upper()):
        return "not RTCM 3"
    if stream.solution or (stream.nmea and _NETWORK_MOUNT.search(stream.mountpoint)):
        return "a network's product, not a station"
    if ANY_MESSAGE.search(stream.details) and not (
        MSM.search(stream.details) or _LEGACY.search(stream.details)
    ):
        return "no observations that we can use"
    return "one band only" if stream.carrier == 1 else ""


def plain_name(text: str) -> str:
    """A name that a configuration accepts."""
    name = re.sub(r"[^A-Z0-9_.-]", "_", text.upper()).lstrip("_.-")[:28] or "STATION"
    return f"ST_{name}" if name in RESERVED_MOUNTS or name.startswith("SSR_") else name


def choose(
    streams: Iterable[SourcetableEntry], area: Area | None, listed: Mapping[str, Station]
) -> tuple[dict[str, SourcetableEntry], Counter[str]]:
    """Streams by station, and how many were left out, by reason.

    Without an area, the stations are the `listed` ones. Of one station's streams the richest is taken, unless
    the list names another by its very mountpoint.
    """
    chosen: dict[str, SourcetableEntry] = {}
    left_out: Counter[str] = Counter()
    ordered = sorted(streams, key=lambda stream: stream.mountpoint)
    ordered.sort(key=lambda stream: (stream.mountpoint.upper() in listed, richness(stream)), reverse=True)
    shared = _shared_names(ordered)
    for stream in ordered:
        name = _station_of(stream, listed, shared)
        if area and math.isnan(stream.latitude):
            reason = "no position in the sourcetable"
        elif area and area.distance(stream) > area.radius:
            reason = "outside the area"
        elif not area and name not in listed:
            reason = "not in the station list"
        else:
            reason = why_unfit(stream) or _why_second(stream, chosen.get(name))
        if reason:
            left_out[reason] += 1
        else:
            chosen[name] = stream
    return dict(sorted(chosen.items())), left_out


def _why_second(stream: SourcetableEntry, taken: SourcetableEntry | None) -> str:
    if taken is None:
        return ""
    if richness(stream) > richness(taken):
        return "a richer stream of a station that the list names by another mountpoint"
    return "another stream of the same station"


def _shared_names(streams: Sequence[SourcetableEntry]) -> dict[str, str]:
    """By mountpoint, the one name of streams that have the same stem and are at the same place."""
    by_stem = defaultdict[str, list[SourcetableEntry]](list)
    for stream in streams:
        by_stem[stem(stream.mountpoint)].append(stream)
    names = {}
    for name, rest in by_stem.items():
        # A mountpoint that is the bare stem comes first, so that no other place takes its name.
        rest.sort(key=lambda stream: stream.mountpoint.upper() != name)
        free = True
        while rest:
            first, *rest = rest
            place = Area(first.latitude, first.longitude, 0)
            beside = [stream for stream in rest if place.distance(stream) <= _SAME_STATION]
            for stream in (first, *beside) if beside else ():
                names[stream.mountpoint.upper()] = name if free else first.mountpoint.upper()
            rest = [stream for stream in rest if stream not in beside]
            free = False
    return names


def _station_of(stream: SourcetableEntry, listed: Mapping[str, Station], shared: Mapping[str, str]) -> str:
    """DELF for DELF00NLD0, and for DELF0 or DELF_MSM if it is listed; but not if it is listed elsewhere."""
    mountpoint = stream.mountpoint.upper()
    if mountpoint in listed:
        return mountpoint
    igs = _IGS_MOUNT.fullmatch(mountpoint)
    if igs and igs[1] not in listed:
        return plain_name(igs[1])
    numbered = re.fullmatch(r"(.*\D)\d|(.{4})0", mountpoint)  # FARM12 is no stream of FARM1
    first_word = re.split(r"[_-]", mountpoint)[0]
    for name in (igs and igs[1], stem(mountpoint), first_word, numbered and (numbered[1] or numbered[2])):
        if name and name in listed and not _is_elsewhere(stream, listed[name]):
            return name
    common = shared.get(mountpoint)
    for name in listed if common else ():  # the list may name a station by another of its mountpoints
        if shared.get(name) == common:
            return name
    return plain_name(common if common and common not in listed else mountpoint)


def _is_elsewhere(stream: SourcetableEntry, station: Station) -> bool:
    latitude, longitude, _ = to_geodetic(station.marker)
    return Area(math.degrees(latitude), math.degrees(longitude), 0).distance(stream) > _SAME_SITE


def anchors(chosen: Mapping[str, SourcetableEntry], listed: Mapping[str, Station]) -> list[str]:
    """The most central station of each group that has no `listed` one. A group needs one held station."""
    points = {
        name: from_geodetic(math.radians(stream.latitude), math.radians(stream.longitude), 0)
        for name, stream in chosen.items()
    } | {name: station.marker for name, station in listed.items()}
    names = np.array(list(points))
    places = np.array(list(points.values()))
    labels = find_groups(places, False)
    found = []
    for members in (labels == label for label in np.unique(labels)):
        if not listed.keys() & names[members].tolist():
            distances = np.linalg.norm(places[members] - places[members].mean(axis=0), axis=1)
            found.append(str(names[members][distances.argmin()]))
    return found
