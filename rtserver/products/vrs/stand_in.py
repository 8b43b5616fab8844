"""A real station's stream in the form of a virtual one's, for a rover that falls back on it.

A rover without antenna tables takes every base's antenna for a point. A virtual station's is one. A real
one's phase centre is a decimetre above its reference point, and would move that rover by as much.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filters.models.placement import make_site
from filters.models.satellite import SatelliteArray
from filters.vrs.null_antenna import remove_antenna
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import Epoch, blank_observations
from protocols.gnss.station import NULL_ANTENNA, Antenna, Equipment, Position
from protocols.gnss.time import MINUTE, SECOND, WEEK
from protocols.rtcm.decoder import Decoder
from protocols.rtcm.encoder import Encoder
from protocols.rtcm.legacy import LEGACY, encode_legacy
from protocols.rtcm.msm import encode_epoch
from protocols.rtcm.stations import encode_equipment, encode_position

# A satellite that is carried on in a straight line for so long is 2° off, which is a millimetre here.
_OLDEST_SKY = 30 * MINUTE


class DatedSky(NamedTuple):
    time: int
    table: SatelliteArray


class StandIn:
    """With an `antenna` the stream is reduced to a null antenna, at that one's mean phase centre.

    So a satellite whose direction is unknown, and which is sent as it came, is only a centimetre or two off.
    """

    def __init__(self, point: Vector, antenna: Antenna | None, msm: int, station_id: int) -> None:
        self._point = point
        self._antenna = antenna
        self._msm = msm
        self._station_id = station_id
        offsets = [centre.offset for centre in antenna.centres.values()] if antenna else []
        self._centre = np.mean(offsets or [(0.0, 0.0, 0.0)], axis=0)
        # Both are made with the first epoch, since making them calls kernels, which may not be compiled yet.
        self._decoder: Decoder | None = None
        self._encoder: Encoder | None = None

    def forget(self) -> None:
        """Take the next epoch for the first."""
        self._decoder = None
        self._encoder = None

    def description(self, equipment: Equipment) -> bytes:
        east, north, up = self._centre.tolist()
        position = Position(displaced(self._point, (east, north, up)), station_id=self._station_id)
        if self._antenna:
            equipment = replace(equipment, antenna=NULL_ANTENNA, antenna_serial="")
        return encode_position(position) + encode_equipment(equipment, self._station_id)

    def convert(self, observations: bytes, sky: DatedSky) -> bytes:
        """The frames of one epoch."""
        if self._decoder is None:
            self._decoder = Decoder(sky.time)
        events = self._decoder.feed(observations)
        return b"".join(self.convert_epoch(event, sky) for event in events if isinstance(event, Epoch))

    def convert_epoch(self, epoch: Epoch, sky: DatedSky) -> bytes:
        if self._encoder is None:
            self._encoder = Encoder(self._station_id, self._msm)
            self._site, self._pattern = make_site(self._point, self._antenna)
        rows = epoch.rows.copy()
        age = epoch.time - sky.time
        if abs(age) < _OLDEST_SKY:
            remove_antenna(rows, self._site[0], self._pattern[0], self._centre, sky.table, age / SECOND)
        epoch = Epoch(epoch.time, rows)
        return encode_legacy(epoch, self._station_id) if self._msm == LEGACY else self._encoder.encode(epoch)


def warm_up_stand_in(position: Vector, sky: SatelliteArray) -> None:
    epoch = Epoch(2400 * WEEK, blank_observations(1))
    epoch.rows["code"] = 2e7
    for msm in (LEGACY, 4):
        StandIn(position, None, msm, 0).convert(encode_epoch(epoch), DatedSky(epoch.time, sky))
