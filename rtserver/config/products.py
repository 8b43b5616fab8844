"""The options of what rovers and other casters are sent."""

from typing import Literal, Self

from pydantic import model_validator

from rtserver.config.mountpoints import NEAREST_MOUNT, VIRTUAL_MOUNTS
from rtserver.config.section import Placed, Section, option
from rtserver.config.values import (
    CasterUrl,
    Name,
)


class RoverOptions(Section):
    """What a rover gets at its position."""

    resite_distance: float = option(
        5000.0, "A virtual station moves when its rover is so far off.", "m", gt=0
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
    """One for each stream that we upload to another caster. `VRS`, `VRS7` and `NEAR` need a position."""

    mountpoint: Name = option(..., "Ours.")
    to: CasterUrl = option(..., "`ntrip://user:password@host:port/MOUNT` or `ntrips://...`.")
    version: Literal[1, 2] = option(2, "Of NTRIP: 1 sends SOURCE, 2 sends POST.")

    @model_validator(mode="after")
    def _has_position(self) -> Self:
        if self.mountpoint in (*VIRTUAL_MOUNTS, NEAREST_MOUNT) and not self.place:
            raise ValueError("position is missing: this mountpoint's stream depends on it")
        return self
