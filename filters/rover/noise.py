"""The stochastic model: one set of figures for every receiver, and factors that each one's data adjust."""

import numpy as np

from protocols.gnss.jit import Floats, Ints

# In metres at the zenith, and seconds. A walk is the σ gained in one second.
PHASE = 0.001
CODE = 0.15
CODE_CORRELATION = 20.0  # codes that come faster than this bring no more information
PHASE_CORRELATION = 5.0
MULTIPATH, MULTIPATH_LIFE = 0.05, 300.0
CODE_BIAS = (1.5, 0.5, 0.08)  # by the grade of its correction
PHASE_PATTERN, UNCALIBRATED_PATTERN, PATTERN_LIFE = 0.0005, 0.005, 3000.0
GLONASS_CODE_BIAS = 1.5  # it depends on the channel, differently in each receiver
CHANNEL_SLOPE = 0.03
RANGE_ERROR, RANGE_ERROR_LIFE = 0.003, 900.0
ACCURACY_SHARE = 0.3
UNSTATED_ACCURACY = 0.05
CLOCK_WALK, CLOCK_DRIFT = 0.002, 0.0003  # of a satellite clock since its correction; the drift in m/s
ZENITH, ZENITH_WALK = 0.1, 7e-5
GRADIENT, GRADIENT_LIFE = 0.0005, 7200.0
IONOSPHERE, IONOSPHERE_WALK = 100.0, 0.001
IONOSPHERE_RATE, IONOSPHERE_RATE_LIFE = 0.0006, 900.0
PRIOR_LIFE, PRIOR_SCALE, PRIOR_WHITE = 600.0, 1.0, 0.3
AMBIGUITY = 100.0
LOW = 0.05


def by_elevation(elevations: Floats) -> Floats:
    """A σ against that at the zenith."""
    return 1 / (np.sin(elevations) + LOW)


def obliquity(elevations: Floats) -> Floats:
    """The slant path through a thin ionosphere 400 km up, against the vertical one."""
    return 1 / np.sqrt(1 - (0.941 * np.cos(elevations)) ** 2)


class Factors:
    """Variance factors of groups of observations, moved so that their squared scores average one."""

    def __init__(self, groups: int, least: float, most: float) -> None:
        self.values, self._limits = np.ones(groups), (least, most)
        self._counts = np.full(groups, 15.0)  # the defaults weigh as much as this many observations

    def learn(self, groups: Ints, scores: Floats) -> None:
        counts = np.bincount(groups, scores != 0, len(self.values))
        squares = np.bincount(groups, np.minimum(scores**2, 9.0), len(self.values))
        self._counts = np.minimum(self._counts * 0.9 + counts, 500.0) + 1.0
        self.values = np.clip(self.values * (1 + (squares - counts) / self._counts), *self._limits)


FROM = 2
