"""Takes a self-check through its kernels, on stations that have too few satellites for a real one."""

import numpy as np

from filters.integrity.self_check.phase_offsets import LINK_OFFSET, follow_offsets
from filters.network.state import NetworkState
from filters.network.witnesses import are_several_witnesses
from filters.positioning.rtk.receiver import RtkReceiver
from filters.positioning.rtk.single_epoch import solve_epoch
from protocols.gnss.signals import BAND_COUNT, MODELLED_SATELLITES
from rtserver.products.vrs.coverage import is_covered
from rtserver.products.vrs.samples import SampleStreams


def warm_up_self_check(state: NetworkState) -> None:
    position = state.stations["position"][0]
    streams = SampleStreams()
    streams.advance(state)
    streams.encode(position, state.stations)
    is_covered(state.stations[:1], state.stations, state.links)
    are_several_witnesses(state.stations)
    epoch = next(iter(state.observations.values()))
    reduced = RtkReceiver(tuple(position)).reduce(epoch, state.time, state.sky, state.forcing)
    solve_epoch(reduced, reduced)
    links = np.zeros((MODELLED_SATELLITES, BAND_COUNT), LINK_OFFSET)
    follow_offsets(reduced, reduced, links, np.zeros(BAND_COUNT), 0.0)
