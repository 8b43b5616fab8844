"""What an engine is told before any data comes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from protocols.gnss.station import Antenna, OceanLoading, Station


@dataclass(frozen=True, slots=True)
class Setup:
    stations: dict[str, Station] = field(default_factory=dict)  # override what the streams say of themselves
    antennas: Sequence[Antenna] = ()
    loading: dict[str, OceanLoading] = field(default_factory=dict)  # by station
    systems: str = "GREJC"
    deadline: float = 0.5  # s for which an epoch waits for late stations
    hold: tuple[str, ...] = ()  # stations whose coordinates are right; with any, the others are surveyed
    believe: tuple[str, ...] = ()  # but for these, which serve at their own coordinates
