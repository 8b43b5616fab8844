"""Gives a group's stations their turns as a rover, and keeps what they find.

The stream is made by the products' own code, and comes through RTCM 3. The rover has the station's
observations, the model and its known place, and nothing of the estimator's.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from filters.integrity.base_health import rate_bases
from filters.models.link import LINK
from filters.network.network import Network
from filters.network.state import STATION_CHECK, NetworkState, StationCheckArray, StationStateArray
from filters.network.witnesses import SAME_PLACE, are_several_witnesses
from filters.positioning.rtk.receiver import ReducedObservationArray, RtkReceiver, reduce_epoch
from filters.positioning.rtk.single_epoch import solve_epoch
from protocols.gnss.geodesy import EQUATORIAL_RADIUS
from protocols.gnss.jit import Floats
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import MODELLED_SATELLITES
from protocols.rtcm.decoder import Decoder
from rtserver.engine.self_check.offsets import PhaseOffsets
from rtserver.engine.self_check.scores import Result, StationScores, fading, one_check, result_of
from rtserver.products.vrs.coverage import is_covered
from rtserver.products.vrs.samples import SampleStreams

# A station has a turn once in so many of its epochs, which holds the cost to a share of the engine's time,
# and no more often than so many seconds, within which a second check would find the same errors.
_EPOCHS_A_TURN = 20
_SHORTEST_TURN = 60.0
# Nor more often than so many seconds for each satellite. A fix on four systems takes some thirty times as
# long as one on GPS alone.
_SECONDS_A_SATELLITE = 5.0
_FOLLOW_UP = 120.0  # s after which a station with a phase that is off is looked at again
_SPREAD = (math.sqrt(5) - 1) / 2  # Multiples of it spread any number of stations evenly over a turn.
_FEWEST_WITNESSES = 2  # other stations, against which alone a station's phase is mended


@dataclass(slots=True)
class CheckedStation:
    turn: float  # when its next is due. Only these count in the scores, which follow-ups would bias.
    scores: StationScores = field(default_factory=StationScores)
    offsets: PhaseOffsets = field(default_factory=PhaseOffsets)
    disputed: list[int] = field(default_factory=list)  # satellites, while the station is faulty
    compared: float = 0.0  # when the network last was, with its nearest base


class SelfCheck:
    """Stations are rows of the network's tables."""

    def __init__(self, network: Network) -> None:
        self.stations: dict[int, CheckedStation] = {}
        self._network = network
        self._checks: StationCheckArray = np.zeros(0, STATION_CHECK)
        self._first_served: Floats = np.zeros(0)
        self._due: Floats = np.zeros(0)
        self._faulty: set[int] = set()  # the stations with a phase that is off, mended or not
        self._streams = SampleStreams()
        self._decoder = Decoder()
        self._heard = 0  # the time of its last epoch
        self._listener = RtkReceiver((EQUATORIAL_RADIUS, 0.0, 0.0))
        self._sights = np.zeros(MODELLED_SATELLITES, LINK)

    def forget(self, row: int) -> None:
        """Start a station afresh: it has left, or has new coordinates or a new antenna."""
        self.stations.pop(row, None)
        self._faulty.discard(row)
        if row < len(self._due):
            self._checks[row : row + 1].view(np.uint8).fill(0)
            self._first_served[row] = math.inf
            self._due[row] = 0.0

    def is_faulty(self, row: int) -> bool:
        """Whether the station's own stream has a phase that is off."""
        return row in self._faulty

    def mend(self, epochs: dict[int, Epoch], wavelengths: Floats) -> None:
        """Replace the epochs of the stations whose phases are being mended."""
        for row in self._faulty & epochs.keys():
            epochs[row] = self.stations[row].offsets.mend(epochs[row], wavelengths)

    def run(self, state: NetworkState, epochs: Mapping[int, Epoch]) -> StationCheckArray:
        """Check the stations that are due, and return the state's `checks`."""
        self._make_room(len(state.stations))
        now = self._network.now
        due = [row for row in np.flatnonzero(self._due <= now).tolist() if row in epochs]
        due = [row for row in due if self._is_enrolled(row, state)]
        if due:
            self._streams.advance(state)
        self._rate_bases(state)
        for row in due:
            self._take_turn(row, state, epochs)
        for row in self._faulty:
            own = self.stations[row]
            own.disputed = own.offsets.disputed(state.links["levelled"][row])
            self._checks["disputed"][row] = bool(own.disputed)
        return self._checks.copy()

    def _make_room(self, count: int) -> None:
        if more := count - len(self._due):
            self._checks = np.concatenate([self._checks, np.zeros(more, STATION_CHECK)])
            self._first_served = np.pad(self._first_served, (0, more), constant_values=math.inf)
            self._due = np.pad(self._due, (0, more))

    def _rate_bases(self, state: NetworkState) -> None:
        network = self._network
        faulty = network.erratic & ~state.stations["serving"]
        for row in self._faulty:
            faulty[row] = True
        tables = state.stations, state.satellites, state.links, network.visible, network.links.receivers
        vote = network.vote.voters, network.vote.ballots
        rate_bases(self._checks, *tables, *vote, faulty, self._first_served, network.now)

    def _turn_length(self, row: int) -> float:
        receiver = self._network.links.receivers[row]
        by_rate = _EPOCHS_A_TURN * float(receiver["interval"])
        return max(_SHORTEST_TURN, by_rate, _SECONDS_A_SATELLITE * int(receiver["satellites"]))

    def _is_enrolled(self, row: int, state: NetworkState) -> bool:
        """A station's turns begin once there are corrections to check."""
        if row in self.stations:
            return True
        if state.stations["serving"].any():
            self._due[row] = self._network.now + row * _SPREAD % 1 * self._turn_length(row)
            self.stations[row] = CheckedStation(float(self._due[row]))
        return False

    def _take_turn(self, row: int, state: NetworkState, epochs: Mapping[int, Epoch]) -> None:
        now = self._network.now
        own = self.stations[row]
        regular = now >= own.turn
        if regular:
            own.turn = now + self._turn_length(row)
        # Where its coordinates are known to be wrong, it would only measure that.
        if not self._network.links.receivers["barred"][row]:
            self._check(row, state, epochs, regular)
        self._due[row] = min(own.turn, now + _FOLLOW_UP) if own.offsets.unsettled else own.turn

    def _check(self, row: int, state: NetworkState, epochs: Mapping[int, Epoch], scored: bool) -> None:
        now = self._network.now
        own = self.stations[row]
        position = state.stations["position"][row]
        distances = np.sqrt(np.square(state.stations["position"] - position).sum(axis=1))
        elsewhere = distances >= SAME_PLACE
        others = state.stations.view(np.uint8).copy().view(state.stations.dtype)
        others["serving"] &= elsewhere
        if not others["serving"].any():
            return
        rover = self._reduce(row, state, epochs)
        stream = self._hear(self._streams.encode(position, others), position, state)
        square = math.nan if stream is None else own.offsets.add(rover, stream, now)
        self._act_on_offsets(row, state, others)
        if not (scored and state.stations["serving"][row]):
            return
        axes = self._network.links.sites["axes"][row]
        covered = is_covered(state.stations[row : row + 1], others, state.links)
        on_network = Result.NO_FIX
        if covered and stream is not None:
            on_network = result_of(solve_epoch(rover, stream), axes)
        bases = self._checks["healthy"] & elsewhere & self._network.links.receivers["present"]
        on_base = Result.NO_FIX
        if bases.any():
            base = int(np.where(bases, distances, np.inf).argmin())
            on_base = result_of(solve_epoch(rover, self._reduce(base, state, epochs)), axes)
        own.scores.add(one_check(on_network, on_base, square), now)
        if covered:
            self._compare(row, on_network - on_base)

    def _reduce(self, row: int, state: NetworkState, epochs: Mapping[int, Epoch]) -> ReducedObservationArray:
        links = self._network.links
        pattern = links.patterns[links.receivers["pattern"][row] :]
        return reduce_epoch(epochs[row], state.time, links.sites[row:], pattern, state.sky, self._sights)

    def _hear(self, frames: bytes, position: Floats, state: NetworkState) -> ReducedObservationArray | None:
        if not self._heard < state.time:  # A decoder takes each epoch once, and in order.
            self._decoder = Decoder()
        self._heard = state.time
        self._decoder.near = state.time
        for event in self._decoder.feed(frames):
            if isinstance(event, Epoch):
                self._listener.move_to(position)
                return self._listener.reduce(event, state.time, state.sky, state.forcing)
        return None

    def _act_on_offsets(self, row: int, state: NetworkState, others: StationStateArray) -> None:
        offsets = self.stations[row].offsets
        levelled = state.links["levelled"][row]
        offsets.review(levelled, state.sky, self._streams.sigmas(), self._network.now)
        # One other place may as well be the one that is off.
        if not (offsets.found and (are_several_witnesses(others) or offsets.is_mending)):
            self._faulty.discard(row)
            self._checks["disputed"][row] = False
            return
        self._faulty.add(row)
        # A link that is levelled agrees with the network's integers, so the fault may be a neighbour's.
        blamed = ~levelled & (state.satellites["stations"] >= _FEWEST_WITNESSES)
        for satellite in offsets.start_mending(blamed):
            self._network.restart_link(row, satellite)

    def _compare(self, row: int, lead: int) -> None:
        own = self.stations[row]
        kept = fading(self._network.now - own.compared)
        own.compared = self._network.now
        check = self._checks[row]
        check["checks"] = kept * check["checks"] + 1
        check["lead"] = kept * check["lead"] + lead
        check["lead_squares"] = kept**2 * check["lead_squares"] + lead**2
