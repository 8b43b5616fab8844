"""Which of a caster's streams are reference stations that we want, and what to call them."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

from protocols.files.stations import station_name
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import from_geodetic
from protocols.ntrip.sourcetable import SourcetableEntry
from rtserver.config.mountpoints import NETWORK_MOUNTS

_IGS_MOUNT = re.compile(r"([A-Z0-9]{4})\d\d[A-Z]{3}\d?")
_MSM = re.compile(r"\b1(?:0[789]|1[0-3])[4-7]\b|MSM", re.IGNORECASE)
_LEGACY = re.compile(r"\b10(?:04|12)\b")
_ANY_MESSAGE = re.compile(r"\b[14]\d{3}\b")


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
    if stream.nmea or stream.solution:
        return "a network's product, not a station"
    if _ANY_MESSAGE.search(stream.details) and not (
        _MSM.search(stream.details) or _LEGACY.search(stream.details)
    ):
        return "no observations that we can use"
    return "one band only" if stream.carrier == 1 else ""


def plain_name(text: str) -> str:
    """A name that a configuration accepts."""
    name = re.sub(r"[^A-Z0-9_.-]", "_", text.upper()).lstrip("_.-")[:28] or "STATION"
    return f"ST_{name}" if name in NETWORK_MOUNTS or name.startswith("SSR_") else name


def choose(
    streams: Iterable[SourcetableEntry], area: Area | None, listed: Collection[str]
) -> tuple[dict[str, SourcetableEntry], Counter[str]]:
    """Streams by station, and how many were left out, by reason.

    Without an area, the stations are the `listed` ones. Of one station's streams, one with MSM is taken.
    """
    chosen: dict[str, SourcetableEntry] = {}
    left_out: Counter[str] = Counter()
    for stream in sorted(streams, key=lambda stream: (not _MSM.search(stream.details), stream.mountpoint)):
        name = _station_of(stream.mountpoint.upper(), listed)
        if area and math.isnan(stream.latitude):
            reason = "no position in the sourcetable"
        elif area and area.distance(stream) > area.radius:
            reason = "outside the area"
        elif not area and name not in listed:
            reason = "not in the station list"
        else:
            reason = why_unfit(stream) or "another stream of the same station" * (name in chosen)
        if reason:
            left_out[reason] += 1
        else:
            chosen[name] = stream
    return dict(sorted(chosen.items())), left_out


def _station_of(mountpoint: str, listed: Collection[str]) -> str:
    """DELF for DELF00NLD0, and for DELF0 or DELF_MSM if it is listed."""
    if igs := _IGS_MOUNT.fullmatch(mountpoint):
        return plain_name(igs[1])
    stems = (
        station_name(mountpoint),
        re.split(r"[_-]", mountpoint)[0],
        mountpoint[:-1] * mountpoint[-1].isdigit(),
    )
    return next((stem for stem in stems if stem in listed), plain_name(mountpoint))
