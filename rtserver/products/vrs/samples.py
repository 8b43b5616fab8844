"""Single epochs of virtual stations that are made without the real station at their place."""

import numpy as np

from filters.interpolation.calibration import CALIBRATION, DEFAULT_NOISE, Calibration
from filters.interpolation.links import CandidatesArray
from filters.models.placement import place_site
from filters.network.state import NetworkState, StationStateArray
from filters.vrs.epochs import VrsEpochs
from filters.vrs.synthesis import VrsEpoch, make_work
from filters.vrs.tables import VIRTUAL_STATION
from filters.vrs.tracks import VRS_TRACK
from protocols.gnss.jit import Floats
from protocols.gnss.signals import MODELLED_SATELLITES, MODELLED_SYSTEMS
from protocols.rtcm.msm import room_for, work_table
from rtserver.products.vrs.frames import IDS, REPEAT, REPEAT_ROOM, VRS_STREAM, write_streams

_MSM = 4  # as on NET and VRS


class _Priors(Calibration):
    """The scales of an ordinary day.

    The calibration rests on the station that is left out. It would drop the very satellites on which that
    station disagrees, which are those that a check must see.
    """

    def update(self, state: NetworkState, candidates: CandidatesArray, now: bool) -> bool:
        if len(self.table) != len(state.stations):
            self.table = np.ones(len(state.stations), CALIBRATION)
            self.noise = np.full(len(state.stations), DEFAULT_NOISE)
        return False


class SampleStreams:
    """They take the path of a rover's own stream, as far as its bytes. It need not see every state."""

    def __init__(self) -> None:
        self._scenes = VrsEpochs(_Priors())
        self._scene: VrsEpoch | None = None
        self._stream = np.zeros(1, VRS_STREAM)
        self._station = np.zeros(1, VIRTUAL_STATION)
        self._tracks = np.zeros((1, MODELLED_SATELLITES), VRS_TRACK)
        self._work = make_work()
        self._table = work_table()
        self._out = np.empty(room_for(len(self._work.rows)) + REPEAT_ROOM, np.uint8)
        self._end = np.zeros(1, np.int64)

    def advance(self, state: NetworkState) -> None:
        self._scene = self._scenes.advance(state)

    def encode(self, position: Floats, stations: StationStateArray) -> bytes:
        """The observations at a position, from the last state with only these `stations` serving."""
        if self._scene is None:
            return b""
        scene = self._scene._replace(stations=stations, previous_stations=stations, moved=True)
        self._stream[0] = True, _MSM, IDS, scene.time + REPEAT
        for table in (self._station, self._tracks):
            table.view(np.uint8).fill(0)
        row = self._station[0]
        place_site(row["site"], position)
        place_site(row["rover"], position)
        row["systems"] = MODELLED_SYSTEMS
        tables = self._stream, self._station, self._tracks
        write_streams(*tables, scene, self._work, self._table, self._out, self._end, 0)
        return self._out[: self._end[0]].tobytes()

    def sigmas(self) -> Floats:
        """Of the last sample on an ordinary day, by satellite: of the L1 ionosphere and of the rest, m."""
        sigmas: Floats = self._tracks["sigma"][0]
        return sigmas
