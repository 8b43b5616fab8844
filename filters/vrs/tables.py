"""What is kept of a virtual station, and of each satellite that it sights at one epoch."""

from typing import TypeAlias

import numpy as np

from filters.interpolation.neighbourhood import NEIGHBOURHOOD, NEIGHBOURS, PARTS
from filters.models.link import LINK
from filters.models.site import SITE
from protocols.gnss.jit import Record, Records
from protocols.gnss.signals import MODELLED_SYSTEMS

VIRTUAL_STATION = np.dtype(
    [
        ("site", SITE),  # the base, as it is announced
        ("rover", SITE),  # the place that the corrections are for
        ("systems", "i8"),  # how many are sent, from GPS on
        # Where the two places differ:
        ("shortest", "f8"),  # limits of the distance at which a base is put; zero if they are the same place
        ("longest", "f8"),
        ("reported", "f8", 3),  # the rover's latest position, which `rover` follows
        ("course", "f8", 3),  # unit, of its last move; zero before that
        ("sigma", "f8"),  # of the ionosphere at the zenith
        ("bases", "i8"),  # how many places the base has had
        ("satellites", "i8"),  # how many were sent at the last epoch
        ("hood", NEIGHBOURHOOD),
        ("round", "i8"),  # in which `hood` was set up
        ("shares", "f8", NEIGHBOURS),  # of each neighbour in the scales
        ("noise_scale", "f8"),
        ("known", "i8"),  # mask of the neighbours that served at the previous epoch
        ("zenith_change", "f8", NEIGHBOURS),  # since then
        # Of each SYSTEM_VIEW at the previous epoch; 0 after new weights.
        ("everyone", "i8", MODELLED_SYSTEMS),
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
