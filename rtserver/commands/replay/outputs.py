"""The files of `rtserver replay --out`."""

import json
import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, BinaryIO, TypeAlias

from filters.network.state import NetworkState
from protocols.files.stations import write_stations
from protocols.gnss.ephemeris import Vector
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import on_earth
from protocols.nmea import Gga
from protocols.rtcm.ssr_layouts import Flavour
from rtserver.engine.self_survey import SURVEYED, SurveyedList
from rtserver.monitoring.time_series import History
from rtserver.products.deliveries import BroadcastFrames, Fault, LeftOut, VrsFrames
from rtserver.products.files import ProductFiles
from rtserver.products.pipeline import Pipeline
from rtserver.products.places import PlacedStream, PlacedStreams
from rtserver.products.vrs.stations import BESIDE, Distances, net_distances
from rtserver.registry import BROADCASTS

SUMMARY = "summary.json"
REPORT = "report.html"

Place: TypeAlias = Vector | Gga

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Choice:
    """What to write."""

    places: Mapping[str, Place]  # of the virtual stations
    msm: int = 7
    flavour: Flavour = "igs"
    atmosphere: bool = True
    rovers: Mapping[str, Place] = field(default_factory=dict)  # places of the network streams
    net_distance: float | None = None
    spartn: bool = True
    falls_back: bool = False  # The places get what a live rover would, its nearest station included.

    @property
    def broadcasts(self) -> frozenset[str]:
        """All that have a file, less those that the options rule out. The flavours of SSR share theirs."""
        ruled_out = {"SSR_RTCM" if self.flavour == "igs" else "SSR"}
        if not self.spartn:
            ruled_out.add("SPARTN")
        return frozenset(name for name, entry in BROADCASTS.items() if entry.file) - ruled_out


def parse_virtual_stations(texts: list[str], option: str = "--vrs") -> dict[str, Place]:
    """From `NAME=X,Y,Z`, `NAME=LAT,LON` or `NAME=LAT,LON,HEIGHT`. The name becomes part of a file's."""
    places: dict[str, Place] = {}
    for text in texts:
        name, _, numbers = text.partition("=")
        given = f"{option} {text!r}"
        place = _parse_place(numbers, given)
        if not re.fullmatch(r"\w[\w.-]{0,63}", name) or name in places:
            raise InputError(f"{given}: give it a name of its own, of letters, digits, '-' and '_'.")
        places[name] = place
    return places


def _parse_place(text: str, given: str) -> Place:
    forms = "X,Y,Z in metres (ECEF), or LAT,LON or LAT,LON,HEIGHT in degrees and metres"
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise InputError(f"{given}: write NAME={forms}.")
    first, second, *rest = numbers
    if rest and on_earth((first, second, rest[0])):
        return first, second, rest[0]
    if abs(first) <= 90 and -180 <= second <= 360:
        place = Gga(math.radians(first), math.radians(second), rest[0] if rest else None)
        if on_earth(place.position(0.0)):
            return place
    raise InputError(f"{given} is not on the Earth: give {forms}.")


def _position_of(place: Place, state: NetworkState) -> Vector:
    """A place without a height is as high as the nearest station."""
    if not isinstance(place, Gga):
        return place
    if not len(state.stations):
        return place.position(0.0)
    nearest = ((state.stations["position"] - place.position(0.0)) ** 2).sum(axis=1).argmin()
    return place.position(float(state.stations["height"][nearest]))


def check_folder(folder: Path, inputs: list[Path], rovers: Iterable[str] = ()) -> None:
    """Make it if need be. Raises InputError if it cannot be written, or if that would destroy an input."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else (error.strerror or "").lower()
        raise InputError(f"--out {folder} cannot be written: {cause}. Choose another folder.") from None
    written = {*_broadcast_files(), *(f"net-{name}.rtcm3" for name in rovers)}
    for path in inputs:
        if path.resolve().parent == folder.resolve() and (path.name in written or path.match("vrs-*.rtcm3")):
            raise InputError(
                f"{path} is among the input, but is the output of a replay. "
                "Remove it, or choose an --out folder outside the input."
            )


def _broadcast_files() -> set[str]:
    return {entry.file for entry in BROADCASTS.values() if entry.file}


class VirtualFiles:
    """A file per place. While its group is distrusted it has no epochs, or else a real station's."""

    def __init__(
        self, folder: Path, choice: Choice, stack: ExitStack, pipeline: Pipeline | None = None
    ) -> None:
        self._choice = choice
        self._files: dict[PlacedStream, tuple[BinaryIO, dict[str, Any]]] = {}  # each with its facts
        self._places: dict[PlacedStream, Place] = {}
        self.facts = self._plan(folder, "vrs", choice.places, BESIDE, stack)
        self.net_facts = self._plan(folder, "net", choice.rovers, net_distances(choice.net_distance), stack)
        self._pipeline = pipeline
        self._streams: PlacedStreams | None = None

    def begin(self, state: NetworkState) -> PlacedStreams:
        """The rovers connect at the first state that this is called with, before the pipeline runs on it."""
        if self._streams is None:
            for stream, place in self._places.items():
                stream.place = _position_of(place, state)
                self._files[stream][1]["position"] = list(stream.place)
            self._streams = PlacedStreams(list(self._files), self._pipeline)
        return self._streams

    def add(self, state: NetworkState) -> None:
        """Run the pipeline for these files alone."""
        self._write(state, dict(self.begin(state).encode(state)))

    def take(self, state: NetworkState, delivery: VrsFrames) -> None:
        """For a caller that runs the pipeline itself."""
        self._write(state, dict(self.begin(state).take(state, delivery)))

    def _write(self, state: NetworkState, sent: dict[PlacedStream, bytes]) -> None:
        region = state.region("")
        for stream, (file, facts) in self._files.items():
            found = stream.coverage
            distrust = state.distrust if stream.region == region else ""
            if found and stream.region in (None, region):
                facts["reason"] = distrust or found.reason
            if found and found.served:
                facts.update(nearest=found.nearest, distance=round(found.distance))
            on_base = stream.falls_back and bool(stream.refusal)
            if stream in sent and (on_base or not distrust):
                file.write(sent[stream])
                facts["epochs"] += 1
            if stream in sent and on_base:
                reason = stream.refusal.partition(":")[0]  # without its figures
                facts.setdefault("fallback_epochs", Counter())[reason] += 1

    def _plan(
        self, folder: Path, kind: str, places: Mapping[str, Place], distances: Distances, stack: ExitStack
    ) -> dict[str, dict[str, Any]]:
        facts: dict[str, dict[str, Any]] = {}
        for name, place in places.items():
            point = place.position(0.0) if isinstance(place, Gga) else place
            facts[name] = {"position": list(point), "epochs": 0, "reason": ""}
            file = stack.enter_context((folder / f"{kind}-{name}.rtcm3").open("wb"))
            stream = PlacedStream(point, self._choice.msm, distances, self._choice.falls_back)
            self._places[stream] = place
            self._files[stream] = file, facts[name]
        return facts


class _GroupFiles:
    """A group's broadcasts and product files."""

    def __init__(self, folder: Path, choice: Choice, stack: ExitStack) -> None:
        folder.mkdir(exist_ok=True)
        for name in _broadcast_files() - {BROADCASTS[product].file for product in choice.broadcasts}:
            (folder / name).unlink(missing_ok=True)  # An earlier run's would pass for this one's.
        self.broadcasts = {
            product: stack.enter_context((folder / BROADCASTS[product].file).open("wb"))
            for product in choice.broadcasts
        }
        self.products = stack.enter_context(closing(ProductFiles(folder)))


class Outputs:
    def __init__(self, folder: Path, choice: Choice, stack: ExitStack) -> None:
        """The files stay open as long as `stack`."""
        for name in (SUMMARY, REPORT):  # an earlier run's would pass for those of one that was stopped
            (folder / name).unlink(missing_ok=True)
        self._pipeline = Pipeline(atmosphere=choice.atmosphere)
        self.virtual = VirtualFiles(folder, choice, stack, self._pipeline)
        self._groups = {"": _GroupFiles(folder, choice, stack)}
        self._broadcasts = choice.broadcasts
        self._folder = folder
        self._choice = choice
        self._stack = stack
        self._history = History()
        self._missing: Counter[tuple[str, str]] = Counter()  # epochs, by product and reason

    def lead_in(self, state: NetworkState) -> None:
        """A state before those that are wanted. The products learn from it, and nothing is written."""
        for _ in self._pipeline.run(state):
            pass

    def add(self, state: NetworkState) -> None:
        self._pipeline.requests.broadcasts = self._broadcasts
        self.virtual.begin(state)
        files = self._files_of(state.group)
        for delivery in self._pipeline.run(state):
            match delivery:
                case VrsFrames():
                    self.virtual.take(state, delivery)
                case BroadcastFrames():
                    files.broadcasts[delivery.product].write(delivery.data)
                case LeftOut():
                    self._missing[delivery.product, delivery.reason] += 1
                case Fault():
                    self._note_fault(delivery)
        if not state.distrust:
            self._add_to_product_files(files.products, state)
        if not state.group:
            self._history.add(state)

    def notes(self) -> list[str]:
        """For the user, on what the files lack."""
        return [
            f"{count} epochs are left out of {product}: {reason}."
            for (product, reason), count in self._missing.items()
        ]

    def _files_of(self, group: str) -> _GroupFiles:
        if group not in self._groups:
            folder = self._folder / re.sub(r"[^\w.-]", "_", f"group-{group}")
            self._groups[group] = _GroupFiles(folder, self._choice, self._stack)
        return self._groups[group]

    def _add_to_product_files(self, files: ProductFiles, state: NetworkState) -> None:
        try:
            files.add(state)
        except OSError:  # A full disk is no fault of one product, and ends the replay.
            raise
        except Exception as error:
            self._note_fault(Fault("the clock, bias and zenith files", error))

    def _note_fault(self, fault: Fault) -> None:
        key = fault.product, f"an internal error ({type(fault.error).__name__})"
        if key not in self._missing:
            log.error("Internal error in %s. Please report it.", fault.product, exc_info=fault.error)
        self._missing[key] += 1

    def conclude(self, summary: dict[str, Any], surveyed: SurveyedList | None) -> None:
        from rtserver.commands.replay.report import write_replay_report

        if surveyed:
            write_stations(self._folder / SURVEYED, *surveyed)
        summary["network_streams"] = self.virtual.net_facts
        summary["ssr_dropped"] = dict(self._pipeline.dropped())
        (self._folder / SUMMARY).write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")
        write_replay_report(self._folder / REPORT, summary, self._history)
