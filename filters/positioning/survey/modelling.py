"""Subtract the observation model from a survey's links."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from filters.models.antennas import PatternArray
from filters.models.forcing import ForcingArray
from filters.models.link import LINK, LinkRecord, observe
from filters.models.placement import make_site, move_site
from filters.models.satellite import SatelliteArray, SatelliteRecord
from filters.models.site import SiteArray
from filters.models.sky import Sky
from filters.positioning.survey.links import INTERVAL, SurveyLinkArray, SurveyLinkRecord, ionosphere_free
from filters.positioning.survey.schreiber import numbered
from protocols.gnss.ephemeris import Ephemeris, PreciseOrbits
from protocols.gnss.jit import Floats, Ints, kernel
from protocols.gnss.signals import LIGHT_SPEED, MODELLED_SATELLITES
from protocols.gnss.station import Antenna, OceanLoading
from protocols.gnss.time import HOUR

_CODE_PER_MILLISECOND = LIGHT_SPEED / 1000
_EXPIRED = 5 * HOUR  # after an ephemeris's reference time, in every system


class Surroundings(NamedTuple):
    """What the model needs beside the stations' positions."""

    ephemerides: Sequence[tuple[int, Ephemeris]]  # each with the time from which it is known, ascending
    orbits: PreciseOrbits | None
    satellite_antennas: Sequence[Antenna]
    antennas: Sequence[Antenna | None]  # by station
    loading: Sequence[OceanLoading | None]


@kernel
def _subtract(row: SurveyLinkRecord, link: LinkRecord, satellite: SatelliteRecord) -> None:
    row.elevation = link.elevation
    row.azimuth = link.azimuth
    row.mapping = link.mapping
    row.precise = satellite.precise
    for axis in range(3):
        row.direction[axis] = link.direction[axis]
    for i in range(2):
        band = row.band[i]
        row.wavelength[i] = satellite.wavelength[band]
        row.code[i] -= link.range + link.antenna[band] + satellite.group_delay[band]
        row.phase[i] -= link.range + link.antenna[band] + satellite.wavelength[band] * link.windup


@kernel
def _model_epoch(
    rows: SurveyLinkArray,
    rates: Floats,
    sites: SiteArray,
    patterns: PatternArray,
    sky: SatelliteArray,
    forcing: ForcingArray,
    links: SurveyLinkArray,
) -> None:
    for site in sites:
        move_site(site, forcing[0])
    for index, row in enumerate(rows):
        if sky[row.satellite].usable:
            link = links[row.station, row.satellite]
            observe(sites[row.station], patterns[row.station], sky[row.satellite], link)
            _subtract(row, link, sky[row.satellite])
            rates[index] = link.rate


def _medians(values: Floats, group: Ints) -> Floats:
    counts = np.bincount(group)
    return values[np.lexsort((values, group))][np.cumsum(counts) - (counts + 1) // 2]


def _subtract_clocks(links: SurveyLinkArray, rates: Floats) -> None:
    """Move the model to the true moment of reception, and leave values small enough to sum."""
    moment = numbered(links["station"], (links["time"] - links["time"][0]) // INTERVAL)
    clock = _medians(ionosphere_free(links, "code") - rates * links["late"], moment)[moment]
    # The clock is that of the code, which is off by the range's change during the clock's own offset.
    clock = _medians(ionosphere_free(links, "code") - rates * (links["late"] - clock / LIGHT_SPEED), moment)
    model = clock[moment] + rates * (links["late"] - clock[moment] / LIGHT_SPEED)
    links["code"] -= model[:, None]
    links["phase"] -= model[:, None]
    # Some receivers step their clock by milliseconds in the code alone.
    order = np.lexsort((links["time"], links["satellite"], links["station"]))
    follows = np.diff(moment[order], prepend=-2) == 1
    steps = np.zeros(len(links))
    steps[order] = follows * np.diff(links["phase"][order, 0], prepend=0) / _CODE_PER_MILLISECOND
    links["phase"] -= _CODE_PER_MILLISECOND * np.cumsum(np.rint(_medians(steps, moment)))[moment, None]


def modelled(
    observed: SurveyLinkArray, positions: Floats, surroundings: Surroundings, mask: float
) -> SurveyLinkArray:
    """Observed minus modelled, for the links that have an orbit and are higher than `mask` (rad)."""
    sky = Sky(surroundings.satellite_antennas)
    if surroundings.orbits is not None:
        sky.use_precise(surroundings.orbits)
    made = map(make_site, positions, surroundings.antennas, surroundings.loading)
    sites, patterns = map(np.concatenate, zip(*made, strict=True))
    geometry = np.zeros((len(positions), MODELLED_SATELLITES), LINK)
    links = observed.copy()
    rates = np.full(len(observed), np.nan)
    times, starts = np.unique(links["time"], return_index=True)
    waiting = [entry for entry in surroundings.ephemerides if entry[1].toe > times[0] - _EXPIRED][::-1]
    for time, start, end in zip(times.tolist(), starts, [*starts[1:], len(links)], strict=False):
        while waiting and waiting[-1][0] <= time:
            sky.add(waiting.pop()[1])
        sky.update(time)
        _model_epoch(links[start:end], rates[start:end], sites, patterns, sky.table, sky.forcing, geometry)
    keep = np.isfinite(rates + (links["code"] + links["phase"]).sum(axis=1)) & (links["elevation"] > mask)
    links = links[keep]
    if len(links):
        _subtract_clocks(links, rates[keep])
    return links
