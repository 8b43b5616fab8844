"""One pass over a stream's bytes: finds the frames, and joins observation messages into epochs."""

from typing import TypeAlias

import numpy as np

from protocols.gnss.jit import Bytes, Ints, Record, Records, kernel
from protocols.gnss.observations import OBSERVATION, SLIP, ObservationArray
from protocols.gnss.signals import BEIDOU, GLONASS, GPS, NO_CHANNEL, PER_SYSTEM, SIGNAL_COUNT, SYSTEMS
from protocols.gnss.time import BEIDOU_BEHIND_GPS, HOUR, MINUTE
from protocols.rtcm.cells import MALFORMED, UNKNOWN_SIGNAL, learn_channel, read_legacy, read_msm
from protocols.rtcm.framing import CHECKSUM, HEADER, next_frame
from protocols.rtcm.locks import LOCK_HISTORY, LockHistoryArray, slipped
from protocols.rtcm.msm_fields import FIRST_TYPE
from protocols.rtcm.timetags import NO_TIME, UNKNOWN_WEEKDAY, from_tag
from protocols.rtcm.words import unsigned

DROP_REASONS = (
    "bytes outside frames",
    "malformed message",
    "unsupported observation type",
    "legacy observations beside MSM",
    "repeated observations",
    "unknown signal",
)
_GARBAGE, _MALFORMED, _UNSUPPORTED, _SUPERSEDED, _REPEATED, _UNKNOWN = range(len(DROP_REASONS))

_TYPES = 4096
_LEGACY = 1  # beside 4 to 7 for MSM, and 0 for observations of which only the header is read
# By message type: the system (-1 for no observations) and the kind.
SYSTEM_OF, _KIND = np.full(_TYPES, -1), np.zeros(_TYPES, np.int64)
SYSTEM_OF[1001:1005], SYSTEM_OF[1009:1013], _KIND[[1004, 1012]] = GPS, GLONASS, _LEGACY
for _system, _first in enumerate(FIRST_TYPE):
    SYSTEM_OF[_first + 1 : _first + 8], _KIND[_first + 4 : _first + 8] = _system, range(4, 8)

_LEGACY_PAUSE = MINUTE  # after a system's last MSM; longer than any usual interval
_LONGEST_STEP = HOUR  # time that moves farther is believed only after so many epochs in a row:
_WITNESSES = 3

_SOURCE = np.dtype([("msm_time", "i8"), ("station_id", "i8"), ("coarseness", "f8")])
DECODER_STATE = np.dtype(
    [
        ("near", "i8"),
        ("settled", "i8"),  # `near` has been an epoch's time, and is no mere hint
        ("jumped_to", "i8"),
        ("witnesses", "i8"),
        ("time", "i8"),  # of the epoch that is open, or else of the last
        ("open", "i8"),
        ("first", "i8"),  # the open epoch's rows are first to count
        ("count", "i8"),
        ("systems", "i8"),  # a bit for each that has rows at `time`
        ("delivered", "i8"),  # and for each whose rows at `time` are out
        ("last_type", "i8"),  # that ends an epoch, for a sender that marks other messages as the last too
        ("beidou_ahead", "i8"),
        ("found", "i8"),
        ("sources", _SOURCE, (len(SYSTEMS),)),
        ("dropped", "i8", (len(DROP_REASONS),)),
        ("channels", "i8", (PER_SYSTEM,)),
        ("leads", "f8", (2, PER_SYSTEM, 2)),
        ("spare", OBSERVATION, (1,)),
        ("messages", "u4", (_TYPES,)),
    ],
    align=True,
)
DecoderStateRecord: TypeAlias = Record
DecoderStateArray: TypeAlias = Records


def new_stream() -> tuple[DecoderStateArray, LockHistoryArray]:
    """A stream's state, as an array of one, and its lock histories."""
    stream = np.zeros(1, DECODER_STATE)
    stream["channels"] = NO_CHANNEL
    return stream, np.zeros((SIGNAL_COUNT, PER_SYSTEM), LOCK_HISTORY)


@kernel
def _report(stream: DecoderStateRecord, found: Ints, line: tuple[int, int, int, int]) -> None:
    for column in range(4):
        found[stream.found, column] = line[column]
    stream.found += 1


@kernel
def _follow(stream: DecoderStateRecord, time: int) -> None:
    """Let the sense of time follow the data, but not one stray epoch."""
    if stream.settled and abs(time - stream.near) > _LONGEST_STEP:
        stream.witnesses = stream.witnesses + 1 if 0 < time - stream.jumped_to <= _LONGEST_STEP else 1
        stream.jumped_to = time
        if stream.witnesses < _WITNESSES:
            return
    stream.near, stream.settled, stream.witnesses = time, 1, 0


@kernel
def _close(
    stream: DecoderStateRecord, histories: LockHistoryArray, rows: ObservationArray, found: Ints
) -> None:
    for index in range(stream.first, stream.count):
        row = rows[index]
        source, history = (
            stream.sources[row.satellite // PER_SYSTEM],
            histories[row.signal, row.satellite % PER_SYSTEM],
        )
        if not np.isnan(row.phase) and slipped(
            history, stream.time, row.lock, source.coarseness, source.station_id
        ):
            row.flags |= SLIP
    if stream.count > stream.first:
        if not stream.settled:  # The first epoch dates what came before it better than a hint does.
            for line in range(stream.found):
                found[line, 1] = stream.time
        _report(stream, found, (1, stream.time, stream.first, stream.count))
        _follow(stream, stream.time)
    stream.first, stream.open, stream.delivered = stream.count, 0, stream.systems


@kernel
def _admit(stream: DecoderStateRecord, rows: ObservationArray, end: int) -> None:
    """Take rows `stream.count` to `end` into the open epoch: in order of satellite, each signal once."""
    for index in range(stream.count, end):
        stream.spare[0] = rows[index]
        row, place = stream.spare[0], stream.count
        if np.isnan(row.code) and np.isnan(row.phase) and np.isnan(row.rate) and np.isnan(row.strength):
            continue
        if row.signal == UNKNOWN_SIGNAL:
            stream.dropped[_UNKNOWN] += 1
            continue
        while place > stream.first and rows[place - 1].satellite > row.satellite:
            place -= 1
        twin = place - 1
        while (
            twin >= stream.first and rows[twin].satellite == row.satellite and rows[twin].signal != row.signal
        ):
            twin -= 1
        if twin >= stream.first and rows[twin].satellite == row.satellite:
            stream.dropped[_REPEATED] += 1
            place = twin
        else:
            for later in range(stream.count, place, -1):
                rows[later] = rows[later - 1]
            stream.count += 1
        rows[place] = row


@kernel
def _withdraw(stream: DecoderStateRecord, rows: ObservationArray, system: int) -> None:
    """Take a system's legacy rows out of the open epoch, now that it comes as MSM."""
    kept = stream.first
    for index in range(stream.first, stream.count):
        if rows[index].satellite // PER_SYSTEM != system:
            rows[kept] = rows[index]
            kept += 1
    stream.dropped[_SUPERSEDED] += kept < stream.count
    stream.count = kept


@kernel
def _read_body(
    stream: DecoderStateRecord, data: Bytes, start: int, end: int, number: int, rows: ObservationArray
) -> None:
    system, kind = SYSTEM_OF[number], _KIND[number]
    source = stream.sources[system]
    if kind == _LEGACY:
        count = read_legacy(data, start, end, system, rows, stream.count, stream.channels, stream.leads)
    else:
        if source.msm_time != stream.time and stream.systems >> system & 1:
            _withdraw(stream, rows, system)
        count = read_msm(data, start, end, system, kind, rows, stream.count, stream.channels)
    if count == MALFORMED:
        stream.dropped[_MALFORMED] += 1
        return
    _admit(stream, rows, count)
    stream.systems |= 1 << system
    source.station_id, source.coarseness = unsigned(data, start + 12, 12), 2.0 if kind in (4, 5) else 1.09
    source.msm_time = source.msm_time if kind == _LEGACY else stream.time


@kernel
def _read_header(stream: DecoderStateRecord, data: Bytes, start: int, number: int) -> tuple[int, int]:
    """An observation message's time, and whether more messages of its epoch are to come."""
    system, near = SYSTEM_OF[number], stream.near
    head = unsigned(data, start + 24, 16) << 15 | unsigned(data, start + 40, 15)
    if system == GLONASS and number < FIRST_TYPE[GPS]:
        head = head >> 3 | UNKNOWN_WEEKDAY << 1
    if system == GLONASS and head >> 1 >= UNKNOWN_WEEKDAY and stream.open:
        near = stream.time
    time = from_tag(system, head >> 1, near)
    if system == BEIDOU:
        # Early receivers tag BeiDou in GPS time. That shows beside another system, from the first message on.
        if stream.open and stream.sources[system].msm_time == 0:
            stream.beidou_ahead = BEIDOU_BEHIND_GPS * (time - stream.time == BEIDOU_BEHIND_GPS)
        time -= stream.beidou_ahead
    return time, head & 1


@kernel
def _reason_to_skip(stream: DecoderStateRecord, number: int, time: int) -> int:
    system = SYSTEM_OF[number]
    if _KIND[number] == 0:
        return _UNSUPPORTED
    if _KIND[number] == _LEGACY and abs(time - stream.sources[system].msm_time) < _LEGACY_PAUSE:
        return _SUPERSEDED
    return _REPEATED if time == stream.time and stream.delivered >> system & 1 else -1


@kernel
def _observe(
    stream: DecoderStateRecord,
    histories: LockHistoryArray,
    data: Bytes,
    start: int,
    end: int,
    rows: ObservationArray,
    found: Ints,
) -> None:
    """Take in one observation message, whose payload is the bits from `start` to `end`."""
    number = unsigned(data, start, 12)
    time, more = _read_header(stream, data, start, number) if end - start >= 56 else (NO_TIME, 0)
    if time < 0:
        stream.dropped[_MALFORMED] += 1
        return
    reason = _reason_to_skip(stream, number, time)
    if reason >= 0:
        stream.dropped[reason] += 1
    else:
        if time != stream.time:
            if stream.open:
                _close(stream, histories, rows, found)
                stream.last_type = 0
            stream.time, stream.systems, stream.delivered = time, 0, 0
        stream.open = 1
        _read_body(stream, data, start, end, number, rows)
    if stream.open and time == stream.time and not more:
        if stream.delivered:
            stream.last_type = number
        if stream.last_type in (0, number):
            _close(stream, histories, rows, found)


@kernel
def assemble(
    streams: DecoderStateArray,
    histories: LockHistoryArray,
    data: Bytes,
    last: bool,
    rows: ObservationArray,
    found: Ints,
) -> tuple[int, int, int, int]:
    """Decode `data`. `rows` starts with those of the epoch that was left open; `last` closes it for good.

    Each line of `found` is an epoch (1, time, first row, end row) or another message (0, the present, start
    and end of its payload). Returns the bytes used, the lines found, and the open epoch's first and end row.
    """
    stream, at = streams[0], 0
    stream.first, stream.count, stream.found = 0, stream.count - stream.first, 0
    while True:
        start, end = next_frame(data, at)
        start = len(data) if last and not end else start
        stream.dropped[_GARBAGE] += start - at
        if not end:
            break
        at, start, end = end, start + HEADER, end - CHECKSUM
        if end - start < 2:  # Casters send empty frames to keep a connection alive.
            continue
        number = unsigned(data, 8 * start, 12)
        stream.messages[number] += 1
        if SYSTEM_OF[number] >= 0:
            _observe(stream, histories, data, 8 * start, 8 * end, rows, found)
            continue
        if number == 1020 and end - start >= 45:
            learn_channel(
                stream.channels, unsigned(data, 8 * start + 12, 6) - 1, unsigned(data, 8 * start + 18, 5)
            )
        _report(stream, found, (0, stream.near, start, end))
    if last and stream.open:
        _close(stream, histories, rows, found)
    return start, stream.found, stream.first, stream.count
