"""The types of an engine's status. The names of their fields are released keys of its JSON."""

from dataclasses import dataclass
from typing import Any, Literal

from protocols.gnss.ephemeris import Vector
from protocols.gnss.time import to_text
from rtserver.conditions.condition import Condition, alarms_among
from rtserver.conditions.sections import Section, alarms_json, plain
from rtserver.conditions.wording import sentence
from rtserver.engine.self_check.scores import Tally


@dataclass(frozen=True)
class SurveyStatus(Section):
    state: Literal["held", "surveying", "surveyed"]
    progress: float  # from 0 to 1
    sigma: list[float] | None  # east, north and up, m
    moved: list[float] | None  # from its stated coordinates, m


@dataclass(frozen=True, kw_only=True)
class CheckScores(Section):
    """How stations fared as rovers. The shares are of all checks, from 0 to 1."""

    checks: int
    right: float  # fixes on the stream that is made without the station
    wrong: float
    base_right: float  # and on its nearest healthy station
    base_wrong: float
    error: float | None  # RMS of the stream's double differences on the first band, m


@dataclass(frozen=True)
class SelfCheckStatus(Section):
    """Each is None while nothing has been checked."""

    recent: CheckScores | None = None  # of about the last hour
    total: CheckScores | None = None  # since the start
    counts: Tally | None = None  # behind `total` and not rounded, for the history; the JSON leaves them out

    def to_json(self) -> dict[str, Any]:
        return {"recent": plain(self.recent), "total": plain(self.total)}


@dataclass(frozen=True, kw_only=True)
class StationStatus(Section):
    position: Vector | None
    group: str | None  # None while it is in no group
    serving: bool
    faulty: bool  # its own stream would mislead a rover too
    surveying: bool
    reason: Condition | None  # why it does not serve
    alarm: Condition | None  # the first of its alarms
    notes: list[str]
    shift: list[float | None] | None  # east, north and up from its coordinates, m
    survey: SurveyStatus | None  # None where coordinates are believed
    antenna: str
    calibrated: bool
    antenna_disagreement: str
    receiver: str
    epochs: int
    interval: float  # s
    delay: float  # s
    satellites: int
    fixed: int
    dropped: dict[str, int]
    self_check: SelfCheckStatus = SelfCheckStatus()
    # These three are measured in its group, in metres. Without a group the JSON leaves them out.
    shift_sigma: list[float | None] | None = None
    code_noise: float | None = None
    phase_noise: float | None = None

    def to_json(self) -> dict[str, Any]:
        """Most fields are plain already, and a large network has no time to look into each."""
        facts = vars(self) | {
            "position": self.position and list(self.position),
            "reason": sentence(self.reason),
            "alarm": sentence(self.alarm),
            "survey": self.survey and self.survey.to_json(),
            "self_check": self.self_check.to_json(),
        }
        if self.group is None:
            del facts["shift_sigma"], facts["code_noise"], facts["phase_noise"]
        return facts


@dataclass(frozen=True, kw_only=True)
class GroupStatus(Section):
    name: str
    stations: list[str]
    serving: int  # stations
    satellites: int
    unwatched_satellites: int
    distrust: str  # what its rovers are told; empty while it is trusted
    merging: bool
    restarts: int
    witnesses: int = 0  # the places of its serving stations. Fewer than three can outvote nobody.
    self_check: SelfCheckStatus = SelfCheckStatus()

    @property
    def distrusted(self) -> bool:
        return bool(self.distrust)


@dataclass(frozen=True)
class BaselineStatus(Section):
    stations: list[str]
    length: int  # m
    fixed: dict[str, float]  # by system, the share of the links above 15° since the baseline was made

    def to_json(self) -> dict[str, Any]:
        """The fields are plain already, and a large network has thousands of baselines."""
        return dict(vars(self))


@dataclass(frozen=True)
class IonosphereStatus(Section):
    i95: float | None  # ppm
    level: str
    notice: str


@dataclass(frozen=True, kw_only=True)
class EngineStatus(Section):
    time: int | None  # of the last state
    stations: dict[str, StationStatus]
    groups: list[GroupStatus]
    baselines: list[BaselineStatus]
    ionosphere: IonosphereStatus
    satellites: dict[str, int]  # that are served, by system
    unusable: dict[str, str]  # the reason, by satellite
    refused_ephemerides: dict[str, int]  # by reason
    restart: str
    self_check: SelfCheckStatus = SelfCheckStatus()
    conditions: list[Condition]  # all that stand, of every severity: the groups', then the stations'

    @property
    def points(self) -> dict[str, Vector]:
        """The antenna reference points in use, of the stations that are in a group and not being surveyed."""
        return {
            name: own.position
            for name, own in self.stations.items()
            if own.position and own.group is not None and not own.surveying
        }

    @property
    def alarms(self) -> list[Condition]:
        return alarms_among(self.conditions)

    def to_json(self) -> dict[str, Any]:
        facts = super().to_json()
        del facts["conditions"]
        facts["time"] = None if self.time is None else to_text(self.time)
        facts["alarms"] = alarms_json(self.alarms)
        return facts
