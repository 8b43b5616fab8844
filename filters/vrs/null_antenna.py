"""A real station's observations, as a point without an antenna's offsets would have made them."""

import math

import numpy as np

from filters.models.antennas import PatternRecord, add_receiver_delays
from filters.models.satellite import SatelliteArray
from filters.models.site import SiteRecord
from filters.models.vectors import dot, plus, unit, vector
from protocols.gnss.jit import Floats, kernel
from protocols.gnss.observations import ObservationArray
from protocols.gnss.signals import BAND_COUNT, PER_SYSTEM, SIGNAL_BAND


@kernel
def remove_antenna(
    rows: ObservationArray,
    site: SiteRecord,
    pattern: PatternRecord,
    centre: Floats,
    sky: SatelliteArray,
    age: float,
) -> None:
    """Refer `rows` to the point that is `centre` (east, north, up) from the reference point `site`.

    `sky` is `age` seconds old. A satellite that it lacks is left as it is.
    """
    delays = np.zeros(BAND_COUNT)
    for row in rows:
        if row.satellite >= len(sky) or not sky[row.satellite].usable:
            continue
        satellite = sky[row.satellite]
        there = plus(vector(satellite.position), vector(satellite.velocity), age)
        sight = unit(plus(there, vector(site.position), -1.0))
        axes = site.axes
        local = dot(sight, vector(axes[0])), dot(sight, vector(axes[1])), dot(sight, vector(axes[2]))
        azimuth = math.atan2(local[0], local[1]) % math.tau
        elevation = math.asin(min(local[2], 1.0))
        delays.fill(0.0)
        add_receiver_delays(delays, pattern, row.satellite // PER_SYSTEM, azimuth, elevation, local)
        excess = delays[SIGNAL_BAND[row.signal]] + dot(vector(centre), local)
        row.code = row.code - excess
        row.phase = row.phase - excess
