"""The fields of our atmosphere message, which docs/ssr.md specifies."""

import math

import numpy as np

from protocols.rtcm.ssr_layouts import GPS_TIME, INTERVAL, ISSUE
from protocols.rtcm.ssr_packing import COUNT, MORE, SIGNED, WRAPPING, Field, constant, layout

# Types up to 100 are for experiments, and others use them too: the signature tells ours from theirs.
ATMOSPHERE = 90
SIGNATURE = b"RTS"
VERSION = 1
MAX_STATIONS = 1024

# A row per link: the station's number, its ATMOSPHERE_STATION, and the rest of ATMOSPHERE_LINK.
STATION_COLUMNS = 9
COLUMNS = 15
_SIGMA_STEP = 0.0005
MAX_SIGMA = 255 * _SIGMA_STEP
_ACTIVITY_STEP = 0.05
MAX_ACTIVITY = 1023 * _ACTIVITY_STEP

LAYOUT = np.array(
    [
        layout(
            [
                constant(12, ATMOSPHERE),
                constant(4, VERSION),
                constant(24, int.from_bytes(SIGNATURE)),
                Field(GPS_TIME, 20),
                Field(INTERVAL, 4),
                Field(MORE, 1),
                Field(ISSUE, 4, mode=WRAPPING),
                Field(COUNT, 6),
            ],
            [
                Field(0, 10),
                *(Field(axis, 24, mode=SIGNED) for axis in (1, 2, 3)),
                Field(4, 13, 0.0005),
                Field(5, 14, 0.0001, SIGNED),
                Field(6, 8, _SIGMA_STEP),
                Field(7, 10, _ACTIVITY_STEP),
                Field(8, 10, _ACTIVITY_STEP),
                Field(COUNT, 6),
            ],
            [
                Field(9, 9),
                Field(10, 7, math.radians(1)),
                Field(11, 20, 0.0005, SIGNED),
                Field(12, 13, 0.0005, SIGNED),
                Field(13, 8, _SIGMA_STEP),
                Field(14, 10, _ACTIVITY_STEP),
            ],
        )
    ]
)
