"""The work on a network state that is done once for all virtual stations."""

from collections import deque

import numpy as np

from filters.interpolation.calibration import Calibration
from filters.interpolation.links import CANDIDATES, CandidatesArray, list_candidates
from filters.models.satellite import SatelliteArray
from filters.network.state import LinkStateArray, NetworkState, SatelliteStateArray, StationStateArray
from filters.vrs.signals import MOST_SIGNALS, SIGNAL_PLAN, SignalPlanArray, plan_signals
from filters.vrs.synthesis import VrsEpoch, same_place
from protocols.gnss.jit import Ints, kernel
from protocols.gnss.signals import MODELLED_SATELLITES, MODELLED_SYSTEMS
from protocols.gnss.time import SECOND

# No lock outlasts a longer gap between states: wind-up and carries cannot be followed across it.
LONGEST_GAP = 120 * SECOND


class VrsEpochs:
    """Follows one stream of states. Other products of that stream may share its `calibration`."""

    def __init__(self, calibration: Calibration) -> None:
        self._previous: NetworkState | None = None
        self._epoch = 0
        self._intervals: deque[float] = deque(maxlen=8)  # enough that one of them is no gap
        self._chosen = np.full((MODELLED_SYSTEMS, MOST_SIGNALS), -1)
        self._calibration = calibration
        self._candidates = np.zeros(MODELLED_SYSTEMS, CANDIDATES)
        self._plan = np.zeros(MODELLED_SATELLITES, SIGNAL_PLAN)

    def advance(self, state: NetworkState) -> VrsEpoch | None:
        """The scene, which holds until the next call. None for a state that is repeated or out of order."""
        previous = self._previous or state
        elapsed = state.time - previous.time
        follows = self._previous is not None and state.run == previous.run and abs(elapsed) <= LONGEST_GAP
        if follows and elapsed <= 0:
            return None
        if follows:
            self._intervals.append(elapsed / SECOND)
        else:
            previous = state
            elapsed = 0
        self._previous = state
        self._epoch = self._epoch + (1 if follows else 2)
        moved = _begin(
            state.stations,
            previous.stations,
            state.satellites,
            state.sky,
            self._candidates,
            self._chosen,
            self._plan,
            state.time,
            self._epoch,
        )
        before, renewed = _without_renewed_arcs(previous.links, state.links, self._candidates)
        calibration = self._calibration
        moved = moved or renewed or not follows
        calibration.update(state, self._candidates, moved)
        return VrsEpoch(
            int(state.time), self._epoch, elapsed / SECOND, min(self._intervals, default=0.0), moved,
            state.stations, state.links, previous.stations, before, state.sky, state.forcing,
            self._candidates, self._plan, calibration.table, calibration.noise, bool(state.glonass_aligned),
        )  # fmt: skip


def _without_renewed_arcs(
    before: LinkStateArray, now: LinkStateArray, candidates: CandidatesArray
) -> tuple[LinkStateArray, bool]:
    """The previous links, less those levelled anew in states that never came; and whether there are any."""
    if not _mark_renewed(before, now, candidates, False):
        return before, False
    before = before.copy()
    return before, _mark_renewed(before, now, candidates, True)


@kernel
def _mark_renewed(
    before: LinkStateArray, now: LinkStateArray, candidates: CandidatesArray, mark: bool
) -> bool:
    found = False
    for row in range(min(len(before), len(now))):
        for listed in candidates:
            for k in range(listed.count):
                old = before[row, listed.satellites[k]]
                new = now[row, listed.satellites[k]]
                if old.levelled and new.levelled and old.arc != new.arc:
                    found = True
                    if mark:
                        old.levelled = False
    return found


@kernel
def _begin(
    stations: StationStateArray,
    previous: StationStateArray,
    satellites: SatelliteStateArray,
    sky: SatelliteArray,
    candidates: CandidatesArray,
    chosen: Ints,
    plan: SignalPlanArray,
    time: int,
    epoch: int,
) -> bool:
    """Update `candidates`, `chosen` and `plan`, and say whether the serving stations changed or moved."""
    list_candidates(satellites, sky, candidates)
    plan_signals(satellites, candidates, time, epoch, chosen, plan)
    if len(stations) != len(previous):
        return True
    for row in range(len(stations)):
        now = stations[row]
        before = previous[row]
        if now.serving != before.serving or (now.serving and not same_place(now, before)):
            return True
    return False
