"""A station's equipment, which RTCM tells in parts and a file states whole."""

from dataclasses import astuple

from protocols.gnss.station import Equipment


def completed(equipment: Equipment, other: Equipment) -> Equipment:
    """With its blanks filled from `other`, unless that is of another antenna."""
    if equipment == other or (equipment.antenna and other.antenna and equipment.antenna != other.antenna):
        return equipment
    return Equipment(*(own or its for own, its in zip(astuple(equipment), astuple(other), strict=True)))
