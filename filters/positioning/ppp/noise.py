"""The stochastic model: one set of figures for every receiver, and factors that each one's data adjust.

The figures are σ in metres at the zenith, and times in seconds. A walk is the σ gained in one second, and a
life is a correlation time.
"""

import numpy as np

from protocols.gnss.jit import Floats, Ints
from protocols.gnss.signals import SIGNAL_COUNT

# The white noise to start from. Each signal's own is learned from its data.
PHASE = 0.001
CODE = 0.15
# Measurements that come faster than this bring no more information.
PHASE_CORRELATION = 5.0
CODE_CORRELATION = 20.0
MULTIPATH = 0.05  # of a code
MULTIPATH_LIFE = 300.0
CODE_BIAS = (1.5, 0.5, 0.08)  # by the grade of its correction
CODE_BIAS_SHARE = 2.0  # and at least this many times the accuracy of its stream
GLONASS_CODE_BIAS = 1.5  # it depends on the channel, differently in each receiver
# A receiver's phase bias for each GLONASS frequency channel, which depends on its make.
CHANNEL_SLOPE = 0.03
# An antenna's error on a third band, on which few antennas are calibrated.
PATTERN = 0.005
PATTERN_LIFE = 3000.0
# Wide enough to leave a new ambiguity to the data.
AMBIGUITY = 100.0

# The slow error of a satellite's range: orbit, clock and mapping function. RANGE_ERROR grows towards the
# horizon, and RANGE_FLOOR does not.
RANGE_FLOOR = 0.002
RANGE_ERROR = 0.0015
RANGE_ERROR_LIFE = 1800.0
TURBULENCE = 0.0013  # the quick error of a satellite's range
TURBULENCE_LIFE = 90.0
# Most of a stream's stated accuracy is common to all satellites, and so harmless.
ACCURACY_SHARE = 0.3
UNSTATED_ACCURACY = 0.05
# That of a stream which neither states one nor claims integers. A real one left 5 cm on its ranges.
FLOAT_STREAM_ACCURACY = 0.15
# How a satellite's clock walks and drifts (m/s) after its last correction.
CLOCK_WALK = 0.002
CLOCK_DRIFT = 0.0003

ZENITH = 0.1  # of the a-priori zenith delay
ZENITH_WALK = 7e-5
GRADIENT = 0.0005  # of the troposphere
GRADIENT_LIFE = 7200.0
# Wide enough to leave a new satellite's slant delay to the data.
IONOSPHERE = 100.0
IONOSPHERE_WALK = 0.001
IONOSPHERE_RATE = 0.0006
IONOSPHERE_RATE_LIFE = 900.0
# The error of a network's atmosphere, in its stated σ: a lasting part and a white one.
PRIOR_ERROR = 1.0
PRIOR_LIFE = 1200.0
PRIOR_WHITE = 0.4


def by_elevation(elevations: Floats) -> Floats:
    """A σ against that at the zenith."""
    return 1 / (np.sin(elevations) + 0.05)


def obliquity(elevations: Floats) -> Floats:
    """The slant path through a thin ionosphere 400 km up, against the vertical one."""
    return 1 / np.sqrt(1 - (0.941 * np.cos(elevations)) ** 2)


class Factors:
    """Variance factors, each moved so that the squared scores of its group average one."""

    def __init__(self, groups: int) -> None:
        self.values = np.ones(groups)
        self._counts = np.full(groups, 15.0)  # the figures above weigh as much as this many scores

    def learn(self, groups: Ints, scores: Floats, least: float) -> None:
        """A score of zero is that of a measurement which nothing checks."""
        counts = np.bincount(groups, scores != 0, len(self.values))
        squares = np.bincount(groups, np.minimum(scores**2, 9.0), len(self.values))
        self._counts = np.minimum(0.9 * self._counts + counts, 500.0) + 1.0
        self.values = np.clip(self.values * (1 + (squares - counts) / self._counts), least, 100.0)


class Learned:
    def __init__(self) -> None:
        self.signals = Factors(2 * SIGNAL_COUNT)  # of each signal's code, then its phase
        self.ionosphere = Factors(1)
        self.ranges = Factors(1)  # of the errors that are common to a satellite's signals
