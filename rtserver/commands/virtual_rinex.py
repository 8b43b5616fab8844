"""A virtual station as RINEX: the very stream that a rover there would have had, written as a file."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from filters.network.state import NetworkState
from protocols.files.rinex.navigation_writer import NavigationWriter
from protocols.files.rinex.observation_writer import ObservationWriter
from protocols.gnss.ephemeris import Ephemeris, Vector
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import from_geodetic, on_earth
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Equipment, GlonassBiases, Position
from protocols.gnss.time import HOUR, SECOND, from_datetime, to_text
from protocols.rtcm.decoder import Decoder
from rtserver.commands.replay.outputs import Choice, VirtualFiles
from rtserver.commands.replay.states import engine_for, states_of
from rtserver.engine.setup import Setup
from rtserver.ingest.files import Inputs
from rtserver.recording.player import Player

if TYPE_CHECKING:
    from protocols.gnss.frames import Helmert

_NAME = "VIRT"
_RECORDING = re.compile(r"(\d{8}-\d{6})-.*\.rtrec")
_PIECE = 1 << 20


def parse_place(text: str) -> Vector:
    try:
        a, b, c = map(float, text.split(","))
    except ValueError:
        raise InputError(
            f"--at {text!r}: write three numbers with commas, such as 52.14,4.84,43.5."
        ) from None
    place = (
        from_geodetic(math.radians(a), math.radians(b), c) if abs(a) <= 90 and abs(b) <= 360 else (a, b, c)
    )
    if not (all(map(math.isfinite, place)) and on_earth(place)):
        raise InputError(f"--at {text!r} is not on the Earth: give degrees and a height, or X,Y,Z in metres.")
    return place


class Order(NamedTuple):
    place: Vector  # in the frame that is wanted
    start: float  # GPS time; infinite where it is open
    end: float
    interval: int
    helmert: "Helmert | None"  # from the network's frame to that one

    @classmethod
    def checked(
        cls,
        place: Vector,
        start: datetime | None,
        end: datetime | None,
        seconds: int,
        frame: str | None,
        epoch: float | None,
    ) -> Self:
        if start and end and end <= start:
            raise InputError("--to is not after --from.")
        if (frame is None) != (epoch is None):
            raise InputError(
                "--frame and --epoch go together. The epoch is that of the network's ITRF coordinates, "
                "as the sourcetable states it."
            )
        helmert = None
        if frame and epoch:
            from protocols.gnss.frames import Frames

            helmert = Frames(wanted=frame).helmert(epoch)
        span = from_datetime(start) if start else -math.inf, from_datetime(end) if end else math.inf
        return cls(place, *span, seconds * SECOND, helmert)

    @property
    def in_network(self) -> Vector:
        offset = self.helmert.offset(self.place) if self.helmert else np.zeros(3)
        x, y, z = (np.array(self.place) - offset).tolist()
        return x, y, z


def within_span(paths: Sequence[Path], order: Order, lead_in: float) -> list[Path]:
    """Of a folder of recordings, only those that matter, by their names: it may hold months."""
    chosen = []
    for path in paths:
        files = sorted(path.iterdir()) if path.is_dir() else []
        starts = {file: time for file in files if (time := _start_of(file)) is not None}
        needed = [file for file, time in starts.items() if time <= order.end]
        early = [file for file in needed if starts[file] <= order.start - lead_in * HOUR]
        # With none, the streams were not live, and the names say nothing of the data.
        others = [file for file in files if file not in starts]
        chosen += [*needed[max(len(early) - 1, 0) :], *others] if needed else [path]
    return chosen


def _start_of(file: Path) -> int | None:
    found = _RECORDING.fullmatch(file.name)
    try:
        return from_datetime(datetime.strptime(found[1], "%Y%m%d-%H%M%S")) if found else None
    except ValueError:
        return None


class VirtualRinex:
    """With `believe_list`, stations that the live run had to survey are taken as listed."""

    def __init__(self, inputs: Inputs, excluded: list[str], believe_list: bool) -> None:
        self._inputs = inputs
        self._believe_list = believe_list
        self._surveys = False
        self._first = 0  # the time of the stream's first epoch
        recorded = inputs.recordings and len(inputs.tracks) == 1
        self._player = Player(inputs.recordings, self._adjust, excluded) if recorded else None
        self.progress = self._player.progress if self._player else inputs.progress

    def write(self, order: Order, out: Path) -> list[str]:
        """Returns lines for the terminal. The files appear only when they are whole."""
        navigation = out.with_suffix(".nav")
        for path in (out, navigation):
            if (
                out == navigation
                or path.is_dir()
                or any(path.resolve() == p.resolve() for p in self._inputs.paths)
            ):
                raise InputError(
                    f"--out {out}: {path} cannot be replaced. Give a new file, such as base.obs."
                )
        out.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=out.parent) as name:
            folder = Path(name)
            times, reason = self._play(order, folder)
            epochs = (
                _convert(folder / f"vrs-{_NAME}.rtcm3", folder / "obs", order, self._first) if times else []
            )
            if not epochs:
                raise InputError(
                    f"there is no virtual station for that place and span: {reason}.{self._advice()}"
                )
            (folder / "obs").replace(out)
            (folder / "nav").replace(navigation)
        lines = [f"{out}: {len(epochs)} epochs from {to_text(epochs[0])} to {to_text(epochs[-1])} (GPS time)"]
        if missing := len(set(times) - set(epochs)):
            lines.append(
                f"{missing} of the network's epochs in that span had no virtual station.{self._advice()}"
            )
        return [*lines, f"{navigation}: the ephemerides"]

    def _adjust(self, setup: Setup) -> Setup:
        inputs = self._inputs
        systems = "".join(letter for letter in setup.systems if letter in inputs.systems)
        setup = replace(setup, stations=inputs.stations, hold=()) if self._believe_list else setup
        self._surveys = bool(setup.hold)
        return replace(setup, antennas=inputs.antennas, systems=systems)

    def _advice(self) -> str:
        return (
            " The stations were surveyed afresh: give --stations with the server's surveyed.csv."
            * self._surveys
        )

    def _states(self) -> Iterator[NetworkState]:
        return self._player.states() if self._player else states_of(self._inputs, engine_for(self._inputs))

    def _play(self, order: Order, folder: Path) -> tuple[list[int], str]:
        """Writes the stream and the ephemerides. Returns the span's epochs, and any reason for a lack."""
        times = []
        known = set[Ephemeris]()
        first = 0
        last = 0
        with ExitStack() as stack:
            stream = VirtualFiles(folder, Choice({_NAME: order.in_network}), stack)
            navigation = stack.enter_context(closing(NavigationWriter(folder / "nav")))
            for state in self._states():
                first = first or state.time
                last = state.time
                if state.time > order.end:
                    break
                if state.time % order.interval:
                    continue
                stream.add(state)
                self._first = self._first or state.time * bool(stream.facts[_NAME]["epochs"])
                if state.time >= order.start:
                    times.append(state.time)
                    for ephemeris in (e for e in state.ephemerides.values() if e not in known):
                        known.add(ephemeris)
                        navigation.write(ephemeris, state.time)
        if times:
            return times, stream.facts[_NAME]["reason"] or "the network had not fixed yet"
        if not first:
            return [], "the input has no observations"
        return (
            [],
            f"the data begins at {to_text(first)}"
            if first > order.start
            else f"the data ends at {to_text(last)}",
        )


def _convert(log: Path, path: Path, order: Order, near: int) -> list[int]:
    """Returns the epochs that were written."""
    decoder = Decoder(near)
    times = []
    with log.open("rb") as file, closing(ObservationWriter(path, _NAME)) as writer:
        while piece := file.read(_PIECE):
            for event in decoder.feed(piece):
                if isinstance(event, Position):
                    offset = np.subtract(order.place, order.in_network)
                    x, y, z = (event.reference_point + offset).tolist()
                    writer.write(replace(event, reference_point=(x, y, z)))
                elif isinstance(event, Equipment | GlonassBiases):
                    writer.write(event)
                elif isinstance(event, Epoch) and event.time >= order.start:
                    writer.write(event)
                    times.append(event.time)
    return times
