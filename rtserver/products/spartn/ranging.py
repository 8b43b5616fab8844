"""Brings clocks and biases into SPARTN's narrow fields, by changes that no rover can tell from the truth.

With SPARTN's signs a rover sees clock + phase bias − μ·ionosphere + λ·N on a phase, and clock + code bias +
μ·ionosphere on a code. So these are free: a delay moved between a satellite's clock and all its biases, one
moved between its ionosphere and its biases, whole cycles, and what a system's or signal's satellites share.
"""

import math

import numpy as np

from protocols.gnss.jit import Floats, Ints, kernel
from protocols.gnss.signals import MODELLED_SYSTEMS, PER_SYSTEM
from rtserver.products.spartn.tracks import (
    SHARED,
    SLOT_BANDS,
    SLOTS,
    SharedArray,
    SharedRecord,
    TrackArray,
    TrackRecord,
)

_LARGEST_CLOCK = 15.0  # m, a little within its field; the biases carry the rest
_COMFORT = 4.0  # m: a shared offset within this stays, so that as a rule nothing is moved
_LEAST_CONTRAST = 0.3  # in μ: bands as near as E5a and E5b tell nothing of the ionosphere
_SLEW = 0.001  # m/s, so that a receiver can follow it as a bias between its systems and signals


def unsteered_systems() -> SharedArray:
    shared = np.empty(MODELLED_SYSTEMS, SHARED)
    shared["clock"] = np.nan
    shared["code"] = np.nan
    return shared


@kernel
def begin_satellite(track: TrackRecord, shared: SharedRecord, system: int) -> None:
    """At a discontinuity of all its signals: move its code biases' dispersive part to the ionosphere.

    That is told by its first two bands. Further ones hold a receiver's biases, which can be 20 m.
    """
    first = _lowest_band(track, system, np.nan)
    second = _lowest_band(track, system, track.mu[first]) if first >= 0 else -1
    track.ionosphere = 0.0
    if second >= 0:
        difference = _own_code(track, shared, second) - _own_code(track, shared, first)
        track.ionosphere = difference / (track.mu[second] - track.mu[first])


@kernel
def _lowest_band(track: TrackRecord, system: int, unlike: float) -> int:
    """The first filled slot of the lowest band whose μ is not near `unlike`; −1 if there is none."""
    found = -1
    for slot in range(SLOTS):
        apart = math.isnan(unlike) or abs(track.mu[slot] - unlike) > _LEAST_CONTRAST
        lower = found < 0 or SLOT_BANDS[system, slot] < SLOT_BANDS[system, found]
        if math.isfinite(track.code[slot]) and apart and lower:
            found = slot
    return found


@kernel
def _own_code(track: TrackRecord, shared: SharedRecord, slot: int) -> float:
    return float(track.code[slot] - (0.0 if math.isnan(shared.code[slot]) else shared.code[slot]))


@kernel
def is_unsteered(track: TrackRecord, shared: SharedRecord) -> bool:
    """Whether its system, or one of its signals, has not been steered yet."""
    for slot in range(SLOTS):
        if math.isnan(shared.code[slot]) and math.isfinite(track.code[slot]):
            return True
    return math.isnan(shared.clock)


@kernel
def steer(satellites: Ints, tracks: TrackArray, shared: SharedArray, seconds: float) -> None:
    """Follow what each system's clocks and codes share: at once where it is new, and else slowly."""
    ordered = np.empty(PER_SYSTEM)
    most = _SLEW * seconds
    for system in range(MODELLED_SYSTEMS):
        common = shared[system]
        count = 0
        for s in satellites:
            if s // PER_SYSTEM == system:
                count = _insert(ordered, count, tracks[s].clock)
        if count == 0:
            continue
        common.clock = _followed(common.clock, ordered[count // 2], most)
        for slot in range(SLOTS):
            count = 0
            for s in satellites:
                track = tracks[s]
                if s // PER_SYSTEM == system:
                    count = _insert(ordered, count, track.code[slot] - track.mu[slot] * track.ionosphere)
            if count:
                common.code[slot] = _followed(common.code[slot], ordered[count // 2], most)


@kernel
def _insert(ordered: Floats, count: int, value: float) -> int:
    """Into the first `count`, which ascend, unless it is NaN. Returns the new count."""
    if math.isnan(value):
        return count
    at = count
    while at > 0 and ordered[at - 1] > value:
        ordered[at] = ordered[at - 1]
        at -= 1
    ordered[at] = value
    return count + 1


@kernel
def _followed(old: float, median: float, most: float) -> float:
    if math.isnan(old):
        return median if abs(median) > _COMFORT else 0.0
    beyond = median - old - min(max(median - old, -_COMFORT), _COMFORT)
    return old + min(max(beyond, -most), most)


@kernel
def ranged_clock(track: TrackRecord, shared: SharedRecord) -> tuple[float, float]:
    """The one to send, and the excess that the biases must carry."""
    own = track.clock - shared.clock
    kept = min(max(own, -_LARGEST_CLOCK), _LARGEST_CLOCK)
    return kept, own - kept


@kernel
def ranged_code(track: TrackRecord, shared: SharedRecord, slot: int, excess: float) -> float:
    return float(track.code[slot] - track.mu[slot] * track.ionosphere - shared.code[slot] + excess)


@kernel
def ranged_phase(track: TrackRecord, slot: int, excess: float) -> float:
    """Whole cycles are taken off a phase that is new, and stay off until its next discontinuity.

    No yaw is sent, so a rover takes zero, and the phases carry its wind-up.
    """
    wavelength = track.wavelength[slot]
    phase = track.phase[slot] + excess - wavelength * track.yaw + track.mu[slot] * track.ionosphere
    if track.new[slot]:
        track.cycles[slot] = wavelength * np.rint(phase / wavelength)
    return float(phase - track.cycles[slot])
