"""What a network knows of some of its stations, from which another carries on: after a restart, or parting.

Baselines are left behind. New ones inherit the links' integers, as after any triangulation, and test them.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from filters.integrity.position_watch.standing import WATCHED_STATION
from filters.models.link import LINK
from filters.network.network import Network
from filters.network.tables import RECEIVER, TRACK, TRANSMITTER
from protocols.gnss.jit import Bytes, Floats, Ints, Records
from protocols.gnss.signals import MODELLED_SATELLITES

# The tables are copied as they lie in memory, so a checkpoint is only for code that has the same.
LAYOUT = zlib.crc32(repr([d.descr for d in (RECEIVER, TRACK, LINK, TRANSMITTER, WATCHED_STATION)]).encode())


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """Stations are numbered in the order in which they were asked for."""

    layout: int
    start: int  # GPS time from which the tables' seconds count
    now: float
    receivers: Bytes
    useful: Floats
    watched: Bytes
    patterns: Ints  # a checksum of each station's antenna calibration
    live: Ints  # (2, links): station and satellite
    tracks: Bytes  # of those links
    geometry: Bytes
    transmitters: Bytes
    core: Ints  # the stations of the zenith filter, -1 where there is none
    zeniths: Floats
    zenith_covariance: Floats


def _raw(table: Records) -> Bytes:
    """A view with one more axis, of each record's bytes. NumPy would copy records field by field."""
    raw: Bytes = table.view(np.uint8).reshape(*table.shape, table.itemsize)
    return raw


def _patterns(network: Network, rows: Ints) -> Ints:
    # Field by field, because the padding between them is not kept by a copy.
    fields = ([own["offset"].tobytes(), own["variations"].tobytes()] for own in network.links.patterns)
    sums = np.array([zlib.crc32(b"".join(own)) for own in fields], np.int64)
    return sums[network.links.receivers["pattern"][rows]]


def take_checkpoint(network: Network, rows: Ints) -> Checkpoint:
    links = network.links
    core = network.core
    numbers = np.full(len(network.useful) + 1, -1)
    numbers[rows] = np.arange(len(rows))
    stations, satellites = live = np.array(np.nonzero(links.tracks["live"][rows]))
    return Checkpoint(
        LAYOUT,
        network.start or 0,
        network.now,
        _raw(links.receivers)[rows],
        network.useful[rows],
        _raw(network.watch.stations)[rows],
        _patterns(network, rows),
        live,
        _raw(links.tracks)[rows[stations], satellites],
        _raw(links.geometry)[rows[stations], satellites],
        _raw(links.transmitters).copy(),
        numbers[core.stations],
        core.x.copy(),
        core.p.copy(),
    )


def fits(checkpoint: Checkpoint, stations: int) -> bool:
    """Whether it is of this code's tables, and of that many stations."""
    live = checkpoint.live
    core = Network(np.zeros(0, np.bool_)).core
    count = live.shape[-1] if live.ndim else 0
    shapes = (
        (checkpoint.receivers, (stations, RECEIVER.itemsize)),
        (checkpoint.useful, (stations,)),
        (checkpoint.watched, (stations, WATCHED_STATION.itemsize)),
        (checkpoint.patterns, (stations,)),
        (live, (2, count)),
        (checkpoint.tracks, (count, TRACK.itemsize)),
        (checkpoint.geometry, (count, LINK.itemsize)),
        (checkpoint.transmitters, (MODELLED_SATELLITES, TRANSMITTER.itemsize)),
        (checkpoint.core, core.stations.shape),
        (checkpoint.zeniths, core.x.shape),
        (checkpoint.zenith_covariance, core.p.shape),
    )
    return (
        checkpoint.layout == LAYOUT
        and all(array.shape == shape for array, shape in shapes)
        and bool(((live >= 0) & (live < np.array([[stations], [MODELLED_SATELLITES]]))).all())
        and bool(((checkpoint.core >= -1) & (checkpoint.core < stations)).all())
    )


def resume(network: Network, checkpoint: Checkpoint, rows: Ints) -> None:
    """Into a new network that has the stations in `rows`, each where it was. -1 leaves a station out."""
    links = network.links
    core = network.core
    rows = np.where((rows >= 0) & (_patterns(network, rows) == checkpoint.patterns), rows, -1)
    kept = rows >= 0
    stations, satellites = checkpoint.live
    placed = {name: links.receivers[name].copy() for name in ("pattern", "calibrated", "alignment")}
    _raw(links.receivers)[rows[kept]] = checkpoint.receivers[kept]
    for name, values in placed.items():
        links.receivers[name] = values
    _raw(network.watch.stations)[rows[kept]] = checkpoint.watched[kept]
    network.useful[rows[kept]] = checkpoint.useful[kept]
    for table, saved in ((links.tracks, checkpoint.tracks), (links.geometry, checkpoint.geometry)):
        _raw(table)[rows[stations][kept[stations]], satellites[kept[stations]]] = saved[kept[stations]]
    _raw(links.transmitters)[:] = checkpoint.transmitters
    core.stations[:] = np.append(rows, -1)[checkpoint.core]
    core.x[:] = checkpoint.zeniths
    core.p[:] = checkpoint.zenith_covariance
    network.carry_on(checkpoint.start, checkpoint.now)
