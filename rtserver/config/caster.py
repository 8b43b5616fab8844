"""The options of the caster: its ports, limits and accounts."""

import datetime
from typing import Self

from pydantic import field_validator, model_validator

from rtserver.config.areas import AreaFile
from rtserver.config.passwords import is_hash
from rtserver.config.section import Section, option
from rtserver.config.values import (
    Address,
    File,
    Listen,
    UserName,
)


class CasterOptions(Section):
    """Where rovers and bases connect."""

    listen: Listen = option(
        Address("127.0.0.1", 2101), "`HOST:PORT` for plain NTRIP. Port 0 picks a free one."
    )
    tls_listen: Listen | None = option(None, "`HOST:PORT` for NTRIP over TLS.")
    certificate: File | None = option(None, "The PEM certificate chain for `tls_listen`.")
    key: File | None = option(None, "Its private key, unless the certificate's file holds it.")
    public: bool = option(False, "Serve every stream to anyone, without a login. Uploads still need theirs.")
    chunked: bool = option(
        False, "Send chunks to NTRIP 2 rovers. Some ask for version 2 and cannot read them."
    )
    network: str = option("rtserver", "The network's name in the sourcetable.")
    country: str = option("", "The three-letter country code in the sourcetable.", max_length=3)

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if bool(self.tls_listen) != bool(self.certificate):
            raise ValueError("tls_listen and certificate go together")
        return self


class Limits(Section):
    """What a peer may cost. Each refusal and drop is counted under its reason."""

    connections: int = option(10_000, "Open connections in all.", gt=0)
    connections_per_address: int = option(500, "Open connections from one address (IPv6: one /64).", gt=0)
    header: int = option(4096, "The longest request.", "bytes", ge=256, le=65_536)
    handshake: float = option(10.0, "Time for TLS, the request and the login together.", "s", gt=0)
    failed_logins: int = option(
        5, "Different wrong passwords a minute for a name from an address; tenfold for all its names.", gt=0
    )
    gga_interval: float = option(1.0, "A rover's position is taken at most this often.", "s", ge=0)
    gga_wait: float = option(60.0, "Time for a rover to send its first position.", "s", gt=0)
    rover_rate: int = option(8192, "A rover that keeps sending more is dropped.", "bytes/s", gt=0)
    backlog: int = option(65_536, "A client with more unsent data is dropped.", "bytes", ge=4096)
    source_rate: int = option(500_000, "A source is read no faster.", "bytes/s", gt=0)
    silence: float = option(60.0, "A source without a valid RTCM frame for so long is cut off.", "s", gt=0)
    stale: float = option(
        10.0,
        "Data that arrived longer ago is not served. Slow streams get 2.5 of their intervals.",
        "s",
        gt=0,
    )


class UserOptions(Section):
    """One for each account; `rtserver user` writes them. With any user, every rover needs a login."""

    name: UserName = option(..., "Letter case counts.")
    password: str = option(..., "A hash, from `rtserver user`.", repr=False)
    mountpoints: tuple[str, ...] = option(("*",), "What the user may read. `*` stands for any letters.")
    connections: int = option(0, "How many at once; 0 for no limit.", ge=0)
    starts: datetime.date | None = option(None, "The first day on which it may be used, in UTC.")
    expires: datetime.date | None = option(None, "The last day on which it may be used, in UTC.")
    area: AreaFile | None = option(None, "A GeoJSON file. Its rovers are served only within its polygons.")

    @property
    def pending(self) -> bool:
        return self.starts is not None and datetime.datetime.now(datetime.UTC).date() < self.starts

    @property
    def expired(self) -> bool:
        return self.expires is not None and datetime.datetime.now(datetime.UTC).date() > self.expires

    @model_validator(mode="after")
    def _has_a_day(self) -> Self:
        if self.starts and self.expires and self.expires < self.starts:
            raise ValueError("expires is before starts, so it could never be used")
        return self

    @field_validator("password")
    @classmethod
    def _is_hashed(cls, password: str) -> str:
        if not is_hash(password):
            raise ValueError("should be a hash: remove this user, and add it with `rtserver user add`")
        return password
