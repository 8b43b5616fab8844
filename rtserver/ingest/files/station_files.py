"""What a file of observations tells of its station, before it is read in earnest."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from filters.positioning.rough_position import RoughPositioner
from protocols.files.kinds import FileKind
from protocols.files.source import Source
from protocols.gnss.ephemeris import Ephemeris, Vector
from protocols.gnss.observations import Epoch
from protocols.gnss.time import SECOND
from rtserver.ingest.files.event_source import Event

_EVENTS_ASKED = 3000  # for a position by code: a cold start's first ephemerides come within that
# The epochs that are tried are at least this far apart, so that fast data give different ones.
_STEP = 20 * SECOND
# The position is the median of this many solutions, so that a few wrong ones do no harm.
_SOLUTIONS = 7
# At most about this many epochs are tried, which bounds the work on a file that gives no solution.
_TRIES = 30


@dataclass(eq=False)
class StationFile:
    kind: FileKind
    source: Source
    events: Callable[[], Generator[Event, None, None]]
    positioner: RoughPositioner
    start: int | None  # its first epoch; a log's may be whole weeks off
    stated: Vector | None  # its first position
    marker: str = ""  # the name that it states
    ours: bool = False  # rtserver wrote it
    name: str = ""  # of its station, once that is settled

    @cached_property
    def located(self) -> Vector | None:
        """By its own codes."""
        epochs: list[Epoch] = []
        with closing(self.events()) as events:
            for event in islice(events, _EVENTS_ASKED):
                if isinstance(event, Ephemeris):
                    self.positioner.add(event)
                elif isinstance(event, Epoch) and (not epochs or event.time - epochs[-1].time >= _STEP):
                    epochs.append(event)
        tried = epochs[:: 1 + len(epochs) // _TRIES]
        found = list(islice(filter(None, map(self.positioner.locate, tried)), _SOLUTIONS))
        if not found:
            return None
        x, y, z = np.median(found, axis=0).tolist()
        return x, y, z

    @property
    def place(self) -> Vector | None:
        return self.stated or self.located

    @cached_property
    def end(self) -> int:
        """This reads the whole file."""
        return max((event.time for event in self.events() if isinstance(event, Epoch)), default=0)
