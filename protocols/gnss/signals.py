"""Systems, satellites, bands and signals, as table rows that kernels index.

satellite  `system * 64 + number - 1`. The number is the one in RINEX: J01 is PRN 193, S20 is PRN 120.
band       a carrier's place in its system's row of `_BANDS`. The first two are the usual pair.
signal     a row of `SIGNALS`. Within a band, earlier rows are preferred.
"""

from typing import NamedTuple

import numpy as np

from protocols.gnss.jit import kernel

LIGHT_SPEED = 299_792_458.0

SYSTEMS = "GREJCSI"
GPS, GLONASS, GALILEO, QZSS, BEIDOU, SBAS, NAVIC = range(len(SYSTEMS))
SYSTEM_NAMES = ("GPS", "GLONASS", "Galileo", "QZSS", "BeiDou", "SBAS", "NavIC")
PER_SYSTEM = 64
SATELLITE_COUNT = len(SYSTEMS) * PER_SYSTEM
# SBAS and NavIC are read and written, but not modelled. They come last, so model tables stop before them.
MODELLED_SYSTEMS = 5
MODELLED_SATELLITES = MODELLED_SYSTEMS * PER_SYSTEM
BAND_COUNT = 7
NO_CHANNEL = -128

# Per system and band: name, MHz, MHz per GLONASS channel, and its signals as RINEX 3 code:MSM id.
# BeiDou's B2I and B2b share a carrier but no satellite, so their phases cannot be aligned: two bands.
_BANDS = (
    (
        ("L1", 1575.42, 0, "1C:2 1W:4 1P:3 1L:31 1X:32 1S:30 1Y 1M 1N"),
        ("L2", 1227.60, 0, "2W:10 2P:9 2Y 2D 2L:16 2X:17 2S:15 2C:8 2M 2N"),
        ("L5", 1176.45, 0, "5Q:23 5X:24 5I:22"),
    ),
    (
        ("G1", 1602.0, 0.5625, "1C:2 1P:3"),
        ("G2", 1246.0, 0.4375, "2P:9 2C:8"),
        ("G3", 1202.025, 0, "3Q 3X 3I"),
        ("G1a", 1600.995, 0, "4B 4X 4A"),
        ("G2a", 1248.06, 0, "6B 6X 6A"),
    ),
    (
        ("E1", 1575.42, 0, "1C:2 1X:5 1B:4 1Z:6 1A:3"),
        ("E5a", 1176.45, 0, "5Q:23 5X:24 5I:22"),
        ("E5b", 1207.14, 0, "7Q:15 7X:16 7I:14"),
        ("E6", 1278.75, 0, "6C:8 6X:11 6B:10 6Z:12 6A:9"),
        ("E5", 1191.795, 0, "8Q:19 8X:20 8I:18"),
    ),
    (
        ("L1", 1575.42, 0, "1C:2 1L:31 1X:32 1S:30 1E:3 1Z 1B"),
        ("L2", 1227.60, 0, "2L:16 2X:17 2S:15"),
        ("L5", 1176.45, 0, "5Q:23 5X:24 5I:22 5P 5Z 5D"),
        ("L6", 1278.75, 0, "6L:10 6X:11 6S:9 6E 6Z"),
    ),
    (
        ("B1I", 1561.098, 0, "2I:2 2X:4 2Q:3"),
        ("B3I", 1268.52, 0, "6I:8 6X:10 6Q:9"),
        ("B2I", 1207.14, 0, "7I:14 7X:16 7Q:15"),
        ("B2a", 1176.45, 0, "5P:23 5X:24 5D:22"),
        ("B1C", 1575.42, 0, "1P:31 1X:32 1D:30"),
        ("B2b", 1207.14, 0, "7D:25 7Z:27 7P:26"),
        ("B2", 1191.795, 0, "8P 8X 8D"),
    ),
    (("L1", 1575.42, 0, "1C:2"), ("L5", 1176.45, 0, "5Q:23 5X:24 5I:22")),
    (("L5", 1176.45, 0, "5A:22 5B 5C 5X"), ("S", 2492.028, 0, "9A:8 9B 9C 9X")),
)


class Signal(NamedTuple):
    system: int
    band: int
    code: str  # as in RINEX 3, without the type letter: "1C"
    msm: int  # 1-32, or 0 where MSM cannot carry it


SIGNALS = tuple(
    Signal(system, band, entry[:2], int(entry[3:] or 0))
    for system, bands in enumerate(_BANDS)
    for band, (*_, entries) in enumerate(bands)
    for entry in entries.split()
)
SIGNAL_COUNT = len(SIGNALS)
SIGNAL_INDEX = {(signal.system, signal.code): index for index, signal in enumerate(SIGNALS)}
SIGNAL_SYSTEM = np.array([signal.system for signal in SIGNALS])
SIGNAL_BAND = np.array([signal.band for signal in SIGNALS])
SIGNAL_MSM = np.array([signal.msm for signal in SIGNALS])
BAND_NAMES = tuple(tuple(band[0] for band in bands) for bands in _BANDS)
# Hz, by system and band; NaN where a system has no such band.
BAND_FREQUENCY = np.array([[b[1] * 1e6 for b in row] + [np.nan] * (BAND_COUNT - len(row)) for row in _BANDS])
CHANNEL_SPACING = np.array([[b[2] * 1e6 for b in row] + [0.0] * (BAND_COUNT - len(row)) for row in _BANDS])
# Ionospheric delays are stated at this frequency, for every system.
REFERENCE_FREQUENCY = 1575.42e6


@kernel
def frequency(system: int, band: int, channel: int) -> float:
    """Carrier frequency in Hz. NaN for a band that is not there, or one that needs an unknown channel."""
    if CHANNEL_SPACING[system, band] == 0.0:
        return BAND_FREQUENCY[system, band]
    if channel == NO_CHANNEL:
        return np.nan
    return BAND_FREQUENCY[system, band] + channel * CHANNEL_SPACING[system, band]


def satellite_index(name: str) -> int:
    """The index of `G07`. Raises ValueError for a name that is no satellite's."""
    system = SYSTEMS.index(name[:1] or "?")
    number = int(name[1:])
    if not 1 <= number <= PER_SYSTEM:
        raise ValueError(f"{name!r} is not a satellite")
    return system * PER_SYSTEM + number - 1


def satellite_name(satellite: int) -> str:
    return f"{SYSTEMS[satellite // PER_SYSTEM]}{satellite % PER_SYSTEM + 1:02d}"
