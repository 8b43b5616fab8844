"""Shares the edges' updates among threads, with a result that does not depend on how many there are.

Edges share their stations. So an edge writes only its own records while the threads run, and what it has to
tell its stations is passed on afterwards, in the order of the edges.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from filters.models.satellite import SatelliteArray
from filters.network.baselines.update import update_baselines
from filters.network.tables import MISFIT, Graph, Links, report_release
from protocols.gnss.jit import Bools, Ints, lean_kernel
from protocols.gnss.signals import MODELLED_SATELLITES

_WORTH_A_THREAD = 8  # edges for each thread. With fewer, the time saved is not worth waking one


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "baselines")


@lean_kernel
def report_to_stations(links: Links, graph: Graph, chosen: Ints) -> None:
    """Pass on the releases and the counts that the update of the chosen edges has left in their records."""
    for index in chosen:
        edge = graph.edges[index]
        if edge.counts_a[MISFIT] > 0:  # every release is counted, so most edges need no search
            for number in range(MODELLED_SATELLITES):
                pair = graph.pairs[index, number]
                report_release(pair, links.tracks[edge.a, number], links.tracks[edge.b, number])
        for cause in range(len(edge.counts_a)):
            links.receivers[edge.a].counts[cause] += edge.counts_a[cause]
            links.receivers[edge.b].counts[cause] += edge.counts_b[cause]
            edge.counts_a[cause] = 0
            edge.counts_b[cause] = 0


def update_on_threads(
    links: Links, graph: Graph, sky: SatelliteArray, chosen: Ints, systems: Bools, now: float, threads: int
) -> None:
    """Update and fix the chosen edges on at most this many threads, of which the caller's is one."""
    shares = min(threads, len(chosen) // _WORTH_A_THREAD)
    if shares <= 1:
        update_baselines(links, graph, sky, chosen, systems, now)
    else:
        own, *others = np.array_split(chosen, shares)
        pool = _pool(threads - 1)
        running = [pool.submit(update_baselines, links, graph, sky, share, systems, now) for share in others]
        update_baselines(links, graph, sky, own, systems, now)
        for update in running:
            update.result()
    report_to_stations(links, graph, chosen)
