"""Each receiver's GLONASS phase bias per channel, from the differences that the baselines have found."""

import math

import numpy as np

from filters.network.tables import Graph, Links
from protocols.gnss.jit import Floats, Ints, kernel, lean_kernel
from protocols.gnss.signals import BAND_FREQUENCY, CHANNEL_SPACING, GLONASS, LIGHT_SPEED

_TIME = 120.0
# How the wavelength changes with the channel: an edge's integer datum times this looks like a slope.
_WAVELENGTH_SLOPE = -LIGHT_SPEED * CHANNEL_SPACING[GLONASS, :2] / BAND_FREQUENCY[GLONASS, :2] ** 2
_WORST_ALIGNMENT = 0.006


@lean_kernel
def _neighbours(links: Links, graph: Graph, band: int, sums: Floats) -> None:
    """By station: the weighted sum of the slopes that its neighbours imply, and the sum of the weights."""
    sums.fill(0.0)
    for index, edge in enumerate(graph.edges):
        baseline = graph.baselines[index, GLONASS]
        difference = baseline.glonass_ifb[band] - edge.datum[band] * _WAVELENGTH_SLOPE[band]
        if not (edge.used and baseline.updates > 0 and math.isfinite(difference)):
            continue
        weight = 1 / (baseline.glonass_ifb_variance + 1e-8)
        for own, other, sign in ((edge.a, edge.b, 1), (edge.b, edge.a, -1)):
            if math.isfinite(links.receivers[other].glonass_ifb[band]):
                sums[own, 0] += weight * (links.receivers[other].glonass_ifb[band] + sign * difference)
                sums[own, 1] += weight


@lean_kernel
def _first_levelled(links: Links, satellites: Ints, band: int) -> int:
    for station in range(len(links.receivers)):
        for number in satellites:
            if links.tracks[station, number].carriers[band].levelled:
                return station
    return -1


@kernel
def _align(links: Links, satellites: Ints) -> None:
    """Make the slope of most receivers the zero, for that is what rovers know as aligned."""
    known = above = below = 0
    nearest = np.zeros(2)
    for receiver in links.receivers:
        known += math.isfinite(receiver.glonass_ifb[0])
        above += receiver.glonass_ifb[0] > _WORST_ALIGNMENT
        below += receiver.glonass_ifb[0] < -_WORST_ALIGNMENT
    if 2 * max(above, below) <= known:
        return
    for receiver in links.receivers:
        slope = receiver.glonass_ifb[0] if above > below else -receiver.glonass_ifb[0]
        if slope > _WORST_ALIGNMENT and (nearest[0] == 0 or slope < abs(nearest[0])):
            nearest[0] = nearest[1] = receiver.glonass_ifb[0]
    for receiver in links.receivers:
        receiver.glonass_ifb[0] -= nearest[0]
        receiver.glonass_ifb[1] -= nearest[1]
    for number in satellites:  # every phase moves, so every satellite starts afresh
        links.transmitters[number].bias[0] = links.transmitters[number].bias[1] = np.nan


@kernel
def follow_slopes(links: Links, graph: Graph, satellites: Ints, elapsed: float) -> None:
    sums, gain = np.empty((len(links.receivers), 2)), 0.5 * (1 - math.exp(-elapsed / _TIME))
    for band in range(2):
        known = False
        for receiver in links.receivers:
            known = known or math.isfinite(receiver.glonass_ifb[band])
        first = -1 if known else _first_levelled(links, satellites, band)
        if first >= 0:
            links.receivers[first].glonass_ifb[band] = 0.0
        _neighbours(links, graph, band, sums)
        for station, receiver in enumerate(links.receivers):
            if sums[station, 1] > 0:
                implied, slope = sums[station, 0] / sums[station, 1], receiver.glonass_ifb[band]
                receiver.glonass_ifb[band] = (
                    implied if math.isnan(slope) else slope + gain * (implied - slope)
                )
    _align(links, satellites)
