"""Which satellites a rover and a base have in common, and against which each is differenced."""

import math
from typing import NamedTuple

import numpy as np

from filters.positioning.rtk.receiver import NO_SIGNAL, ReducedObservationArray
from protocols.gnss.jit import Ints, kernel, lean_kernel
from protocols.gnss.signals import BAND_COUNT, BAND_FREQUENCY, PER_SYSTEM

ELEVATION_MASK = math.radians(15)
_LEAST_APART = 100e6  # Hz. A second band that is nearer to the first would not tell the ionosphere.


class Pairing(NamedTuple):
    """A row for each satellite, the highest first."""

    satellites: Ints
    bands: Ints  # the second one; the first is always band 0
    references: Ints  # the row of the highest satellite on the same signals, which may be its own


@lean_kernel
def is_shared(
    rover: ReducedObservationArray, base: ReducedObservationArray, satellite: int, band: int
) -> bool:
    both = rover[satellite].signal[band] != NO_SIGNAL and base[satellite].signal[band] != NO_SIGNAL
    return both and rover[satellite].elevation >= ELEVATION_MASK


@lean_kernel
def same_signals(
    rover: ReducedObservationArray, base: ReducedObservationArray, one: int, other: int, band: int
) -> bool:
    """Only such satellites are differenced, since two signals may be a quarter cycle apart."""
    at_rover = rover[one].signal[band] == rover[other].signal[band]
    return at_rover and base[one].signal[band] == base[other].signal[band]


@lean_kernel
def _second_band(rover: ReducedObservationArray, base: ReducedObservationArray, system: int) -> int:
    """The one that most of a system's satellites have."""
    best = 0
    most = -1
    for band in range(1, BAND_COUNT):
        count = 0
        for satellite in range(system * PER_SYSTEM, (system + 1) * PER_SYSTEM):
            count += is_shared(rover, base, satellite, band)
        if count > most and abs(BAND_FREQUENCY[system, band] - BAND_FREQUENCY[system, 0]) > _LEAST_APART:
            best = band
            most = count
    return best


@kernel
def pair_up(rover: ReducedObservationArray, base: ReducedObservationArray) -> Pairing:
    satellites = np.empty(len(rover), np.int64)
    bands = np.empty(len(rover), np.int64)
    count = 0
    for system in range(len(rover) // PER_SYSTEM):
        band = _second_band(rover, base, system)
        for satellite in range(system * PER_SYSTEM, (system + 1) * PER_SYSTEM):
            if not (is_shared(rover, base, satellite, 0) and is_shared(rover, base, satellite, band)):
                continue
            at = count
            while at > 0 and rover[satellites[at - 1]].elevation < rover[satellite].elevation:
                satellites[at] = satellites[at - 1]
                bands[at] = bands[at - 1]
                at -= 1
            satellites[at] = satellite
            bands[at] = band
            count += 1
    references = np.empty(count, np.int64)
    for row in range(count):
        own = satellites[row]
        first = 0
        while not (
            same_signals(rover, base, own, satellites[first], 0)
            and same_signals(rover, base, own, satellites[first], bands[row])
        ):
            first += 1
        references[row] = first
    return Pairing(satellites[:count], bands[:count], references)
