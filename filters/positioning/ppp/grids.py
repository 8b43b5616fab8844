"""A rover's own atmosphere and its σ, from the grids of a stream."""

import math
from collections.abc import Iterable

import numpy as np

from filters.interpolation.atmosphere_prior import AtmospherePrior
from filters.models.troposphere import zenith_delays
from protocols.gnss.geodesy import to_geodetic
from protocols.gnss.grids import AtmosphereGrid
from protocols.gnss.jit import Floats
from protocols.gnss.signals import MODELLED_SATELLITES


def prior_from_grids(grids: Iterable[AtmosphereGrid], position: Floats) -> tuple[AtmospherePrior, int] | None:
    """With the time of its ionosphere. Each system takes one grid, because each has an offset of its own."""
    latitude, longitude, height = to_geodetic(position)
    place = math.degrees(latitude), math.degrees(longitude)
    around = [(grid, weights) for grid in grids if (weights := grid.area.weights(*place)) is not None]
    if not around:
        return None
    around.sort(key=lambda pair: pair[0].time)
    slants = np.full((4, MODELLED_SATELLITES), np.nan)
    zenith = (math.nan, math.nan)
    for grid, weights in {grid.system: (grid, weights) for grid, weights in around}.values():
        slants[0, grid.satellites] = grid.ionosphere[:, weights > 0] @ weights[weights > 0]
        slants[1, grid.satellites] = grid.ionosphere_sigma
    standard = zenith_delays(latitude, height)
    share = standard[0] / zenith_delays(latitude, 0.0)[0]
    for grid, weights in around:
        total = share * grid.hydrostatic + float(grid.wet[weights > 0] @ weights[weights > 0])
        if math.isfinite(total + grid.zenith_sigma):
            zenith = total - sum(standard), grid.zenith_sigma
    return AtmospherePrior(*zenith, *slants), around[-1][0].time
