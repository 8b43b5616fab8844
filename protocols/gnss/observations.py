"""A receiver's observations: one array row per satellite and signal."""

from typing import NamedTuple, TypeAlias

import numpy as np

from protocols.gnss.jit import Record, Records
from protocols.gnss.signals import NO_CHANNEL

SLIP = 1  # lock was lost since this signal's previous row, by a flag or by what its lock time implies
HALF_CYCLE = 2  # the phase may be half a cycle off

# NaN marks a value that is absent.
OBSERVATION = np.dtype(
    [
        ("code", "f8"),  # pseudorange, m
        ("phase", "f8"),  # carrier phase times wavelength, m, growing with the range
        ("rate", "f4"),  # of the phase, m/s: Doppler times minus the wavelength
        ("strength", "f4"),  # dB-Hz
        ("lock", "f4"),  # least time for which the phase has been continuous, s
        ("satellite", "i2"),
        ("signal", "u1"),
        ("flags", "u1"),
        ("channel", "i1"),  # GLONASS frequency channel, or NO_CHANNEL
    ],
    align=True,
)
ObservationRecord: TypeAlias = Record
ObservationArray: TypeAlias = Records


class Epoch(NamedTuple):
    """All of one receiver's observations at one reading of its clock. A satellite's rows are adjacent."""

    time: int
    rows: ObservationArray


def blank_observations(count: int) -> ObservationArray:
    """Rows in which every value is absent."""
    rows = np.zeros(count, OBSERVATION)
    for name in ("code", "phase", "rate", "strength", "lock"):
        rows[name] = np.nan
    rows["channel"] = NO_CHANNEL
    return rows
