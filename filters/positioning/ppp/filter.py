"""The float filter: time update, screening, measurement update, and which states to keep."""

from collections import Counter

import numpy as np

from filters.estimation.kalman import EquationArray
from filters.positioning.ppp import noise
from filters.positioning.ppp.equations import PppEpoch, atmosphere_rows, observation_rows
from filters.positioning.ppp.states import Block, Process, States
from filters.positioning.ppp.tracking import EXACT, LABEL_SHAPE, MeasurementArray
from protocols.gnss.jit import Floats
from protocols.gnss.time import MINUTE

_AXES = np.arange(3)
# The σ round the position from the codes, m: wide enough to leave the position to the data.
_POSITION_SIGMA = 100.0
_OUTLIER = 4.5  # σ
# A code residual beyond this is a blunder and not noise, m.
_WILD = 30.0
_MEMORY = 5 * MINUTE  # for which an unobserved state is kept: this carries the atmosphere through an outage
# Integer ambiguities that have ended stay in the filter, up to this many and for this long. Fixing them keeps
# the atmosphere precise through a loss of lock.
_MOST_ENDED = 40
_ENDED_MEMORY = 60 * MINUTE


class FloatFilter:
    def __init__(self, time: int, position: Floats, dropped: Counter[str], smooth_ionosphere: bool) -> None:
        self.states = States(time)
        self._dropped = dropped
        self._smooth = smooth_ionosphere
        self.learned = noise.Learned()
        self.states.use(Block.POSITION, _AXES, Process(_POSITION_SIGMA), position)

    @property
    def position(self) -> Floats:
        return self.states.mean[self.states.find(Block.POSITION, _AXES)]

    def advance(self, time: int, moved_to: Floats | None) -> None:
        """The time update. A rover that moves may be anywhere near `moved_to`."""
        states = self.states
        self._forget(time)
        rates = states.within(Block.IONOSPHERE_RATE)
        delays = states.find(Block.IONOSPHERE, states.table["label"][rates])
        seconds = (time - states.time) / 1e9
        states.integrate(delays, rates, seconds / 2)
        states.advance(time)
        states.integrate(delays, rates, seconds / 2)
        if not self._smooth:
            states.reset(delays, states.mean[delays], noise.IONOSPHERE)
        if moved_to is not None:
            states.reset(states.find(Block.POSITION, _AXES), moved_to, _POSITION_SIGMA)

    def step_ionosphere(self, steps: Floats) -> None:
        """Add known steps to the slant delays, by satellite."""
        places = self.states.within(Block.IONOSPHERE)
        self.states.mean[places] += steps[self.states.table["label"][places]]

    def _forget(self, time: int) -> None:
        table = self.states.table
        unwanted = (time - table["used"] > _MEMORY) & (table["block"] > Block.GRADIENT)
        places = self.states.within(Block.AMBIGUITY)
        grades = np.unravel_index(table["label"][places], LABEL_SHAPE)[1]
        unwanted[places] = time - table["used"][places] > np.where(grades == EXACT, _ENDED_MEMORY, _MEMORY)
        ended = places[table["used"][places] < table["used"][places].max(initial=0)]
        worth = np.minimum(table["used"] - table["born"], _MEMORY)[
            ended
        ]  # short arcs go first, then old ones
        unwanted[ended[np.lexsort((table["used"][ended], worth))[:-_MOST_ENDED]]] = True
        self.states.drop(unwanted)

    def update(self, scene: PppEpoch) -> tuple[int, int | None]:
        """Returns how many satellites were used, and one with an unannounced slip.

        If there is such a one, nothing has been updated: declare the slip, and call again.
        """
        states = self.states
        measurements = scene.measurements
        phase = measurements["phase"]
        count = len(measurements)
        rows = observation_rows(states, scene, self.learned)
        rows = np.concatenate([rows, atmosphere_rows(states, scene, rows["nuisance"].max() + 1)])
        while True:
            mean, covariance = states.updated(rows, rows["nuisance"].max() + 1)
            sizes = abs(rows["score"]) * rows["used"]
            if not sizes[worst := int(sizes.argmax())] > _OUTLIER:
                break
            if worst < count and phase[worst]:
                return 0, int(measurements["satellite"][worst])
            self._reject(rows, measurements, worst)
        used = rows["used"][:count]
        self._learn(rows[:count][used], mean, covariance, scene.interval)
        states.mean = mean
        states.covariance = covariance
        return len(np.unique(measurements["satellite"][used & ~phase])), None

    def _reject(self, rows: EquationArray, measurements: MeasurementArray, worst: int) -> None:
        rejected = np.array([worst])
        is_code = worst < len(measurements)
        if is_code and abs(rows["residual"][worst]) > _WILD:
            # The satellite's other code would go unchecked into its ionosphere.
            same = measurements["satellite"] == measurements["satellite"][worst]
            rejected = np.flatnonzero(same & ~measurements["phase"])
        self._dropped["code outlier" if is_code else "atmosphere outlier"] += int(
            rows["used"][rejected].sum()
        )
        rows["used"][rejected] = False

    def _learn(self, rows: EquationArray, mean: Floats, covariance: Floats, interval: float) -> None:
        """A process is judged by how far the update moves its states, against how far it was expected to."""
        # At a high rate errors are smooth, and their small scores are no sign of precision.
        sparse = interval >= noise.CODE_CORRELATION
        self.learned.signals.learn(rows["label"], rows["score"], 0.1 if sparse else 0.7)
        for factors, block, least in (
            (self.learned.ionosphere, Block.IONOSPHERE_RATE, 0.05 if sparse else 0.3),
            (self.learned.ranges, Block.TURBULENCE, 0.7 if sparse else 1.0),
        ):
            places = self.states.within(block)
            before = self.states.covariance[places, places]
            explained = before - covariance[places, places]
            seen = explained > 1e-3 * before
            scores = (mean - self.states.mean)[places[seen]] / np.sqrt(explained[seen])
            factors.learn(np.zeros(len(scores), np.int64), scores, least)
