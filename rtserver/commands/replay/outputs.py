"""The files of `rtserver replay --out`."""

import json
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, BinaryIO

from filters.network.state import NetworkState
from protocols.files.stations import write_stations
from protocols.gnss.ephemeris import Vector
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import on_earth
from protocols.rtcm.ssr_layouts import Flavour
from rtserver.engine.self_survey import SURVEYED, SurveyedList
from rtserver.monitoring.time_series import History
from rtserver.products.files import ProductFiles
from rtserver.products.spartn.stream import SpartnStream
from rtserver.products.ssr.stream import SsrStream
from rtserver.products.vrs.places import PlacedStream, PlacedStreams
from rtserver.products.vrs.stations import BESIDE, Distances, net_distances

SSR = "ssr.rtcm3"
SPARTN = "ssr.spartn"
SUMMARY = "summary.json"
REPORT = "report.html"


@dataclass(frozen=True)
class Choice:
    """What to write."""

    places: dict[str, Vector]  # of the virtual stations
    msm: int = 7
    flavour: Flavour = "igs"
    atmosphere: bool = True
    rovers: dict[str, Vector] = field(default_factory=dict)  # places of the network streams
    net_distance: float | None = None
    spartn: bool = True


def parse_virtual_stations(texts: list[str], option: str = "--vrs") -> dict[str, Vector]:
    """From `NAME=X,Y,Z`. The name becomes part of a file's."""
    places: dict[str, Vector] = {}
    for text in texts:
        name, _, numbers = text.partition("=")
        given = f"{option} {text!r}"
        try:
            x, y, z = map(float, numbers.split(","))
        except ValueError:
            raise InputError(f"{given}: write NAME=X,Y,Z, with ECEF coordinates in metres.") from None
        if not re.fullmatch(r"\w[\w.-]{0,63}", name) or name in places:
            raise InputError(f"{given}: give it a name of its own, of letters, digits, '-' and '_'.")
        if not on_earth((x, y, z)):
            raise InputError(f"{given} is not on the Earth: give ECEF X,Y,Z in metres, not degrees.")
        places[name] = x, y, z
    return places


def check_folder(folder: Path, inputs: list[Path], rovers: Iterable[str] = ()) -> None:
    """Make it if need be. Raises InputError if it cannot be written, or if that would destroy an input."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else (error.strerror or "").lower()
        raise InputError(f"--out {folder} cannot be written: {cause}. Choose another folder.") from None
    written = {SSR, SPARTN, *(f"net-{name}.rtcm3" for name in rovers)}
    for path in inputs:
        if path.resolve().parent == folder.resolve() and (path.name in written or path.match("vrs-*.rtcm3")):
            raise InputError(
                f"{path} is among the input, but is the output of a replay. "
                "Remove it, or choose an --out folder outside the input."
            )


class VirtualFiles:
    """A file per place. It has no epochs while its group is distrusted."""

    def __init__(self, folder: Path, choice: Choice, stack: ExitStack) -> None:
        self._msm = choice.msm
        self._files: dict[PlacedStream, tuple[BinaryIO, dict[str, Any]]] = {}  # each with its facts
        self.facts = self._plan(folder, "vrs", choice.places, BESIDE, stack)
        self.net_facts = self._plan(folder, "net", choice.rovers, net_distances(choice.net_distance), stack)
        self._streams = PlacedStreams(list(self._files))

    def add(self, state: NetworkState) -> None:
        sent = dict(self._streams.encode(state))
        for stream, (file, facts) in self._files.items():
            found = stream.coverage
            distrust = state.distrust if stream.group == state.group else ""
            if found and (stream.group in (None, state.group)):
                facts["reason"] = distrust or found.reason
            if found and found.served:
                facts.update(nearest=found.nearest, distance=round(found.distance))
            if stream in sent and not distrust:
                file.write(sent[stream])
                facts["epochs"] += 1

    def _plan(
        self, folder: Path, kind: str, places: dict[str, Vector], distances: Distances, stack: ExitStack
    ) -> dict[str, dict[str, Any]]:
        facts = {name: {"position": list(place), "epochs": 0, "reason": ""} for name, place in places.items()}
        for name, place in places.items():
            file = stack.enter_context((folder / f"{kind}-{name}.rtcm3").open("wb"))
            self._files[PlacedStream(place, self._msm, distances)] = file, facts[name]
        return facts


class _GroupFiles:
    """A group's SSR and SPARTN streams and product files."""

    def __init__(self, folder: Path, choice: Choice, stack: ExitStack) -> None:
        folder.mkdir(exist_ok=True)
        self.ssr = SsrStream(choice.flavour, choice.atmosphere)
        self._ssr_file = stack.enter_context((folder / SSR).open("wb"))
        (folder / SPARTN).unlink(missing_ok=True)  # an earlier run's would pass for this one's
        self.spartn = SpartnStream()
        self._spartn_file = stack.enter_context((folder / SPARTN).open("wb")) if choice.spartn else None
        self._products = stack.enter_context(closing(ProductFiles(folder)))

    def add(self, state: NetworkState) -> None:
        self._ssr_file.write(self.ssr.encode(state))
        if self._spartn_file:
            self._spartn_file.write(self.spartn.encode(state))
        if not state.distrust:
            self._products.add(state)


class Outputs:
    def __init__(self, folder: Path, choice: Choice, stack: ExitStack) -> None:
        """The files stay open as long as `stack`."""
        for name in (SUMMARY, REPORT):  # an earlier run's would pass for those of one that was stopped
            (folder / name).unlink(missing_ok=True)
        self.virtual = VirtualFiles(folder, choice, stack)
        self._groups = {"": _GroupFiles(folder, choice, stack)}
        self._folder = folder
        self._choice = choice
        self._stack = stack
        self._history = History()

    def add(self, state: NetworkState) -> None:
        self.virtual.add(state)
        if state.group not in self._groups:
            folder = self._folder / re.sub(r"[^\w.-]", "_", f"group-{state.group}")
            self._groups[state.group] = _GroupFiles(folder, self._choice, self._stack)
        self._groups[state.group].add(state)
        if not state.group:
            self._history.add(state)

    def conclude(self, summary: dict[str, Any], surveyed: SurveyedList | None) -> None:
        from rtserver.commands.replay.report import write_replay_report

        if surveyed:
            write_stations(self._folder / SURVEYED, *surveyed)
        summary["network_streams"] = self.virtual.net_facts
        dropped = (own.ssr.dropped | own.spartn.dropped for own in self._groups.values())  # each reason once
        summary["ssr_dropped"] = dict(sum(dropped, Counter[str]()))
        (self._folder / SUMMARY).write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")
        write_replay_report(self._folder / REPORT, summary, self._history)
