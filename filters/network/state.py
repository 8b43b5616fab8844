"""What the network knows at one epoch. Every product is derived from this and from nothing else.

A receiver without antenna offsets at station r sees satellite s, beyond the observation model, as

    phase on band f = clock[s] + phase_bias[s,f] + m·zenith[r] + residual[r,s] − μ·ionosphere[r,s] + λ·N
    code on signal g = clock[s] + code_bias[s,g] + m·zenith[r] + residual[r,s] + μ·ionosphere[r,s]

plus a term of its own that is the same for all satellites of a DATUM on that signal. All is in metres, m is
the wet mapping function, and N is an integer. Only these sums are observable: `ionosphere` carries an offset
per satellite that the biases take back, and a small, slow one per station and system.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from filters.models.forcing import ForcingRecord
from filters.models.satellite import SatelliteArray
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.jit import Record, Records
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import BAND_COUNT, GPS, MODELLED_SYSTEMS, QZSS
from protocols.gnss.station import Antenna

# How many code biases a satellite can carry: a pilot, a data and a combined signal on each of four bands.
SIGNAL_SLOTS = 12
# By system, the one whose receiver terms and integers it shares. QZSS sends GPS's signals on GPS's time, and
# rovers difference the two.
DATUM = np.array([GPS if system == QZSS else system for system in range(MODELLED_SYSTEMS)])

STATION_STATE = np.dtype(
    [
        ("position", "f8", 3),  # antenna reference point, ECEF
        ("height", "f8"),  # ellipsoidal
        ("zenith", "f8"),  # zenith delay beyond the a-priori one
        ("zenith_sigma", "f8"),
        ("zenith_prior", "f8"),  # the a-priori total zenith delay
        ("serving", "?"),  # it has levelled links at this epoch
    ],
    align=True,
)
StationStateRecord: TypeAlias = Record
StationStateArray: TypeAlias = Records

SATELLITE_STATE = np.dtype(
    [
        ("clock", "f8"),  # steps with the ephemeris, so that model plus clock is continuous
        ("sigma", "f8"),  # of the clock
        ("phase_bias", "f8", BAND_COUNT),  # NaN where the band has no levelled link
        ("code_bias", "f8", SIGNAL_SLOTS),  # of the signal in the same slot
        ("signal", "i2", SIGNAL_SLOTS),  # tracked by a serving station now; -1 in an empty slot
        ("trackers", "i2", SIGNAL_SLOTS),  # by how many
        ("discontinuity", "i4", BAND_COUNT),  # steps whenever the band's phase may have jumped
        ("stations", "i4"),  # how many levelled links it has; at 0 nothing above holds
    ],
    align=True,
)
SatelliteStateRecord: TypeAlias = Record
SatelliteStateArray: TypeAlias = Records

LINK_STATE = np.dtype(
    [
        ("ionosphere", "f4"),  # slant delay at REFERENCE_FREQUENCY
        ("residual", "f4"),  # non-dispersive: orbit error, troposphere and noise
        ("elevation", "f4"),  # rad; 0 where the station does not track the satellite
        ("azimuth", "f4"),
        ("mapping", "f4"),  # m
        ("sigma", "f4"),  # of one phase on this link, from the station's noise and the elevation
        ("levelled", "?"),  # only then do `ionosphere` and `residual` hold
        # Counts on whenever the link is levelled anew, perhaps with other integers. It shows what a lost
        # state would hide. Only equality has a meaning.
        ("arc", "u2"),
    ],
    align=True,
)
LinkStateRecord: TypeAlias = Record
LinkStateArray: TypeAlias = Records

# What the engine knows of a station as a base for rovers, and what it has found with it as a rover.
STATION_CHECK = np.dtype(
    [
        ("healthy", "?"),  # its own stream may be given to a rover
        ("disputed", "?"),  # one of its levelled links contradicts the stream that is made without it
        ("satellites", "i2"),  # above a rover's mask, and not in doubt
        # Sums over its recent checks, in which the older count less: of one, of what the network scored more
        # than the nearest base did, and of the square of that.
        ("checks", "f4"),
        ("lead", "f4"),
        ("lead_squares", "f4"),
    ],
    align=True,
)
StationCheckArray: TypeAlias = Records


@dataclass(frozen=True, slots=True)
class NetworkState:
    """Its arrays are its own and never change, so it may cross threads."""

    time: int
    # Differs between runs, and steps when the network starts afresh: no phase is continuous across it.
    run: int
    names: tuple[str, ...]  # of the stations; "" in an unused row. A station keeps its row while it stays.
    stations: StationStateArray  # STATION_STATE, (stations,)
    satellites: SatelliteStateArray  # SATELLITE_STATE, (MODELLED_SATELLITES,)
    links: LinkStateArray  # LINK_STATE, (stations, MODELLED_SATELLITES)
    sky: SatelliteArray  # the model's SATELLITE table at `time`
    forcing: ForcingRecord  # the model's FORCING at `time`, as an array of one element
    ephemerides: dict[int, Ephemeris]  # the one in use, by satellite
    glonass_aligned: bool = True  # GLONASS phases have no code-phase bias, by some station that knows its own
    # Each group of an engine's stations is a stream of states of its own. The first has no name.
    group: str = ""
    distrust: str = ""  # why no rover may be served from it, in words for the rover's user
    checks: StationCheckArray | None = None  # STATION_CHECK, (stations,). An older engine sends none.
    # By station: the epoch as it came, and the antenna's calibration. Neither leaves the engine's process.
    observations: Mapping[str, Epoch] = field(default_factory=dict)
    antennas: Mapping[str, Antenna | None] = field(default_factory=dict)

    def region(self, region: str) -> str:
        """The name of this stream of states, among those of all engines and their groups."""
        return f"{region}.{self.group}" if self.group else region
