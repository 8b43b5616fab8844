"""`rtserver replay --session`: the bytes that one rover got, from the recordings and the session's steps.

The steps say what the caster decided. Those decisions are followed here, and not made again: they depended
on the wall clock and on the other rovers.
"""

import math
import zlib
from collections import deque
from collections.abc import Callable, MutableSequence
from pathlib import Path
from typing import cast

from filters.network.state import NetworkState
from protocols.files.packing import unpack
from protocols.files.recording import Entry, Kind
from protocols.gnss.errors import InputError
from protocols.gnss.station import Station
from protocols.gnss.time import MINUTE, SECOND, from_unix
from protocols.rtcm.framing import split_frames
from rtserver.caster.client import Client, Feed
from rtserver.caster.frames import in_frame
from rtserver.caster.journal import Framed, Placed, Said, StationLeg, VirtualLeg
from rtserver.caster.relay import Models, Relay
from rtserver.commands.replay.outputs import check_folder
from rtserver.engine.engine import Engine
from rtserver.ingest.files import Inputs
from rtserver.monitoring.history.kept_session import KeptSession, read_session
from rtserver.products.vrs.stand_in import DatedSky
from rtserver.products.vrs.stations import Distances, VirtualStations
from rtserver.recording.entries import Start
from rtserver.recording.player import Player

_MARGIN = MINUTE  # between the session's clock and the recording's

Piece = tuple[int, bytes]  # after the time of the state or the arrival that gave it
Pieces = list[Piece]


class _VirtualLegs:
    def __init__(self, legs: list[tuple[VirtualLeg, Pieces]], placed: list[Placed]) -> None:
        self._legs = legs
        self._placed = deque(placed)
        self._groups: dict[str, VirtualStations] = {}
        self._open: tuple[VirtualStations, int] | None = None

    def take(self, state: NetworkState) -> None:
        """Every state from the run's start, since the stations' calibration grows from all of them."""
        if state.group not in self._groups:
            self._groups[state.group] = VirtualStations()
        stations = self._groups[state.group]
        while self._placed and self._placed[0].group == state.group and self._placed[0].time <= state.time:
            self._place(stations, self._placed.popleft())
        frames = b"".join(stations.encode(state).values())
        for leg, pieces in self._legs:
            if leg.group == state.group and leg.first <= state.time <= leg.last:
                pieces.append((state.time, frames))

    def _place(self, stations: VirtualStations, placed: Placed) -> None:
        position, station_id, msm, distances = placed.placement
        if station_id is not None:
            if self._open:
                self._open[0].remove(self._open[1])
            handle = stations.add(position, msm, distances=Distances(*distances), station_id=station_id)
            self._open = stations, handle
        elif self._open:
            stations.move(self._open[1], position)


class _Listener:
    """Stands where the rover's connection stood."""

    def __init__(self, relay: Relay, pieces: MutableSequence[Piece], based: bool) -> None:
        self.based = based
        self.feed: Feed | None = None
        self._relay = relay
        self._pieces = pieces

    def send(self, data: bytes) -> None:
        self._pieces.append((self._relay.arrival, data))

    def say(self, data: bytes) -> None:
        """Greetings are among the steps."""


class _StationLegs:
    def __init__(self, legs: list[tuple[StationLeg, Pieces]], engine: Engine, earliest: int) -> None:
        self.models = Models()
        self.models.antennas = engine.antennas
        self._relays = {leg.station: Relay(leg.station, math.inf, self.models) for leg, _ in legs}
        self._tails = dict.fromkeys(self._relays, b"")
        self._waiting = list(legs)
        self._shared = [leg for leg, _ in legs if leg.shared_since is not None]
        self._running: list[tuple[StationLeg, Feed, Client]] = []
        self._earliest = earliest  # for a leg that began before its station had sent anything

    def take(self, entry: Entry) -> None:
        if entry.kind == Kind.START:
            self._survey(unpack(entry.payload, Start).stations)
        elif entry.kind == Kind.SURVEY:
            self._survey(unpack(entry.payload, dict[str, Station]))
        elif entry.kind == Kind.DATA and (relay := self._relays.get(entry.station)):
            self._switch(relay, entry.time)
            frames, self._tails[relay.name] = split_frames(self._tails[relay.name] + entry.payload)
            relay.take(frames, entry.time)

    def _survey(self, stations: dict[str, Station]) -> None:
        for name, relay in self._relays.items():
            relay.survey(stations.get(name))

    def _switch(self, relay: Relay, arrival: int) -> None:
        for leg, feed, client in self._running:
            if client.feed and leg.station == relay.name and arrival > leg.last:
                feed.detach(client)
        for leg in self._shared:
            if leg.station == relay.name and (leg.shared_since or self._earliest) < arrival <= leg.last:
                relay.bookmark = leg.found, relay.bookmark[1]
                self._attach(relay, leg, deque(maxlen=0))  # for the other rovers, whose bytes are not wanted
                self._shared = [shared for shared in self._shared if shared is not leg]
        for leg, pieces in self._waiting:
            if leg.station == relay.name and (leg.first or self._earliest) < arrival <= leg.last:
                relay.bookmark = leg.found, leg.epochs
                self._attach(relay, leg, pieces)
                self._waiting = [waiting for waiting in self._waiting if waiting[0] is not leg]

    def _attach(self, relay: Relay, leg: StationLeg, pieces: MutableSequence[Piece]) -> None:
        feed = relay if leg.msm is None else relay.fallback(leg.msm)
        feed.greeting()  # A fall-back is set up by its first greeting, which restarts its listeners.
        client = cast(Client, _Listener(relay, pieces, leg.changing))
        feed.attach(client)
        self._running.append((leg, feed, client))


def session_bytes(session: KeptSession, player: Player) -> bytes:
    parts: list[Pieces] = [[]]  # before the first leg, and for each leg
    said: list[tuple[Pieces, Said]] = []
    virtual, real = [], []
    for step in session.steps:
        match step:
            case VirtualLeg():
                parts.append([])
                virtual.append((step, parts[-1]))
            case StationLeg():
                parts.append([])
                real.append((step, parts[-1]))
            case Said():
                said.append((parts[-1], step))
    if not (virtual or real):
        raise InputError(
            f"Session {session.name} on {session.mountpoint} has no station's stream to replay: it got none, "
            "or history.details has passed. For SSR and SPARTN, a plain replay writes the corrections."
        )
    _play(session, player, virtual, real)
    if not any(data for pieces in parts for _, data in pieces):
        raise InputError(f"The recordings do not hold the time of session {session.name}.")
    for pieces, text in said:
        pieces.append((text.after, bytes.fromhex(text.data)))
    ordered = [data for pieces in parts for _, data in sorted(pieces, key=lambda piece: piece[0])]
    for step in session.steps:
        if isinstance(step, Framed):
            ordered = [in_frame(data, step.helmert) for data in ordered]
    return b"".join(ordered)


def _play(
    session: KeptSession,
    player: Player,
    virtual: list[tuple[VirtualLeg, Pieces]],
    real: list[tuple[StationLeg, Pieces]],
) -> None:
    began = from_unix(session.start * SECOND)
    placed = [step for step in session.steps if isinstance(step, Placed)]
    engine = None
    for entry, states in player.steps():
        if entry.kind == Kind.DATA and entry.time > began + session.seconds * SECOND + _MARGIN:
            return
        if player.engine is None:
            continue
        if player.engine is not engine:
            if entry.time > began + _MARGIN and engine:  # A session ends with its run.
                return
            engine = player.engine
            virtual_legs = _VirtualLegs(virtual, placed)
            station_legs = _StationLegs(real, engine, began - _MARGIN)
        # Live, a station's data goes to its listeners before the engine has made a state of it.
        station_legs.take(entry)
        for state in states:
            virtual_legs.take(state)
            station_legs.models.sky = DatedSky(state.time, state.sky)


class SessionReplay:
    def __init__(self, inputs: Inputs, name: str, history: Path | None) -> None:
        if not inputs.recordings:
            raise InputError("--session needs the server's recordings as its input: see [recording].")
        self._inputs = inputs
        self._session = read_session(history or _history_beside(inputs.recordings[0]), name)
        self._player = Player(inputs.recordings)
        self.progress: Callable[[], float] = self._player.progress

    def run(self, folder: Path) -> str:
        """Returns the verdict."""
        check_folder(folder, [])
        session = self._session
        data = session_bytes(session, self._player)
        path = folder / f"session-{session.name}.rtcm3"
        path.write_bytes(data)
        for text in self._player.warnings:
            self._inputs.note(text)
        if (len(data), zlib.crc32(data)) == (session.size, session.checksum):
            return f"{path}: the {len(data)} bytes that the rover was sent. Their checksum is the live one."
        return (
            f"{path}: {len(data)} bytes from the same bases, but NOT the very {session.size} that the rover "
            "was sent. See docs/reference/replay.md#a-session."
        )


def _history_beside(recording: Path) -> Path:
    """The usual layout has the history in the folder that holds the recordings' folder."""
    found = list(recording.absolute().parent.parent.glob("*history.sqlite"))
    if len(found) != 1:
        raise InputError("--session: say where the server's history is with --history FILE.")
    return found[0]
