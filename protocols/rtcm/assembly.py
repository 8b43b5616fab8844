"""One pass over a stream's bytes: finds the frames, and joins observation messages into epochs."""

from typing import TypeAlias

import numpy as np

from protocols.gnss.jit import Bytes, Ints, Record, Records, kernel
from protocols.gnss.observations import OBSERVATION, SLIP, ObservationArray
from protocols.gnss.signals import GLONASS, GPS, NO_CHANNEL, PER_SYSTEM, SIGNAL_COUNT, SYSTEMS
from protocols.gnss.time import HOUR, SECOND
from protocols.rtcm.cells import MALFORMED, UNKNOWN_SIGNAL, learn_channel, read_legacy, read_msm
from protocols.rtcm.epoch_time import (
    MOST_LEAP_ERROR,
    SYSTEM_CLOCK,
    agreed_time,
    learn_offset,
    reconcile,
    tag_error,
)
from protocols.rtcm.framing import CHECKSUM, HEADER, next_frame
from protocols.rtcm.locks import LOCK_HISTORY, LockHistoryArray, slipped
from protocols.rtcm.msm_fields import FIRST_TYPE, MASKS_AT
from protocols.rtcm.timetags import MOST_LEAPS, NO_TIME, UNKNOWN_WEEKDAY, from_tag, leap_table, leaps_at
from protocols.rtcm.words import mask, unsigned

DROP_REASONS = (
    "bytes outside frames",
    "malformed message",
    "unsupported observation type",
    "legacy observations beside MSM",
    "repeated observations",
    "unknown signal",
    "time tag that disagrees with its epoch",
)
_GARBAGE, _MALFORMED, _UNSUPPORTED, _SUPERSEDED, _REPEATED, _UNKNOWN, _MISDATED = range(len(DROP_REASONS))

_TYPES = 4096
_LEGACY = 1  # beside 4 to 7 for MSM, and 0 for observations of which only the header is read
# By message type: the system (-1 for no observations) and the kind.
SYSTEM_OF = np.full(_TYPES, -1)
KIND_OF = np.zeros(_TYPES, np.int64)
SYSTEM_OF[1001:1005] = GPS
SYSTEM_OF[1009:1013] = GLONASS
KIND_OF[[1004, 1012]] = _LEGACY
for _system, _first in enumerate(FIRST_TYPE):
    SYSTEM_OF[_first + 1 : _first + 8] = _system
    KIND_OF[_first + 4 : _first + 8] = range(4, 8)

_LONGEST_MSM_STEP = 30 * SECOND  # the longest usual interval
_LONGEST_STEP = HOUR  # time that moves farther is believed only after so many epochs in a row:
# After a jump in time, this many epochs in a row must agree before it is followed. One stray epoch never is.
_WITNESSES = 3

# How one system is sent.
_SOURCE = np.dtype(
    [
        ("kind", "i8"),  # of the latest message that was read
        ("station_id", "i8"),
        ("msm_time", "i8"),
        ("msm_step", "i8"),
        ("legacy_time", "i8"),
        ("both_time", "i8"),  # of the latest epoch that came both as MSM and as legacy
        ("doubtful_signals", "i8"),  # the signal masks of messages with a signal that we do not know
    ]
)
_SourceRecord: TypeAlias = Record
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
        ("systems", "i8"),  # a bit for each that has had a message in this epoch
        ("delivered", "i8"),  # and for each whose rows are out
        ("latest", "i8"),  # the time in the latest message that was read
        ("more", "i8"),  # the latest message announced another
        ("last_type", "i8"),  # that ends an epoch, for a sender that marks other messages as the last too
        ("found", "i8"),
        ("sources", _SOURCE, (len(SYSTEMS),)),
        ("clocks", SYSTEM_CLOCK, (len(SYSTEMS),)),
        ("leaps", "i8", (MOST_LEAPS,)),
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
    stream["leaps"] = leap_table()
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
    stream.near = time
    stream.settled = 1
    stream.witnesses = 0


@kernel
def _withdraw(stream: DecoderStateRecord, rows: ObservationArray, systems: int, reason: int) -> None:
    """Take the rows of `systems` out of the open epoch."""
    kept = stream.first
    for index in range(stream.first, stream.count):
        if not systems >> rows[index].satellite // PER_SYSTEM & 1:
            rows[kept] = rows[index]
            kept += 1
    if kept < stream.count:
        stream.dropped[reason] += 1
    stream.count = kept


@kernel
def _close(
    stream: DecoderStateRecord, histories: LockHistoryArray, rows: ObservationArray, found: Ints, whole: bool
) -> None:
    """A `whole` epoch is one whose sender has marked its end."""
    if not stream.delivered:
        stream.time = agreed_time(stream.clocks, stream.systems, stream.near)
    misdated = reconcile(stream.clocks, stream.systems, stream.time, whole)
    if misdated:
        _withdraw(stream, rows, misdated, _MISDATED)
    for index in range(stream.first, stream.count):
        row = rows[index]
        source = stream.sources[row.satellite // PER_SYSTEM]
        history = histories[row.signal, row.satellite % PER_SYSTEM]
        # Legacy messages take other whole cycles off a phase than MSM does, so they count as another sender.
        sender = source.station_id + (_TYPES if source.kind == _LEGACY else 0)
        coarseness = 2.0 if source.kind in (4, 5) else 1.09
        if not np.isnan(row.phase) and slipped(history, stream.time, row.lock, coarseness, sender):
            row.flags |= SLIP
    if stream.count > stream.first:
        if not stream.settled:  # The first epoch dates what came before it better than a hint does.
            for line in range(stream.found):
                found[line, 1] = stream.time
        _report(stream, found, (1, stream.time, stream.first, stream.count))
        _follow(stream, stream.time)
    stream.first = stream.count
    stream.open = 0
    stream.delivered = stream.systems


@kernel
def _admit(stream: DecoderStateRecord, rows: ObservationArray, end: int) -> None:
    """Take rows `stream.count` to `end` into the open epoch: in order of satellite, each signal once."""
    for index in range(stream.count, end):
        stream.spare[0] = rows[index]
        row = stream.spare[0]
        place = stream.count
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
def _read_body(
    stream: DecoderStateRecord, data: Bytes, start: int, end: int, number: int, rows: ObservationArray
) -> None:
    system = SYSTEM_OF[number]
    kind = KIND_OF[number]
    source = stream.sources[system]
    unknown = stream.dropped[_UNKNOWN]
    if kind == _LEGACY:
        count = read_legacy(data, start, end, system, rows, stream.count, stream.channels, stream.leads)
    else:
        if source.kind == _LEGACY:
            _withdraw(stream, rows, 1 << system, _SUPERSEDED)
        count = read_msm(data, start, end, system, kind, rows, stream.count, stream.channels)
    if count == MALFORMED:
        stream.dropped[_MALFORMED] += 1
        return
    _admit(stream, rows, count)
    source.station_id = unsigned(data, start + 12, 12)
    source.kind = kind
    if kind != _LEGACY and stream.dropped[_UNKNOWN] > unknown:
        source.doubtful_signals |= mask(data, start + MASKS_AT + 64, 32)


@kernel
def _read_header(stream: DecoderStateRecord, data: Bytes, start: int, number: int) -> tuple[int, int]:
    """An observation message's time, and whether more messages of its epoch are to come."""
    system = SYSTEM_OF[number]
    clock = stream.clocks[system]
    head = unsigned(data, start + 24, 16) << 15 | unsigned(data, start + 40, 15)
    if system == GLONASS and number < FIRST_TYPE[GPS]:
        head = head >> 3 | UNKNOWN_WEEKDAY << 1
    # A hint may be days off, which is too much for a tag that may lack its weekday.
    near = stream.time if system == GLONASS and stream.open and not stream.settled else stream.near
    time = from_tag(system, head >> 1, near + clock.ahead, stream.leaps)
    if time == NO_TIME:
        return time, head & 1
    time -= clock.ahead
    if stream.systems and not stream.open and not stream.systems >> system & 1:
        # Where every system ends an epoch of its own, a wrong tag shows only against the epoch before.
        error = tag_error(system, time, stream.time)
        if error and learn_offset(clock, system, error, False):
            time = stream.time
    return time, head & 1


@kernel
def _is_superseded(source: _SourceRecord, system: int, kind: int, time: int) -> bool:
    """Note a message, and tell whether it is a legacy one of a system that MSM is serving.

    Beside MSM, legacy waits until that has missed a turn, since each change breaks all arcs.
    """
    since = tag_error(system, time, source.msm_time)
    if kind == _LEGACY:
        source.legacy_time = time
    elif since:
        source.msm_time = time
        source.msm_step = min(abs(since), _LONGEST_MSM_STEP)
    if source.legacy_time == source.msm_time:
        source.both_time = source.msm_time
    if kind != _LEGACY or source.msm_time == 0:
        return False
    return since == 0 or (source.both_time == source.msm_time and abs(since) < 2 * source.msm_step)


@kernel
def _reason_to_skip(stream: DecoderStateRecord, number: int, time: int) -> int:
    system = SYSTEM_OF[number]
    if time < 0:
        return _MALFORMED
    if KIND_OF[number] == 0:
        return _UNSUPPORTED
    if stream.delivered >> system & 1 and tag_error(system, time, stream.clocks[system].time) == 0:
        return _REPEATED
    return _SUPERSEDED if _is_superseded(stream.sources[system], system, KIND_OF[number], time) else -1


@kernel
def _begins_epoch(stream: DecoderStateRecord, system: int, time: int) -> bool:
    """While an epoch is open, another tag alone does not end it: the tag may be wrong."""
    clock = stream.clocks[system]
    waiting = stream.systems & ~stream.delivered
    differs = tag_error(system, time, stream.time) != 0
    if not stream.open:
        return differs or clock.precedes & stream.systems != 0 or stream.delivered >> system & 1 != 0
    if waiting >> system & 1:
        return tag_error(system, time, clock.time) != 0
    return (differs and clock.precedes & waiting != 0) or (
        stream.delivered >> system & 1 != 0 and not stream.more
    )


@kernel
def _drop_remains(stream: DecoderStateRecord, rows: ObservationArray, time: int) -> None:
    """The open epoch turns out to start with the remains of an earlier one, whose end was never marked."""
    remains = 0
    for system in range(len(SYSTEMS)):
        remains |= (tag_error(system, stream.clocks[system].time, time) != 0) << system
    _withdraw(stream, rows, remains, _MISDATED)
    stream.time = time
    stream.systems = stream.systems & ~remains
    stream.delivered = 0


@kernel
def _join(stream: DecoderStateRecord, system: int, time: int) -> None:
    """Note a system's message in the epoch, and the order in which the systems come."""
    clock = stream.clocks[system]
    if stream.delivered >> system & 1:  # What was taken for the late part of an epoch has begun the next.
        stream.systems = stream.systems & ~stream.delivered
        stream.delivered = 0
    if not stream.systems >> system & 1:
        clock.advanced = time > clock.time
        clock.time = time
        for other in range(len(SYSTEMS)):
            if (stream.systems & ~stream.delivered) >> other & 1 and stream.clocks[other].time == time:
                stream.clocks[other].precedes |= 1 << system
                clock.precedes &= ~(1 << other)
    stream.systems = stream.systems | 1 << system
    stream.open = 1
    stream.latest = time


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
    system = SYSTEM_OF[number]
    time, more = _read_header(stream, data, start, number) if end - start >= 56 else (NO_TIME, 1)
    reason = _reason_to_skip(stream, number, time)
    if reason >= 0:
        stream.dropped[reason] += 1
    else:
        begins = _begins_epoch(stream, system, time)
        if begins and stream.open and time == stream.latest:
            _drop_remains(stream, rows, time)
        elif begins:
            if stream.open:
                _close(stream, histories, rows, found, not stream.more)
                stream.last_type = 0
            stream.time = time
            stream.systems = 0
            stream.delivered = 0
        _join(stream, system, time)
        _read_body(stream, data, start, end, number, rows)
    stream.more = more
    if stream.open and not more:
        if stream.delivered:
            stream.last_type = number
        if stream.last_type in (0, number):
            _close(stream, histories, rows, found, not stream.more)


@kernel
def _learn_leap_seconds(stream: DecoderStateRecord, stated: int) -> None:
    """A 1013's count holds until the tags show otherwise, and spares them a second witness."""
    clock = stream.clocks[GLONASS]
    error = (leaps_at(stream.leaps, stream.near) - stated) * SECOND - clock.ahead
    if stated and error and abs(error) <= MOST_LEAP_ERROR:  # 0 and 255 are sent for "not known"
        clock.suspected = 0
        learn_offset(clock, GLONASS, error, not clock.confirmed)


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
    stream = streams[0]
    at = 0
    stream.count = stream.count - stream.first
    stream.first = 0
    stream.found = 0
    while True:
        start, end = next_frame(data, at)
        start = len(data) if last and not end else start
        stream.dropped[_GARBAGE] += start - at
        if not end:
            break
        at = end
        start = start + HEADER
        end = end - CHECKSUM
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
        if number == 1013 and end - start >= 9 and stream.near:
            _learn_leap_seconds(stream, unsigned(data, 8 * start + 62, 8))
        _report(stream, found, (0, stream.near, start, end))
    if last and stream.open:
        _close(stream, histories, rows, found, not stream.more)
    return start, stream.found, stream.first, stream.count
