"""Double differences over all pairs, with no reference satellite or station.

Differences over all pairs of m observations, with the diagonal weights p_i·p_j / Σp, give the normal
equations of the undifferenced problem with its common offset eliminated, and they sum in O(m):

    Σ_{i<j} (p_i·p_j / Σp)·(a_i − a_j)·(a_i − a_j)ᵀ  =  Σ p·a·aᵀ − (Σ p·a)·(Σ p·a)ᵀ / Σp

That removes each satellite's clock. Repeating it over satellites would remove the stations' clocks only if
every station saw every satellite with proportional weights. So what the first step leaves of those clocks is
eliminated exactly instead, which is the same thing in that case and rigorous in every other.
"""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from protocols.gnss.jit import Floats, Ints

_LINKS_PER_BLOCK = 6000  # few parameters are active in a block, so its products can be dense
_RANK_TOLERANCE = 1e-11


def numbered(*keys: Ints) -> Ints:
    """0, 1, 2... for the distinct combinations of non-negative keys, in their sorted order."""
    flat = np.ravel_multi_index(keys, [int(key.max(initial=0)) + 1 for key in keys])
    return np.unique(flat, return_inverse=True)[1]


class _Block:
    """Some whole epochs. Clocks are numbered by (epoch, station) and by `satellite`."""

    def __init__(self, epoch: Ints, station: Ints, satellite: Ints, weight: Floats) -> None:
        epochs = int(epoch[-1]) + 1
        stations = int(station.max()) + 1
        every = np.arange(len(weight))
        self._weight = weight
        self._satellite = satellite
        self._receiver = epoch * stations + station
        self._totals = np.bincount(satellite, weight)[:, None]
        self._by_satellite = csr_array((weight, (satellite, every)))
        self._by_receiver = csr_array((weight, (self._receiver, every)), (epochs * stations, len(weight)))
        share = weight / self._totals[satellite, 0]
        self._shares = csr_array((share, (self._receiver, satellite)), (epochs * stations, len(self._totals)))
        # The normal matrix of an epoch's station clocks: minus the pair weights, with rows that sum to zero.
        pairs = (self._shares @ csr_array((weight, (satellite, station)))).toarray()
        pairs = pairs.reshape(epochs, stations, stations)
        values, vectors = np.linalg.eigh(pairs.sum(axis=2)[:, :, None] * np.eye(stations) - pairs)
        least = _RANK_TOLERANCE * np.bincount(epoch, weight, epochs)[:, None]
        self._root = vectors / np.sqrt(np.where(values > least, values, np.inf))[:, None, :]

    def _whitened(self, by_receiver: Floats, by_satellite: Floats) -> Floats:
        reduced = by_receiver - self._shares @ by_satellite
        return self._root.swapaxes(1, 2) @ reduced.reshape(*self._root.shape[:2], -1)

    def normal_matrix(self, design: csr_array) -> Floats:
        sums = (self._by_satellite @ design).toarray()
        clocks = self._whitened((self._by_receiver @ design).toarray(), sums).reshape(-1, design.shape[1])
        removed = np.vstack([sums / np.sqrt(self._totals), clocks])
        return (design.T @ design.multiply(self._weight[:, None]).tocsr()).toarray() - removed.T @ removed

    def without_clocks(self, values: Floats) -> Floats:
        whitened = self._whitened(
            np.asarray(self._by_receiver @ values), np.asarray(self._by_satellite @ values)
        )
        values = values - (self._root @ whitened).ravel()[self._receiver]
        return values - (self._by_satellite @ values / self._totals[:, 0])[self._satellite]


class DoubleDifferences:
    """Weighted links, each with an unknown clock at both ends. `epoch` ascends; clocks last for one value."""

    def __init__(self, epoch: Ints, station: Ints, satellite: Ints, weight: Floats) -> None:
        self._weight = weight
        cuts = np.unique(np.searchsorted(epoch, epoch[::_LINKS_PER_BLOCK])).tolist()
        self._spans = [slice(*span) for span in pairwise([*cuts, len(epoch)])]
        self._blocks = [
            _Block(numbered(epoch[at]), station[at], numbered(epoch[at], satellite[at]), weight[at])
            for at in self._spans
        ]

    def without_clocks(self, values: Floats) -> Floats:
        """What the best-fitting clocks leave of one value per link."""
        spans = zip(self._blocks, self._spans, strict=True)
        return np.concatenate([block.without_clocks(values[at]) for block, at in spans])

    def normal_equations(self, design: csr_array, values: Floats) -> tuple[Floats, Floats]:
        matrix = np.zeros((design.shape[1], design.shape[1]))
        for block, at in zip(self._blocks, self._spans, strict=True):
            rows = design[at]
            active = np.flatnonzero(np.bincount(rows.indices))
            matrix[np.ix_(active, active)] += block.normal_matrix(rows[:, active])
        return matrix, design.T @ (self._weight * self.without_clocks(values))
