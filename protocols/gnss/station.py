"""What is known of a station apart from its observations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats

NULL_ANTENNA = "ADVNULLANTENNA"


def is_null_antenna(name: str) -> bool:
    """Under any vendor's three letters, with or without a radome."""
    return name.strip().upper()[3:].startswith(NULL_ANTENNA[3:])


class AntennaChoice(NamedTuple):
    name: str  # to model the observations with; empty if unknown
    reduced: bool  # they are known to have had the real antenna's offsets taken out
    disagreement: str  # between list and stream, in words for the operator; empty without one


def choose_antenna(listed: str, stated: str) -> AntennaChoice:
    """The antenna in the operator's list wins over the one that a stream or file states.

    Bases send the null antenna's name by default, on raw data too. So only the list can say that a stream
    is reduced. A stream that says so by itself is modelled without offsets, but counts as uncalibrated.
    """
    name = listed or stated
    chosen = NULL_ANTENNA if is_null_antenna(name) else name
    if not (listed and stated) or _model(listed) == _model(stated):
        return AntennaChoice(chosen, is_null_antenna(listed), "")
    text = f"it is listed with the antenna {' '.join(listed.split())}, which is used, but its stream says "
    text += " ".join(stated.split())
    if is_null_antenna(stated):
        text += f". If its data really are reduced to that, list {NULL_ANTENNA}"
    return AntennaChoice(chosen, is_null_antenna(listed), text)


def _model(name: str) -> str:
    if is_null_antenna(name):
        return NULL_ANTENNA
    return "".join(name.upper().split()).removesuffix("NONE")


@dataclass(frozen=True, slots=True)
class Station:
    """A surveyed station. It overrides whatever a stream or a file header says."""

    name: str
    marker: Vector  # ECEF, m
    antenna: str = ""  # IGS name with radome; empty where the stream is to tell
    eccentricity: Vector = (0.0, 0.0, 0.0)  # east, north, up from marker to antenna reference point, m


@dataclass(frozen=True, slots=True)
class Position:
    """Where a stream or a file header puts its antenna."""

    reference_point: Vector  # of the antenna, not the marker: ECEF, m
    height: float = 0.0  # of that point above the marker, m
    virtual: bool = False
    station_id: int = 0


@dataclass(frozen=True, slots=True)
class Equipment:
    """Text from outside; empty where the message does not say."""

    antenna: str = ""
    antenna_serial: str = ""
    receiver: str = ""
    firmware: str = ""
    receiver_serial: str = ""


@dataclass(frozen=True, slots=True)
class GlonassBiases:
    """A receiver's code-phase biases. Adding them to the phases aligns these with the codes."""

    aligned: bool  # the phases have them applied already
    biases: dict[str, float] = field(default_factory=dict)  # m, by signal code: 1C, 1P, 2C, 2P

    @property
    def placeholder(self) -> bool:
        """Unaligned, yet without any bias: RTKLIB, and so RTKBase, sends that when it knows nothing."""
        return not self.aligned and not any(self.biases.values())


@dataclass(frozen=True, slots=True)
class PhaseCentre:
    """An antenna's calibration on one frequency."""

    offset: Vector  # m: east, north, up for a receiver; body x, y, z for a satellite
    variations: Floats  # m, by the antenna's `angles`
    by_azimuth: Floats | None = None  # m, (azimuths evenly from 0 to 2π inclusive, angles)


@dataclass(frozen=True, slots=True)
class Antenna:
    name: str  # IGS name with radome, or a satellite's block: "BLOCK IIF"
    angles: Floats  # from the zenith, or from the nadir for a satellite, rad
    centres: Mapping[str, PhaseCentre]  # by ANTEX frequency: "G01"
    satellite: int | None = None
    valid_from: int | None = None
    valid_until: int | None = None


@dataclass(frozen=True, slots=True)
class OceanLoading:
    """Rows up, west, south; columns M2 S2 N2 K2 K1 O1 P1 Q1 Mf Mm Ssa."""

    amplitudes: Floats  # (3, 11), m
    phases: Floats  # (3, 11), lags behind Greenwich, rad
