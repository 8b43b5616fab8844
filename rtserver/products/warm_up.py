"""A state that says nothing, on which products compile their kernels before real ones come."""

import numpy as np

from filters.models.forcing import FORCING
from filters.models.satellite import SATELLITE
from filters.network.state import LINK_STATE, SATELLITE_STATE, STATION_CHECK, STATION_STATE, NetworkState
from protocols.gnss.signals import MODELLED_SATELLITES


def blank_state(time: int = 0) -> NetworkState:
    stations = np.zeros(1, STATION_STATE)
    links = np.zeros((1, MODELLED_SATELLITES), LINK_STATE)
    satellites = np.zeros(MODELLED_SATELLITES, SATELLITE_STATE)
    sky = np.zeros(MODELLED_SATELLITES, SATELLITE)
    forcing = np.zeros(1, FORCING)
    checks = np.zeros(1, STATION_CHECK)
    return NetworkState(time, 0, ("",), stations, satellites, links, sky, forcing, {}, checks=checks)
