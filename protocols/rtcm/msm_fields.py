"""What reading and writing Multiple Signal Messages share: numbers, widths, steps and lock times."""

import math

import numpy as np

from protocols.gnss.jit import kernel
from protocols.gnss.signals import LIGHT_SPEED, SBAS, SYSTEMS

# By system: the message type of its MSM0, and how far its satellite mask starts from satellite 1.
FIRST_TYPE = np.array([1070, 1080, 1090, 1110, 1120, 1100, 1130])
FIRST_SATELLITE = np.array([19 if system == SBAS else 0 for system in range(len(SYSTEMS))])
MOST_CELLS = 64
MASKS_AT = 73  # bits before the satellite mask

# Bits of a cell's fields, by MSM number. The rate is in MSM5 and MSM7 alone.
CODE, PHASE, LOCK, HALF, STRENGTH, RATE = range(6)
WIDTHS = np.array(
    [[0] * 6] * 4
    + [[15, 22, 4, 1, 6, 0], [15, 22, 4, 1, 6, 15], [20, 24, 10, 1, 10, 0], [20, 24, 10, 1, 10, 15]]
)
ROUGH_STEP = LIGHT_SPEED / 1000 / 1024  # m. Fine codes reach one step from the rough range.
PHASE_REACH = 4 * ROUGH_STEP
NO_RANGE = 255 << 10  # rough ranges from here up mean absent
RATE_STEP = 1e-4  # m/s
CHANNEL_OFFSET = 7
LAST_CHANNEL = 6


@kernel
def steps(msm: int) -> tuple[float, float, float]:
    """The steps of fine code and fine phase (m) and of strength (dB-Hz)."""
    code = ROUGH_STEP / (1 << WIDTHS[msm, CODE] - 1)
    return code, PHASE_REACH / (1 << WIDTHS[msm, PHASE] - 1), 1.0 if msm < 6 else 1 / 16


@kernel
def lock_time(indicator: int, msm: int) -> float:
    """The least time, in seconds, that a lock indicator stands for. A reserved value stands for none."""
    if msm < 6:
        return (16 << indicator) / 1000 if indicator else 0.0
    doublings = max((indicator >> 5) - 1, 0)
    return (indicator - 32 * doublings << doublings) / 1000 if indicator <= 704 else 0.0


@kernel
def lock_indicator(seconds: float, msm: int) -> int:
    """The greatest indicator that claims no more than `seconds`."""
    if not seconds > 0:
        return 0
    # The factor undoes the rounding of a lock time that was kept in single precision.
    milliseconds = int(min(seconds * 1000.0001, 2.0**26))
    doublings = max(math.frexp(float(milliseconds))[1] - 6, 0)
    if msm < 6:
        return min(doublings + 1, 15) if milliseconds >= 32 else 0
    return 32 * doublings + (milliseconds >> doublings)
