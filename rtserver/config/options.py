"""Every option, declared once with its default, unit and description. The reference is made from these."""

import datetime
import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import from_geodetic, on_earth
from rtserver.config.passwords import is_hash
from rtserver.config.values import (
    Address,
    AnyCase,
    BrokerUrl,
    CasterUrl,
    File,
    Folder,
    Listen,
    Name,
    NewFolder,
    Source,
    StreamUrl,
    Systems,
    Topic,
    UserName,
)

VERSION = 1
VIRTUAL_MOUNTS = {"VRS": 4, "VRS7": 7}  # and the MSM that each sends
NEAREST_MOUNT = "NEAR"
SSR_MOUNTS: dict[str, Literal["igs", "rtcm"]] = {"SSR": "igs", "SSR_RTCM": "rtcm"}
NETWORK_MOUNTS = (*VIRTUAL_MOUNTS, *SSR_MOUNTS, NEAREST_MOUNT)


def _option(default: Any, description: str, unit: str = "", **checks: Any) -> Any:
    """A default of `...` makes the option required."""
    return Field(default, description=description, json_schema_extra={"unit": unit}, **checks)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _any_spelling(cls, table: Any) -> Any:
        """Keys are read in any letter case, and with hyphens for underscores."""
        if not isinstance(table, dict):
            return table
        plain: dict[str, Any] = {}
        for key, value in table.items():
            if (name := key.strip().lower().replace("-", "_")) in plain:
                raise ValueError(f"{name} is there twice, in different spellings")
            plain[name] = value
        return plain


class CasterOptions(Section):
    """Where rovers and bases connect."""

    listen: Listen = _option(
        Address("127.0.0.1", 2101), "`HOST:PORT` for plain NTRIP. Port 0 picks a free one."
    )
    tls_listen: Listen | None = _option(None, "`HOST:PORT` for NTRIP over TLS.")
    certificate: File | None = _option(None, "The PEM certificate chain for `tls_listen`.")
    key: File | None = _option(None, "Its private key, unless the certificate's file holds it.")
    public: bool = _option(False, "Serve every stream to anyone, without a login. Uploads still need theirs.")
    chunked: bool = _option(
        False, "Send chunks to NTRIP 2 rovers. Some ask for version 2 and cannot read them."
    )
    network: str = _option("rtserver", "The network's name in the sourcetable.")
    country: str = _option("", "The three-letter country code in the sourcetable.", max_length=3)

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if bool(self.tls_listen) != bool(self.certificate):
            raise ValueError("tls_listen and certificate go together")
        return self


class Limits(Section):
    """What a peer may cost. Each refusal and drop is counted under its reason."""

    connections: int = _option(10_000, "Open connections in all.", gt=0)
    connections_per_address: int = _option(500, "Open connections from one address (IPv6: one /64).", gt=0)
    header: int = _option(4096, "The longest request.", "bytes", ge=256, le=65_536)
    handshake: float = _option(10.0, "Time for TLS, the request and the login together.", "s", gt=0)
    failed_logins: int = _option(
        5, "Wrong passwords a minute for one name from one address; ten times as many for all names.", gt=0
    )
    gga_interval: float = _option(1.0, "A rover's position is taken at most this often.", "s", ge=0)
    gga_wait: float = _option(60.0, "Time for a rover to send its first position.", "s", gt=0)
    rover_rate: int = _option(8192, "A rover that keeps sending more is dropped.", "bytes/s", gt=0)
    backlog: int = _option(65_536, "A client with more unsent data is dropped.", "bytes", ge=4096)
    source_rate: int = _option(500_000, "A source is read no faster.", "bytes/s", gt=0)
    silence: float = _option(60.0, "A source without a valid RTCM frame for so long is cut off.", "s", gt=0)
    stale: float = _option(
        10.0,
        "Data that arrived longer ago is not served. Slow streams get 2.5 of their intervals.",
        "s",
        gt=0,
    )


class RoverOptions(Section):
    """What a rover gets at its position."""

    resite_distance: float = _option(
        5000.0, "A virtual station moves when its rover is so far off.", "m", gt=0
    )
    resite_height: float = _option(200.0, "Or so far above or below it.", "m", gt=0)
    max_distance: float = _option(
        100_000.0,
        "No real station is served from further away. Beyond it and the network, refuse.",
        "m",
        gt=0,
    )
    hysteresis: float = _option(
        1000.0, "Another real station must be so much nearer to take over.", "m", ge=0
    )


class NetworkOptions(Section):
    """The engine, and the files that it models the stations with."""

    stations: File | None = _option(None, "A CSV of surveyed stations. It overrides what their streams say.")
    antex: File | None = _option(None, "Antenna calibrations. Without them, mixed antennas cost centimetres.")
    loading: File | None = _option(None, "Ocean loading coefficients (BLQ).")
    systems: Systems = _option("GREJC", "GPS, GLONASS, Galileo, QZSS and BeiDou, by their letters.")
    deadline: float = _option(0.5, "How long an epoch waits for late stations.", "s", gt=0, le=60)


class OrbitOptions(Section):
    """Broadcast orbits are used unless one of these is set. Set one for baselines beyond about 300 km."""

    sp3: Folder | None = _option(None, "A folder of SP3 files, read again when a newer one appears.")
    ssr: StreamUrl | None = _option(None, "A stream of SSR orbit corrections.")
    reference: Annotated[Literal["apc", "com"], AnyCase] = _option(
        "apc",
        "What `ssr` refers to: the antenna phase centre or the centre of mass. The stream does not say.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.sp3 and self.ssr:
            raise ValueError("set sp3 or ssr, not both")
        return self


class SsrOptions(Section):
    """What the `SSR` and `SSR_RTCM` mountpoints send."""

    atmosphere: bool = _option(True, "Add the ionosphere and troposphere that PPP-RTK needs.")


class Placed(Section):
    position: Vector | None = _option(None, "`[x, y, z]`, Earth-centred.", "m")
    latitude: float | None = _option(
        None, "With the next two, in place of `position`.", "degrees", ge=-90, le=90
    )
    longitude: float | None = _option(None, "East is positive.", "degrees", ge=-180, le=360)
    height: float | None = _option(None, "Above the ellipsoid.", "m")

    @property
    def place(self) -> Vector | None:
        if self.latitude is None or self.longitude is None or self.height is None:
            return self.position
        return from_geodetic(math.radians(self.latitude), math.radians(self.longitude), self.height)

    @model_validator(mode="after")
    def _place_is_possible(self) -> Self:
        given = sum(value is not None for value in (self.latitude, self.longitude, self.height))
        if given and (given < 3 or self.position):
            raise ValueError("give either position, or all of latitude, longitude and height")
        if self.place and not on_earth(self.place):
            raise ValueError(
                "position is not on the Earth: give x, y, z in metres, or latitude, longitude, height"
            )
        return self


class StationOptions(Placed):
    """One for each reference station. A position is the marker's, and overrides the CSV and the stream."""

    name: Name = _option(..., "Also its mountpoint.")
    source: Source = _option(
        ...,
        "`ntrip://user:password@host:port/MOUNT`, `ntrips://...`, `tcp://host:port`, `mqtt://host/topic`, "
        '`mqtts://...`, or `"push"` for a base that uploads to us.',
    )
    password: str = _option("", "What a `push` base must give; plain, or a hash as for users.", repr=False)
    antenna: str = _option("", "IGS name with radome, if the stream's is missing or wrong. Needs a position.")
    eccentricity: Vector = _option((0.0, 0.0, 0.0), "`[east, north, up]` from marker to antenna.", "m")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.name in NETWORK_MOUNTS or self.name.startswith("SSR_"):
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

    source: StreamUrl = _option(..., "An address, as for a station.")


class UserOptions(Section):
    """One for each account; `rtserver adduser` writes them. With any user, every rover needs a login."""

    name: UserName = _option(..., "Letter case counts.")
    password: str = _option(..., "A hash, from `rtserver adduser`.", repr=False)
    mountpoints: tuple[str, ...] = _option(("*",), "What the user may read. `*` stands for any letters.")
    connections: int = _option(0, "How many at once; 0 for no limit.", ge=0)

    @field_validator("password")
    @classmethod
    def _is_hashed(cls, password: str) -> str:
        if not is_hash(password):
            raise ValueError("should be a hash: remove this user, and add it with `rtserver adduser`")
        return password


class ForwardOptions(Placed):
    """One for each stream that we upload to another caster. `VRS`, `VRS7` and `NEAR` need a position."""

    mountpoint: Name = _option(..., "Ours.")
    to: CasterUrl = _option(..., "`ntrip://user:password@host:port/MOUNT` or `ntrips://...`.")
    version: Literal[1, 2] = _option(2, "Of NTRIP: 1 sends SOURCE, 2 sends POST.")

    @model_validator(mode="after")
    def _has_position(self) -> Self:
        if self.mountpoint in (*VIRTUAL_MOUNTS, NEAREST_MOUNT) and not self.place:
            raise ValueError("position is missing: this mountpoint's stream depends on it")
        return self


class RecordingOptions(Section):
    """All input with its arrival times, for `rtserver replay`."""

    folder: NewFolder | None = _option(None, "Nothing is recorded without it.")
    rotate: float = _option(3600.0, "A new file begins this often.", "s", ge=1)
    keep: float | None = _option(None, "The oldest files are deleted beyond this size.", "GB", gt=0)


class ArchiveOptions(Section):
    """RINEX observation files for each station."""

    folder: NewFolder | None = _option(None, "Nothing is archived without it.")
    period: Annotated[Literal["hour", "day"], AnyCase] = _option("hour", "What one file spans, in GPS time.")
    interval: int = _option(0, "Keep only epochs at multiples of this; 0 keeps all.", "s", ge=0)


class MqttOptions(Section):
    """With stations, we publish to the broker. With none, we serve what other engines publish there."""

    broker: BrokerUrl | None = _option(None, "`mqtt://user:password@host:port` or `mqtts://...`.")
    prefix: Topic = _option("rtserver", "What every topic begins with.")
    region: Name = _option("MAIN", "This engine's name. Each engine on a broker needs its own.")
    regions: tuple[Name, ...] = _option(
        (), "The engines that a caster without stations follows; empty for all."
    )
    stations: bool = _option(True, "Carry the stations' streams too. `NEAR` and the fallback need them.")


class WebOptions(Section):
    """The status page, its JSON, the health check and the metrics."""

    enabled: bool = _option(True, "Whether they are served.")
    listen: Listen | None = _option(None, "`HOST:PORT`. Without it: loopback, port 8080 or else a free one.")
    user: UserName = _option("admin", "The login's name.")
    password: str = _option("", "Plain, or a hash as for users. Required beyond loopback.", repr=False)

    @model_validator(mode="after")
    def _is_private(self) -> Self:
        if self.enabled and self.listen and not self.listen.loopback and not self.password:
            raise ValueError(
                "password is missing: the page shows rovers' positions, and listen is not loopback"
            )
        return self


class LogOptions(Section):
    """The log goes to standard error."""

    level: Annotated[Literal["debug", "info", "warning", "error"], AnyCase] = _option(
        "info", "The least shown."
    )
    format: Annotated[Literal["text", "json"], AnyCase] = _option(
        "text", "Lines to read, or one object a line."
    )


class Config(Section):
    """These come before the first section."""

    version: int = _option(VERSION, "Of this file's format.")
    date: datetime.date | None = _option(None, "The day of streams that are not live, such as `2021-01-01`.")
    ca_file: File | None = _option(None, "Trust these PEM authorities, not the system's, when we call out.")
    caster: CasterOptions = CasterOptions()
    station: tuple[StationOptions, ...] = ()
    network: NetworkOptions = NetworkOptions()
    ephemeris: tuple[EphemerisOptions, ...] = ()
    orbits: OrbitOptions = OrbitOptions()
    user: tuple[UserOptions, ...] = ()
    rovers: RoverOptions = RoverOptions()
    ssr: SsrOptions = SsrOptions()
    limits: Limits = Limits()
    forward: tuple[ForwardOptions, ...] = ()
    recording: RecordingOptions = RecordingOptions()
    archive: ArchiveOptions = ArchiveOptions()
    mqtt: MqttOptions = MqttOptions()
    web: WebOptions = WebOptions()
    log: LogOptions = LogOptions()

    @property
    def stateless(self) -> bool:
        """A caster that takes its states from a broker, and runs no engine."""
        return bool(self.mqtt.broker) and not self.station

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version != VERSION:
            raise ValueError(f"this rtserver reads version {VERSION}: upgrade it, or rewrite the file")
        return version

    @field_validator("station", "user")
    @classmethod
    def _names_differ(cls, entries: tuple[Any, ...]) -> tuple[Any, ...]:
        seen: set[str] = set()
        for entry in entries:
            if entry.name in seen:
                raise ValueError(f"two have the name {entry.name!r}: remove or rename one")
            seen.add(entry.name)
        return entries
