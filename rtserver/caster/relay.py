"""A real station's stream, passed on in whole epochs so that a rover can change stations between any two."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from protocols.files.antex import find_antenna
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import displaced, on_earth
from protocols.gnss.station import Antenna, Equipment, Position, Station, choose_antenna
from protocols.rtcm.bits import MalformedMessageError
from protocols.rtcm.framing import payload_of, split_frames
from protocols.rtcm.legacy import LEGACY
from protocols.rtcm.relay import Heading, frame_type, heading, restart_locks
from protocols.rtcm.stations import decode_equipment, decode_position, encode_equipment, encode_position
from rtserver.caster.client import Client, Feed
from rtserver.caster.liveness import Liveness
from rtserver.products.vrs.stand_in import DatedSky, StandIn

_POSITIONS = (1005, 1006)
_EQUIPMENT = (1007, 1008, 1033)
_BIASES = 1230
# An epoch of this many frames is passed on at once, so that a stream which never marks an end still flows.
_MOST_FRAMES = 64
# A surveyed position is sent every so many epochs. At 1 Hz that is as often as a virtual station sends its
# own.
_SURVEY_EVERY = 10
_LEAST_MOVE = 0.01  # m. A new position costs rovers their fix, so a self-survey's small steps wait.


class StationFeed(Feed):
    """A rover that has had another base joins between two epochs, with every lock restarted."""

    service = "station"

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._changing: set[Client] = set()

    @property
    def heard(self) -> bool:
        return bool(self.listeners or self._changing)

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

    def restart(self) -> None:
        """The base is no longer what its listeners were told."""
        self._changing = self._changing | self.listeners
        self.listeners = set()

    def send_epoch(self, description: bytes, frames: list[bytes]) -> None:
        self.broadcast(description + b"".join(frames))
        if self._changing:
            first = self.greeting() + b"".join(map(restart_locks, frames))
            for client in self._changing:
                client.send(first)
            self.listeners |= self._changing
            self._changing = set()


class Models:
    """What all relays need to stand in for a virtual station."""

    antennas: Sequence[Antenna] = ()
    sky: DatedSky | None = None  # of the latest state. With it, the kernels are known to be compiled.


class Relay(StationFeed):
    """Frames go out as they came, except that a surveyed position and antenna replace the stream's own.

    Otherwise a rover would shift by their difference whenever it changed to or from a virtual station.
    """

    def __init__(self, name: str, stale: float, models: Models | None = None) -> None:
        super().__init__(name)
        self.liveness = Liveness(stale)
        self.faulty = False  # the engine has set it aside
        self.tap: Callable[[bytes], None] | None = None  # gets what a listener would, unless it is faulty
        self.received = 0  # bytes
        self.arrival = 0  # of the latest data, as the recording has it
        self.types: set[int] = set()
        self.systems: set[int] = set()
        self.station_id = self._epochs = 0
        self._models = models or Models()
        self._survey: Station | None = None
        self._recorded: Vector | None = None  # the network's
        self._found: Vector | None = None  # that, where it must replace the listed or the stream's
        self._surveyed: Vector | None = None
        self._stated: Vector | None = None
        self._equipment = Equipment()
        self._description: dict[int, bytes] = {}
        self._held: list[bytes] = []
        self._tags: dict[int, int] = {}
        self._fallbacks: dict[int, Fallback] = {}

    @property
    def position(self) -> Vector | None:
        """Of the antenna reference point."""
        return self._found or self._surveyed or self._stated or self._recorded

    @property
    def equipment(self) -> Equipment:
        listed = self._survey.antenna if self._survey else ""
        return replace(self._equipment, antenna=choose_antenna(listed, self._equipment.antenna).name)

    @property
    def biases(self) -> bytes:
        return self._description.get(_BIASES, b"")

    @property
    def healthy(self) -> bool:
        return self.liveness.fresh and not self.faulty and self.position is not None

    def survey(self, station: Station | None) -> None:
        if station != self._survey:
            self._survey = station
            self._recorded = None
            self._found = None
            self._epochs = 0
            self._surveyed = displaced(station.marker, station.eccentricity) if station else None

    def place(self, point: Vector) -> None:
        """Where the network has the reference point. From now on the stream cannot say otherwise."""
        moved = self.position is not None and math.dist(point, self.position) > _LEAST_MOVE
        self._recorded = point
        if moved:
            self._found = point
            self._epochs = 0
            self.restart()

    @property
    def bookmark(self) -> tuple[Vector | None, int]:
        """What its stream depends on that is not in the recording. A replay sets it."""
        return self._found, self._epochs

    @bookmark.setter
    def bookmark(self, bookmark: tuple[Vector | None, int]) -> None:
        self._found, self._epochs = bookmark

    def fallback(self, msm: int) -> "Fallback":
        """For the rovers of a virtual mountpoint that sends `msm`."""
        return self._fallbacks.get(msm) or self._fallbacks.setdefault(msm, Fallback(self, msm, self._models))

    def greeting(self) -> bytes:
        if not self.liveness.fresh:
            return b""
        own = (frame for number, frame in sorted(self._description.items()) if not self._is_replaced(number))
        return self._survey_frames() + b"".join(own)

    def broadcast(self, data: bytes) -> None:
        super().broadcast(data)
        if self.tap and not self.faulty:
            self.tap(data)

    def take(self, frames: Iterable[bytes], arrival: int = 0) -> None:
        self.arrival = arrival
        for frame in frames:
            self.received += len(frame)
            if found := heading(frame):
                self._observe(frame, found)
            elif self._describe(frame):
                if self._held:
                    self._held.append(frame)
                else:
                    self._pass_on(frame)
            if len(self._held) >= _MOST_FRAMES:
                self._release()

    def _pass_on(self, frame: bytes) -> None:
        self.broadcast(frame)
        if frame_type(frame) not in (*_POSITIONS, *_EQUIPMENT):
            for fallback in self._fallbacks.values():
                fallback.broadcast(frame)

    def _observe(self, frame: bytes, found: Heading) -> None:
        if self._tags.get(found.system, found.tag) != found.tag:  # the last epoch's end was lost
            self._release()
        self._tags[found.system] = found.tag
        self.station_id = found.station_id
        self.types.add(frame_type(frame))
        self.systems.add(found.system)
        self._held.append(frame)
        if not found.more:
            self._release()

    def _release(self) -> None:
        frames = self._held
        self._held = []
        self._tags = {}
        self.liveness.beat(time.monotonic())
        due = self._epochs % _SURVEY_EVERY == 0
        self._epochs = self._epochs + 1
        if self.heard or self.tap:
            self.send_epoch(self._survey_frames() if due else b"", frames)
        for fallback in self._fallbacks.values():
            if fallback.heard:
                fallback.take_epoch(frames, due)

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
            pinned = self._found or self._surveyed
            if self._recorded and not pinned and math.dist(point, self._recorded) > _LEAST_MOVE:
                self._found = self._recorded
            for other in _POSITIONS:
                self._description.pop(other, None)
        elif number == 1033:
            self._equipment = decode_equipment(payload)
        elif number in _EQUIPMENT and (antenna := decode_equipment(payload).antenna):
            self._equipment = replace(self._equipment, antenna=antenna)

    def _is_replaced(self, number: int) -> bool:
        if number in _POSITIONS:
            return bool(self._found or self._surveyed)
        return number in _EQUIPMENT and bool(self._survey and self._survey.antenna)

    def _survey_frames(self) -> bytes:
        point = self._found or self._surveyed or (None if self._stated else self._recorded)
        survey = self._survey
        if not point:
            return b""
        position = Position(point, survey.eccentricity[2] if survey else 0.0, station_id=self.station_id)
        named = encode_equipment(self.equipment, self.station_id) if survey and survey.antenna else b""
        return encode_position(position) + named


class Fallback(StationFeed):
    """A relay's stream for the rovers of a virtual mountpoint: with a null antenna, and in their messages.

    Without a calibration the antenna keeps its true name, and MSM frames go out as they came.
    """

    def __init__(self, relay: Relay, msm: int, models: Models) -> None:
        super().__init__(relay.name)
        self.relay = relay
        self.msm = msm
        self._models = models
        self._stand_in: StandIn | None = None
        self._basis: object = None
        self.heard_since = 0  # the relay's arrival when the present run of listeners began

    def attach(self, client: Client) -> None:
        if not self.heard:  # Its lock times begin anew, so that a replay need not know of earlier listeners.
            self.heard_since = self.relay.arrival
            if self._stand_in:
                self._stand_in.forget()
        super().attach(client)

    def greeting(self) -> bytes:
        if not (stand_in := self._review()) or not self.relay.liveness.fresh:
            return self.relay.greeting()
        return stand_in.description(self.relay.equipment) + self.relay.biases

    def take_epoch(self, frames: list[bytes], described: bool) -> None:
        stand_in = self._review()
        sky = self._models.sky
        frames = [frame for frame in frames if frame_type(frame) not in (*_POSITIONS, *_EQUIPMENT)]
        if stand_in and sky:
            converted = stand_in.convert(b"".join(frame for frame in frames if heading(frame)), sky)
            frames = [*(frame for frame in frames if not heading(frame)), *split_frames(converted)[0]]
        self.send_epoch(self.greeting() if described else b"", frames)

    def _review(self) -> StandIn | None:
        relay = self.relay
        models = self._models
        point = relay.position
        name = relay.equipment.antenna
        basis = point, name, relay.station_id, id(models.antennas), models.sky is None
        if basis != self._basis:
            antenna = find_antenna(models.antennas, name)
            was = self._stand_in
            self._basis = basis
            needed = antenna is not None or self.msm == LEGACY
            self._stand_in = StandIn(point, antenna, self.msm, relay.station_id) if point and needed else None
            if was or self._stand_in:
                self.restart()
        return self._stand_in
