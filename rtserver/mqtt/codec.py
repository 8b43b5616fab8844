"""A network state as bytes, exact to the bit, so that every caster derives the same products from it."""

import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from filters.models.forcing import FORCING
from filters.models.satellite import SATELLITE
from filters.network.state import LINK_STATE, SATELLITE_STATE, STATION_CHECK, STATION_STATE, NetworkState
from protocols.files.packing import pack, unpack
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.errors import InputError
from protocols.gnss.jit import Bytes, Records
from protocols.gnss.signals import MODELLED_SATELLITES, PER_SYSTEM, SIGNAL_COUNT, SIGNAL_SYSTEM
from protocols.gnss.time import WEEK

VERSION = 1
# A state with more is refused before its tables are allocated, since a short message can claim any number.
MAX_STATIONS = 16_384
_MAGIC = b"RTSN"
# `arc` lies in what was padding, so a reader or a writer that does not know it does no harm.
_LINK = LINK_STATE[[name for name in LINK_STATE.names or () if name != "arc"]]
# Any other change to the tables makes old and new refuse each other, even if VERSION was not stepped.
_TABLES = zlib.crc32(
    repr([d.descr for d in (STATION_STATE, SATELLITE_STATE, _LINK, SATELLITE, FORCING)]).encode()
)
_HEADER = _MAGIC + struct.pack("<HI", VERSION, _TABLES)
# A later time is refused, so that sums of times stay within 64 bits.
_LATEST = 10_000 * WEEK


@dataclass(frozen=True, slots=True)
class _Body:
    time: int
    run: int
    names: tuple[str, ...]
    stations: Bytes
    satellites: Bytes
    links: Bytes
    sky: Bytes
    forcing: Bytes
    ephemerides: Bytes  # packed on their own, because they seldom change
    glonass_aligned: bool = True
    group: str = ""
    distrust: str = ""
    checks: Bytes | None = None  # A reader that does not know a field passes over it.


class StateCodec:
    """For the states of one engine, in one direction. It remembers their ephemerides, to save time only."""

    def __init__(self) -> None:
        self._ephemerides: dict[int, Ephemeris] = {}
        self._packed = pack([])

    def encode(self, state: NetworkState) -> bytes:
        if state.ephemerides is not self._ephemerides:
            self._packed = pack(list(state.ephemerides.values()))
            self._ephemerides = state.ephemerides
        tables = map(_squeeze, (state.stations, state.satellites, state.links, state.sky, state.forcing))
        ephemerides = np.frombuffer(self._packed, np.uint8)
        checks = None if state.checks is None else _squeeze(state.checks)
        rest = ephemerides, state.glonass_aligned, state.group, state.distrust, checks
        body: tuple[Any, ...] = (state.time, state.run, state.names, *tables, *rest)
        return _HEADER + pack(_Body(*body))

    def decode(self, data: bytes) -> NetworkState:
        if not data.startswith(_MAGIC):
            raise InputError("it is not a network state: publish nothing else on this topic")
        if not data.startswith(_HEADER):
            raise InputError("it is a state of another version: run the same rtserver on engines and casters")
        try:
            return _checked(self._state(unpack(data[len(_HEADER) :], _Body)))
        except ValueError:
            raise InputError("it is a damaged or impossible state: check what publishes there") from None

    def _state(self, body: _Body) -> NetworkState:
        if (count := len(body.names)) > MAX_STATIONS:
            raise ValueError
        if (packed := body.ephemerides.tobytes()) != self._packed:
            self._ephemerides = {e.satellite: e for e in unpack(packed, list[Ephemeris])}
            self._packed = packed
        return NetworkState(
            time=body.time,
            run=body.run,
            names=body.names,
            stations=_expand(body.stations, STATION_STATE, count),
            satellites=_expand(body.satellites, SATELLITE_STATE, MODELLED_SATELLITES),
            links=_expand(body.links, LINK_STATE, count * MODELLED_SATELLITES).reshape(
                count, MODELLED_SATELLITES
            ),
            sky=_expand(body.sky, SATELLITE, MODELLED_SATELLITES),
            forcing=_expand(body.forcing, FORCING, 1),
            ephemerides=self._ephemerides,
            glonass_aligned=body.glonass_aligned,
            group=body.group,
            distrust=body.distrust,
            checks=None if body.checks is None else _expand(body.checks, STATION_CHECK, count),
        )


def _squeeze(table: Records) -> Bytes:
    """A bit for each row that is not all zero, then those rows by byte columns, which pack well."""
    rows = np.ascontiguousarray(table).reshape(-1).view(np.uint8).reshape(-1, table.itemsize)
    used = rows.view(np.uint32).any(axis=1)
    return np.concatenate([np.packbits(used), rows[used].T.reshape(-1)])


def _expand(data: Bytes, dtype: np.dtype[np.void], count: int) -> Records:
    split = (count + 7) // 8
    if data.dtype != np.uint8 or data.ndim != 1 or len(data) < split:
        raise ValueError
    used = np.flatnonzero(np.unpackbits(data[:split], count=count))
    table = np.zeros(count, dtype)
    table.view(np.uint8).reshape(-1, dtype.itemsize)[used] = data[split:].reshape(dtype.itemsize, len(used)).T
    return table


def _checked(state: NetworkState) -> NetworkState:
    """Kernels check no bounds, so whatever they index with, or compute an index from, is checked here."""
    signals = state.satellites["signal"]
    live = state.satellites["stations"] > 0
    systems = np.arange(MODELLED_SATELLITES)[:, None] // PER_SYSTEM
    levelled = state.links[state.links["levelled"]]
    serving = state.stations[state.stations["serving"]]
    usable = state.sky[state.sky["usable"]]
    sound = (
        0 <= state.time < _LATEST
        and abs(state.run) < 1 << 63
        and all(0 <= satellite < MODELLED_SATELLITES for satellite in state.ephemerides)
        and ((signals >= -1) & (signals < SIGNAL_COUNT)).all()
        and ((signals < 0) | (SIGNAL_SYSTEM[signals] == systems))[live].all()
        and all(np.isfinite(levelled[name]).all() for name in ("ionosphere", "residual", "elevation"))
        and all(np.isfinite(serving[name]).all() for name in ("position", "zenith"))
        and (state.sky["system"] == systems[:, 0]).all()
        and all(
            np.isfinite(usable[name]).all()
            for name in ("position", "velocity", "acceleration", "clock", "axes")
        )
    )
    if not sound:
        raise ValueError
    return state
