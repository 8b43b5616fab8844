"""A station's equipment, which RTCM tells in parts and a file states whole."""

from dataclasses import fields
from operator import attrgetter

from protocols.gnss.station import Equipment

_values = attrgetter(*(field.name for field in fields(Equipment)))


def completed(equipment: Equipment, other: Equipment) -> Equipment:
    """With its blanks filled from `other`, unless that is of another antenna."""
    if equipment == other or (equipment.antenna and other.antenna and equipment.antenna != other.antenna):
        return equipment
    return Equipment(*(own or its for own, its in zip(_values(equipment), _values(other), strict=True)))
