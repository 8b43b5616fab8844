"""What is kept of a virtual station, and of each satellite that it sights at one epoch."""

from typing import TypeAlias

import numpy as np

from filters.interpolation.neighbourhood import (
    NEIGHBOURHOOD,
    NEIGHBOURS,
    PARTS,
)
from filters.models.link import LINK
from filters.models.site import SITE
from protocols.gnss.jit import Record, Records
from protocols.gnss.signals import MODELLED_SYSTEMS

VIRTUAL_STATION = np.dtype(
    [
        ("site", SITE),
        ("hood", NEIGHBOURHOOD),
        ("round", "i8"),  # in which `hood` was set up
        ("shares", "f8", NEIGHBOURS),  # of each neighbour in the scales
        ("noise_scale", "f8"),
        ("known", "i8"),  # mask of the neighbours that served at the previous epoch
        ("zenith_change", "f8", NEIGHBOURS),  # since then
        (
            "everyone",
            "i8",
            MODELLED_SYSTEMS,
        ),  # of each SYSTEM_VIEW at the previous epoch; 0 after new weights
        ("common", "f8", (MODELLED_SYSTEMS, PARTS)),  # carries
    ],
    align=True,
)
VirtualStationRecord: TypeAlias = Record
VirtualStationArray: TypeAlias = Records

# A trusted satellite at this epoch.
SIGHT = np.dtype(
    [
        ("satellite", "i8"),
        ("link", LINK),
        ("continues", "?"),  # its lock does
        ("step", "f8", PARTS),  # what would make its correction continuous
        ("weight", "f8"),  # in its system's common step
    ],
    align=True,
)
SightRecord: TypeAlias = Record
SightArray: TypeAlias = Records
