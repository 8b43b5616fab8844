"""What a network has learned of its receivers that is still true after a long stop."""

from dataclasses import dataclass

import numpy as np

from filters.network.network import EdgeMemory, Network
from protocols.gnss.jit import Floats, Ints
from protocols.gnss.signals import GLONASS, MODELLED_SATELLITES, MODELLED_SYSTEMS

_NOISE = ("code", "phase", "code_samples", "phase_samples")


@dataclass(frozen=True, slots=True)
class Learned:
    """Stations are numbered in the order of their rows. Differences are the lower number less the higher."""

    noise: Floats  # (stations, systems, 4): variances of code and phase, and the samples behind each
    edges: Ints  # (edges, 2): stations
    slopes: Floats  # (edges, 3): GLONASS phase bias per channel on two bands, and its variance
    pairs: Ints  # (pairs, 3): edge, satellite, and the key of the signals
    code_biases: Floats  # (pairs, 2): the bias and its variance

    def is_sound(self, stations: int) -> bool:
        edges = len(self.slopes)
        pairs = len(self.code_biases)
        shapes = (stations, MODELLED_SYSTEMS, len(_NOISE)), (edges, 2), (edges, 3), (pairs, 3), (pairs, 2)
        arrays = self.noise, self.edges, self.slopes, self.pairs, self.code_biases
        return (
            all(
                array.shape == shape and np.isfinite(array).all()
                for array, shape in zip(arrays, shapes, strict=True)
            )
            and bool((self.noise > 0).all() and ((self.edges >= 0) & (self.edges < stations)).all())
            and bool(((self.pairs[:, 1] >= 0) & (self.pairs[:, 1] < MODELLED_SATELLITES)).all())
        )


def take_learned(network: Network, rows: Ints) -> Learned:
    """`rows` are all that are in use, ascending."""
    graph = network.graph
    used = np.array(list(network.edge_rows.values()), np.int64)
    glonass = graph.baselines[:, GLONASS]
    edges, satellites = np.nonzero(graph.pairs["code_variance"][used] > 0)
    key, bias, variance = (
        graph.pairs[name][used[edges], satellites] for name in ("code_key", "code_bias", "code_variance")
    )
    return Learned(
        np.stack([network.links.receivers["noise"][name][rows] for name in _NOISE], axis=-1),
        np.searchsorted(rows, np.array(list(network.edge_rows), np.int64).reshape(-1, 2)),
        np.nan_to_num(np.column_stack([glonass["glonass_ifb"][used], glonass["glonass_ifb_variance"][used]])),
        np.column_stack([edges, satellites, key]).astype(np.int64),
        np.nan_to_num(np.column_stack([bias, variance])),
    )


def teach(network: Network, learned: Learned, rows: Ints) -> None:
    """To a new network that has the stations in `rows`, in their old order. -1 leaves a station out."""
    for index, name in enumerate(_NOISE):
        network.links.receivers["noise"][name][rows[rows >= 0]] = learned.noise[rows >= 0, :, index]
    starts = np.searchsorted(learned.pairs[:, 0], np.arange(len(learned.edges) + 1)).tolist()
    for index, (a, b) in enumerate(rows[learned.edges].tolist()):
        if 0 <= a < b:
            own = slice(starts[index], starts[index + 1])
            network.remembered[a, b] = EdgeMemory(
                learned.slopes[index], *learned.pairs[own, 1:].T, *learned.code_biases[own].T
            )
