"""The options of the network: its stations, models and orbits."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from protocols.gnss.ephemeris import Vector
from rtserver.config.mountpoints import RESERVED_MOUNTS
from rtserver.config.section import Placed, Section, option
from rtserver.config.values import (
    AnyCase,
    File,
    Files,
    Folder,
    Name,
    NewFolder,
    Source,
    StreamUrl,
    Systems,
)


class NetworkOptions(Section):
    """The engine, and the files that it models the stations with."""

    stations: File | None = option(None, "A CSV of surveyed stations. It overrides what their streams say.")
    antex: Files = option(
        (),
        "Antenna calibrations: a file, or a list in which a later one overrides an earlier. "
        "Without them, mixed antennas cost centimetres.",
    )
    loading: File | None = option(None, "Ocean loading coefficients (BLQ).")
    hold: tuple[Name, ...] = option(
        (),
        "Stations whose coordinates are right. The network then surveys all the others by itself. "
        "Without any, all coordinates are believed.",
    )
    believe: tuple[Name, ...] = option(
        (),
        "Beside `hold`: stations that serve at once at their own coordinates. They are watched, but neither "
        "surveyed nor followed.",
    )
    state: NewFolder | None = option(
        None, "A folder for what the network has learned, so that a restart costs seconds and no new survey."
    )
    systems: Systems = option("GREJC", "GPS, GLONASS, Galileo, QZSS and BeiDou, by their letters.")
    deadline: float = option(0.5, "How long an epoch waits for late stations.", "s", gt=0, le=60)


class OrbitOptions(Section):
    """Broadcast orbits are used unless one of these is set. Set one for baselines beyond about 300 km."""

    sp3: Folder | None = option(None, "A folder of SP3 files, read again when a newer one appears.")
    ssr: StreamUrl | None = option(None, "A stream of SSR orbit corrections.")
    reference: Annotated[Literal["apc", "com"], AnyCase] = option(
        "apc",
        "What `ssr` refers to: the antenna phase centre or the centre of mass. The stream does not say.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.sp3 and self.ssr:
            raise ValueError("set sp3 or ssr, not both")
        return self


class StationOptions(Placed):
    """One for each reference station. A position is the marker's, and overrides the CSV and the stream."""

    name: Name = option(..., "Also its mountpoint.")
    source: Source = option(
        ...,
        "`ntrip://user:password@host:port/MOUNT`, `ntrips://...`, `tcp://host:port`, `mqtt://host/topic`, "
        '`mqtts://...`, or `"push"` for a base that uploads to us.',
    )
    password: str = option("", "What a `push` base must give; plain, or a hash as for users.", repr=False)
    antenna: str = option("", "IGS name with radome, if the stream's is missing or wrong. Needs a position.")
    eccentricity: Vector = option((0.0, 0.0, 0.0), "`[east, north, up]` from marker to antenna.", "m")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.name in RESERVED_MOUNTS or self.name.startswith("SSR_"):
            raise ValueError("name is that of a network mountpoint: choose another")
        if self.source is None and not self.password:
            raise ValueError('password is missing: a "push" station always needs one')
        if self.source and self.password:
            raise ValueError("password is only for \"push\": a caster's login goes into the source's address")
        if (self.antenna or any(self.eccentricity)) and not self.place:
            raise ValueError("antenna and eccentricity need the marker's position as well")
        return self


class EphemerisOptions(Section):
    """Streams that are read for their ephemerides alone, where the stations send none."""

    source: StreamUrl = option(..., "An address, as for a station.")
