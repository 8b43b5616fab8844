"""The options of what rovers and other casters are sent."""

from typing import Literal, Self

from pydantic import model_validator

from rtserver.config.mountpoints import NEAREST_MOUNT, RESERVED_MOUNTS
from rtserver.config.section import Placed, Section, option
from rtserver.config.values import (
    CasterUrl,
    Name,
)
from rtserver.registry import ROVER_STREAMS

# What may be set, m. Nearer, a driving rover would be given a new base every minute.
NET_DISTANCES = 1_000.0, 50_000.0
NO_POSITION = "position is missing: this mountpoint's stream depends on it"


class RoverOptions(Section):
    """What a rover gets at its position."""

    net_distance: float | None = option(
        None,
        "Announce the base of `NET` so far from the rover, and not as far as the predicted error suggests.",
        "m",
        ge=NET_DISTANCES[0],
        le=NET_DISTANCES[1],
    )
    resite_distance: float = option(
        5000.0, "The virtual station of `VRS` moves when its rover is so far off.", "m", gt=0
    )
    resite_height: float = option(200.0, "Or so far above or below it.", "m", gt=0)
    max_distance: float = option(
        100_000.0,
        "No real station is served from further away. Beyond it and the network, refuse.",
        "m",
        gt=0,
    )
    hysteresis: float = option(1000.0, "Another real station must be so much nearer to take over.", "m", ge=0)


class SsrOptions(Section):
    """What the `SSR` and `SSR_RTCM` mountpoints send."""

    atmosphere: bool = option(True, "Add the ionosphere and troposphere that PPP-RTK needs.")


class ForwardOptions(Placed):
    """One for each stream that we upload to another caster. `NET`, `VRS` and `NEAR` need a position."""

    mountpoint: Name = option(..., "Ours.")
    to: CasterUrl = option(..., "`ntrip://user:password@host:port/MOUNT` or `ntrips://...`.")
    version: Literal[1, 2] = option(2, "Of NTRIP: 1 sends SOURCE, 2 sends POST.")

    @property
    def lacks_position(self) -> bool:
        """Unless a station has its mountpoint's name."""
        return self.mountpoint in (*ROVER_STREAMS, NEAREST_MOUNT) and not self.place

    @model_validator(mode="after")
    def _has_position(self) -> Self:
        if self.lacks_position and self.mountpoint in RESERVED_MOUNTS:
            raise ValueError(NO_POSITION)
        return self
