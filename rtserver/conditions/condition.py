"""One thing that holds of one subject, and since when."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from rtserver.conditions.codes import About, Code, Entry, Severity

# A figure, a word, some names (of satellites, say), or the condition that lies behind this one.
Value: TypeAlias = "float | str | tuple[str, ...] | Condition"


@dataclass(frozen=True, slots=True)
class Condition:
    """It is the same condition for as long as its code and its subject are, whatever its values do."""

    code: Code
    subject: str = ""
    values: Mapping[str, Value] = field(default_factory=dict)
    since: int | None = None  # GPS nanoseconds; None until `Onsets` has seen it

    @property
    def entry(self) -> Entry:
        return self.code.value

    @property
    def severity(self) -> Severity:
        return self.entry.severity

    @property
    def station(self) -> str:
        """Empty where it is not about a station."""
        return self.subject if self.entry.about is About.STATION else ""

    @property
    def key(self) -> tuple[Code, str]:
        return self.code, self.subject

    @property
    def cause(self) -> Hashable:
        """What makes it news to the operator: its code and its words, but not its figures or lists."""
        values = self.values.values()
        words = [value for value in values if isinstance(value, str)]
        behind = [value.cause for value in values if isinstance(value, Condition)]
        return self.code, *words, *behind


def alarms_among(conditions: Iterable[Condition]) -> list[Condition]:
    return [condition for condition in conditions if condition.severity is Severity.ALARM]


class Onsets:
    """Remembers since when each condition has stood without a break, by the clock of whoever looks."""

    def __init__(self) -> None:
        self._since: dict[tuple[Code, str], int] = {}

    def stamp(self, conditions: Iterable[Condition], now: int) -> list[Condition]:
        """`conditions` are all that stand now. They come back with their `since`."""
        conditions = list(conditions)
        self._since = {condition.key: self._since.get(condition.key, now) for condition in conditions}
        return [replace(condition, since=self._since[condition.key]) for condition in conditions]
