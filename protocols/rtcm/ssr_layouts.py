"""The fields of IGS SSR (4076) and of RTCM-SSR (1057-1068, 1240-1270), and their tables of codes.

A message's matrix has the columns of its rows in `corrections.ROWS`, with signals and accuracies as codes.
"""

import math
from typing import Literal, TypeAlias

import numpy as np

from protocols.gnss.corrections import Kind
from protocols.gnss.jit import Floats, Ints
from protocols.gnss.signals import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    PER_SYSTEM,
    QZSS,
    SBAS,
    SIGNAL_COUNT,
    SIGNAL_INDEX,
    SYSTEMS,
)
from protocols.rtcm.ssr_packing import COUNT, MORE, SIGNED, WRAPPING, SsrField, constant, layout

Flavour: TypeAlias = Literal["igs", "rtcm"]

IGS_SSR = 4076
INTERVALS = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10800)
# The values of a header. An epoch is in seconds: of the GPS week, the Moscow day or the BeiDou week.
GPS_TIME, GLONASS_TIME, BEIDOU_TIME, INTERVAL, ISSUE, PROVIDER, SOLUTION, CONSISTENT = range(8)
REGIONAL = 8
FOLLOWED = 9
HEADER_SIZE = 10

# The upper bound of each accuracy code, m. The first is "unknown", the last "worse than the one before".
ACCURACIES = np.array(
    [np.nan, *((3 ** (c >> 3) * (1 + (c & 7) / 4) - 1) / 1000 for c in range(1, 63)), np.inf]
)

_IGS_KINDS: tuple[Kind, ...] = (
    "orbit", "clock", "combined", "fast_clock", "code_bias", "phase_bias", "accuracy"
)  # fmt: skip
_RTCM_KINDS: tuple[Kind, ...] = ("orbit", "clock", "code_bias", "combined", "accuracy", "fast_clock")
# Per system: the base of its IGS subtypes, its first RTCM type, and its RTCM type for phase biases.
_NUMBERS = {
    GPS: (20, 1057, 1265),
    GLONASS: (40, 1063, 1266),
    GALILEO: (60, 1240, 1267),
    QZSS: (80, 1246, 1268),
    SBAS: (120, 1252, 1269),
    BEIDOU: (100, 1258, 1270),
}
# Signals in the order of their ids, from 0.
_SIGNALS: dict[Flavour, dict[int, str]] = {
    "igs": {
        GPS: "1C 1P 1W 1S 1L 2C 2D 2S 2L 2X 2P 2W - - 5I 5Q",
        GLONASS: "1C 1P 2C 2P 4A 4B 6A 6B 3I 3Q",
        GALILEO: "1A 1B 1C - - 5I 5Q - 7I 7Q - 8I 8Q - 6A 6B 6C",
        QZSS: "1C 1S 1L 2S 2L - 5I 5Q - 6S 6L - - - - - - 6E",
        SBAS: "1C 5I 5Q",
        BEIDOU: "2I 2Q - 6I 6Q - 7I 7Q - 1D 1P - 5D 5P",
    },
    "rtcm": {
        GPS: "1C 1P 1W - - 2C 2D 2S 2L 2X 2P 2W - - 5I 5Q 5X 1S 1L 1X",
        GLONASS: "1C 1P 2C 2P - - - - - - 3I 3Q 3X",
        GALILEO: "1A 1B 1C 1X 1Z 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6A 6B 6C 6X 6Z",
        QZSS: "1C 1S 1L 2S 2L 2X 5I 5Q 5X 6S 6L 6X 1X",
        SBAS: "1C 5I 5Q 5X",
        BEIDOU: "2I 2Q 2X 6I 6Q 6X 7I 7Q 7X 1D 1P 1X 5D 5P 5X",
    },
}


def _signal_tables(flavour: Flavour) -> tuple[Ints, Ints]:
    signals = np.full((len(SYSTEMS), 32), -1)
    ids = np.full(SIGNAL_COUNT, -1)
    for system, codes in _SIGNALS[flavour].items():
        for number, code in enumerate(codes.split()):
            if code != "-":
                signals[system, number] = SIGNAL_INDEX[system, code]
                ids[SIGNAL_INDEX[system, code]] = number
    return signals, ids


# By system and id, and by signal; −1 where there is none.
SIGNAL_OF_ID = {flavour: _signal_tables(flavour)[0] for flavour in _SIGNALS}
ID_OF_SIGNAL = {flavour: _signal_tables(flavour)[1] for flavour in _SIGNALS}


def _number(flavour: Flavour, kind: Kind, system: int) -> int:
    """The RTCM type, or the IGS subtype."""
    base, first, phase = _NUMBERS[system]
    if flavour == "igs":
        return base + 1 + _IGS_KINDS.index(kind)
    return phase if kind == "phase_bias" else first + _RTCM_KINDS.index(kind)


def _header(flavour: Flavour, kind: Kind, system: int) -> list[SsrField]:
    number = _number(flavour, kind, system)
    datum = [SsrField(REGIONAL, 1)] if kind in ("orbit", "combined") else []
    flags = (
        [SsrField(CONSISTENT, 1), SsrField(CONSISTENT, 1)] if kind == "phase_bias" else []
    )  # dispersive, wide lane
    pace = [SsrField(INTERVAL, 4), SsrField(MORE, 1)]
    source = [SsrField(ISSUE, 4, mode=WRAPPING), SsrField(PROVIDER, 16), SsrField(SOLUTION, 4)]
    if flavour == "igs":
        opening = [constant(12, IGS_SSR), constant(3, 1), constant(8, number), SsrField(GPS_TIME, 20)]
        return [*opening, *pace, *source, *datum, *flags, SsrField(COUNT, 6)]
    epoch = {GLONASS: SsrField(GLONASS_TIME, 17), BEIDOU: SsrField(BEIDOU_TIME, 20)}.get(
        system, SsrField(GPS_TIME, 20)
    )
    return [constant(12, number), epoch, *pace, *datum, *source, *flags, SsrField(COUNT, 6)]


def _signed(first: int, *fields: tuple[int, float]) -> list[SsrField]:
    return [SsrField(first + k, width, step, SIGNED) for k, (width, step) in enumerate(fields)]


def _orbit(flavour: Flavour, system: int) -> list[SsrField]:
    # BeiDou and SBAS have a field for toe, which is sent as zero.
    spare, width = {GALILEO: (0, 10), BEIDOU: (10, 8), SBAS: (9, 24)}.get(system, (0, 8))
    if flavour == "igs":
        spare = 0
        width = 8
    terms = _signed(2, (22, 1e-4), (20, 4e-4), (20, 4e-4), (21, 1e-6), (19, 4e-6), (19, 4e-6))
    return [*([constant(spare, 0)] if spare else []), SsrField(1, width, mode=WRAPPING), *terms]


def _layout(flavour: Flavour, kind: Kind, system: int) -> Floats:
    if system not in _NUMBERS:
        return layout([], [])
    width = {GLONASS: 5, QZSS: 4}.get(system, 6) if flavour == "rtcm" else 6
    satellite = SsrField(0, width, zero=system * PER_SYSTEM + (18 if system == SBAS else -1))
    clock = (22, 1e-4), (21, 1e-6), (27, 2e-8)
    yaw = [SsrField(1, 9, math.pi / 256, WRAPPING), SsrField(2, 8, math.pi / 8192, SIGNED)]
    group = {
        "orbit": _orbit(flavour, system),
        "clock": _signed(1, *clock),
        "combined": [*_orbit(flavour, system), *_signed(8, *clock)],
        "fast_clock": _signed(1, clock[0]),
        "code_bias": [SsrField(COUNT, 5)],
        "phase_bias": [SsrField(COUNT, 5), *yaw],
        "accuracy": [SsrField(1, 6)],
    }[kind]
    member = {
        "code_bias": [SsrField(1, 5), *_signed(2, (14, 0.01))],
        "phase_bias": [
            SsrField(3, 5),
            SsrField(4, 1),
            SsrField(5, 2),
            SsrField(6, 4, mode=WRAPPING),
            *_signed(7, (20, 1e-4)),
        ],
    }.get(kind, [])
    return layout(_header(flavour, kind, system), [satellite, *group], member)


# Stacked by system.
LAYOUTS = {
    (flavour, kind): np.array([_layout(flavour, kind, system) for system in range(len(SYSTEMS))])
    for flavour in _SIGNALS
    for kind in _IGS_KINDS
}
MESSAGES = {
    (flavour, _number(flavour, kind, system)): (kind, system)
    for flavour, kind in LAYOUTS
    for system in _NUMBERS
}
