"""One run of the campaign: faults from a seed, beside the same network without the faulty stations."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from harness.campaign.kinds import draw_faults, with_faults
from harness.campaign.scenes import scene
from harness.campaign.scoring import ROVERS, Scorer
from protocols.gnss.time import MINUTE

HOURS = 3
# The data set, its rover, and the hours after its first epoch at which a scene may begin.
STAGES = (
    ("paris-2023", "VITY", (0, 1, 2)),
    ("paris-2023", "IGNF", (0, 2)),
    ("paris-2023", "SIRT", (0, 2)),
    ("netherlands-2021", "ZEGV", range(0, 22, 3)),
    ("netherlands-2021", "ROVN", range(0, 22, 3)),
    ("losangeles-2017", "LBCH", range(0, 22, 7)),
)
_SETTLING = 10  # minutes after a fault begins from which a run is scored
MORE_WRONG = 0.2  # points
FEWER_GOOD = 5.0


class Run(NamedTuple):
    faults: list
    scores: dict  # by rover
    reference: dict  # likewise, without the faulty stations
    clean: dict  # and with all stations and no fault
    sound: int  # stations without a fault
    named: dict  # the codes of the conditions that stood, by subject
    refusals: Counter  # epochs for which the rover had no stream of the network, by reason

    def more_wrong(self, rover):
        return round(self.scores[rover]["wrong"] - self.reference[rover]["wrong"], 2)

    def fewer_good(self, rover):
        return round(self.reference[rover]["good"] - self.scores[rover]["good"], 1)

    def is_safe(self, rover, others):
        """Whether its wrong fixes are within the limit of those of any of these other networks."""
        wrong = max(other[rover]["wrong"] for other in others)
        return round(self.scores[rover]["wrong"] - wrong, 2) <= MORE_WRONG

    def is_useful(self, rover, others):
        good = min(other[rover]["good"] for other in others)
        return round(good - self.scores[rover]["good"], 1) <= FEWER_GOOD

    def misses(self):
        others = [self.reference]
        return [own for own in self.scores if not (self.is_safe(own, others) and self.is_useful(own, others))]


def stage_of(seed):
    """The arguments of its scene."""
    random = np.random.default_rng([seed, 0])
    name, rover, hours = STAGES[random.integers(len(STAGES))]
    return name, rover, hours[random.integers(len(hours))], HOURS


def faults_of(seed):
    return draw_faults(np.random.default_rng([seed, 1]), scene(*stage_of(seed)))


class Stage:
    """Runs on one scene. It remembers what the sound networks gave."""

    def __init__(self, arguments, work, rovers=ROVERS):
        self.scene = scene(*arguments)
        self._scorer = Scorer(self.scene, work)
        self._rovers = rovers
        self._references = {}

    def run(self, faults, hold=()):
        own = self.scene
        since = own.start + round((min(fault.start for fault in faults) + _SETTLING) * MINUTE)
        faulty = frozenset(fault.station for fault in faults)
        self.outcome = own.play(with_faults(own, faults), hold)
        refusals = self.outcome.refusals
        return Run(
            faults,
            self._scorer.score(self._scorer.solve(self.outcome.frames, since, self._rovers), since),
            self._scorer.score(self._reference(faulty), since),
            self._scorer.score(self._reference(frozenset()), since),
            len(own.stations) - len(faulty),
            self.outcome.conditions(since),
            Counter(reason.partition(":")[0] for time, reason in refusals.items() if time >= since),
        )

    def _reference(self, without):
        if without not in self._references:
            frames = self.scene.play(self.scene.without(without)).frames
            self._references[without] = self._scorer.solve(frames, self.scene.start, self._rovers)
        return self._references[without]
