"""What an engine has learned, as bytes and back. docs/reference/restarting.md has the format."""

from dataclasses import dataclass, field, replace

import numpy as np

from filters.integrity.position_watch.survey import GOOD
from filters.network.checkpoint import Checkpoint
from filters.network.learned import Learned
from protocols.files.packing import pack, unpack
from protocols.gnss.ephemeris import Ephemeris, Vector
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import on_earth
from protocols.gnss.jit import Floats
from protocols.gnss.station import Equipment, GlonassBiases, Position
from rtserver.engine.coordinate_record import Coordinates

MAGIC = b"\x89RTSSAV\n"
VERSION = 1
_HEADER = MAGIC + VERSION.to_bytes(2, "little")


@dataclass(frozen=True, slots=True)
class SavedStation:
    position: Position | None  # these three as its stream last said them
    equipment: Equipment
    biases: GlonassBiases | None
    stated: Vector
    point: Vector
    antenna: str
    calibrated: bool
    surveyed: bool
    sigma: Vector | None
    shift: tuple[Vector, Vector] | None = None  # the watch's last, and its σ


@dataclass(frozen=True, slots=True)
class SavedGroup:
    name: str
    stations: list[str]
    learned: Learned


@dataclass(frozen=True, slots=True)
class Lasting:
    """The part that every later version reads."""

    time: int  # of the last epoch
    arrival: int  # the server's clock then, as GPS time
    stations: dict[str, SavedStation]
    groups: list[SavedGroup]
    ephemerides: list[Ephemeris]
    pairs: list[tuple[str, str]]  # of the self-survey's mean vectors, each from the second to the first
    vectors: Floats
    covariances: Floats
    ages: Floats  # s for which both stations have served

    def coordinates(self) -> list[Coordinates]:
        """As entries of the record, for a state that has none beside it."""
        served = {name for pair, age in zip(self.pairs, self.ages, strict=True) if age > 0 for name in pair}
        entries = []
        for name, own in self.stations.items():
            streamed = own.position is not None and own.position.reference_point == own.stated
            entry = Coordinates(name, self.time, "stream" if streamed else "list", own.stated, own.stated)
            if own.surveyed:
                sigma = own.sigma or (GOOD[0], GOOD[1], GOOD[2])
                entry = replace(entry, source="survey", point=own.point, sigma=sigma)
            elif name in served and own.point == own.stated:
                entry = replace(entry, held=True, datum=True)
            entries.append(replace(entry, antenna=own.antenna, calibrated=own.calibrated))
        return entries

    def is_sound(self) -> bool:
        count = len(self.pairs)
        grouped = [name for group in self.groups for name in group.stations]
        return (
            (self.vectors.shape, self.covariances.shape, self.ages.shape)
            == ((count, 3), (count, 3, 3), (count,))
            and bool(np.isfinite(self.vectors).all() and (np.linalg.eigvalsh(self.covariances) > 0).all())
            and sorted(grouped) == sorted(self.stations)
            and all(on_earth(station.point) for station in self.stations.values())
            and all(group.learned.is_sound(len(group.stations)) for group in self.groups)
        )


@dataclass(frozen=True, slots=True)
class Passing:
    """The part that is of use for a minute or two, to the same version."""

    checkpoints: list[Checkpoint] = field(default_factory=list)  # by group
    # By group and satellite, the position and clock at `Lasting.time` that its links rest on, or NaN.
    satellites: list[Floats] = field(default_factory=list)
    precise: bool = False  # whether precise orbits have ever been in use


@dataclass(frozen=True, slots=True)
class SavedState:
    lasting: Lasting
    passing: Passing


def encode_state(state: SavedState) -> bytes:
    lasting = pack(state.lasting)
    return _HEADER + len(lasting).to_bytes(4, "little") + lasting + pack(state.passing)


def decode_state(data: bytes) -> SavedState:
    """Raises InputError, with the cause, if not even the lasting part can be read."""
    if not data.startswith(MAGIC) or len(data) < len(_HEADER):
        raise InputError("it is not a saved state")
    if not data.startswith(_HEADER):
        version = int.from_bytes(data[len(MAGIC) : len(_HEADER)], "little")
        raise InputError(f"it is of version {version}, and this rtserver reads version {VERSION}")
    start = len(_HEADER) + 4
    end = start + int.from_bytes(data[len(_HEADER) : start], "little")
    try:
        lasting = unpack(data[start:end], Lasting)
        if not lasting.is_sound():
            raise ValueError
    except (ValueError, TypeError):
        raise InputError("it is damaged") from None
    try:
        return SavedState(lasting, unpack(data[end:], Passing))
    except ValueError:
        return SavedState(lasting, Passing())
