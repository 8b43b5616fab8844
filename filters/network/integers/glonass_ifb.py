"""Each receiver's GLONASS phase bias per channel, from the differences that the baselines have found.

Differences leave the zero open. Rovers expect it where phase and code agree, and only stations whose own
code-phase bias is known can tell where that is.
"""

import math

import numpy as np

from filters.network.tables import BY_MAKE, STATED, UNSTATED, Graph, Links, median
from protocols.gnss.jit import Floats, Ints, kernel, lean_kernel
from protocols.gnss.signals import (
    BAND_FREQUENCY,
    CHANNEL_SPACING,
    GLONASS,
    LIGHT_SPEED,
    SIGNAL_COUNT,
    SIGNAL_INDEX,
    SIGNAL_SYSTEM,
)
from protocols.gnss.station import GlonassBiases

# s over which a station's slope follows its neighbours'. Shorter would settle sooner, but pass the baselines'
# noise on to the rovers' phases.
_TIME = 120.0
_LEAST_VARIANCE = 1e-8  # (m a channel)², so that no one baseline gets all the weight
# How the wavelength changes with the channel: an edge's integer datum times this looks like a slope.
_WAVELENGTH_SLOPE = -LIGHT_SPEED * CHANNEL_SPACING[GLONASS, :2] / BAND_FREQUENCY[GLONASS, :2] ** 2
_WORST_ALIGNMENT = 0.003  # m a channel: a tenth of a cycle between the middle channel and the outermost
# Code less phase, m, as receivers of these makes state it in 1230, by the start of their IGS names.
_BIAS_BY_MAKE = {"TRIMBLE": 19.06, "LEICA": -71.94, "SEPT POLARX5": 0.0}


def glonass_alignment(stated: GlonassBiases | None, receiver: str) -> tuple[Floats, int]:
    """What to add to a station's phases, by signal; and whether that is STATED, BY_MAKE or UNSTATED."""
    alignment = np.zeros(SIGNAL_COUNT)
    if stated and not stated.placeholder:
        for code, bias in stated.biases.items():
            alignment[SIGNAL_INDEX[GLONASS, code]] = 0.0 if stated.aligned else bias
        return alignment, STATED
    for make, bias in _BIAS_BY_MAKE.items():
        if receiver.upper().startswith(make):
            return np.where(SIGNAL_SYSTEM == GLONASS, bias, 0.0), BY_MAKE
    return alignment, UNSTATED


@lean_kernel
def _neighbours(links: Links, graph: Graph, band: int, sums: Floats) -> None:
    """By station: the weighted sum of the slopes that its neighbours imply, and the sum of the weights."""
    sums.fill(0.0)
    for index, edge in enumerate(graph.edges):
        baseline = graph.baselines[index, GLONASS]
        difference = baseline.glonass_ifb[band] - edge.datum[band] * _WAVELENGTH_SLOPE[band]
        if not (edge.used and baseline.updates > 0 and math.isfinite(difference)):
            continue
        weight = 1 / (baseline.glonass_ifb_variance + _LEAST_VARIANCE)
        for own, other, sign in ((edge.a, edge.b, 1), (edge.b, edge.a, -1)):
            if math.isfinite(links.receivers[other].glonass_ifb[band]):
                sums[own, 0] += weight * (links.receivers[other].glonass_ifb[band] + sign * difference)
                sums[own, 1] += weight


@lean_kernel
def _first_levelled(links: Links, satellites: Ints, band: int) -> int:
    """The most trusted station with a levelled link, or -1."""
    best = -1
    for station, receiver in enumerate(links.receivers):
        if best < 0 or receiver.glonass_trust > links.receivers[best].glonass_trust:
            for number in satellites:
                if links.tracks[station, number].carriers[band].levelled:
                    best = station
    return best


@kernel
def _anchors(links: Links) -> Floats:
    """By band, the slopes of the most trusted stations."""
    slopes = np.empty((2, len(links.receivers)))
    count = 0
    trust = UNSTATED + 1
    for receiver in links.receivers:
        known = math.isfinite(receiver.glonass_ifb[0] + receiver.glonass_ifb[1])
        if known and receiver.glonass_trust >= trust:
            if receiver.glonass_trust > trust:  # it outranks all that were found before
                count = 0
            trust = receiver.glonass_trust
            slopes[0, count] = receiver.glonass_ifb[0]
            slopes[1, count] = receiver.glonass_ifb[1]
            count += 1
    return slopes[:, :count]


@kernel
def _align(links: Links, satellites: Ints, gain: float) -> None:
    """Steer the zero to the anchors' median, if most of them agree. With no anchor it stays what it was."""
    slopes = _anchors(links)
    count = slopes.shape[1]
    zeros = median(slopes[0], count), median(slopes[1], count)
    aligned = False
    if count > 0:
        agreeing = 0
        for slope in slopes[0]:
            if abs(slope - zeros[0]) <= _WORST_ALIGNMENT:
                agreeing += 1
        aligned = 2 * agreeing > count
    else:
        for receiver in links.receivers:
            if receiver.glonass_aligned and math.isfinite(receiver.glonass_ifb[0]):
                aligned = True
    for receiver in links.receivers:
        receiver.glonass_aligned = aligned and math.isfinite(receiver.glonass_ifb[0])
    if not aligned:
        return
    if abs(zeros[0]) > _WORST_ALIGNMENT:
        # The zero is too far off to creep there. Every phase steps, so the satellites' biases start afresh.
        gain = 1.0
        for number in satellites:
            links.transmitters[number].bias[0] = np.nan
            links.transmitters[number].bias[1] = np.nan
    for receiver in links.receivers:
        for band in range(2):
            receiver.glonass_ifb[band] -= zeros[band] * gain


@kernel
def follow_slopes(links: Links, graph: Graph, satellites: Ints, elapsed: float) -> None:
    sums = np.empty((len(links.receivers), 2))
    gain = 0.5 * (1 - math.exp(-elapsed / _TIME))  # a half, because both ends of an edge move
    for band in range(2):
        known = False
        for receiver in links.receivers:
            if math.isfinite(receiver.glonass_ifb[band]):
                known = True
        first = -1 if known else _first_levelled(links, satellites, band)
        if first >= 0:  # a new zero, for which nobody has vouched yet
            links.receivers[first].glonass_ifb[band] = 0.0
            for receiver in links.receivers:
                receiver.glonass_aligned = False
        _neighbours(links, graph, band, sums)
        for station, receiver in enumerate(links.receivers):
            if sums[station, 1] > 0:
                implied = sums[station, 0] / sums[station, 1]
                slope = receiver.glonass_ifb[band]
                receiver.glonass_ifb[band] = (
                    implied if math.isnan(slope) else slope + gain * (implied - slope)
                )
    _align(links, satellites, gain)
