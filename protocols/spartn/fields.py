"""The fields that SPARTN's messages share, and its tables. SF numbers are those of the specification."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocols.gnss.jit import Floats
from protocols.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, PER_SYSTEM, QZSS, SIGNAL_INDEX
from protocols.rtcm.bits import BitReader


class Scale(NamedTuple):
    """A value that lies evenly about zero, counted from its least. All ones stand for NaN."""

    bits: int
    step: float

    @property
    def half(self) -> int:
        return (1 << self.bits - 1) - 1

    @property
    def limit(self) -> float:
        return self.half * self.step

    def rounded(self, values: Floats) -> Floats:
        return np.rint(values / self.step) * self.step

    def read(self, reader: BitReader) -> float:
        steps = reader.unsigned(self.bits) - self.half
        return steps * self.step if steps <= self.half else math.nan


CORRECTION = Scale(14, 0.002)  # SF020: orbit, clock and phase bias, m
CODE_BIAS = Scale(11, 0.02)  # SF029

# SF015 and SF022: for how many seconds at least something has been continuous.
CONTINUITIES = (0, 1, 5, 10, 30, 60, 120, 320)
# The upper bound of each class of quality. The first is "unknown".
RANGE_ERRORS = (math.nan, 0.01, 0.02, 0.05, 0.1, 0.3, 1.0, math.inf)  # SF024, m
TROPOSPHERE_QUALITIES = (math.nan, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32, math.inf)  # SF042, m
IONOSPHERE_QUALITIES = (math.nan, 0.03, 0.05, *(0.07 * 2**k for k in range(12)), math.inf)  # SF055, TECU


class SystemLayout(NamedTuple):
    subtype: int
    mask_sizes: tuple[int, ...]
    ephemeris_bits: int
    ephemerides: tuple[int, ...]  # the types that name ours
    iod_bits: int
    bias_mask_sizes: tuple[int, ...]
    codes: str  # of the signals, in the order of a bias mask


LAYOUTS = {
    GPS: SystemLayout(0, (32, 44, 56, 64), 2, (0,), 8, (6, 11), "1C 2W 2L 5Q"),
    GLONASS: SystemLayout(1, (24, 36, 48, 63), 2, (0,), 7, (5, 9), "1C 2C"),
    GALILEO: SystemLayout(2, (36, 45, 54, 64), 3, (1,), 10, (8, 15), "1C 5Q 7Q 8Q 6C"),
    BEIDOU: SystemLayout(3, (37, 46, 55, 64), 4, (0, 1, 2, 3), 8, (8, 15), "2I 5P 7I 6I 1P 7P 8P"),
    QZSS: SystemLayout(4, (10, 40, 48, 64), 3, (0,), 8, (6, 11), "1C 2L 5Q"),
}
SYSTEM_OF_SUBTYPE = {layout.subtype: system for system, layout in LAYOUTS.items()}
# By system, the signal in each slot of a bias mask. Later slots are spare.
SLOT_SIGNALS = {
    system: tuple(SIGNAL_INDEX[system, code] for code in layout.codes.split())
    for system, layout in LAYOUTS.items()
}


def ephemeris_type(satellite: int) -> int:
    """The type to write: BeiDou's geostationary satellites send D2, and the others D1."""
    system, number = divmod(satellite, PER_SYSTEM)
    return LAYOUTS[system].ephemerides[system == BEIDOU and not 5 < number + 1 < 59]


def read_mask(reader: BitReader, sizes: Sequence[int]) -> list[int]:
    """The places that are set, in a mask that first says which of `sizes` it has."""
    size = sizes[reader.unsigned(len(sizes) // 2)]
    mask = reader.unsigned(size)
    return [place for place in range(size) if mask >> size - 1 - place & 1]
