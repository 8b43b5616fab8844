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
    SIGNAL_BAND,
    SIGNAL_INDEX,
    SYSTEMS,
)
from protocols.gnss.station import GlonassBiases
from rtserver.simulator.scenario import Scenario

MOST_SIGNALS = 4


class Make(NamedTuple):
    name: str
    signals: str  # for each system in turn
    noise: float = 1.0
    glonass_bias: float = 0.0  # code less phase, m: its slope is −1/2848 of this a channel
    announces: bool = True  # that bias, in 1230
    quarter: float = 0.0  # cycles between L2C and L2W
    drift: float = 0.0  # m/s, of a clock that is only kept within a millisecond


# Rovers are of the first make.
MAKES = (
    Make("SIMULATED A", "1C 2W 5Q, 1C 2C, 1C 5Q 7Q, 1C 2L 5Q, 2I 6I 7I 5P"),
    Make("SIMULATED B", "1C 2W 2X 5X, 1C 2P, 1X 5X 7X, 1C 2X 5X, 2I 6I 7I 5X", 1.2, 19.06, drift=40.0),
    Make("SIMULATED C", "1C 2W 2L 5Q, 1C 2P, 1C 5Q 7Q, 1C 2L 5Q, 2I 6I 7I 5P", 0.9, -71.94, False, 0.25),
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
    return GlonassBiases(False, dict.fromkeys(codes, make.glonass_bias)) if make.announces else None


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
    receivers["code_bias"] = random.normal(0, 1.5, receivers["code_bias"].shape)
    receivers["phase_bias"] = random.uniform(-0.5, 0.5, receivers["phase_bias"].shape)
    return receivers


def _bands(satellite: int, most: int) -> list[int]:
    """Those that this satellite sends, of the `most` that receivers track."""
    system, number = satellite // PER_SYSTEM, satellite % PER_SYSTEM + 1
    if system == BEIDOU:
        return [0, 1, 2 if number < 19 else 3][:most]
    return [0, 1, 2][: min(most, 2 if system == GPS and number % 3 == 0 else 3)]


def make_receptions(scenario: Scenario, satellites: Ints, random: np.random.Generator) -> ReceptionArray:
    """RECEPTION records by make and satellite."""
    receptions = np.zeros((len(MAKES), len(satellites)), RECEPTION)
    receptions["signal"] = -1
    for column, satellite in enumerate(satellites.tolist()):
        system, cycles = satellite // PER_SYSTEM, random.uniform(-0.5, 0.5, BAND_COUNT)
        by_signal: dict[str, float] = {}
        for make, reception in zip(MAKES, receptions[:, column], strict=True):
            for slot, code in enumerate(make.signals.split(",")[system].split()):
                signal, civil = SIGNAL_INDEX[system, code], SYSTEMS[system] + code in ("G2L", "G2X")
                band = SIGNAL_BAND[signal]
                # The oldest GPS satellites have no L2C.
                if band in _bands(satellite, scenario.bands) and not (civil and satellite % 6 == 5):
                    sent = by_signal.setdefault(code, random.normal(0, 0.2))
                    reception["signal"][slot] = signal
                    reception["code_bias"][slot] = sent + random.normal(0, 0.1)  # makes differ by satellite
                    reception["phase_bias"][slot] = cycles[band] + make.quarter * civil
    return receptions
