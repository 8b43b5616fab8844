"""Virtual reference stations: an RTCM 3 stream for each rover, as from a base that is made for it."""

import itertools
import threading
import zlib
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filters.interpolation.calibration import Calibration
from filters.models.placement import place_site
from filters.network.state import NetworkState
from filters.vrs.announced_base import LONGEST, SHORTEST
from filters.vrs.epochs import VrsEpochs
from filters.vrs.synthesis import VrsEpoch, make_work
from filters.vrs.tables import VIRTUAL_STATION, VirtualStationArray
from filters.vrs.tracks import VRS_TRACK, VrsTrackArray
from protocols.gnss.ephemeris import Vector
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import EQUATORIAL_RADIUS, on_earth
from protocols.gnss.jit import Floats, Records
from protocols.gnss.signals import MODELLED_SATELLITES, MODELLED_SYSTEMS
from protocols.rtcm.legacy import LEGACY, LEGACY_TYPES
from protocols.rtcm.msm import work_table
from rtserver.products.deliveries import Placement
from rtserver.products.ephemerides import EphemerisFeed
from rtserver.products.vrs.coverage import FEWEST_SATELLITES, coverage
from rtserver.products.vrs.frames import IDS, VRS_STREAM, VrsStreamArray, write_streams
from rtserver.products.vrs.stand_in import warm_up_stand_in
from rtserver.products.vrs.usefulness import usefulness
from rtserver.products.warm_up import blank_state

# What fills this, some 300 stations' messages, can be on its way while the next are made.
_BUFFER = 320_000


class Distances(NamedTuple):
    """How far from its rover a base may be announced, m."""

    shortest: float
    longest: float


BESIDE = Distances(0.0, 0.0)


def net_distances(fixed: float | None = None) -> Distances:
    """Those of a network stream: by the predicted error, unless the operator has `fixed` one."""
    return Distances(fixed or SHORTEST, fixed or LONGEST)


@dataclass(slots=True)
class _Station:
    position: Vector
    msm: int
    station_id: int
    ephemerides: bool
    distances: Distances
    slot: int = -1
    greeted: bool = False  # it has the ephemerides, and needs only the news


class VirtualStations:
    """Those on one stream of states. Any thread may `add`, `move` and `remove` while one runs `encode`."""

    def __init__(self, calibration: Calibration | None = None) -> None:
        """`calibration` is for sharing with the other products of these states."""
        self.placements: list[tuple[int, Placement]] = []  # that the last state began with, by handle
        self._lock = threading.Lock()
        self._handles = itertools.count()
        self._wanted: dict[int, _Station] = {}
        self._changed = False
        self._moves: dict[int, Vector] = {}
        self._open: dict[int, _Station] = {}
        self._slots: list[tuple[int, _Station] | None] = []
        self._streams: VrsStreamArray = np.zeros(0, VRS_STREAM)
        self._virtual_stations: VirtualStationArray = np.zeros(0, VIRTUAL_STATION)
        self._tracks: VrsTrackArray = np.zeros((0, MODELLED_SATELLITES), VRS_TRACK)
        self._ends = np.zeros(0, np.int64)
        self._scenes = VrsEpochs(calibration or Calibration())
        self._work = make_work()
        self._ephemerides = EphemerisFeed()
        self._scene: VrsEpoch | None = None
        self._out = np.empty(_BUFFER, np.uint8)
        self._table = work_table()

    def add(
        self,
        position: Vector | Floats,
        msm: int = 4,
        ephemerides: bool = False,
        replacing: int | None = None,
        *,
        distances: Distances = BESIDE,
        station_id: int | None = None,
    ) -> int:
        """Open a station for an ECEF position, remove the one that it is `replacing`, and return a handle.

        `msm` may be LEGACY. With `distances` it is a network stream: its base stands off, and it can `move`.
        """
        if msm not in (LEGACY, 4, 5, 6, 7):
            raise ValueError(f"MSM{msm} cannot be sent: choose 4, 5, 6 or 7")
        # To the 0.1 mm of the message that states it. The id follows from it, the same on every caster.
        x, y, z = (round(axis, 4) for axis in _checked(position))
        number = zlib.crc32(repr((x, y, z)).encode()) % IDS
        with self._lock:
            old = self._wanted.pop(replacing, None) if replacing is not None else None
            if old is not None and old.station_id == IDS + number:
                number = (number + 1) % IDS
            handle = next(self._handles)
            self._wanted[handle] = _Station(
                (x, y, z), msm, station_id or IDS + number, ephemerides, distances
            )
            self._changed = True
        return handle

    def move(self, handle: int, position: Vector | Floats) -> None:
        """The rover of a network stream is now here. Its corrections follow, from the next state on."""
        with self._lock:
            self._moves[handle] = _checked(position)

    def remove(self, handle: int) -> None:
        with self._lock:
            self._wanted.pop(handle, None)
            self._changed = True

    def encode(self, state: NetworkState) -> dict[int, bytes]:
        """Each station's messages for this epoch, empty where nothing is trusted. Call it for every state."""
        return {handle: data for batch in self.batches(state) for handle, data in batch.items()}

    def batches(self, state: NetworkState) -> Iterator[dict[int, bytes]]:
        """`encode` in parts, of which there is at least one. All must be taken."""
        with self._lock:
            moves = self._moves
            self._moves = {}
        self.placements = []
        if self._changed:
            self._apply_changes()
        self.placements += [
            (handle, Placement(place)) for handle, place in moves.items() if handle in self._open
        ]
        if slots := {
            self._open[handle].slot: place for handle, place in moves.items() if handle in self._open
        }:
            self._virtual_stations["reported"][list(slots)] = list(slots.values())
        scene = self._scenes.advance(state)
        if scene is None or not self._slots:
            yield dict.fromkeys(self._open, b"")
            return
        self._scene = scene
        first = 0
        out = self._out.data
        tables = self._streams, self._virtual_stations, self._tracks
        while first < len(self._slots):
            last = write_streams(*tables, scene, self._work, self._table, self._out, self._ends, first)
            start = 0
            sent = {}
            for entry, end in zip(self._slots[first:last], self._ends[first:last].tolist(), strict=True):
                if entry is not None:
                    handle, station = entry
                    sent[handle] = out[start:end].tobytes()
                    start = end
                    if station.ephemerides:
                        sent[handle] += self._ephemerides_for(station, state, bool(sent[handle]))
            yield sent
            first = last

    def starved(self, batch: Container[int]) -> set[int]:
        """Those handles of the last batch whose stations sent too few satellites for a fix."""
        few = (self._virtual_stations["satellites"] < FEWEST_SATELLITES) & self._streams["open"]
        entries = (self._slots[slot] for slot in np.flatnonzero(few).tolist())
        return {entry[0] for entry in entries if entry and entry[0] in batch}

    def begin_again(self, handle: int) -> None:
        """Its rover was not given the last epoch. So the next states the position again, and new locks."""
        slot = self._open[handle].slot
        self._streams["due"][slot] = 0
        self._tracks["seen"][slot] = -1

    def satellites(self, handle: int) -> int:
        """How many the station sent at the last epoch."""
        station = self._open.get(handle)
        return int(self._virtual_stations["satellites"][station.slot]) if station else 0

    def sigmas(self, handle: int) -> Floats:
        """The last epoch's σ by satellite, of the L1 ionosphere and of the rest, m; NaN if not sent."""
        if handle not in self._open or self._scene is None:
            return np.full((MODELLED_SATELLITES, 2), np.nan)
        tracks = self._tracks[self._open[handle].slot]
        return np.where((tracks["seen"] == self._scene.epoch)[:, None], tracks["sigma"].astype(float), np.nan)

    def _ephemerides_for(self, station: _Station, state: NetworkState, sending: bool) -> bytes:
        greeted = station.greeted
        station.greeted = sending
        if not sending:
            return b""
        return self._ephemerides.news(state) if greeted else self._ephemerides.everything(state)

    def _apply_changes(self) -> None:
        with self._lock:
            wanted = dict(self._wanted)
            self._changed = False
        for handle in self._open.keys() - wanted.keys():
            slot = self._open[handle].slot
            self._slots[slot] = None
            self._streams["open"][slot] = False
        new = [(handle, station) for handle, station in wanted.items() if station.slot < 0]
        self._open = wanted
        if len(wanted) > len(self._slots):
            self._grow(max(len(wanted), len(self._slots) * 3 // 2))
        free = (slot for slot, entry in enumerate(self._slots) if entry is None)
        for (handle, station), slot in zip(new, free, strict=False):
            station.slot = slot
            placement = Placement(station.position, station.station_id, station.msm, station.distances)
            self.placements.append((handle, placement))
            self._slots[slot] = (handle, station)
            self._streams[slot] = True, station.msm, station.station_id, 0
            for table in (self._virtual_stations, self._tracks):
                table[slot : slot + 1].view(np.uint8).fill(0)
            row = self._virtual_stations[slot]
            position = np.array(station.position)
            place_site(row["site"], position)
            row["rover"] = row["site"]
            row["reported"] = position
            row["shortest"], row["longest"] = station.distances
            row["systems"] = len(LEGACY_TYPES) if station.msm == LEGACY else MODELLED_SYSTEMS

    def _grow(self, size: int) -> None:
        self._streams, self._virtual_stations, self._tracks, self._ends = (
            _longer(table, size)
            for table in (self._streams, self._virtual_stations, self._tracks, self._ends)
        )
        self._slots += [None] * (size - len(self._slots))


def warm_up() -> None:
    """Compile, or load from the cache, every kernel of `VirtualStations` and `coverage`."""
    state = blank_state()
    stations = VirtualStations()
    position = (EQUATORIAL_RADIUS, 0.0, 0.0)
    stations.add(position)
    stations.encode(state)
    coverage(state, position)
    usefulness(state, position, on_network=False)
    warm_up_stand_in(position, state.sky)


def _checked(position: Vector | Floats) -> Vector:
    if not on_earth(position):
        raise InputError(f"a virtual station at {position} would not be on the Earth: give X,Y,Z in metres")
    return float(position[0]), float(position[1]), float(position[2])


def _longer(table: Records, size: int) -> Records:
    longer = np.zeros((size, *table.shape[1:]), table.dtype)
    longer[: len(table)].view(np.uint8)[...] = table.view(np.uint8)  # far faster than field by field
    return longer
