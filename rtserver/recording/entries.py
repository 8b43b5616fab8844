"""What each kind of entry holds, and the one place where it reaches an engine, live or replayed."""

from dataclasses import dataclass

import numpy as np

from filters.network.state import NetworkState
from protocols.files.packing import pack, unpack
from protocols.files.recording import Entry, Kind
from protocols.gnss.ephemeris import Ephemeris, PreciseOrbits, Vector
from protocols.gnss.jit import Bytes
from protocols.gnss.station import Antenna, OceanLoading, Station
from rtserver.engine.coordinate_record import Coordinates
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup


@dataclass(frozen=True, slots=True)
class Start:
    """Enough to begin at this file, though the filters then start cold."""

    run: int
    first: int  # how many entries the run had before this file, START entries aside
    stations: dict[str, Station]
    systems: str
    deadline: float
    models: Bytes  # antennas and ocean loading, packed once because they are large
    near: int | None = None
    orbits: PreciseOrbits | None = None
    hold: tuple[str, ...] = ()
    # In a run's first file: the saved state that it began with, and the stations that it took from that.
    saved: Bytes | None = None
    restored: tuple[str, ...] = ()
    believe: tuple[str, ...] = ()
    coordinates: tuple[Coordinates, ...] = ()  # of the record


@dataclass(frozen=True, slots=True)
class OrbitCorrection:
    satellite: int
    iod: int
    offset: Vector
    rate: Vector
    epoch: int  # from which the rate counts
    centre_of_mass: bool


def first_start(setup: Setup, run: int) -> Start:
    models = np.frombuffer(pack((list(setup.antennas), setup.loading)), np.uint8)
    return Start(
        run,
        0,
        dict(setup.stations),
        setup.systems,
        setup.deadline,
        models,
        hold=setup.hold,
        believe=setup.believe,
    )


def setup_of(start: Start) -> Setup:
    antennas, loading = unpack(start.models.tobytes(), tuple[list[Antenna], dict[str, OceanLoading]])
    return Setup(
        stations=start.stations,
        antennas=antennas,
        loading=loading,
        systems=start.systems,
        deadline=start.deadline,
        hold=start.hold,
        believe=start.believe,
    )


def apply(engine: Engine, entry: Entry) -> list[NetworkState]:
    match entry.kind:
        case Kind.DATA:
            return engine.feed(entry.station, entry.payload, entry.time)
        case Kind.TICK:
            return engine.tick(entry.time)
        case Kind.EPHEMERIS:
            return engine.push("", unpack(entry.payload, tuple[Ephemeris])[0])
        case Kind.DATE:
            engine.date(entry.time)
        case Kind.REMOVE:
            engine.remove(entry.station)
        case Kind.SURVEY:
            engine.survey(unpack(entry.payload, dict[str, Station]))
        case Kind.ROLES:
            engine.registry.assign(*unpack(entry.payload, tuple[list[str], list[str]]))
        case Kind.COORDINATES:
            engine.registry.take(unpack(entry.payload, list[Coordinates]))
        case Kind.ORBITS:
            engine.sky.use_precise(unpack(entry.payload, PreciseOrbits))
        case Kind.CORRECTIONS:
            for c in unpack(entry.payload, list[OrbitCorrection]):
                engine.sky.correct(
                    c.satellite, c.iod, c.epoch, c.offset, c.rate, (0, 0, 0), None, c.centre_of_mass
                )
    return []
