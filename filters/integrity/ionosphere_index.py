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
from protocols.gnss.jit import Floats, Ints, kernel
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
    found = np.empty(len(rows) * len(satellites))
    return found[: _fill_gradients(edges, rows, links, satellites, found)]


@kernel
def _fill_gradients(
    edges: EdgeArray, rows: Ints, links: LinkStateArray, satellites: Ints, found: Floats
) -> int:
    count = 0
    for row in rows:
        a = links[edges[row].a]
        b = links[edges[row].b]
        for datum in range(len(DATUM)):
            highest = -1
            for s in satellites:
                if _counts(a, b, s, datum) and (highest < 0 or a[s].elevation > a[highest].elevation):
                    highest = s
            for s in satellites:
                if s != highest and _counts(a, b, s, datum):
                    single = a[s].ionosphere - b[s].ionosphere
                    reference = a[highest].ionosphere - b[highest].ionosphere
                    found[count] = 1e6 * (abs(single - reference) / edges[row].length)
                    count += 1
    return count


@kernel
def _counts(a: LinkStateArray, b: LinkStateArray, s: int, datum: int) -> bool:
    """Whether a satellite is on this datum, and both stations have it levelled above the mask."""
    if DATUM[s // PER_SYSTEM] != datum or not (a[s].levelled and b[s].levelled):
        return False
    return bool(min(a[s].elevation, b[s].elevation) > _MASK)


class IonosphereIndex:
    def __init__(self) -> None:
        self._samples: deque[tuple[float, Ints]] = deque()  # times and histograms

    def update(self, edges: EdgeArray, links: LinkStateArray, satellites: Ints, now: float) -> None:
        if self._samples and now - self._samples[-1][0] < _SPACING:
            return
        # The last bin also takes all that lies beyond it.
        bins = _BINS[1:-1].searchsorted(gradients(edges, links, satellites), "right")
        self._samples.append((now, np.bincount(bins, minlength=len(_BINS) - 1)))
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
