"""A station's code and phase noise, learnt link by link while the network runs.

These are the condition equations of two equally weighted bands, solved in closed form. Samples are taken
half a minute apart whatever the data rate, so that slow multipath counts at 1 Hz as it does at 30 s.
"""

import math
from typing import TypeAlias

import numpy as np

from protocols.gnss.jit import Record, Records, kernel

# Samples are this far apart, s, so that slow multipath counts at any data rate.
_SPACING = 30.0
# A sample may come this much early, s, since time tags are not exactly on whole seconds.
_TOLERANCE = 0.5
_LONGEST_SPACING = 130.0  # s; after a longer gap the ionosphere is no longer a line
_CODE_MEMORY = 20  # samples: ten minutes, longer than most multipath lasts
_STATION_MEMORY = 2000.0  # samples: one to two hours of one system
# The first estimates count as this many samples, so that the station's own soon outweigh them.
_PRIOR_SAMPLES = 10.0
_CLIP = 3.5**2  # one sample counts as at most this many variances, so an outlier barely moves the estimate
# The σ to start from, m, which are those of an ordinary geodetic receiver.
_FIRST_CODE = 0.3
_FIRST_PHASE = 0.001
# The least σ, m. The network weights a station by its noise, so none may seem perfect.
_LEAST_CODE = 0.03
_LEAST_PHASE = 0.0002

# One link's recent past. All zeros is an empty one; set `samples` to 0 at a slip or a change of signal.
NOISE_TRACK = np.dtype(
    [("seconds", "f8", 2), ("phase", "f8", 2), ("code_mean", "f8"), ("samples", "i8")], align=True
)
NoiseTrackRecord: TypeAlias = Record
# Variances of one observation whose `factor` is 1, m², and the samples behind them.
NOISE = np.dtype(
    [("code", "f8"), ("phase", "f8"), ("code_samples", "f8"), ("phase_samples", "f8")], align=True
)
NoiseRecord: TypeAlias = Record
NoiseArray: TypeAlias = Records


def initial_noise(shape: int | tuple[int, ...]) -> NoiseArray:
    """Estimates that start from an ordinary geodetic receiver's."""
    return np.full(shape, np.array((_FIRST_CODE**2, _FIRST_PHASE**2, _PRIOR_SAMPLES, _PRIOR_SAMPLES), NOISE))


@kernel
def _averaged(variance: float, samples: float, square: float, least: float) -> float:
    return max(variance + (min(square, _CLIP * variance) - variance) / samples, least * least)


@kernel
def _learn_code(noise: NoiseRecord, track: NoiseTrackRecord, misclosure: float, factor: float) -> None:
    """τ is a constant: the hardware delays and the ambiguities."""
    if track.samples == 0:
        track.code_mean = misclosure
        return
    known = min(track.samples, _CODE_MEMORY)
    surprise = misclosure - track.code_mean
    track.code_mean += surprise / (known + 1)
    noise.code_samples = min(noise.code_samples + 1, _STATION_MEMORY)
    square = surprise * surprise / (2 * (1 + 1 / known) * factor)
    noise.code = _averaged(noise.code, noise.code_samples, square, _LEAST_CODE)


@kernel
def _learn_phase(
    noise: NoiseRecord, track: NoiseTrackRecord, seconds: float, misclosure: float, factor: float
) -> None:
    """τ is a line through three epochs, which takes up the ionosphere's drift."""
    reach = (seconds - track.seconds[1]) / (track.seconds[1] - track.seconds[0])
    surprise = misclosure - (1 + reach) * track.phase[1] + reach * track.phase[0]
    noise.phase_samples = min(noise.phase_samples + 1, _STATION_MEMORY)
    square = surprise * surprise / (2 * (1 + (1 + reach) ** 2 + reach * reach) * factor)
    noise.phase = _averaged(noise.phase, noise.phase_samples, square, _LEAST_PHASE)


@kernel
def learn_noise(
    noise: NoiseRecord, track: NoiseTrackRecord, seconds: float, code: float, phase: float, factor: float
) -> None:
    """Take in one link at one epoch.

    `code` and `phase` are first band minus second band (m), `seconds` is any steady time, and `factor` is
    the link's variance over that of a link at the zenith.
    """
    waited = seconds - track.seconds[1]
    if (track.samples > 0 and 0 <= waited < _SPACING - _TOLERANCE) or not math.isfinite(code + phase):
        return
    if not 0 < waited < _LONGEST_SPACING:
        track.samples = 0
    # The ionosphere delays the code as much as it advances the phase, so their sum is free of it.
    _learn_code(noise, track, code + phase, factor)
    if track.samples >= 2:
        _learn_phase(noise, track, seconds, phase, factor)
    track.seconds[0] = track.seconds[1]
    track.seconds[1] = seconds
    track.phase[0] = track.phase[1]
    track.phase[1] = phase
    track.samples += 1
