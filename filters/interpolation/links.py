"""One satellite's slant delays at a point, from its levelled links at the stations round it.

Each station's values hold an offset of its own, per system, and a part of the atmosphere that all its links
share. Where a satellite is levelled at a subset M of the stations F that have the system, the missing ones
still contribute that mean b, so that the offsets cancel between satellites:

    value = w(M)·x + (w(F) − w(M))·b
"""

import math
from typing import TypeAlias

import numpy as np

from filters.interpolation.neighbourhood import (
    DISPERSIVE,
    GEOMETRIC,
    NEIGHBOURS,
    NOISE_GAIN,
    PARTS,
    NeighbourhoodRecord,
    subset,
)
from filters.models.elevation import obliquity
from filters.models.link import LinkRecord
from filters.models.satellite import SatelliteArray
from filters.network.state import DATUM, LinkStateArray, SatelliteStateArray, StationStateArray
from protocols.gnss.jit import Record, Records, kernel, lean_kernel
from protocols.gnss.signals import PER_SYSTEM

# The satellites of one system, with those that share its DATUM, that the network has corrections for.
CANDIDATES = np.dtype([("count", "i8"), ("satellites", "i8", PER_SYSTEM)], align=True)
CandidatesRecord: TypeAlias = Record
CandidatesArray: TypeAlias = Records

# What the neighbours have of one system at one epoch.
SYSTEM_VIEW = np.dtype(
    [
        ("count", "i8"),
        ("satellites", "i8", PER_SYSTEM),  # those levelled at a neighbour
        ("masks", "i8", PER_SYSTEM),  # and at which
        ("everyone", "i8"),  # F
        ("links", "i8", NEIGHBOURS),  # how many each neighbour has
        ("means", "f8", (PARTS, NEIGHBOURS)),  # b
        ("common", "f8", PARTS),  # w(F)·b
        ("best", "f8", PARTS),  # the `field` of F
        ("zenith", "f8"),  # delay at the point
    ],
    align=True,
)
SystemViewRecord: TypeAlias = Record
SystemViewArray: TypeAlias = Records

LINK_ESTIMATE = np.dtype(
    [
        ("value", "f8", PARTS),  # ionosphere, and the rest with the zenith delay mapped; m
        ("field", "f8", PARTS),  # variance from the atmosphere between the stations, at a scale of one
        ("best", "f8", PARTS),  # the same, were the satellite levelled at all of F
        ("ideal", "f8", PARTS),  # or at every neighbour
        ("noise", "f8", PARTS),  # variance from the stations' noise
    ],
    align=True,
)
LinkEstimateRecord: TypeAlias = Record
LinkEstimateArray: TypeAlias = Records


@kernel
def list_candidates(
    satellites: SatelliteStateArray, sky: SatelliteArray, candidates: CandidatesArray
) -> None:
    """Fill `candidates`, a row per system. Satellites stand in the row of their DATUM."""
    for listed in candidates:
        listed.count = 0
    for satellite in range(len(candidates) * PER_SYSTEM):
        listed = candidates[DATUM[satellite // PER_SYSTEM]]
        if satellites[satellite].stations > 0 and sky[satellite].usable and listed.count < PER_SYSTEM:
            listed.satellites[listed.count] = satellite
            listed.count += 1


@lean_kernel
def view_system(
    hood: NeighbourhoodRecord,
    stations: StationStateArray,
    links: LinkStateArray,
    candidates: CandidatesRecord,
    view: SystemViewRecord,
) -> None:
    """Fill `view` for one system's `candidates`."""
    for i in range(hood.count):
        view.links[i] = 0
    view.count = 0
    for k in range(candidates.count):
        satellite = candidates.satellites[k]
        mask = 0
        for i in range(hood.count):
            if links[hood.rows[i], satellite].levelled:
                mask |= 1 << i
                view.links[i] += 1
        if mask:
            view.satellites[view.count] = satellite
            view.masks[view.count] = mask
            view.count += 1
    if view.count == 0:
        return
    _measure_means(hood, links, view)
    entry = subset(hood, view.everyone)
    for part in range(PARTS):
        view.best[part] = hood.field[entry, part]
        view.common[part] = 0.0
        for i in range(hood.count):
            view.common[part] += hood.weights[entry, part, i] * view.means[part, i]
    view.zenith = 0.0
    for i in range(hood.count):
        view.zenith += hood.zenith_weights[i] * stations[hood.rows[i]].zenith


@lean_kernel
def _measure_means(hood: NeighbourhoodRecord, links: LinkStateArray, view: SystemViewRecord) -> None:
    """Each neighbour against the one with most links. One that shares no satellite with it is masked out."""
    anchor = 0
    for i in range(hood.count):
        if view.links[i] > view.links[anchor]:
            anchor = i
    view.everyone = 0
    for i in range(hood.count):
        both = 1 << i | 1 << anchor
        total = 0.0
        dispersive = 0.0
        geometric = 0.0
        for k in range(view.count):
            if view.masks[k] & both == both:
                here = links[hood.rows[i], view.satellites[k]]
                there = links[hood.rows[anchor], view.satellites[k]]
                weight = here.elevation**2
                total += weight
                dispersive += weight * (np.float64(here.ionosphere) - there.ionosphere)
                geometric += weight * (np.float64(here.residual) - there.residual)
        view.means[DISPERSIVE, i] = dispersive / total if total > 0 else 0.0
        view.means[GEOMETRIC, i] = geometric / total if total > 0 else 0.0
        if total > 0:
            view.everyone |= 1 << i
    for k in range(view.count):
        view.masks[k] &= view.everyone


@lean_kernel
def estimate_link(
    hood: NeighbourhoodRecord,
    links: LinkStateArray,
    view: SystemViewRecord,
    k: int,
    sight: LinkRecord,
    out: LinkEstimateRecord,
) -> None:
    """The k-th satellite of `view`, whose mask is not empty, seen at the elevation and mapping of `sight`."""
    satellite = view.satellites[k]
    mask = view.masks[k]
    entry = subset(hood, mask)
    dispersive = view.common[DISPERSIVE]
    geometric = view.common[GEOMETRIC] + sight.mapping * view.zenith
    dispersive_noise = 0.0
    geometric_noise = 0.0
    for i in range(hood.count):
        if mask >> i & 1:
            link = links[hood.rows[i], satellite]
            u = hood.weights[entry, DISPERSIVE, i]
            v = hood.weights[entry, GEOMETRIC, i]
            dispersive += u * (link.ionosphere - view.means[DISPERSIVE, i])
            geometric += v * (link.residual - view.means[GEOMETRIC, i])
            dispersive_noise += (u * link.sigma) ** 2
            geometric_noise += (v * link.sigma) ** 2
    out.value[DISPERSIVE] = dispersive
    out.value[GEOMETRIC] = geometric
    out.noise[DISPERSIVE] = NOISE_GAIN[DISPERSIVE] * dispersive_noise
    out.noise[GEOMETRIC] = NOISE_GAIN[GEOMETRIC] * geometric_noise
    # Real errors grow towards the horizon more slowly than a thin shell's, and faster than the wet mapping.
    secant = obliquity(sight.elevation)
    slant = secant * math.sqrt(secant)
    wet = sight.mapping**3
    for part in range(PARTS):
        factor, height = (slant, 0.0) if part == DISPERSIVE else (wet, hood.height_variance)
        out.field[part] = factor * (hood.field[entry, part] + height)
        out.best[part] = factor * (view.best[part] + height)
        out.ideal[part] = factor * (hood.ideal[part] + height)
