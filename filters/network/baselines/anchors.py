"""The origin of a baseline filter's integers.

The clock of each band makes only differences between satellites observable. So one ambiguity a band, the
anchor, takes an arbitrary integer; the others are then double differences against it.
"""

import numpy as np

from filters.network.baselines.fixing import hold, is_guest
from filters.network.baselines.states import AMBIGUITY, SLOPE, BaselineWork, Ends, doubt_slopes
from filters.network.tables import FLOAT, is_fixed, is_held
from protocols.gnss.jit import Bools, lean_kernel
from protocols.gnss.signals import BAND_COUNT

# s after which an anchor is replaced if no other satellite has fixed against it. Against a sound anchor,
# one does so sooner even in an ionospheric storm.
_PATIENCE = 900.0
# (m a channel)². A new anchor shifts all GLONASS integers by whole cycles. The wavelengths differ by
# channel, so the shift looks like a small change of the slope.
_NEW_ANCHOR_SLOPE_VARIANCE = 0.001**2


@lean_kernel
def _set_anchor(work: BaselineWork, ends: Ends, anchor: int, band: int) -> None:
    """Turn the band's floats into differences against one of them, plus that one's nearest integer."""
    x = work.x
    p = work.p
    n = work.size[0]
    pivot = work.where[anchor, AMBIGUITY + band]
    pair = ends.pairs[anchor]
    integer = (
        pair.integer[band] if is_fixed(pair, ends.a[anchor], ends.b[anchor], band) else np.rint(x[pivot])
    )
    for number in ends.satellites:
        state = work.where[number, AMBIGUITY + band]
        if state >= 0 and state != pivot:
            x[state] += integer - x[pivot]
            for j in range(n):
                p[state, j] -= p[pivot, j]
            p[state, state] -= p[state, pivot]
            for j in range(n):
                p[j, state] = p[state, j]
    p[pivot, pivot] = 0.0
    if band < 2:
        p[SLOPE + band, SLOPE + band] += _NEW_ANCHOR_SLOPE_VARIANCE
    hold(work, ends, anchor, band, integer)


@lean_kernel
def keep_anchors(work: BaselineWork, ends: Ends, observed: Bools, now: float) -> None:
    """Anchor each band that has no held ambiguity on its highest satellite."""
    most = 0
    stale = now - ends.baseline.anchored > _PATIENCE
    for band in range(BAND_COUNT):
        fixed = 0
        anchor = -1
        highest = -1
        for number in ends.satellites:
            if is_fixed(ends.pairs[number], ends.a[number], ends.b[number], band):
                fixed += 1
            if is_held(ends.pairs[number], ends.a[number], ends.b[number], band):
                anchor = number
            elif observed[number] and work.where[number, AMBIGUITY + band] >= 0:
                # The satellites come highest first, so a later one is preferred only to a guest.
                better = highest < 0 or (is_guest(ends, highest) and not is_guest(ends, number))
                if better:
                    highest = number
        most = max(most, fixed)
        if stale and most == 1 and anchor >= 0 and highest >= 0:
            # Nothing fixes against this anchor. It may be half a cycle off, or a GLONASS bias is misstated.
            ends.pairs[anchor].fixed[band] = FLOAT
            anchor = -1
            if band == 0:
                doubt_slopes(work)
        if anchor < 0 and highest >= 0:
            _set_anchor(work, ends, highest, band)
    if most != 1 or stale:
        ends.baseline.anchored = now
