"""Receivers of several makes: what each tracks, and its clock, noise and biases."""

from typing import NamedTuple, TypeAlias

import numpy as np

from protocols.gnss.jit import Ints, Record, Records
from protocols.gnss.signals import (
    BAND_COUNT,
    BEIDOU,
    GLONASS,
    GPS,
    MODELLED_SYSTEMS,
    PER_SYSTEM,
    QZSS,
    SIGNAL_BAND,
    SIGNAL_INDEX,
)
from protocols.gnss.station import GlonassBiases
from rtserver.simulator.scenario import Scenario

MOST_SIGNALS = 6
# Up to three bands need no more signals than this. What lies beyond is drawn only when it is asked for, so
# that a seed's smaller scenarios do not depend on it.
_USUAL_SIGNALS = 4


class Make(NamedTuple):
    name: str
    signals: str  # for each system in turn
    noise: float = 1.0
    glonass_bias: float = 0.0  # code less phase, m: its slope is −1/2848 of this a channel
    announces: bool = True  # that bias, in 1230
    quarter: float = 0.0  # cycles between L2C and L2W
    drift: float = 0.0  # m/s, of a clock that is only kept within a millisecond


_PILOTS = "{gps}, {glonass}, 1C 5Q 7Q 6C 8Q, 1C 2L 5Q 6L, 2I 6I 7I 5P 1P 7D"
_COMBINED = "1C 2W 2X 5X, 1C 2P, 1X 5X 7X 6X 8X, 1C 2X 5X 6X, 2I 6I 7I 5X 1X 7D"
# Rovers are of the first make.
MAKES = (
    Make("SIMULATED A", _PILOTS.format(gps="1C 2W 5Q", glonass="1C 2C")),
    Make("SIMULATED B", _COMBINED, 1.2, 19.06, drift=40.0),
    Make("SIMULATED C", _PILOTS.format(gps="1C 2W 2L 5Q", glonass="1C 2P"), 0.9, -71.94, False, 0.25),
    Make("SIMULATED D", "1C 2L, 1C 2C, 1C 7Q, 1C 2L, 2I 7I", 1.5),
)

SIMULATED_RECEIVER = np.dtype(
    [
        ("make", "i8"),
        ("clock", "f8"),  # m
        ("drift", "f8"),
        ("wander", "f8"),
        ("jumps", "f8"),  # what faults have added to the clock, m
        ("noise", "f8"),  # a factor
        ("multipath_memory", "f8"),  # s
        ("velocity", "f8", 3),
        ("glonass_bias", "f8"),
        ("glonass_code_slope", "f8"),  # m a channel
        ("code_bias", "f8", (MODELLED_SYSTEMS, MOST_SIGNALS)),  # m
        ("phase_bias", "f8", (MODELLED_SYSTEMS, BAND_COUNT)),  # cycles
    ],
    align=True,
)
SimulatedReceiverRecord: TypeAlias = Record
SimulatedReceiverArray: TypeAlias = Records
# What one make gets from one satellite.
RECEPTION = np.dtype(
    [
        ("signal", "i8", MOST_SIGNALS),  # -1 for none
        ("code_bias", "f8", MOST_SIGNALS),  # m
        ("phase_bias", "f8", MOST_SIGNALS),  # cycles
    ]
)
ReceptionRecord: TypeAlias = Record
ReceptionArray: TypeAlias = Records


def glonass_biases(make: Make) -> GlonassBiases | None:
    codes = make.signals.split(",")[GLONASS].split()
    aligned = not make.glonass_bias
    return GlonassBiases(aligned, dict.fromkeys(codes, make.glonass_bias)) if make.announces else None


def make_receivers(scenario: Scenario, random: np.random.Generator) -> SimulatedReceiverArray:
    """SIMULATED_RECEIVER records in the order of the layout."""
    count = scenario.stations + scenario.rovers + scenario.moving
    receivers = np.zeros(count, SIMULATED_RECEIVER)
    receivers["make"][: scenario.stations] = random.permutation(scenario.stations) % scenario.makes
    for name in ("noise", "glonass_bias", "drift"):
        receivers[name] = [getattr(MAKES[make], name) for make in receivers["make"]]
    receivers["noise"] *= random.uniform(0.85, 1.15, count)
    receivers["drift"] *= random.uniform(-1, 1, count)
    receivers["clock"] = random.uniform(-1, 1, count) * np.where(receivers["drift"], 1.4e5, 30.0)
    receivers["multipath_memory"] = random.uniform(60, 180, count)
    receivers["multipath_memory"][count - scenario.moving :] = 5.0
    receivers["glonass_code_slope"] = random.normal(0, 0.05, count)
    codes = receivers["code_bias"]
    phases = receivers["phase_bias"]
    codes[..., :_USUAL_SIGNALS] = random.normal(0, 1.5, codes[..., :_USUAL_SIGNALS].shape)
    phases[:] = random.uniform(-0.5, 0.5, phases.shape)
    if scenario.bands > 3:
        codes[..., _USUAL_SIGNALS:] = random.normal(0, 1.5, codes[..., _USUAL_SIGNALS:].shape)
    # QZSS's signals take the same way through a receiver as their namesakes of GPS.
    phases[:, QZSS] = phases[:, GPS]
    for receiver in receivers:
        signals = [part.split() for part in MAKES[receiver["make"]].signals.split(",")]
        for slot, code in enumerate(signals[QZSS]):
            if code in signals[GPS]:
                receiver["code_bias"][QZSS, slot] = receiver["code_bias"][GPS, signals[GPS].index(code)]
    return receivers


def _bands(satellite: int, most: int) -> list[int]:
    """Those that this satellite sends, of the `most` that receivers track."""
    system = satellite // PER_SYSTEM
    number = satellite % PER_SYSTEM + 1
    if system == BEIDOU:
        return ([0, 1, 2] if number < 19 else [0, 1, 3, 4, 5])[:most]
    return [0, 1, 2, 3, 4][: min(most, 2 if system == GPS and number % 3 == 0 else 5)]


def noisy_bands(scenario: Scenario) -> int:
    """How many bands, from the first, have multipath."""
    return BAND_COUNT if scenario.bands > 3 else _USUAL_SIGNALS


def make_receptions(scenario: Scenario, satellites: Ints, random: np.random.Generator) -> ReceptionArray:
    """RECEPTION records by make and satellite."""
    receptions = np.zeros((len(MAKES), len(satellites)), RECEPTION)
    receptions["signal"] = -1
    for column, satellite in enumerate(satellites.tolist()):
        system = satellite // PER_SYSTEM
        cycles = random.uniform(-0.5, 0.5, BAND_COUNT)
        by_signal: dict[str, float] = {}
        for make, reception in zip(MAKES, receptions[:, column], strict=True):
            for slot, code in enumerate(make.signals.split(",")[system].split()):
                signal = SIGNAL_INDEX[system, code]
                civil = code in ("2L", "2X") and system in (GPS, QZSS)
                band = SIGNAL_BAND[signal]
                # The oldest GPS satellites have no L2C.
                silent = civil and system == GPS and satellite % 6 == 5
                if band in _bands(satellite, scenario.bands) and not silent:
                    sent = by_signal.setdefault(code, random.normal(0, 0.2))
                    reception["signal"][slot] = signal
                    reception["code_bias"][slot] = sent + random.normal(0, 0.1)  # makes differ by satellite
                    reception["phase_bias"][slot] = cycles[band] + make.quarter * civil
    return receptions
