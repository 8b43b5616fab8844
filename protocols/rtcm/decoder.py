"""Bytes of RTCM 3 in, events out."""

from collections import Counter, deque
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from protocols.gnss.observations import OBSERVATION, Epoch
from protocols.gnss.signals import GLONASS
from protocols.rtcm.assembly import DROP_REASONS, KIND_OF, SYSTEM_OF, assemble, new_stream
from protocols.rtcm.bits import MalformedMessageError, message_type
from protocols.rtcm.cells import FEWEST_BITS_A_ROW
from protocols.rtcm.dating import find_date
from protocols.rtcm.ephemerides import EPHEMERIS_TYPES, decode_ephemeris
from protocols.rtcm.events import Event, Message, ReceiverEvent
from protocols.rtcm.framing import payload_of, split_frames
from protocols.rtcm.notes import leap_seconds_used, stream_notes
from protocols.rtcm.stations import decode_equipment, decode_glonass_biases, decode_position

__all__ = ["DECODED_TYPES", "Decoder", "Event", "Message", "ReceiverEvent"]

NO_WEEK = "no week known"
_MOST_HELD = 4 << 20  # bytes that wait for a week: an hour of MSM7 at 1 Hz
_SHORTEST_FRAME = 8
_STATION_DECODERS: dict[int, Callable[[bytes], Event]] = {
    **dict.fromkeys((1005, 1006), decode_position),
    **dict.fromkeys((1007, 1008, 1033), decode_equipment),
    1230: decode_glonass_biases,
}
_PASSED_ON = frozenset({90, 1029, *range(1057, 1069), *range(1240, 1271), 4076})
_NOT_NEEDED = frozenset({1013, 1030, 1031, 1032, 1303, 1304, 1305})
DECODED_TYPES = frozenset({*np.flatnonzero(KIND_OF).tolist(), *EPHEMERIS_TYPES, *_STATION_DECODERS})
_NO_ROWS = np.empty(0, OBSERVATION)


@lru_cache(maxsize=8192)
def _station_event(number: int, payload: bytes) -> Event:
    return _STATION_DECODERS[number](payload)


class Decoder:
    """One stream. Bytes may be cut anywhere, and nothing in them raises.

    `near` is any time within three days of the data, or twelve hours for GLONASS alone. Without it, whatever
    needs a week waits until an ephemeris, a 1013 or a 1029 gives one.
    """

    def __init__(self, near: int | None = None) -> None:
        self._stream, self._histories = new_stream()
        self._near = self._stream["near"]
        self._tail = bytearray()
        self._open = _NO_ROWS
        self._held: deque[bytes] = deque()
        self._held_bytes = 0
        self._dropped: Counter[str] = Counter()
        self._lost: Counter[int] = Counter()
        self._dated = False
        self.near = near

    @property
    def near(self) -> int | None:
        """The stream's present. It follows the data; a live caller sets it to each arrival time."""
        return self._near.item() if self._dated else None

    @near.setter
    def near(self, time: int | None) -> None:
        if time is not None:
            self._near[0] = time
            self._dated = True

    @property
    def undated(self) -> bool:
        """Whether observations wait, or were lost, for want of a week. The remedy is to give a date."""
        return bool(self._held or self._lost)

    @property
    def messages(self) -> Counter[int]:
        """Valid frames by type."""
        counts = self._stream["messages"][0]
        decoded = Counter({int(number): int(counts[number]) for number in np.flatnonzero(counts)})
        return decoded + self._lost + Counter(message_type(payload_of(frame)) for frame in self._held)

    @property
    def dropped(self) -> Counter[str]:
        """What was passed over, by reason."""
        return (
            Counter(dict(zip(DROP_REASONS, self._stream["dropped"][0].tolist(), strict=True))) + self._dropped
        )

    @property
    def notes(self) -> list[str]:
        """Sentences about the sender's faults that were repaired, and what was left out for good."""
        return stream_notes(self._stream[0])

    @property
    def leap_seconds(self) -> int | None:
        """The count that the sender uses, once its GLONASS tags have been seen beside another system's."""
        stream = self._stream[0]
        return leap_seconds_used(stream)[0] if stream["clocks"]["confirmed"][GLONASS] else None

    def feed(self, data: bytes) -> list[Event]:
        """The events that `data` completes, in the order of the stream."""
        buffer = self._tail + data
        if not self._dated:
            return self._feed_undated(bytes(buffer))
        return self._decode(buffer, last=False)

    def flush(self) -> list[Event]:
        """At the end of a stream: the epoch that was still open."""
        if not self._dated:
            self._let_go(0)
        return self._decode(self._tail, last=True)

    def _decode(self, buffer: bytearray, last: bool) -> list[Event]:
        if self._held and self._dated:
            buffer = bytearray().join(self._held) + buffer
            self._held.clear()
        size = len(buffer)
        carried = len(self._open)
        rows = np.empty(carried + 8 * size // FEWEST_BITS_A_ROW + 2, OBSERVATION)
        found = np.empty((size // _SHORTEST_FRAME + 2, 4), np.int64)
        if carried:
            rows[:carried] = self._open
        array = np.frombuffer(buffer, np.uint8)
        used, count, first, end = assemble(self._stream, self._histories, array, last, rows, found)
        self._tail = buffer[used:]
        self._open = rows[first:end] if end > first else _NO_ROWS
        events: list[Event] = []
        for is_epoch, time, start, stop in found[:count].tolist():
            event = (
                Epoch(time, rows[start:stop]) if is_epoch else self._other(bytes(buffer[start:stop]), time)
            )
            if event is not None:
                events.append(event)
        return events

    def _other(self, payload: bytes, near: int) -> Event | None:
        number = message_type(payload)
        try:
            if number in EPHEMERIS_TYPES:
                return decode_ephemeris(payload, near)
            if number in _STATION_DECODERS:
                return _station_event(number, payload)
        except MalformedMessageError:
            self._dropped["malformed message"] += 1
            return None
        if number in _PASSED_ON:
            return Message(number, payload)
        if number not in _NOT_NEEDED:
            self._dropped["unknown message type"] += 1
        return None

    def _feed_undated(self, data: bytes) -> list[Event]:
        frames, tail = split_frames(data)
        self.near = find_date(map(payload_of, frames))
        if self._dated:
            return self._decode(bytearray(data), last=False)
        timeless = bytearray()
        for frame in frames:
            number = message_type(payload_of(frame))
            if SYSTEM_OF[number] >= 0 or number in EPHEMERIS_TYPES:
                self._held.append(frame)
                self._held_bytes += len(frame)
            else:
                timeless += frame
        self._let_go(_MOST_HELD)
        self._dropped[DROP_REASONS[0]] += len(data) - len(tail) - sum(map(len, frames))
        events = self._decode(timeless, last=False)
        self._tail = bytearray(tail)
        return events

    def _let_go(self, room: int) -> None:
        while self._held_bytes > room:
            frame = self._held.popleft()
            self._held_bytes -= len(frame)
            self._lost[message_type(payload_of(frame))] += 1
            self._dropped[NO_WEEK] += 1
