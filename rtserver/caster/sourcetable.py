"""The caster's own sourcetable."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import to_geodetic
from protocols.gnss.jit import Floats
from protocols.gnss.signals import MODELLED_SYSTEMS, SYSTEMS
from protocols.ntrip.sourcetable import SourcetableEntry, format_sourcetable
from protocols.rtcm.legacy import LEGACY, LEGACY_TYPES
from protocols.rtcm.msm_fields import FIRST_TYPE
from rtserver.caster.frames import with_frames
from rtserver.caster.streams import Streams
from rtserver.config.mountpoints import NEAREST_MOUNT
from rtserver.config.options import Config
from rtserver.registry import BROADCASTS, ROVER_STREAMS, RoverStream

_SYSTEM_NAMES = ("GPS", "GLO", "GAL", "QZS", "BDS", "SBAS", "IRS")


def sourcetable(streams: Streams, config: Config, login: bool) -> bytes:
    common = {
        "network": config.caster.network,
        "country": config.caster.country.upper(),
        "generator": "rtserver",
        "authentication": "B" if login else "N",
    }
    own = (record for record in _network_records(streams, config) if record.mountpoint not in streams.relays)
    records = with_frames([*own, *_station_records(streams)], config)
    return format_sourcetable(record._replace(**common) for record in records)  # type: ignore[arg-type]


def _network_records(streams: Streams, config: Config) -> Iterator[SourcetableEntry]:
    heard = {system for relay in streams.relays.values() for system in relay.systems}
    letters = config.network.systems
    modelled = [system for system in range(MODELLED_SYSTEMS) if SYSTEMS[system] in letters]
    systems = [system for system in modelled if system in heard] or modelled
    network = SourcetableEntry("", systems=_names(systems), nmea=True, solution=True)
    for name, mount in ROVER_STREAMS.items():
        yield _at(_virtual_record(network._replace(mountpoint=name), mount, systems), streams.known)
    nearest = network._replace(mountpoint=NEAREST_MOUNT, identifier="Nearest station", solution=False)
    yield _at(nearest, streams.known)
    several = len(streams.regions) > 1
    for name, entry in BROADCASTS.items():
        ssr = network._replace(
            identifier=entry.identifier, format=entry.format, details=entry.details, carrier=0
        )
        yield _at(ssr._replace(mountpoint=name, nmea=several), streams.known)
        for region in streams.regions.values() if several else ():
            yield _at(ssr._replace(mountpoint=region.broadcasts[name].name, nmea=False), region.stations)


def _virtual_record(record: SourcetableEntry, mount: RoverStream, systems: list[int]) -> SourcetableEntry:
    if mount.msm == LEGACY:
        systems = [system for system in systems if system < len(LEGACY_TYPES)]
        types = [LEGACY_TYPES[system] for system in systems]
        messages = "1004 and 1012"
    else:
        types = (FIRST_TYPE[systems] + mount.msm).tolist()
        messages = f"MSM{mount.msm}"
    return record._replace(
        identifier=f"{'Network RTK' if mount.follows else 'Virtual reference station'}, {messages}",
        details=_listed([1006, 1008, 1032, 1033, 1230, *types]),
        systems=_names(systems),
    )


def _station_records(streams: Streams) -> Iterator[SourcetableEntry]:
    for name, relay in sorted(streams.relays.items()):
        record = SourcetableEntry(name, name, details=_listed(relay.types), systems=_names(relay.systems))
        yield _at(record, [relay.position] if relay.position else [])


def _at(record: SourcetableEntry, points: Floats | list[Vector]) -> SourcetableEntry:
    if not len(points):
        return record
    latitude, longitude, _ = to_geodetic(np.mean(points, axis=0))
    return record._replace(latitude=math.degrees(latitude), longitude=math.degrees(longitude))


def _names(systems: Iterable[int]) -> str:
    return "+".join(_SYSTEM_NAMES[system] for system in sorted(systems))


def _listed(types: Iterable[int]) -> str:
    return ",".join(map(str, sorted(types)))
