"""A Gaussian vector whose elements come and go, each found by a key and each its own Gauss-Markov process."""

from enum import IntEnum
from typing import NamedTuple, TypeAlias

import numpy as np

from filters.estimation.kalman import EquationArray, eliminating_update, predict
from protocols.gnss.jit import Bools, Floats, Ints, Records


class Block(IntEnum):
    """What a state stands for, in metres and seconds."""

    POSITION = 0
    ZENITH = 1
    GRADIENT = 2
    IONOSPHERE = 3
    IONOSPHERE_RATE = 4
    RANGE_ERROR = 5  # common to a satellite's signals, and slow: orbit, clock, mapping function
    AMBIGUITY = 6  # cycles
    CHANNEL_SLOPE = 7  # GLONASS: the receiver's phase bias per frequency channel
    CODE_BIAS = 8  # what the corrections leave of it in this receiver
    PATTERN = 9  # what the antennas' calibrations leave on a third band
    # These are in units of their σ, which changes from epoch to epoch.
    MULTIPATH = 10
    TURBULENCE = 11  # common to a satellite's signals, and quick
    LATE_CLOCK = 12  # what a satellite's clock has done since its correction
    ZENITH_PRIOR_ERROR = 13
    IONOSPHERE_PRIOR_ERROR = 14


class Process(NamedTuple):
    """Each field is one value, or one for each state."""

    sigma: Floats | float  # at the start
    walk: Floats | float = 0.0  # σ gained in a second
    lifetime: float = np.inf  # correlation time, s


def steady(sigma: Floats | float, lifetime: float) -> Process:
    """The process whose σ stays as it starts."""
    return Process(sigma, sigma * (2 / lifetime) ** 0.5, lifetime)


_PPP_STATE = np.dtype(
    [
        ("key", "i8"),
        ("block", "i1"),
        ("label", "i8"),  # tells the states of a block apart
        ("born", "i8"),
        ("used", "i8"),  # when it was last asked for
        ("walk", "f8"),
        ("lifetime", "f8"),
    ]
)
_PppStateArray: TypeAlias = Records


class States:
    def __init__(self, time: int) -> None:
        self.time = time
        self.table: _PppStateArray = np.zeros(0, _PPP_STATE)
        self.mean: Floats = np.zeros(0)
        self.covariance: Floats = np.zeros((0, 0))

    def find(self, block: Block, labels: Ints) -> Ints:
        """The places of states; -1 for one that is not there."""
        keys = self.table["key"]
        wanted = labels.astype(np.int64) * len(Block) + block.value
        if not len(keys):
            return np.full(len(wanted), -1)
        order = keys.argsort()
        places = order.take(keys.searchsorted(wanted, sorter=order), mode="clip")
        return np.where(keys[places] == wanted, places, -1)

    def within(self, block: Block) -> Ints:
        return np.flatnonzero(self.table["block"] == block.value)

    def use(self, block: Block, labels: Ints, process: Process, start: Floats | float = 0.0) -> Ints:
        """The places of states, which are added where new. `process` holds from now on."""
        places = self.find(block, labels)
        if (places < 0).any():
            new = np.flatnonzero(places < 0)
            new = new[np.unique(labels[new], return_index=True)[1]]
            means, sigmas = (np.broadcast_to(value, labels.shape)[new] for value in (start, process.sigma))
            self._append(block, labels[new].astype(np.int64), means, sigmas)
            places = self.find(block, labels)
        self.table["used"][places] = self.time
        self.table["walk"][places] = process.walk
        self.table["lifetime"][places] = process.lifetime
        return places

    def _append(self, block: Block, labels: Ints, means: Floats, sigmas: Floats) -> None:
        added = np.zeros(len(labels), _PPP_STATE)
        old = len(self.mean)
        added["key"] = labels * len(Block) + block.value
        added["block"] = block
        added["label"] = labels
        added["born"] = self.time
        self.table = np.concatenate([self.table, added])
        self.mean = np.concatenate([self.mean, means])
        covariance = np.diag(np.concatenate([np.zeros(old), sigmas**2]))
        covariance[:old, :old] = self.covariance
        self.covariance = covariance

    def drop(self, unwanted: Bools | Ints) -> None:
        """Marginalise states. The places of the others change."""
        kept = np.delete(np.arange(len(self.mean)), unwanted)
        if len(kept) < len(self.mean):
            self.table = self.table[kept]
            self.mean = self.mean[kept]
            self.covariance = self.covariance.take(kept, 0).take(kept, 1)

    def reset(self, places: Ints, mean: Floats | float, sigma: float) -> None:
        self.covariance[places] = self.covariance[:, places] = 0.0
        self.mean[places] = mean
        self.covariance[places, places] = sigma**2

    def integrate(self, places: Ints, rates: Ints, seconds: float) -> None:
        """Add to some states what others, their rates, make of `seconds`."""
        self.mean[places] += seconds * self.mean[rates]
        self.covariance[places] += seconds * self.covariance[rates]
        self.covariance[:, places] += seconds * self.covariance[:, rates]
        self.covariance = (self.covariance + self.covariance.T) / 2

    def advance(self, time: int) -> None:
        seconds = (time - self.time) / 1e9
        self.time = time
        lifetimes = np.maximum(seconds / self.table["lifetime"], 1e-12)
        noise = self.table["walk"] ** 2 * seconds * -np.expm1(-2 * lifetimes) / (2 * lifetimes)
        decay = np.exp(-seconds / self.table["lifetime"])
        predict(self.mean, self.covariance, len(self.mean), decay, noise)

    def updated(self, rows: EquationArray, nuisances: int) -> tuple[Floats, Floats]:
        """The mean and covariance that `rows` would lead to. Their residuals and scores are filled in."""
        n = len(self.mean)
        mean = np.zeros(n + nuisances)
        covariance = np.zeros((n + nuisances, n + nuisances))
        mean[:n] = self.mean
        covariance[:n, :n] = self.covariance
        eliminating_update(mean, covariance, n, rows, nuisances)
        return mean[:n], covariance[:n, :n].copy()
