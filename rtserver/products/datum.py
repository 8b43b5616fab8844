"""A network state in another reference frame, for the broadcasts."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from filters.network.state import NetworkState

if TYPE_CHECKING:
    from protocols.gnss.frames import Helmert


def state_in_frame(state: NetworkState, helmert: "Helmert") -> NetworkState:
    """Satellites and stations move as one rigid body, so every range, clock and bias still holds.

    The broadcast orbits stay, and so the orbit corrections take up the move.
    """
    serving = state.stations["position"][state.stations["serving"]]
    if not len(serving):
        return state
    sky, stations = (table.view(np.uint8).copy().view(table.dtype) for table in (state.sky, state.stations))
    for table in (sky, stations):
        table["position"] += helmert.rigid_offset(table["position"], serving.mean(axis=0))
    return replace(state, sky=sky, stations=stations)
