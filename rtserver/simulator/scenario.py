"""What to simulate. Equal scenarios give equal bytes."""

import math
from dataclasses import dataclass
from datetime import datetime

from protocols.gnss.errors import InputError

CONDITIONS = ("quiet", "active", "storm")
# Each kind's default size. What it means is in docs/reference/simulator.md.
FAULT_SIZES: dict[str, tuple[float, ...]] = {
    "outage": (),
    "sparse": (30.0,),
    "slip": (1.0, 1.0),
    "clock-jump": (1.0,),
    "move": (0.1, 0.0, 0.0),
    "nonsense": (5.0,),
    "bad-ephemeris": (1000.0,),
    "unhealthy": (),
    "duplicate": (),
    "reorder": (),
    "future": (86400.0,),
}
_LASTING = {"outage": 600.0, "sparse": math.inf, "nonsense": 600.0, "unhealthy": 600.0}
_LARGEST_SIZE = 250_000.0
_FAULT_EXAMPLE = "'slip station=S002 at=600 size=77,60'"


@dataclass(frozen=True, slots=True)
class Fault:
    kind: str
    at: float  # s after the start
    station: str = ""  # empty for the station nearest to the first rover
    satellite: str = ""  # empty for the GPS satellite that is highest there at that time
    size: tuple[float, ...] = ()  # empty for the kind's default
    duration: float | None = None  # s; None for the kind's default

    def __post_init__(self) -> None:
        if self.kind not in FAULT_SIZES:
            raise InputError(f"there is no fault {self.kind!r}. Choose from: {', '.join(FAULT_SIZES)}.")
        most = {"slip": 7, "move": 3}.get(self.kind, len(FAULT_SIZES[self.kind]))
        if len(self.size) > most or not all(abs(value) <= _LARGEST_SIZE for value in self.size):
            raise InputError(f"the size of a {self.kind} fault is at most {most} numbers, each up to 250000.")
        if self.kind == "sparse" and self.amounts[0] < 0.001:
            raise InputError("the size of a sparse fault is the seconds between epochs. Give 0.001 or more.")
        if not (0 <= self.at < math.inf and self.lasts >= 0):
            raise InputError(f"the time and duration of a {self.kind} fault cannot be negative.")

    @property
    def amounts(self) -> tuple[float, ...]:
        return self.size or FAULT_SIZES[self.kind]

    @property
    def lasts(self) -> float:
        """Seconds. Every fault acts on one epoch at least."""
        return _LASTING.get(self.kind, 0.0) if self.duration is None else self.duration


def parse_fault(text: str) -> Fault:
    """`KIND at=SECONDS [station=NAME] [satellite=G05] [size=1,2] [duration=SECONDS]`."""
    kind, *words = text.split() or [""]
    values = {key.lower(): value for key, _, value in (word.partition("=") for word in words)}
    try:
        at = float(values.pop("at"))
        duration = values.pop("duration", None)
        size = tuple(map(float, values.pop("size").split(","))) if "size" in values else ()
        names = values.pop("station", "").upper(), values.pop("satellite", "").upper()
        if values:
            raise KeyError
        return Fault(kind.lower(), at, *names, size, None if duration is None else float(duration))
    except (KeyError, ValueError):
        raise InputError(
            f"--fault {text!r}: give a kind, at=SECONDS, and any of station=, satellite=, size= and "
            f"duration=, as in {_FAULT_EXAMPLE}."
        ) from None


@dataclass(frozen=True, slots=True)
class Scenario:
    stations: int = 12
    spacing: float = 60_000.0  # m between neighbours
    relief: float = 1000.0  # m from the lowest station to the highest
    centre: tuple[float, float] = (47.0, 10.0)  # latitude and longitude, degrees
    start: datetime = datetime(2026, 3, 3, 10)  # GPS time
    duration: float = 3600.0  # s
    interval: float = 1.0
    conditions: str = "quiet"
    systems: str = "GREJC"
    bands: int = 3
    makes: int = 3
    mask: float = 5.0  # degrees of elevation
    msm: int = 7
    rovers: int = 1
    moving: int = 0
    faults: tuple[Fault, ...] = ()
    seed: int = 1

    def __post_init__(self) -> None:
        rules = {
            "--stations must be from 1 to 20000": 1 <= self.stations <= 20_000,
            "--spacing must be at least a metre, and keep the network within 8000 km": (
                1 <= self.spacing <= 8e6 / math.sqrt(max(self.stations, 1))
            ),
            "--relief must be from 0 to 8000 m": 0 <= self.relief <= 8000,
            "--centre must be a latitude and a longitude in degrees": (
                abs(self.centre[0]) <= 90 and abs(self.centre[1]) <= 360
            ),
            "--start must be from 2007 to 2079": 2007 <= self.start.year < 2080,
            "--interval must be whole milliseconds, up to an hour": (
                0.001 <= self.interval <= 3600 and abs(math.remainder(self.interval, 0.001)) < 1e-9
            ),
            "--duration must be from one interval to 30 days": self.interval <= self.duration <= 30 * 86400,
            f"--conditions must be one of {', '.join(CONDITIONS)}": self.conditions in CONDITIONS,
            "--systems must be letters out of GREJC": bool(self.systems)
            and set(self.systems) <= set("GREJC"),
            "--bands must be from 1 to 5": 1 <= self.bands <= 5,
            "--makes must be from 1 to 4": 1 <= self.makes <= 4,
            "--mask must be from 1 to 60 degrees": 1 <= self.mask <= 60,
            "--msm must be 4, 5, 6 or 7": 4 <= self.msm <= 7,
            "--rovers and --moving must be from 0 to 999": 0 <= self.rovers <= 999
            and 0 <= self.moving <= 999,
            "--seed cannot be negative": self.seed >= 0,
            "a fault must start before the end": all(fault.at < self.duration for fault in self.faults),
        }
        for rule, kept in rules.items():
            if not kept:
                raise InputError(f"{rule}.")

    @property
    def epochs(self) -> int:
        return math.ceil(self.duration / self.interval - 1e-9)
