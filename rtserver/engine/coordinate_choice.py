"""Which coordinates a station is given, from its record, the list and its stream."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from filters.integrity.position_watch.standing import Role
from filters.integrity.position_watch.survey import MISFIT
from filters.models.antennas import effective_offset
from protocols.files.antex import find_antenna
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import displaced
from protocols.gnss.jit import Floats
from protocols.gnss.station import NULL_ANTENNA, Antenna
from rtserver.engine.coordinate_record import Coordinates

# A position this near to another is the same, m. It allows for coordinates rounded to the millimetre.
SAME_PLACE = 0.002
SAME_SITE = 30.0  # m; a receiver that finds its own position says another after every start
# A listed position may change by this much and still be the one that the operator has overruled, m. A plate
# moves less between two starts, and a shift that is worth accepting is larger.
_SAME_LISTING = 0.01


def choose(
    history: Sequence[Coordinates], given: Coordinates, role: Role, antennas: Sequence[Antenna]
) -> Coordinates:
    """`given` is what would hold without a `history`: the list's point, or else the stream's."""
    if not history:
        return given
    last = history[-1]
    if role is Role.SURVEYED:
        chosen = _surveyed(history, given)
    elif given.source == "list":
        chosen = _listed(history, given)
    else:
        chosen = last
    if not is_same_antenna(chosen, given):
        chosen = replace(chosen, sigma=None, datum=False, standing="sound")
    elif chosen.sigma is not None:  # What was measured is the phase centre, which stays where it is.
        chosen = replace(chosen, point=displaced(chosen.point, offset_change(chosen, given, antennas)))
    # Stations that are set aside among wrong neighbours may be right, and holding one says that it is.
    if given.held and not (last.held or chosen.is_tied):
        chosen = replace(chosen, standing="sound")
    return replace(
        chosen, antenna=given.antenna, calibrated=given.calibrated, offset=given.offset, held=given.held
    )


def _surveyed(history: Sequence[Coordinates], given: Coordinates) -> Coordinates:
    """The latest survey that still holds, whatever a wrong configuration has put after it. Else a guess."""
    last = history[-1]
    listed = given.source == "list"
    for past in reversed(history):
        if past.source == "withdrawn" or (past.is_tied and past.standing != "sound"):
            break
        if past.is_tied and is_same_antenna(past, given) and not (listed and _is_elsewhere(past, given)):
            return past
    if listed and _is_elsewhere(last, given):
        return given
    source = "withdrawn" if last.is_tied and is_same_antenna(last, given) else last.source
    return replace(last, source=source, sigma=None, datum=False, standing="sound")


def _listed(history: Sequence[Coordinates], given: Coordinates) -> Coordinates:
    """The list's point, unless the operator has accepted another in its place."""
    last = history[-1]
    for past in reversed(history):
        if past.source == "accepted" and math.dist(past.stated, given.point) <= _SAME_LISTING:
            x, y, z = (np.subtract(given.point, past.stated) + past.point).tolist()
            return past if past.stated == given.point else replace(past, point=(x, y, z), stated=given.point)
    distance = math.dist(last.point, given.point)
    if distance <= SAME_PLACE:
        return replace(given, datum=last.is_tied, standing=last.standing)
    # The surveyed stations can creep after a small correction, but not after one that mends a fault.
    return replace(given, datum=last.is_tied and last.standing == "sound" and distance <= MISFIT)


def _is_elsewhere(past: Coordinates, given: Coordinates) -> bool:
    return min(math.dist(given.point, past.point), math.dist(given.point, past.stated)) >= SAME_SITE


def is_same_antenna(one: Coordinates, other: Coordinates) -> bool:
    """An antenna that had no name, or has lost it, is taken to be the same."""
    names = {"".join(own.antenna.upper().split()) for own in (one, other)}
    return len(names - {"", NULL_ANTENNA}) < 2


def offset_change(old: Coordinates, new: Coordinates, antennas: Sequence[Antenna]) -> Floats:
    """By how much a measured point moves, east, north and up, when its antenna is modelled the new way."""
    if (old.antenna, old.calibrated) == (new.antenna, new.calibrated) and old.offset is None:
        return np.zeros(3)
    known = old.calibrated and old.antenna != NULL_ANTENNA
    before: Vector = old.offset or effective_offset(find_antenna(antennas, old.antenna) if known else None)
    return np.subtract(before, new.offset or before)
