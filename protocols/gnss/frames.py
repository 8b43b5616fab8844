"""Reference frames and epochs, by PROJ's own tables. No grid is needed and nothing is fetched."""

import warnings
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from pyproj import Transformer
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError
from pyproj.transformer import TransformerGroup

from protocols.gnss.ephemeris import Vector
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import EQUATORIAL_RADIUS
from protocols.gnss.jit import Floats

ORBIT_FRAME = "ITRF2020"
_PLATES = "AMUR ANTA ARAB AUST CARB EURA INDI NAZC NOAM NUBI PCFC SOAM SOMA"
_COARSEST = 0.05  # m; a transformation that states a worse accuracy is no use to a survey
_CORNERS = EQUATORIAL_RADIUS * np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1], [-0.6, -0.48, -0.64]])
_LEAST_DRIFT = 0.005  # m a year; plates move by 0.02 to 0.1, and global frames by under 0.002


@cache
def _codes() -> dict[str, str]:
    frames = query_crs_info("EPSG", PJType.GEOCENTRIC_CRS)
    return {name.upper(): f"EPSG:{f.code}" for f in frames for name in (f.name, f"EPSG:{f.code}")}


@cache
def _from_orbit_frame(frame: str) -> Transformer:
    code = _codes().get(frame.strip().upper())
    own = _codes()[ORBIT_FRAME]
    if code is None:
        raise InputError(
            f"{frame!r} is not a geocentric frame that PROJ knows. Give a name such as ITRF2014, ETRF2000,"
            " GDA2020 or 'NAD83(2011)', or an EPSG code such as EPSG:7930."
        )
    if code == own:
        return Transformer.from_pipeline("+proj=noop")
    try:
        with warnings.catch_warnings(action="ignore"):  # about grids that are not installed
            found = TransformerGroup(own, code, allow_ballpark=False).transformers
    except (ProjError, IndexError):
        found = []
    if precise := [one for one in found if 0 <= one.accuracy <= _COARSEST]:
        return precise[0]
    raise InputError(
        f"PROJ cannot relate {frame} to {ORBIT_FRAME} within {_COARSEST} m. Name a realisation:"
        " ETRF2000 for ETRS89, 'NAD83(2011)' for NAD83, ITRF2014 for IGS14."
    )


def _plate_motion(plate: str, year: float) -> Transformer:
    try:
        return Transformer.from_pipeline(f"+init={ORBIT_FRAME}:{plate.upper()} +t_epoch={year}")
    except ProjError:
        raise InputError(
            f"This PROJ lacks the plates of {ORBIT_FRAME}. Install pyproj 3.7.1 or later, with its own PROJ."
        ) from None


def _applied(transformer: Transformer, positions: Floats, year: float, direction: str = "FORWARD") -> Floats:
    x, y, z = positions.T
    return np.column_stack(transformer.transform(x, y, z, np.full(len(x), year), direction=direction)[:3])


def moves_with_a_plate(frame: str) -> bool:
    """True of national frames, where a station keeps its coordinates; false of ITRF, where it drifts."""
    now, later = (_applied(_from_orbit_frame(frame), _CORNERS, year) for year in (2020.0, 2021.0))
    return bool(np.abs(later - now).max() > _LEAST_DRIFT)


class Helmert(NamedTuple):
    """A change of frame at one epoch, as plain numbers: quick to apply, and from any thread."""

    name: str  # of the frame that it leads to, with its epoch if one was asked for
    regional: bool  # that frame moves with a plate
    change: tuple[Vector, ...]  # the offset is (x, y, z, 1) times these four rows

    def offset(self, positions: Vector | Floats) -> Floats:
        change = np.array(self.change)
        return np.asarray(positions) @ change[:3] + change[3]

    def rigid_offset(self, positions: Floats, centre: Floats) -> Floats:
        """The same at `centre`, but without the scale, so that distances to satellites stay as they are."""
        return self.offset(positions) - np.trace(np.array(self.change)[:3]) / 3 * (positions - centre)


@dataclass(frozen=True)
class Frames:
    """The frame of the given positions, and the frame and epoch that are wanted. Checked when made."""

    given: str = ORBIT_FRAME
    wanted: str = ORBIT_FRAME
    epoch: float | None = None  # decimal year; None for that of the observations
    plate: str | None = None  # whose motion carries the stations to `epoch`

    def __post_init__(self) -> None:
        _from_orbit_frame(self.given)
        _from_orbit_frame(self.wanted)
        if (self.epoch is None) != (self.plate is None) or (
            self.plate or "EURA"
        ).upper() not in _PLATES.split():
            raise InputError(f"An epoch and a plate go together. The plates are: {_PLATES}.")
        if self.epoch is not None and not 1980 <= self.epoch <= 2100:
            raise InputError(f"Epoch {self.epoch:g}: give a decimal year, such as 2010.0.")

    def to_orbit_frame(self, positions: Floats, year: float) -> Floats:
        return _applied(_from_orbit_frame(self.given), positions, year, "INVERSE")

    def to_wanted(self, positions: Floats, year: float) -> Floats:
        if self.epoch is not None and self.plate is not None:
            positions = _applied(_plate_motion(self.plate, year), positions, self.epoch)
            year = self.epoch
        return _applied(_from_orbit_frame(self.wanted), positions, year)

    def helmert(self, year: float) -> Helmert:
        """What `to_wanted` does to coordinates of that year."""
        points = np.vstack([_CORNERS, -_CORNERS])
        design = np.column_stack([points, np.ones(len(points))])
        offsets = self.to_wanted(points, year) - points
        change = np.linalg.lstsq(design, offsets)[0] if np.isfinite(offsets).all() else np.zeros((4, 3))
        if not np.allclose(design @ change, offsets, rtol=0, atol=1e-4):
            raise InputError(
                f"{self.wanted} is reached through a grid. Only a Helmert transformation will do."
            )
        name = self.wanted.strip() + ("" if self.epoch is None else f" at {self.epoch:.1f}")
        return Helmert(name, moves_with_a_plate(self.wanted), tuple((x, y, z) for x, y, z in change.tolist()))
