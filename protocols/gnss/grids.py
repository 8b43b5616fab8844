"""An atmosphere that is given on grids of latitude and longitude."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocols.gnss.jit import Floats, Ints
from protocols.gnss.signals import REFERENCE_FREQUENCY

TECU = 40.3e16 / REFERENCE_FREQUENCY**2  # m of delay at that frequency


class Area(NamedTuple):
    """A grid, in degrees. Its nodes count from the north-west corner eastwards, row after row."""

    number: int
    north: float
    west: float
    rows: int
    columns: int
    row_spacing: float
    column_spacing: float

    def nodes(self) -> Floats:
        """The latitude and longitude of each."""
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        return np.column_stack(
            [self.north - row * self.row_spacing, self.west + column * self.column_spacing]
        )

    def weights(self, latitude: float, longitude: float) -> Floats | None:
        """Of each node in a bilinear interpolation; None outside."""
        down = (self.north - latitude) / self.row_spacing
        across = (longitude - self.west) % 360 / self.column_spacing
        if not (0 <= down <= self.rows - 1 and across <= self.columns - 1):
            return None
        by_row = np.maximum(1 - abs(np.arange(self.rows) - down), 0)
        return np.outer(by_row, np.maximum(1 - abs(np.arange(self.columns) - across), 0)).ravel()


@dataclass(frozen=True, slots=True)
class AtmosphereGrid:
    """One area's delays for one system, m. NaN stands for none, and for a σ that is not known."""

    time: int
    area: Area
    system: int
    hydrostatic: float  # at the zenith, from the ellipsoid up
    wet: Floats  # at the zenith, from the ground up, (nodes,). Both go with Niell's mapping functions.
    zenith_sigma: float
    satellites: Ints
    ionosphere: Floats  # (satellites, nodes): slant, at REFERENCE_FREQUENCY, with an offset common to all
    ionosphere_sigma: Floats  # (satellites,)
    issue: int = 0  # of the corrections that it goes with
