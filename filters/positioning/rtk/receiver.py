"""One receiver's observations with the model taken off."""

from typing import TypeAlias

import numpy as np

from filters.models.antennas import PatternArray
from filters.models.forcing import ForcingArray
from filters.models.link import LINK, LinkArray, observe
from filters.models.placement import make_site, move_site, place_site
from filters.models.satellite import SatelliteArray
from filters.models.site import SiteArray
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats, Records, kernel
from protocols.gnss.observations import HALF_CYCLE, SLIP, Epoch, ObservationArray, ObservationRecord
from protocols.gnss.signals import (
    BAND_COUNT,
    GLONASS,
    LIGHT_SPEED,
    MODELLED_SATELLITES,
    PER_SYSTEM,
    SIGNAL_BAND,
)
from protocols.gnss.station import Antenna, OceanLoading
from protocols.gnss.time import SECOND

NO_SIGNAL = -1
# Observed minus modelled, m, on each band's best signal that has both a code and a phase.
REDUCED_OBSERVATION = np.dtype(
    [
        ("code", "f8", BAND_COUNT),
        ("phase", "f8", BAND_COUNT),
        ("signal", "i8", BAND_COUNT),
        ("slipped", "u1", BAND_COUNT),
        ("elevation", "f8"),
        ("direction", "f8", 3),
    ]
)
ReducedObservationArray: TypeAlias = Records


class RtkReceiver:
    def __init__(
        self, point: Vector, antenna: Antenna | None = None, loading: OceanLoading | None = None
    ) -> None:
        """`point` is the antenna reference point."""
        self._sites, self._patterns = make_site(point, antenna, loading)
        self._links = np.zeros(MODELLED_SATELLITES, LINK)

    @property
    def position(self) -> Floats:
        return self._sites["position"][0].copy()

    def move_to(self, position: Floats) -> None:
        place_site(self._sites[0], position)

    def reduce(
        self, epoch: Epoch, time: int, sky: SatelliteArray, forcing: ForcingArray
    ) -> ReducedObservationArray:
        """By satellite. `sky` and `forcing` are for `time`, within milliseconds of the epoch."""
        move_site(self._sites[0], forcing[0])
        return reduce_epoch(epoch, time, self._sites, self._patterns, sky, self._links)


def reduce_epoch(
    epoch: Epoch, time: int, site: SiteArray, pattern: PatternArray, sky: SatelliteArray, links: LinkArray
) -> ReducedObservationArray:
    """For a site, with its tides at `time`, and a pattern, each as an array of one.

    `links` has a row for each satellite, in which the wind-up continues from the last call.
    """
    reduced = np.zeros(MODELLED_SATELLITES, REDUCED_OBSERVATION)
    late = (epoch.time - time) / SECOND
    _reduce(np.ascontiguousarray(epoch.rows), late, site, pattern, sky, links, reduced)
    return reduced


@kernel
def _is_usable(row: ObservationRecord, sky: SatelliteArray) -> bool:
    """GLONASS is left out: each satellite has its own wavelength, so its integers do not difference away."""
    if row.satellite >= MODELLED_SATELLITES or row.satellite // PER_SYSTEM == GLONASS:
        return False
    return sky[row.satellite].usable and np.isfinite(row.code + row.phase) and not row.flags & HALF_CYCLE


@kernel
def _reduce(
    rows: ObservationArray,
    late: float,
    site: SiteArray,
    pattern: PatternArray,
    sky: SatelliteArray,
    links: LinkArray,
    reduced: ReducedObservationArray,
) -> None:
    for own in reduced:
        own.signal.fill(NO_SIGNAL)
    clock = 0.0
    count = 0
    observed = -1
    for index in range(len(rows)):
        row = rows[index]
        if _is_usable(row, sky) and row.satellite != observed:
            observed = row.satellite
            observe(site[0], pattern[0], sky[observed], links[observed])
            clock = clock + row.code - links[observed].range
            count = count + 1
    # The tag is a reading of the receiver's clock, which may be a millisecond off.
    late -= clock / max(count, 1) / LIGHT_SPEED
    for index in range(len(rows)):
        row = rows[index]
        if not _is_usable(row, sky):
            continue
        link = links[row.satellite]
        own = reduced[row.satellite]
        band = SIGNAL_BAND[row.signal]
        if own.signal[band] == NO_SIGNAL or row.signal < own.signal[band]:
            model = link.range + link.rate * late + link.antenna[band]
            own.signal[band] = row.signal
            own.elevation = link.elevation
            own.code[band] = row.code - model
            own.slipped[band] = row.flags & SLIP
            own.phase[band] = row.phase - model - sky[row.satellite].wavelength[band] * link.windup
            for axis in range(3):
                own.direction[axis] = link.direction[axis]
