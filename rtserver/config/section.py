"""How an option is declared: once, with its default, unit and description."""

import math
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import from_geodetic, on_earth


def option(default: Any, description: str, unit: str = "", **checks: Any) -> Any:
    """A default of `...` makes the option required."""
    return Field(default, description=description, json_schema_extra={"unit": unit}, **checks)


def plain_key(key: str) -> str:
    """Keys are read in any letter case, and with hyphens for underscores."""
    return key.strip().lower().replace("-", "_")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _any_spelling(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        plain: dict[str, Any] = {}
        for key, value in table.items():
            if (name := plain_key(key)) in plain:
                raise ValueError(f"{name} is there twice, in different spellings")
            plain[name] = value
        return plain


class Placed(Section):
    position: Vector | None = option(None, "`[x, y, z]`, Earth-centred.", "m")
    latitude: float | None = option(
        None, "With the next two, in place of `position`.", "degrees", ge=-90, le=90
    )
    longitude: float | None = option(None, "East is positive.", "degrees", ge=-180, le=360)
    height: float | None = option(None, "Above the ellipsoid.", "m")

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
