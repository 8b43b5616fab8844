"""The options of reference frames: that of the station list, and those that mountpoints deliver in."""

import datetime
from functools import cache
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import model_validator

from protocols.gnss.ephemeris import Vector
from protocols.gnss.errors import InputError
from rtserver.config.mountpoints import NEAREST_MOUNT
from rtserver.config.section import Section, option
from rtserver.config.values import Name
from rtserver.registry import BROADCASTS, ROVER_STREAMS

if TYPE_CHECKING:  # PROJ is loaded only where a frame is named
    from protocols.gnss.frames import Frames, Helmert

_TODAY = datetime.date.today()  # fixed for the process: a reload must not move the stations
_PLATE = "The tectonic plate, such as `EURA`, `NOAM` or `AUST`, whose motion"


def _frames(given: str = "", wanted: str = "", epoch: float | None = None, plate: str = "") -> "Frames":
    from protocols.gnss.frames import ORBIT_FRAME, Frames

    return Frames(given or ORBIT_FRAME, wanted or ORBIT_FRAME, epoch, plate or None)


@cache  # the sourcetable asks again and again
def _helmert(frame: str, epoch: float | None, plate: str, year: float) -> "Helmert":
    return _frames("", frame, epoch, plate).helmert(year)


@cache
def is_regional(frame: str) -> bool:
    if not frame:
        return False
    from protocols.gnss.frames import moves_with_a_plate

    return moves_with_a_plate(frame)


def decimal_year(day: datetime.date) -> float:
    return day.year + (day.timetuple().tm_yday - 0.5) / 365.25


class FrameOptions(Section):
    """What the stations' listed coordinates refer to. See [reference frames](../guides/frames.md)."""

    stations: str = option("", "Their frame, such as `ETRF2000`, `NAD83(2011)` or `GDA2020`. Else ITRF2020.")
    epoch: float | None = option(None, "When they were valid. An ITRF needs it.", "year", ge=1980, le=2100)
    plate: str = option("", f"{_PLATE} carries them from `epoch` to the present.")
    network_epoch: float | None = option(
        None, "The present, to which they are brought. Else the day of the start.", "year", ge=1980, le=2100
    )

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        try:
            if self.stations or self.plate:
                _frames(self.stations, "", self.epoch if self.plate else None, self.plate)
        except InputError as error:
            raise ValueError(str(error).rstrip(".")) from None
        if self.network_epoch and not self.follows_the_present:
            raise ValueError("network_epoch needs a plate, or a national frame in stations")
        return self

    @property
    def follows_the_present(self) -> bool:
        """Otherwise the coordinates are of ITRF, and stay at their own epoch."""
        return bool(self.plate) or is_regional(self.stations)

    def year(self, date: datetime.date | None) -> float:
        """The epoch of the network's coordinates. `date` is that of streams that are not live."""
        present = self.network_epoch or round(decimal_year(date or _TODAY), 1)
        return present if self.follows_the_present else self.epoch or present

    def to_network(self, position: Vector, date: datetime.date | None) -> Vector:
        if not (self.stations or self.plate):
            return position
        year = self.year(date)
        valid = self.epoch if self.plate and self.epoch else year
        frames = _frames(self.stations, "", year if self.plate else None, self.plate)
        x, y, z = frames.to_wanted(frames.to_orbit_frame(np.array([position]), valid), valid)[0].tolist()
        return x, y, z


class MountpointOptions(Section):
    """One for each mountpoint that delivers in a frame of its own. See [frames](../guides/frames.md)."""

    name: Name = option(..., "A new name, or one of the network's mountpoints, which then changes its frame.")
    stream: Name | None = option(None, "For a new name: `NET`, `VRS`, one of their variants, or `NEAR`.")
    frame: str = option(..., "Such as `ETRF2000`, `NAD83(2011)`, `GDA2020` or `EPSG:7930`.", min_length=1)
    epoch: float | None = option(None, "With `plate`: deliver coordinates of this year.", "year")
    plate: str = option("", f"{_PLATE} carries them to `epoch`.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        own = (*ROVER_STREAMS, NEAREST_MOUNT)
        if self.name in (*own, *BROADCASTS):
            if self.source != self.name:
                raise ValueError("name is one of the network's mountpoints: choose another, or remove stream")
        elif self.stream not in own:
            raise ValueError(f"stream should be one of {', '.join(own)}")
        try:
            self.helmert(2020.0)
        except InputError as error:
            raise ValueError(str(error).rstrip(".")) from None
        return self

    @property
    def source(self) -> str:
        return self.stream or self.name

    def helmert(self, year: float) -> "Helmert":
        return _helmert(self.frame, self.epoch, self.plate, year)
