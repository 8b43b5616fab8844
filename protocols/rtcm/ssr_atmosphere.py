"""The fields of our atmosphere message, which docs/reference/ssr.md specifies."""

import math

import numpy as np

from protocols.rtcm.ssr_layouts import GPS_TIME, INTERVAL, ISSUE
from protocols.rtcm.ssr_packing import COUNT, MORE, SIGNED, WRAPPING, SsrField, constant, layout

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
                SsrField(GPS_TIME, 20),
                SsrField(INTERVAL, 4),
                SsrField(MORE, 1),
                SsrField(ISSUE, 4, mode=WRAPPING),
                SsrField(COUNT, 6),
            ],
            [
                SsrField(0, 10),
                *(SsrField(axis, 24, mode=SIGNED) for axis in (1, 2, 3)),
                SsrField(4, 13, 0.0005),
                SsrField(5, 14, 0.0001, SIGNED),
                SsrField(6, 8, _SIGMA_STEP),
                SsrField(7, 10, _ACTIVITY_STEP),
                SsrField(8, 10, _ACTIVITY_STEP),
                SsrField(COUNT, 6),
            ],
            [
                SsrField(9, 9),
                SsrField(10, 7, math.radians(1)),
                SsrField(11, 20, 0.0005, SIGNED),
                SsrField(12, 13, 0.0005, SIGNED),
                SsrField(13, 8, _SIGMA_STEP),
                SsrField(14, 10, _ACTIVITY_STEP),
            ],
        )
    ]
)
