"""All of the model that does not depend on the receiver, as one table row a satellite."""

from typing import TypeAlias

import numpy as np

from protocols.gnss.jit import Record, Records
from protocols.gnss.signals import BAND_COUNT

NADIRS = 16  # of the antenna's variations, a degree apart

SATELLITE = np.dtype(
    [
        ("usable", "?"),  # only then does the rest hold
        ("precise", "?"),  # its orbit is tabulated or corrected, not merely broadcast
        ("corrected", "?"),  # by SSR
        ("calibrated", "?"),  # `position` is the centre of mass, and `offset` and `variations` apply
        ("turning", "?"),  # its attitude is not modelled now
        ("system", "i1"),
        ("channel", "i1"),
        ("position", "f8", 3),  # ECEF
        ("velocity", "f8", 3),
        ("acceleration", "f8", 3),
        ("clock", "f8"),  # m, with relativity
        ("clock_rate", "f8"),
        ("axes", "f8", (3, 3)),  # rows: the body's x, y, z
        ("yaw", "f8"),
        ("yaw_rate", "f8"),
        ("wavelength", "f8", BAND_COUNT),  # NaN for no band
        ("mu", "f8", BAND_COUNT),  # ionospheric delay against that at REFERENCE_FREQUENCY
        # New source minus old, on the update at which the source changed; else zero.
        ("step_position", "f8", 3),
        ("step_clock", "f8"),
        # Of the ephemeris in use; NaN without one.
        ("broadcast_position", "f8", 3),
        ("broadcast_velocity", "f8", 3),
        ("broadcast_clock", "f8"),
        ("correction_age", "f4"),  # of the SSR clock, s; NaN without one
        ("group_delay", "f4", BAND_COUNT),  # broadcast, m: delays the code, and is no part of `observe`
        ("offset", "f4", (BAND_COUNT, 3)),  # of the antenna, in body axes
        ("variations", "i2", (NADIRS, BAND_COUNT)),  # by degree of nadir angle, 0.01 mm
    ],
    align=True,
)
SatelliteRecord: TypeAlias = Record
SatelliteArray: TypeAlias = Records
