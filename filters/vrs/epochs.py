"""The work on a network state that is done once for all virtual stations."""

import numpy as np

from filters.interpolation.calibration import Calibration
from filters.interpolation.links import CANDIDATES, CandidatesArray, list_candidates
from filters.models.satellite import SatelliteArray
from filters.network.state import NetworkState, SatelliteStateArray, StationStateArray
from filters.vrs.signals import SIGNAL_PLAN, SignalPlanArray, plan_signals
from filters.vrs.synthesis import VrsEpoch, same_place
from protocols.gnss.jit import kernel
from protocols.gnss.signals import MODELLED_SATELLITES, MODELLED_SYSTEMS
from protocols.gnss.time import SECOND

# No lock outlasts a longer gap between states: wind-up and carries cannot be followed across it.
LONGEST_GAP = 120 * SECOND


class VrsEpochs:
    """Follows one stream of states."""

    def __init__(self) -> None:
        self._previous: NetworkState | None = None
        self._epoch = 0
        self._calibration = Calibration()
        self._candidates = np.zeros(MODELLED_SYSTEMS, CANDIDATES)
        self._plan = np.zeros(MODELLED_SATELLITES, SIGNAL_PLAN)

    def advance(self, state: NetworkState) -> VrsEpoch | None:
        """The scene, which holds until the next call. None for a state that is repeated or out of order."""
        previous = self._previous or state
        elapsed = state.time - previous.time
        follows = self._previous is not None and state.run == previous.run and abs(elapsed) <= LONGEST_GAP
        if follows and elapsed <= 0:
            return None
        if not follows:
            previous, elapsed = state, 0
        self._previous, self._epoch = state, self._epoch + (1 if follows else 2)
        moved = _begin(
            state.stations,
            previous.stations,
            state.satellites,
            state.sky,
            self._candidates,
            self._plan,
            state.time,
            self._epoch,
        )
        calibration, moved = self._calibration, moved or not follows
        calibration.update(state, self._candidates, moved)
        return VrsEpoch(
            int(state.time), self._epoch, elapsed / SECOND, moved,
            state.stations, state.links, previous.stations, previous.links, state.sky, state.forcing,
            self._candidates, self._plan, calibration.table, calibration.noise,
        )  # fmt: skip


@kernel
def _begin(
    stations: StationStateArray,
    previous: StationStateArray,
    satellites: SatelliteStateArray,
    sky: SatelliteArray,
    candidates: CandidatesArray,
    plan: SignalPlanArray,
    time: int,
    epoch: int,
) -> bool:
    """Update `candidates` and `plan`, and say whether the serving stations have changed or moved."""
    list_candidates(satellites, sky, candidates)
    plan_signals(satellites, candidates, time, epoch, plan)
    if len(stations) != len(previous):
        return True
    for row in range(len(stations)):
        now, before = stations[row], previous[row]
        if now.serving != before.serving or (now.serving and not same_place(now, before)):
            return True
    return False
