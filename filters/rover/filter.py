"""The float filter: time update, screening, measurement update, and which states to keep."""

from collections import Counter

import numpy as np

from filters.rover import noise
from filters.rover.equations import Scene, atmosphere_rows, observation_rows
from filters.rover.states import Block, Process, States
from filters.rover.tracking import EXACT, LABEL_SHAPE
from protocols.gnss.jit import Floats
from protocols.gnss.signals import SIGNAL_COUNT
from protocols.gnss.time import MINUTE

_AXES = np.arange(3)
_POSITION_SIGMA = 100.0  # m, round the position from the codes
_OUTLIER = 4.5  # σ
_MEMORY = 5 * MINUTE  # for which an unobserved state is kept: this carries the atmosphere through an outage
# Integer ambiguities that have ended stay, because fixing them is what makes that atmosphere precise.
_MOST_ENDED = 40
_ENDED_MEMORY = 60 * MINUTE


class FloatFilter:
    def __init__(self, time: int, position: Floats, dropped: Counter[str], smooth_ionosphere: bool) -> None:
        self.states, self._dropped, self._smooth = States(time), dropped, smooth_ionosphere
        self._factors = noise.Factors(2 * SIGNAL_COUNT, 0.1, 100.0)
        self._activity = noise.Factors(1, 0.05, 100.0)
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

    def update(self, scene: Scene) -> tuple[int, list[int]]:
        """Returns how many satellites were used, and those with an unannounced slip.

        If there are any such, nothing has been updated: declare the slips, and call again.
        """
        states, measurements = self.states, scene.measurements
        phase, count = measurements["phase"], len(measurements)
        groups = 2 * measurements["signal"] + phase
        rows = observation_rows(states, scene, self._factors.values[groups], self._activity.values[0])
        rows = np.concatenate([rows, atmosphere_rows(states, scene, rows["nuisance"].max() + 1)])
        while True:
            mean, covariance = states.updated(rows, rows["nuisance"].max() + 1)
            worst = int(np.argmax(abs(rows["score"]) * rows["used"]))
            if abs(rows["score"][worst]) < _OUTLIER or not rows["used"][worst]:
                break
            if worst < count and phase[worst]:
                return 0, [int(measurements["satellite"][worst])]
            rows["used"][worst] = False
            self._dropped["code outlier" if worst < count else "atmosphere outlier"] += 1
        used = rows["used"][:count]
        self._factors.learn(groups[used], rows["score"][:count][used])
        self._learn_activity(mean, covariance)
        self.rows = rows
        states.mean, states.covariance = mean, covariance
        return len(np.unique(measurements["satellite"][used & ~phase])), []

    def _learn_activity(self, mean: Floats, covariance: Floats) -> None:
        """From how far the update moves the ionosphere's rates, against how far it was expected to."""
        states = self.states
        places = states.within(Block.IONOSPHERE_RATE)
        before = states.covariance[places, places]
        explained = before - covariance[places, places]
        seen = explained > 1e-3 * before
        scores = (mean - states.mean)[places[seen]] / np.sqrt(explained[seen])
        self._activity.learn(np.zeros(len(scores), np.int64), scores)
