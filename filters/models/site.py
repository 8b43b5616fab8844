"""A place with an antenna: all of the model that does not depend on the satellite, as one table row."""

from typing import TypeAlias

import numpy as np

from protocols.gnss.jit import Record, Records

SITE = np.dtype(
    [
        ("position", "f8", 3),  # antenna reference point, ECEF, without tides
        ("displacement", "f8", 3),  # by tides, ECEF
        ("axes", "f8", (3, 3)),  # rows east, north, up
        ("latitude", "f8"),
        ("longitude", "f8"),
        ("height", "f8"),  # ellipsoidal, and kept to where an atmosphere makes sense
        ("zenith_prior", "f8"),  # a-priori total zenith delay
        ("zenith_wet", "f8"),  # the wet part of it
        *((name, "f8") for name in ("a_hydrostatic", "c_hydrostatic", "a_wet", "season")),  # of the GMF
        ("climate", "f8", 4),  # mean and annual amplitude of its two a
        ("loading", "f8", (11, 2, 3)),  # by ocean tide: the cosine and sine parts of east, north, up
    ],
    align=True,
)
SiteRecord: TypeAlias = Record
SiteArray: TypeAlias = Records
