"""I95, the operator's index of the ionosphere: what 95% of the last hour's gradients stayed under.

A gradient is a satellite's delay on L1 between a baseline's two stations, against the highest satellite on
its datum, over the baseline's length. The unit is ppm, or mm/km.
"""

from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from filters.network.state import DATUM, LinkStateArray
from filters.network.tables import EdgeArray
from protocols.gnss.jit import Floats, Ints
from protocols.gnss.signals import PER_SYSTEM

# Gradients are sampled this often, s, so that the work does not grow with the data rate.
_SPACING = 60.0
# The index is defined over an hour, s.
_SPAN = 3600.0
_MASK = np.radians(15)  # a rover's usual one
_SHORTEST = 10e3  # m; on shorter baselines multipath alone makes 1 ppm
_MOST_EDGES = 200  # enough for a percentile, and a large network's epoch is not held up
# With fewer gradients than this, no 5% of them can lie above the index.
_FEWEST = 20
_BINS = np.arange(1001) / 10  # ppm
# From which index a level holds, and what rovers should expect.
_LEVELS = (
    (8.0, "severe", "many rovers will not fix, and a fix may be wrong"),
    (4.0, "high", "rovers may be slow to fix, and less accurate"),
    (2.0, "moderate", ""),
    (0.0, "quiet", ""),
)


def gradients(edges: EdgeArray, links: LinkStateArray, satellites: Ints) -> Floats:
    """Of one epoch, without their signs."""
    rows = np.flatnonzero(edges["used"] & (edges["length"] >= _SHORTEST))
    rows = rows[:: 1 + len(rows) // _MOST_EDGES]
    found = [np.zeros(0)]
    datums = DATUM[satellites // PER_SYSTEM]
    for datum in np.unique(datums):
        a, b = (links[np.ix_(edges[end][rows], satellites[datums == datum])] for end in "ab")
        usable = a["levelled"] & b["levelled"] & (np.minimum(a["elevation"], b["elevation"]) > _MASK)
        highest = np.arange(len(rows)), (a["elevation"] * usable).argmax(axis=1)
        single = a["ionosphere"] - b["ionosphere"]
        usable[highest] = False
        found.append((np.abs(single - single[highest][:, None]) / edges["length"][rows, None])[usable])
    return 1e6 * np.concatenate(found)


class IonosphereIndex:
    def __init__(self) -> None:
        self._samples: deque[tuple[float, Ints]] = deque()  # times and histograms

    def update(self, edges: EdgeArray, links: LinkStateArray, satellites: Ints, now: float) -> None:
        if self._samples and now - self._samples[-1][0] < _SPACING:
            return
        values = np.minimum(gradients(edges, links, satellites), _BINS[-1])
        self._samples.append((now, np.histogram(values, _BINS)[0]))
        while now - self._samples[0][0] >= _SPAN:
            self._samples.popleft()

    def value(self) -> float | None:
        """None without enough fixed links on baselines that are long enough."""
        counts = sum((histogram for _, histogram in self._samples), np.zeros(1, np.int64)).cumsum()
        return float(_BINS[1 + np.searchsorted(counts, 0.95 * counts[-1])]) if counts[-1] >= _FEWEST else None


def outlook(indices: Iterable[IonosphereIndex]) -> dict[str, Any]:
    """The largest of some networks' indices, its level, and a notice if rovers should expect trouble."""
    worst = max((value for index in indices if (value := index.value()) is not None), default=None)
    if worst is None:
        return {"i95": None, "level": "", "notice": ""}
    level, trouble = next((level, trouble) for least, level, trouble in _LEVELS if worst >= least)
    notice = trouble and f"The ionosphere is disturbed (I95 is {worst:.1f} ppm): {trouble}."
    return {"i95": worst, "level": level, "notice": notice}
