"""Brings clocks and biases into SPARTN's narrow fields, by changes that no rover can tell from the truth.

With SPARTN's signs a rover sees clock + phase bias − μ·ionosphere + λ·N on a phase, and clock + code bias +
μ·ionosphere on a code. So these are free: a delay moved between a satellite's clock and all its biases, one
moved between its ionosphere and its biases, whole cycles, and what a system's or signal's satellites share.
"""

import math

import numpy as np

from protocols.gnss.jit import Bools, Floats, Ints
from protocols.gnss.signals import MODELLED_SATELLITES, MODELLED_SYSTEMS, PER_SYSTEM

SLOTS = 7  # the most signals of a system
_LARGEST_CLOCK = 15.0  # m; the biases carry the rest
_COMFORT = 4.0  # m: a shared offset within this stays, so that as a rule nothing is moved
_LEAST_CONTRAST = 0.3  # in μ: bands as near as E5a and E5b tell nothing of the ionosphere
_SLEW = 0.001  # m/s, so that a receiver can follow it as a bias between its systems and signals


class Ranging:
    """Arrays have a row for each of `satellites`, and a column for each slot, with NaN for no signal."""

    def __init__(self) -> None:
        self.ionosphere = np.zeros(MODELLED_SATELLITES)  # to be added to the network's
        self._cycles = np.zeros((MODELLED_SATELLITES, SLOTS))  # m
        self._shared = np.full((MODELLED_SYSTEMS, 1 + SLOTS), np.nan)  # of the clocks, then of each code

    def begin_satellite(self, satellite: int, codes: Floats, mu: Floats, bands: Ints) -> None:
        """At a discontinuity of all its signals: move its code biases' dispersive part to the ionosphere.

        That is told by its first two bands. Further ones hold a receiver's biases, which can be 20 m.
        """
        left = codes - np.nan_to_num(self._shared[satellite // PER_SYSTEM, 1:])
        slots = [slot for slot in bands.argsort(kind="stable").tolist() if np.isfinite(left[slot])]
        apart = [slot for slot in slots if abs(mu[slot] - mu[slots[0]]) > _LEAST_CONTRAST]
        pair = slots[:1] + apart[:1]
        self.ionosphere[satellite] = (np.diff(left[pair]) / np.diff(mu[pair])).sum()

    def steer(self, satellites: Ints, clocks: Floats, codes: Floats, mu: Floats, seconds: float) -> None:
        """Follow what each system's clocks and codes share: at once where it is new, and else slowly."""
        values = np.column_stack([clocks, codes - mu * self.ionosphere[satellites, None]])
        for system in np.unique(satellites // PER_SYSTEM).tolist():
            for column, some in enumerate(values[satellites // PER_SYSTEM == system].T.tolist()):
                if ordered := sorted(value for value in some if not math.isnan(value)):
                    old = self._shared[system, column]
                    self._shared[system, column] = _followed(old, ordered[len(ordered) // 2], _SLEW * seconds)

    def is_new(self, satellites: Ints, codes: Floats) -> bool:
        """Whether a system or a signal has not been steered yet."""
        shared = self._shared[satellites // PER_SYSTEM]
        return bool(np.isnan(shared[:, 0]).any() or (np.isnan(shared[:, 1:]) & np.isfinite(codes)).any())

    def clocks(self, satellites: Ints, clocks: Floats) -> tuple[Floats, Floats]:
        """Those to send, and the excess that the biases must carry."""
        own = clocks - self._shared[satellites // PER_SYSTEM, 0]
        kept = own.clip(-_LARGEST_CLOCK, _LARGEST_CLOCK)
        return kept, own - kept

    def codes(self, satellites: Ints, codes: Floats, mu: Floats) -> Floats:
        return codes - mu * self.ionosphere[satellites, None] - self._shared[satellites // PER_SYSTEM, 1:]

    def phases(self, satellites: Ints, phases: Floats, mu: Floats, wavelengths: Floats, new: Bools) -> Floats:
        """Whole cycles are taken off those that are `new`, and stay off until their next discontinuity."""
        phases = phases + mu * self.ionosphere[satellites, None]
        cycles = np.where(new, wavelengths * np.rint(phases / wavelengths), self._cycles[satellites])
        self._cycles[satellites] = cycles
        return phases - cycles


def _followed(old: float, median: float, most: float) -> float:
    if math.isnan(old):
        return median if abs(median) > _COMFORT else 0.0
    beyond = median - old - min(max(median - old, -_COMFORT), _COMFORT)
    return old + min(max(beyond, -most), most)
