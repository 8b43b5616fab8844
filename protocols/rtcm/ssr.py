"""State-space corrections and the atmosphere: records to frames, and payloads to records."""

from bisect import bisect_left
from collections import Counter

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from protocols.gnss.corrections import (
    ATMOSPHERE_LINK,
    ATMOSPHERE_STATION,
    ROWS,
    Atmosphere,
    AtmosphereLinkArray,
    AtmosphereStationArray,
    Corrections,
    Kind,
)
from protocols.gnss.geodesy import on_earth
from protocols.gnss.jit import Bools, Floats, Records
from protocols.gnss.signals import BEIDOU, GLONASS, MODELLED_SATELLITES, PER_SYSTEM
from protocols.gnss.time import (
    BEIDOU_BEHIND_GPS,
    DAY,
    MOSCOW_AHEAD_OF_UTC,
    SECOND,
    WEEK,
    from_utc,
    nearest,
    to_utc,
)
from protocols.rtcm import ssr_atmosphere as air
from protocols.rtcm import ssr_layouts as ssr
from protocols.rtcm.bits import message_type
from protocols.rtcm.ssr_layouts import Flavour
from protocols.rtcm.ssr_packing import read_message, write_messages

_SIGNAL_COLUMN: dict[Kind, int] = {"code_bias": 1, "phase_bias": 3}
_MAX_ROWS = 512  # in one message
_MAX_LINKS = 1 << 17  # in one atmosphere


def _as_floats(dtype: np.dtype[np.void]) -> np.dtype[np.void]:
    """The same fields, laid out as a row of a matrix."""
    return np.dtype([(name, "f8", dtype[name].shape) for name in dtype.names or ()])


# The names of the columns that `encode_matrix` takes. A signal or an accuracy stands there as its code.
MATRIX_ROWS = {kind: _as_floats(dtype) for kind, dtype in ROWS.items()}


def make_header(
    time: int, interval: int, issue: int, provider: int = 0, solution: int = 0, regional: bool = False
) -> Floats:
    """For a whole second. The interval is rounded up to one that can be stated. `regional` is the datum."""
    glonass = (to_utc(time) + MOSCOW_AHEAD_OF_UTC) % DAY // SECOND
    beidou = (time - BEIDOU_BEHIND_GPS) % WEEK // SECOND
    code = min(bisect_left(ssr.INTERVALS, interval), len(ssr.INTERVALS) - 1)
    epochs = time % WEEK // SECOND, glonass, beidou
    return np.array([*epochs, code, issue % 16, provider, solution, 1, regional, 0], float)


def encode_matrix(flavour: Flavour, kind: Kind, header: Floats, rows: Floats, more: bool = False) -> bytes:
    """Frames for rows of any systems, in the columns of `ssr_layouts`. Rows that do not fit are left out."""
    return write_messages(ssr.LAYOUTS[flavour, kind], PER_SYSTEM, header, rows, more)


def encode_corrections(record: Corrections, flavour: Flavour) -> bytes:
    rows = np.array(structured_to_unstructured(record.rows, float), order="C")
    if record.kind in _SIGNAL_COLUMN:
        rows[:, _SIGNAL_COLUMN[record.kind]] = ssr.ID_OF_SIGNAL[flavour][record.rows["signal"]]
    elif record.kind == "accuracy":
        rows[:, 1] = np.where(np.isnan(rows[:, 1]), 0, 1 + np.searchsorted(ssr.ACCURACIES[1:], rows[:, 1]))
    header = make_header(record.time, record.interval, record.issue, record.provider, record.solution)
    return encode_matrix(flavour, record.kind, header, rows, record.more)


def encode_atmosphere(header: Floats, rows: Floats) -> bytes:
    """Frames for a matrix in the columns of `ssr_atmosphere`."""
    return write_messages(air.LAYOUT, air.MAX_STATIONS, header, rows, False)


class SsrDecoder:
    """`near` resolves the week, or GLONASS's day. It follows the data, and the caller may set it."""

    def __init__(self, near: int | None) -> None:
        self.near = near
        self.dropped: Counter[str] = Counter()
        self._parts: list[Floats] = []
        self._parts_time = self._links = 0

    def decode(self, payload: bytes) -> Corrections | Atmosphere | None:
        """None for another kind of message, a bad one, or a part of an atmosphere that is not its last."""
        number = message_type(payload)
        if number == air.ATMOSPHERE and payload[2:5] == air.SIGNATURE:
            return self._atmosphere(payload)
        flavour: Flavour = "igs" if number == ssr.IGS_SSR else "rtcm"
        if flavour == "igs":
            number = int.from_bytes(payload[1:3]) >> 1 & 0xFF
        if (flavour, number) not in ssr.MESSAGES:
            return None
        return self._corrections(flavour, *ssr.MESSAGES[flavour, number], payload)

    def _read(
        self, table: Floats, columns: int, scale: int, payload: bytes
    ) -> tuple[int, list[int], Floats] | None:
        """The time, the header and the rows. `scale` is the system whose time the epoch is in."""
        values = np.zeros(ssr.HEADER_SIZE)
        rows = np.empty((_MAX_ROWS, columns))
        count = read_message(table, payload, values, rows)
        header = values.astype(int).tolist()
        if count < 0:
            self.dropped["corrections of the wrong length"] += 1
        elif self.near is None:
            self.dropped["corrections before the date is known"] += 1
        elif (time := _epoch(header, scale, self.near)) is None:
            self.dropped["corrections with an impossible epoch"] += 1
        else:
            self.near = time
            return time, header, rows[:count]
        return None

    def _corrections(self, flavour: Flavour, kind: Kind, system: int, payload: bytes) -> Corrections | None:
        table = ssr.LAYOUTS[flavour, kind][system]
        columns = MATRIX_ROWS[kind].itemsize // 8
        if (read := self._read(table, columns, system if flavour == "rtcm" else -1, payload)) is None:
            return None
        time, header, rows = read
        rows = self._keep(rows, rows[:, 0] // PER_SYSTEM == system, "correction for no known satellite")
        if column := _SIGNAL_COLUMN.get(kind):
            rows[:, column] = ssr.SIGNAL_OF_ID[flavour][system, rows[:, column].astype(int)]
            rows = self._keep(rows, rows[:, column] >= 0, "bias for no known signal")
        elif kind == "accuracy":
            rows[:, 1] = ssr.ACCURACIES[rows[:, 1].astype(int)]
        return Corrections(
            kind,
            time,
            _records(rows, MATRIX_ROWS[kind], ROWS[kind]),
            ssr.INTERVALS[header[ssr.INTERVAL]],
            header[ssr.ISSUE],
            header[ssr.PROVIDER],
            header[ssr.SOLUTION],
            bool(header[ssr.FOLLOWED]),
        )

    def _keep(self, rows: Floats, good: Bools, reason: str) -> Floats:
        if bad := len(rows) - int(np.count_nonzero(good)):
            self.dropped[reason] += bad
            return rows[good]
        return rows

    def _atmosphere(self, payload: bytes) -> Atmosphere | None:
        if payload[1] & 0xF != air.VERSION:
            self.dropped["atmosphere of another version"] += 1
            return None
        if (read := self._read(air.LAYOUT[0], air.COLUMNS, -1, payload)) is None:
            return None
        time, header, rows = read
        if self._parts and (time != self._parts_time or self._links > _MAX_LINKS):
            self.dropped["atmosphere without its last part"] += 1
            self._parts = []
            self._links = 0
        known = rows[:, air.STATION_COLUMNS] < MODELLED_SATELLITES
        self._parts.append(self._keep(rows, known, "atmosphere for no known satellite").copy())
        self._parts_time = time
        self._links = self._links + len(rows) + 1
        if header[ssr.FOLLOWED]:
            return None
        rows = np.concatenate(self._parts)
        self._parts = []
        self._links = 0
        stations, links = _split_atmosphere(rows)
        if not all(map(on_earth, stations["position"])):
            self.dropped["atmosphere of a station that is not on Earth"] += 1
            return None
        return Atmosphere(time, stations, links, ssr.INTERVALS[header[ssr.INTERVAL]], header[ssr.ISSUE])


def _epoch(header: list[int], scale: int, near: int) -> int | None:
    if scale == GLONASS:
        moscow = header[ssr.GLONASS_TIME] * SECOND
        return from_utc(nearest(moscow - MOSCOW_AHEAD_OF_UTC, DAY, to_utc(near))) if moscow <= DAY else None
    column, behind = (ssr.BEIDOU_TIME, BEIDOU_BEHIND_GPS) if scale == BEIDOU else (ssr.GPS_TIME, 0)
    into_week = header[column] * SECOND
    return nearest(into_week + behind, WEEK, near) if into_week < WEEK else None


def _records(rows: Floats, as_floats: np.dtype[np.void], dtype: np.dtype[np.void]) -> Records:
    return np.ascontiguousarray(rows).reshape(-1).view(as_floats).astype(dtype)


def _split_atmosphere(rows: Floats) -> tuple[AtmosphereStationArray, AtmosphereLinkArray]:
    first = np.diff(rows[:, 0], prepend=-1) != 0
    stations = _records(
        rows[first, 1 : air.STATION_COLUMNS], _as_floats(ATMOSPHERE_STATION), ATMOSPHERE_STATION
    )
    links = np.column_stack([np.cumsum(first) - 1, rows[:, air.STATION_COLUMNS :]])
    return stations, _records(links, _as_floats(ATMOSPHERE_LINK), ATMOSPHERE_LINK)
