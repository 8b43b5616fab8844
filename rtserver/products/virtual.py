"""Virtual reference stations: an RTCM 3 stream for each rover, as from a base beside it."""

import itertools
import threading
import zlib
from dataclasses import dataclass

import numpy as np

from filters.models.site import place_site
from filters.network.state import NetworkState
from filters.virtual.scene import Scenes
from filters.virtual.synthesis import ROVER, Scene, make_work
from filters.virtual.tracks import TRACK
from protocols.gnss.ephemeris import Vector
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import EQUATORIAL_RADIUS, on_earth
from protocols.gnss.jit import Floats, Records
from protocols.gnss.signals import MODELLED_SATELLITES
from protocols.gnss.station import NULL_ANTENNA, Equipment, GlonassBiases, Position
from protocols.rtcm.stations import (
    encode_equipment,
    encode_glonass_biases,
    encode_physical_station,
    encode_position,
)
from rtserver.products.blank import blank_state
from rtserver.products.coverage import coverage
from rtserver.products.virtual_ephemerides import EphemerisFeed
from rtserver.products.virtual_frames import STREAM, write_streams

# Virtual stations take the upper half of the 4,096 station ids, and the real ones behind them the lower.
_IDS = 2048
_EQUIPMENT = Equipment(antenna=NULL_ANTENNA, receiver="RTSERVER")
_ALIGNED = GlonassBiases(True, dict.fromkeys(("1C", "1P", "2C", "2P"), 0.0))
_BUFFER = 1 << 22


@dataclass(slots=True)
class _Station:
    position: Vector
    msm: int
    station_id: int
    ephemerides: bool
    slot: int = -1
    greeted: bool = False  # it has the ephemerides, and needs only the news
    identity: bytes = b""
    nearest: tuple[int, bytes] | None = None  # row and position of the station in `physical`
    physical: bytes = b""


class VirtualStations:
    """Those on one stream of states. Any thread may `add` and `remove` while one runs `encode`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._handles = itertools.count()
        self._wanted: dict[int, _Station] = {}
        self._changed = False
        self._open: dict[int, _Station] = {}
        self._slots: list[tuple[int, _Station] | None] = []
        self._streams: Records = np.zeros(0, STREAM)
        self._rovers: Records = np.zeros(0, ROVER)
        self._tracks: Records = np.zeros((0, MODELLED_SATELLITES), TRACK)
        self._spans = np.zeros((0, 3), np.int64)
        self._scenes, self._work, self._ephemerides = Scenes(), make_work(), EphemerisFeed()
        self._scene: Scene | None = None
        self._out = np.empty(_BUFFER, np.uint8)

    def add(
        self, position: Vector | Floats, msm: int = 4, ephemerides: bool = False, replacing: int | None = None
    ) -> int:
        """Open a station at an ECEF position, remove the one that it is `replacing`, and return a handle."""
        if msm not in (4, 5, 6, 7):
            raise ValueError(f"MSM{msm} cannot be sent: choose 4, 5, 6 or 7")
        if not on_earth(position):
            raise InputError(
                f"a virtual station at {position} would not be on the Earth: give X,Y,Z in metres"
            )
        # To the 0.1 mm of the message that states it. The id follows from it, the same on every caster.
        x, y, z = (round(float(axis), 4) for axis in position)
        number = zlib.crc32(repr((x, y, z)).encode()) % _IDS
        with self._lock:
            old = self._wanted.pop(replacing, None) if replacing is not None else None
            if old is not None and old.station_id == _IDS + number:
                number = (number + 1) % _IDS
            handle = next(self._handles)
            self._wanted[handle], self._changed = _Station((x, y, z), msm, _IDS + number, ephemerides), True
        return handle

    def remove(self, handle: int) -> None:
        with self._lock:
            self._wanted.pop(handle, None)
            self._changed = True

    def encode(self, state: NetworkState) -> dict[int, bytes]:
        """Each station's messages for this epoch, empty where nothing is trusted. Call it for every state."""
        if self._changed:
            self._apply_changes()
        sent = dict.fromkeys(self._open, b"")
        scene = self._scenes.advance(state)
        if scene is None:
            return sent
        self._scene, first, out = scene, 0, self._out.data
        while first < len(self._slots):
            last = write_streams(
                self._streams, self._rovers, self._tracks, scene, self._work, self._out, self._spans, first
            )
            for entry, (start, end, nearest) in zip(
                self._slots[first:last], self._spans[first:last].tolist(), strict=True
            ):
                if entry is not None:
                    sent[entry[0]] = self._finish(entry[1], state, nearest, out[start:end])
            first = last
        return sent

    def sigmas(self, handle: int) -> Floats:
        """The last epoch's σ by satellite, of the L1 ionosphere and of the rest, m; NaN if not sent."""
        if handle not in self._open or self._scene is None:
            return np.full((MODELLED_SATELLITES, 2), np.nan)
        tracks = self._tracks[self._open[handle].slot]
        return np.where((tracks["seen"] == self._scene.epoch)[:, None], tracks["sigma"].astype(float), np.nan)

    def _finish(self, station: _Station, state: NetworkState, nearest: int, frames: memoryview) -> bytes:
        head = b""
        if nearest >= 0:
            head = _describe(station, nearest, state.stations["position"][nearest])
        if station.ephemerides:
            if frames:
                head += (
                    self._ephemerides.news(state) if station.greeted else self._ephemerides.everything(state)
                )
            station.greeted = bool(frames)
        return head + frames

    def _apply_changes(self) -> None:
        with self._lock:
            wanted, self._changed = dict(self._wanted), False
        for handle in self._open.keys() - wanted.keys():
            slot = self._open[handle].slot
            self._slots[slot], self._streams["open"][slot] = None, False
        new = [(handle, station) for handle, station in wanted.items() if station.slot < 0]
        self._open = wanted
        if len(wanted) > len(self._slots):
            self._grow(max(len(wanted), len(self._slots) * 3 // 2))
        free = (slot for slot, entry in enumerate(self._slots) if entry is None)
        for (handle, station), slot in zip(new, free, strict=False):
            station.slot, self._slots[slot] = slot, (handle, station)
            self._streams[slot] = True, station.msm, station.station_id, 0
            for table in (self._rovers, self._tracks):
                table[slot : slot + 1].view(np.uint8).fill(0)
            place_site(self._rovers["site"][slot], np.array(station.position))

    def _grow(self, size: int) -> None:
        self._streams, self._rovers, self._tracks, self._spans = (
            _longer(table, size) for table in (self._streams, self._rovers, self._tracks, self._spans)
        )
        self._slots += [None] * (size - len(self._slots))


def warm_up() -> None:
    """Compile, or load from the cache, every kernel of `VirtualStations` and `coverage`."""
    state = blank_state()
    stations, position = VirtualStations(), (EQUATORIAL_RADIUS, 0.0, 0.0)
    stations.add(position)
    stations.encode(state)
    coverage(state, position)


def _longer(table: Records, size: int) -> Records:
    longer = np.zeros((size, *table.shape[1:]), table.dtype)
    longer[: len(table)].view(np.uint8)[...] = table.view(np.uint8)  # far faster than field by field
    return longer


def _describe(station: _Station, nearest: int, there: Floats) -> bytes:
    """1006, 1008, 1033, 1230 and 1032, in the order that rovers want them."""
    if not station.identity:
        station.identity = (
            encode_position(Position(station.position, 0.0, True, station.station_id))
            + encode_equipment(_EQUIPMENT, station.station_id)
            + encode_glonass_biases(_ALIGNED, station.station_id)
        )
    if station.nearest != (nearest, there.tobytes()):
        station.nearest = nearest, there.tobytes()
        station.physical = encode_physical_station(station.station_id, nearest % _IDS, tuple(there.tolist()))
    return station.identity + station.physical
