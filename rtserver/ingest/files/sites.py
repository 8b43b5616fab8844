"""Keeps a station's data to one place, where a log goes on with another station's."""

import math

from filters.positioning.rough_position import RoughPositioner
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import on_earth
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Position

SAME_SITE = 500.0  # m; a header's position may be a hundred metres off


class SiteGuard:
    """A jump of the stated position is believed unless the codes refute it: a default may have been mended.

    Where they cannot tell, a `listed` station stays, since the list overrides what it states.
    """

    def __init__(self, positioner: RoughPositioner, listed: bool) -> None:
        self.away = 0.0  # m from its site, at the latest position; zero while it is there
        self._positioner = positioner
        self._listed = listed
        self._site: Vector | None = None
        self._first: Epoch | None = None

    def admits(self, epoch: Epoch, position: Position | None) -> bool:
        """`position` has come since the last epoch."""
        self._first = self._first or epoch
        if position and not position.virtual and on_earth(point := position.reference_point):
            jump = math.dist(self._site or point, point)
            self.away = jump if jump > SAME_SITE and self._has_moved(self._first, epoch) else 0.0
            self._site = self._site if self.away else point
        return not self.away

    def _has_moved(self, first: Epoch, epoch: Epoch) -> bool:
        before = self._positioner.locate(first)
        now = self._positioner.locate(epoch)
        return math.dist(before, now) > SAME_SITE if before and now else not self._listed
