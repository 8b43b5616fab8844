"""Writes a simulation as a data set, with its truth."""

import json
import math
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path

from protocols.files.rinex.navigation_writer import NavigationWriter
from protocols.files.rinex.observation_writer import ObservationWriter
from protocols.files.stations import write_stations
from protocols.gnss.errors import InputError
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Equipment, GlonassBiases, Position
from protocols.gnss.time import MINUTE, to_datetime
from protocols.rtcm.decoder import Decoder
from rtserver.simulator.simulation import Moment, Simulation

VERSION = 1
_SCENARIO = "truth/scenario.json"
_NAME = "[A-Z][0-9][0-9][0-9]"
# All that a run writes. The next run in the same folder removes these, and nothing else.
_FILES = (
    *(
        "stations.csv",
        "rtcm/stations.csv",
        f"rtcm/{_NAME}.rtcm3",
        f"rovers/{_NAME}.rtcm3",
        f"obs/{_NAME}.rnx",
    ),
    *("nav/broadcast.rnx", "truth/atmosphere.csv", f"truth/{_NAME}.csv"),
)
_ATMOSPHERE_PERIOD = 5 * MINUTE
_MOST_BUFFERED = 32 << 20


class _Appender:
    """Appends to more files than a process may hold open."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._size = 0
        self._waiting: defaultdict[str, bytearray] = defaultdict(bytearray)

    def add(self, name: str, data: bytes) -> None:
        self._waiting[name] += data
        self._size += len(data)
        if self._size > _MOST_BUFFERED:
            self.flush()

    def flush(self) -> None:
        for name, data in self._waiting.items():
            (self._folder / name).parent.mkdir(exist_ok=True)
            with (self._folder / name).open("ab") as file:
                file.write(data)
        self._waiting = defaultdict(bytearray)
        self._size = 0


class _Rinex:
    """What another program needs to position each rover: the rover, its nearest station and the orbits."""

    def __init__(self, simulation: Simulation, folder: Path) -> None:
        for part in ("obs", "nav"):
            (folder / part).mkdir(exist_ok=True)
        names = {*simulation.rovers, *map(simulation.nearest_station, simulation.rovers)}
        self._decoders = {name: Decoder(simulation.start) for name in names}
        self._writers = {name: ObservationWriter(folder / f"obs/{name}.rnx", name) for name in names}
        self._navigation = NavigationWriter(folder / "nav/broadcast.rnx")

    def write(self, moment: Moment) -> None:
        for ephemeris in moment.ephemerides:
            self._navigation.write(ephemeris)
        for name, data in (*moment.stations, *moment.rovers):
            for event in self._decoders[name].feed(data) if name in self._decoders else ():
                # RINEX has no room for an epoch out of its order.
                if isinstance(event, Epoch) and event.time != moment.time:
                    continue
                if isinstance(event, Epoch | Position | Equipment | GlonassBiases):
                    self._writers[name].write(event)

    def close(self) -> None:
        self._navigation.close()
        for writer in self._writers.values():
            writer.close()


def write_folder(simulation: Simulation, folder: Path, rinex: bool = True) -> None:
    _clear(folder)
    _write_scenario(simulation, folder)
    resting = list(simulation.rovers.values())[: simulation.scenario.rovers]
    write_stations(folder / "stations.csv", [*simulation.stations.values(), *resting])
    write_stations(folder / "rtcm/stations.csv", simulation.stations.values())
    files = _Appender(folder)
    converted = _Rinex(simulation, folder) if rinex else None
    try:
        _write_epochs(simulation, files, converted)
    finally:
        files.flush()
        if converted:
            converted.close()
    _write_scenario(simulation, folder)  # now with the satellites that the faults chose


def _clear(folder: Path) -> None:
    if (folder / _SCENARIO).is_file():
        for path in [path for pattern in _FILES for path in folder.glob(pattern)]:
            path.unlink()
    elif folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder}: holds files that are not a simulation's. Give a new or an empty folder.")
    for part in ("rtcm", "truth"):
        (folder / part).mkdir(parents=True, exist_ok=True)


def _write_scenario(simulation: Simulation, folder: Path) -> None:
    faults = [
        asdict(fault) | {"size": fault.amounts, "duration": fault.lasts if fault.lasts < math.inf else None}
        for fault in simulation.faults
    ]
    facts = {
        "version": VERSION,
        **asdict(simulation.scenario),
        "faults": faults,
        "receivers": {name: make.name for name, make in simulation.makes.items()},
    }
    (folder / _SCENARIO).write_text(json.dumps(facts, indent=1, default=str) + "\n", encoding="utf-8")


def _write_epochs(simulation: Simulation, files: _Appender, rinex: _Rinex | None) -> None:
    moving = list(simulation.rovers)[simulation.scenario.rovers :]
    due = simulation.start
    files.add("truth/atmosphere.csv", b"time,receiver,troposphere,ionosphere\n")
    for name in moving:
        files.add(f"truth/{name}.csv", b"time,x,y,z\n")
    for moment in simulation:
        when = to_datetime(moment.time).isoformat(timespec="milliseconds")
        for part, chunks in (("rtcm", moment.stations), ("rovers", moment.rovers)):
            for name, data in chunks:
                files.add(f"{part}/{name}.rtcm3", data)
        for name in moving:
            files.add(f"truth/{name}.csv", _line(when, simulation.position(name)))
        if moment.time >= due:
            due = moment.time + _ATMOSPHERE_PERIOD
            for receiver, name in enumerate(simulation.names):
                files.add("truth/atmosphere.csv", _line(f"{when},{name}", simulation.zenith_delays(receiver)))
        if rinex:
            rinex.write(moment)


def _line(start: str, metres: tuple[float, ...]) -> bytes:
    return (",".join([start, *(f"{value:.4f}" for value in metres)]) + "\n").encode()
