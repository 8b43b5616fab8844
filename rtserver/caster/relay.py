"""A real station's stream, passed on in whole epochs so that a rover can change stations between any two."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import displaced, on_earth
from protocols.gnss.station import Equipment, Position, Station
from protocols.rtcm.bits import MalformedMessageError
from protocols.rtcm.framing import payload_of
from protocols.rtcm.relay import Heading, frame_type, heading, restart_locks
from protocols.rtcm.stations import decode_equipment, decode_position, encode_equipment, encode_position
from rtserver.caster.client import Client, Feed
from rtserver.caster.liveness import Liveness

_POSITIONS = (1005, 1006)
_EQUIPMENT = (1007, 1008, 1033)
_BIASES = 1230
_MOST_FRAMES = 64  # of one epoch: more are not held back
_SURVEY_EVERY = 10  # epochs


class Relay(Feed):
    """Frames go out as they came, except that a surveyed position and antenna replace the stream's own.

    Otherwise a rover would shift by their difference whenever it changed to or from a virtual station.
    """

    service = "station"

    def __init__(self, name: str, stale: float) -> None:
        super().__init__(name)
        self.liveness = Liveness(stale)
        self.faulty = False  # the engine has set it aside
        self.tap: Callable[[bytes], None] | None = None  # gets what a listener would, unless it is faulty
        self.received = 0  # bytes
        self.types: set[int] = set()
        self.systems: set[int] = set()
        self._survey: Station | None = None
        self._surveyed: Vector | None = None
        self._stated: Vector | None = None
        self._equipment = Equipment()
        self._description: dict[int, bytes] = {}
        self._station_id = self._epochs = 0
        self._held: list[bytes] = []
        self._tags: dict[int, int] = {}
        self._changing: set[Client] = set()

    @property
    def position(self) -> Vector | None:
        """Of the antenna reference point."""
        return self._surveyed or self._stated

    @property
    def healthy(self) -> bool:
        return self.liveness.fresh and not self.faulty and self.position is not None

    def survey(self, station: Station | None) -> None:
        if station != self._survey:
            self._survey, self._epochs = station, 0
            self._surveyed = displaced(station.marker, station.eccentricity) if station else None

    def greeting(self) -> bytes:
        if not self.liveness.fresh:
            return b""
        own = (frame for number, frame in sorted(self._description.items()) if not self._is_replaced(number))
        return self._survey_frames() + b"".join(own)

    def attach(self, client: Client) -> None:
        if client.based:
            client.feed = self
            self._changing.add(client)
        else:
            client.based = True
            super().attach(client)

    def detach(self, client: Client) -> None:
        self._changing.discard(client)
        super().detach(client)

    def broadcast(self, data: bytes) -> None:
        super().broadcast(data)
        if self.tap and not self.faulty:
            self.tap(data)

    def take(self, frames: Iterable[bytes]) -> None:
        for frame in frames:
            self.received += len(frame)
            if found := heading(frame):
                self._observe(frame, found)
            elif self._describe(frame):
                if self._held:
                    self._held.append(frame)
                else:
                    self.broadcast(frame)
            if len(self._held) >= _MOST_FRAMES:
                self._release()

    def _observe(self, frame: bytes, found: Heading) -> None:
        if self._tags.get(found.system, found.tag) != found.tag:  # the last epoch's end was lost
            self._release()
        self._tags[found.system], self._station_id = found.tag, found.station_id
        self.types.add(frame_type(frame))
        self.systems.add(found.system)
        self._held.append(frame)
        if not found.more:
            self._release()

    def _release(self) -> None:
        frames, self._held, self._tags = self._held, [], {}
        self.liveness.beat(time.monotonic())
        if self.listeners or self.tap:
            self.broadcast(
                (b"" if self._epochs % _SURVEY_EVERY else self._survey_frames()) + b"".join(frames)
            )
        self._epochs += 1
        if self._changing:
            first = self.greeting() + b"".join(map(restart_locks, frames))
            for client in self._changing:
                client.send(first)
            self.listeners |= self._changing
            self._changing = set()

    def _describe(self, frame: bytes) -> bool:
        """Note what the frame says of the station. Returns whether it is to be passed on."""
        number = frame_type(frame)
        if number in (*_POSITIONS, *_EQUIPMENT, _BIASES) and frame != self._description.get(number):
            self.types.add(number)
            with suppress(MalformedMessageError):
                self._read(number, payload_of(frame))
                self._description[number] = frame
        return not self._is_replaced(number)

    def _read(self, number: int, payload: bytes) -> None:
        if number in _POSITIONS:
            point = decode_position(payload).reference_point
            self._stated = point if on_earth(point) else None
            for other in _POSITIONS:
                self._description.pop(other, None)
        elif number == 1033:
            self._equipment = decode_equipment(payload)

    def _is_replaced(self, number: int) -> bool:
        survey = self._survey
        return survey is not None and (
            number in _POSITIONS or (number in _EQUIPMENT and bool(survey.antenna))
        )

    def _survey_frames(self) -> bytes:
        if not self._survey or not self._surveyed:
            return b""
        position = Position(self._surveyed, self._survey.eccentricity[2], station_id=self._station_id)
        equipment = replace(self._equipment, antenna=self._survey.antenna)
        named = encode_equipment(equipment, self._station_id) if equipment.antenna else b""
        return encode_position(position) + named
