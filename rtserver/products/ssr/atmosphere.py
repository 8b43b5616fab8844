"""The atmosphere of an SSR stream: which stations, how often, and their rows."""

import math

import numpy as np

from filters.interpolation.calibration import Calibration, CalibrationArray
from filters.interpolation.links import CANDIDATES, CandidatesArray, list_candidates
from filters.network.state import LinkStateArray, NetworkState, StationStateArray
from protocols.gnss.jit import Floats, Ints, kernel
from protocols.gnss.signals import MODELLED_SYSTEMS
from protocols.gnss.time import SECOND
from protocols.rtcm.ssr import encode_atmosphere, make_header
from protocols.rtcm.ssr_atmosphere import COLUMNS, MAX_ACTIVITY, MAX_SIGMA

# These two bound the stream, however large the network is.
MOST_STATIONS = 128
BYTES_PER_SECOND = 3000
_INTERVALS = (1, 2, 5, 10, 15, 30)
_MOST_LINKS = 63  # of a station


class AtmosphereFeed:
    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._candidates = np.zeros(MODELLED_SYSTEMS, CANDIDATES)
        self._rows = np.empty((MOST_STATIONS * _MOST_LINKS, COLUMNS))
        self._interval = 1
        self._sent = 0

    def encode(self, state: NetworkState, spacing: int, issue: int) -> bytes:
        """Nothing until it is due. `spacing` is that of the states, s."""
        period = self._interval * SECOND
        if state.time // period == self._sent // period:
            return b""
        list_candidates(state.satellites, state.sky, self._candidates)
        self._calibration.update(state, self._candidates, False)
        chosen = state.stations["serving"].nonzero()[0]
        if len(chosen) > MOST_STATIONS:
            chosen = np.sort(chosen[spread_out(state.stations["position"][chosen], MOST_STATIONS)])
        count = _fill(
            state.stations, state.links, self._calibration.table, self._candidates, chosen, self._rows
        )
        frames = encode_atmosphere(
            make_header(state.time, max(self._interval, spacing), issue), self._rows[:count]
        )
        self._sent = state.time
        self._interval = next((i for i in _INTERVALS if len(frames) <= i * BYTES_PER_SECOND), _INTERVALS[-1])
        return frames


def spread_out(positions: Floats, count: int) -> Ints:
    """Rows of `count` positions, each the farthest from those before: even spacing, and the edges kept."""
    chosen = []
    squares = np.sum((positions - positions.mean(axis=0)) ** 2, axis=1)
    for step in range(count):
        chosen.append(int(squares.argmax()))
        from_last = np.sum((positions - positions[chosen[-1]]) ** 2, axis=1)
        squares = np.minimum(squares, from_last) if step else from_last
    return np.unique(chosen)


@kernel
def _fill(
    stations: StationStateArray,
    links: LinkStateArray,
    calibration: CalibrationArray,
    candidates: CandidatesArray,
    chosen: Ints,
    rows: Floats,
) -> int:
    count = 0
    for number in range(len(chosen)):
        station = stations[chosen[number]]
        scales = calibration[chosen[number]]
        limit = count + _MOST_LINKS
        for listed in candidates:
            for k in range(listed.count):
                satellite = listed.satellites[k]
                link = links[chosen[number], satellite]
                if not link.levelled or link.sigma > MAX_SIGMA or count == limit:
                    continue
                out = rows[count]
                place = station.position
                out[0] = number
                out[1] = place[0]
                out[2] = place[1]
                out[3] = place[2]
                out[4] = station.zenith_prior
                out[5] = station.zenith
                out[6] = min(station.zenith_sigma, MAX_SIGMA)
                out[7] = _activity(scales.scale[0])
                out[8] = _activity(scales.scale[1])
                out[9] = satellite
                out[10] = link.elevation
                out[11] = link.ionosphere
                out[12] = link.residual
                out[13] = link.sigma
                out[14] = _activity(np.float64(scales.by_satellite[satellite]))
                count += 1
    return count


@kernel
def _activity(scale: float) -> float:
    return min(math.sqrt(scale), MAX_ACTIVITY)
